"""Instances in bulk give what the same instances give one by one."""

import json
import random

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import contents, rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, Study
from ssclass.schemas.bulk import sources
from ssclass.schemas.bulk.decimals import in_steps
from ssclass.schemas.instance import points, scale_of, with_settled_cuts

RNG = np.random.default_rng(1)
ARRAYS = {"costs": RNG.uniform(1, 9, (40, 6)), "probs": RNG.random((40, 6)), "cuts": [2, 4]}
DICTS = [
    {"costs": costs, "probs": probs, "cuts": [2, 4]}
    for costs, probs in zip(ARRAYS["costs"].tolist(), ARRAYS["probs"].tolist(), strict=True)
]
NAMES = ["rr3", "random", "greedy", "certificate"]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(sources, "NUMBERS_PER_CHUNK", 70)


def mixed(count, seed=0):
    """Several sizes, with no weights, whole ones, decimals, negative ones and zeros."""
    dice = random.Random(seed)
    instances = []
    for _ in range(count):
        n = dice.choice([3, 5])
        fields = {key: [dice.random() for _ in range(n)] for key in ("costs", "probs")}
        choices = dice.choice([None, [1, 2, 4], [0.1, 0.25, 1.5], [-2, 0, 1, 3], [1 / 3, 2 / 3]])
        weights = [dice.choice(choices or [1]) for _ in range(n - 1)] + [max(choices or [1])]
        sums = np.cumsum(sorted(map(abs, weights)))[-2:] + sum(w for w in weights if w < 0)
        cuts = sorted(
            {round(float(cut), 20) for cut in sums if cut > sum(w for w in weights if w < 0)}
        )
        instances.append(fields | {"cuts": cuts, "weights": weights if choices else None})
    return instances


def frame_of(dicts):
    return pl.DataFrame(dicts, schema=dict.fromkeys(dicts[0], pl.List(pl.Float64)))


def saved(path):
    if path.suffix == ".parquet":
        pl.DataFrame(DICTS).write_parquet(path, row_group_size=7)
    else:
        np.savez_compressed(path, **ARRAYS | {"probs": np.asfortranarray(ARRAYS["probs"])})
    return path


FORMS = {
    "arrays": lambda _: ARRAYS,
    "nested lists": lambda _: {key: [row[key] for row in DICTS] for key in DICTS[0]},
    "polars": lambda _: pl.DataFrame(DICTS),
    "polars arrays": lambda _: pl.DataFrame(ARRAYS | {"cuts": [[2, 4]] * 40}),
    "lazy": lambda _: pl.LazyFrame(DICTS),
    "pandas": lambda _: pl.DataFrame(DICTS).to_pandas(),
    "arrow": lambda _: pl.DataFrame(DICTS).to_arrow(),
    "parquet": lambda folder: saved(folder / "many.parquet"),
    "npz": lambda folder: saved(folder / "many.npz"),
}


@pytest.fixture(scope="module")
def one_by_one():
    return pipeline.evaluate(DICTS, strategies=NAMES)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_rows_of_single_instances(form, one_by_one, tmp_path):
    source = FORMS[form](tmp_path)
    assert_frame_equal(pipeline.evaluate(source, strategies=NAMES), one_by_one, rel_tol=1e-12)
    run = pipeline.run({"given": source, "strategies": "rr3"}, out=tmp_path / "run", shard_size=16)
    wanted = one_by_one.filter(strategy="rr3")["exact_cost"]
    assert np.allclose(rows(run)["exact_cost"], wanted, rtol=1e-12)
    assert (tmp_path / "run/manifest.json").stat().st_size < 2000


@pytest.mark.slow
def test_mixed_shapes_and_odd_weights_keep_their_order():
    dicts = mixed(150)
    table = pipeline.evaluate(frame_of(dicts), strategies=NAMES)
    assert_frame_equal(table, pipeline.evaluate(dicts, strategies=NAMES), rel_tol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_whole_steps_are_those_of_the_fractions(seed):
    for fields in filter(lambda fields: fields["weights"], mixed(200, seed)):
        instance = with_settled_cuts(Instance(**fields))
        steps = in_steps(np.array([fields["weights"]], float), np.array([fields["cuts"]]))
        assert tuple(steps.weights[0]) == points(instance)
        assert steps.cuts[0].tolist() == list(map(scale_of(instance).step, instance.cuts))


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
@pytest.mark.parametrize("keep", ["rows", "summary"])
def test_a_table_goes_all_the_way_to_a_release_that_runs_again(keep, tmp_path):
    given = {"bulk": frame_of(mixed(60)), "typed": [Instance(**DICTS[0])]}
    study = Study(given=given, strategies=["rr2", "greedy"], baseline="opt", keep=keep)
    assert study.total == 61
    run = pipeline.run(study, out=tmp_path / "run", shard_size=4)
    worst = pipeline.summarize(run).row(0, named=True)
    shown = pipeline.show(run, cell=worst["max_cell"], instance=worst["max_instance"])
    assert pipeline.evaluate(shown, strategies="rr2")["ratio"].item() == pytest.approx(worst["max"])
    release = pipeline.release(run, out=tmp_path / "release")
    verification = pipeline.verify(release, all_rows=True)
    assert verification.holds and verification.rows_recomputed == 122
    again = pipeline.run(release / "study.toml", out=tmp_path / "again")
    assert pipeline.summarize(again).equals(pipeline.summarize(run))


def test_a_scan_of_one_run_is_the_input_of_the_next(tmp_path):
    grid = {"n": [4, 6], "classes": 3, "weights": ["unit", "integer(1, 5)"]}
    run = pipeline.run(small(strategies="rr2", instances=30, grid=grid), out=tmp_path)
    table = pipeline.evaluate(pipeline.scan_instances(run), strategies="rr2")
    wanted = pipeline.scan_results(run).collect()
    assert np.allclose(table["ratio"], wanted["ratio"], rtol=1e-12)


def test_a_table_can_grow_and_be_repaired_but_not_changed(tmp_path):
    def study(frame, names=("rr2",)):
        return {"given": frame, "strategies": names}

    frame = pl.DataFrame(DICTS)
    out = tmp_path / "run"
    pipeline.run(study(frame[:25]), out=out, shard_size=10)
    for other in frame[:24], frame[1:26], frame.reverse():
        with pytest.raises(InputError, match="given instances have changed"):
            pipeline.run(study(other), out=out)
    pipeline.run(study(frame, [*NAMES[:2], "rr2"]), out=out, shard_size=16)
    whole = contents(out)
    next(out.glob("instances/*/*")).write_bytes(b"PAR1")
    assert len(pipeline.status(out).damaged) == 1
    pipeline.run(study(frame, [*NAMES[:2], "rr2"]), out=out)
    assert contents(out) == whole
    fresh = pipeline.run(study(frame, [*NAMES[:2], "rr2"]), out=tmp_path / "fresh")
    assert rows(out).equals(rows(fresh))


def test_a_long_list_is_taken_in_bulk_unless_its_run_began_otherwise(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "LONG_LIST", 30)
    study = {"strategies": "rr2", "given": DICTS}
    pipeline.run(study, out=tmp_path / "long")
    pipeline.run(study | {"given": DICTS[:5]}, out=tmp_path / "grown")
    pipeline.run(study, out=tmp_path / "grown")
    with_a_fraction = [*DICTS, DICTS[0] | {"probs": ["1/3"] * 6}]
    pipeline.run(study | {"given": with_a_fraction}, out=tmp_path / "fraction")
    for name, typed in ("long", 0), ("grown", 40), ("fraction", 41):
        manifest = json.loads((tmp_path / name / "manifest.json").read_text())
        assert len(manifest["study"]["given"]) == typed
    assert_frame_equal(rows(tmp_path / "long"), rows(tmp_path / "grown"), rel_tol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"costs": [1, 2, 3, 4, 5, -6]}, "-6 among the costs"),
        ({"probs": [0.5] * 5 + [None]}, "nan among the probs"),
        ({"probs": [0.5] * 5 + [50]}, "50 among the probs"),
        ({"probs": [0.5] * 5}, "probs has 5 values but costs has 6"),
        ({"probs": None}, "probs is missing"),
        ({"cuts": None}, "cuts is missing"),
        ({"costs": [], "probs": []}, "0 tests"),
        ({"cuts": [4, 2]}, "rising"),
        ({"cuts": [2.5]}, "whole"),
        ({"cuts": [7]}, "from 1 to 6"),
        ({"weights": [0] * 6}, "all are 0"),
        ({"weights": [1e-9] + [1] * 5}, "limit"),
        ({"weights": [0.5] * 6}, "up to the highest"),
        ({"weights": [2] * 5}, "weights has 5 values"),
    ],
)
def test_a_bad_value_is_refused_with_its_row(change, message, tmp_path):
    dicts = [fields | {"weights": None} for fields in DICTS]
    dicts[31] |= change
    frame_of(dicts).write_parquet(tmp_path / "bad.parquet")
    for source in frame_of(dicts), tmp_path / "bad.parquet":
        with pytest.raises(InputError, match=f"row 31: .*{message}"):
            pipeline.evaluate(source)
        with pytest.raises(InputError, match=f"row 31: .*{message}"):
            pipeline.run({"given": source, "strategies": "rr2"}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (ARRAYS | {"probs": ARRAYS["probs"][:39]}, "costs has 40, probs has 39"),
        (ARRAYS | {"costs": ARRAYS["costs"].astype(str)}, "must hold numbers"),
        (ARRAYS | {"costs": ARRAYS["costs"] > 3}, "must hold numbers"),
        (ARRAYS | {"costs": np.ones((2, 2, 2))}, "rows|dimensions"),
        (ARRAYS | {"counts": [2] * 6}, "take no counts"),
        (ARRAYS | {"weights": [1] * 6, "points": [1] * 6}, "could each be the weights"),
        ({"costs": [[1, 2], [1, "x"]], "probs": [0.5, 0.5], "cuts": [1]}, "row 1: costs"),
        ({"costs": ARRAYS["costs"], "p": ARRAYS["probs"], "cuts": [1]}, "no probs.*'p'"),
        (pl.DataFrame({"costs": [1, 2], "probs": [0.5, 0.5], "cuts": 1}), "a row is an instance"),
        (pl.DataFrame(DICTS).clear(), "no rows"),
    ],
)
def test_a_wrong_form_is_explained(source, message):
    with pytest.raises(InputError, match=message):
        pipeline.evaluate(source)


def test_an_unknown_column_gets_a_notice_and_names_are_kept(caplog):
    frame = pl.DataFrame(DICTS).with_columns(name=pl.lit("ward"), wieghts=pl.col("costs"))
    assert set(pipeline.evaluate(frame, strategies="rr2")["instance"]) == {"ward"}
    assert "'wieghts'" in caplog.text


@pytest.mark.parametrize("name", ["many.parquet", "many.npz"])
def test_the_command_reads_files_and_refuses_damaged_ones(name, tmp_path):
    path = saved(tmp_path / name)
    options = "--strategy", "rr2", "--cuts", "3"
    printed = json.loads(ssclass("evaluate", path, *options, "--format", "json").stdout)
    wanted = pipeline.evaluate([fields | {"cuts": [3]} for fields in DICTS], strategies="rr2")
    assert [row["exact_cost"] for row in printed] == pytest.approx(wanted["exact_cost"].to_list())
    assert "mean ratio" in ssclass("evaluate", path, *options).stdout
    assert len(pipeline.load_instances(path)) == 40
    path.write_bytes(path.read_bytes()[:-30])
    assert "damaged" in ssclass("evaluate", path, code=2).stderr
