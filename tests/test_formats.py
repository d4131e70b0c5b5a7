"""What was stored in any format must open in every later version. Never regenerate these files."""

import json
import shutil
from contextlib import chdir

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import DATA, assert_undisturbed, contents, rows

from ssclass import pipeline
from ssclass.schemas import InputError
from ssclass.schemas.stored.manifest import FORMAT

HUNT = {"strategy": "rr3", "n": 4, "evaluations": 1}
OPENERS = {
    "run/manifest.json": pipeline.summarize,
    "release/release.json": pipeline.verify,
    "hunt/hunt.json": lambda folder: pipeline.hunt(**HUNT, out=folder),
    "hunt/best.json": lambda folder: pipeline.certify(folder / "best.json"),
}


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    return shutil.copytree(DATA / f"format-{request.param}", tmp_path / "stored")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "release"])
def test_a_stored_run_or_release_gives_its_stored_summary(stored, kind):
    wanted = pl.read_csv(stored / "release/summary.csv").drop("histogram", "proven")
    found = pipeline.summarize(stored / kind)
    assert_frame_equal(found.select(wanted.columns), wanted, check_dtypes=False, check_exact=True)
    worst = found.row(0, named=True)
    instance = pipeline.show(stored / kind, cell=worst["max_cell"], instance=worst["max_instance"])
    again = pipeline.evaluate(instance, strategies=worst["strategy"], baseline=worst["baseline"])
    assert again["ratio"].item() == pytest.approx(worst["max"])
    assert (
        f"{worst['max']:.4f}" in pipeline.report(stored / kind, out=stored / "r.html").read_text()
    )


def test_a_stored_release_verifies_and_a_stored_certificate_holds(stored):
    assert pipeline.verify(stored / "release", all_rows=True).holds
    assert pipeline.certify(stored / "hunt/best.json").holds


@pytest.mark.slow
def test_a_stored_run_grows_and_a_stored_hunt_resumes(stored):
    assert_undisturbed(pipeline.run(stored / "release/study.toml", instances=9, out=stored / "run"))
    before = contents(stored / "hunt/history")
    evaluations = 100_000 if (stored / "hunt/assessment.json").exists() else 50_000
    pipeline.hunt(**HUNT | {"evaluations": evaluations}, out=stored / "hunt")
    assert before.items() < contents(stored / "hunt/history").items()
    wanted = pl.read_parquet(stored / "resuming/hunt-history.parquet")
    assert pl.read_parquet(stored / "hunt/history").sort("search").equals(wanted)


@pytest.mark.parametrize("name", OPENERS)
def test_a_newer_format_is_refused(stored, name):
    (stored / name).write_text(json.dumps({"format": FORMAT + 1, "something": "new"}))
    with pytest.raises(InputError, match=f"format {FORMAT + 1} is newer.*upgrade ssclass"):
        OPENERS[name]((stored / name).parent)


@pytest.fixture(params=["auto", "opt", "given"])
def study(request, tmp_path):
    """A study file. The folder of its name holds what format 1 made of it."""
    folder = shutil.copytree(DATA / "format-1" / "resuming", tmp_path / "resuming")
    return folder / f"{request.param}.toml"


@pytest.mark.slow
def test_an_unfinished_run_resumes_and_grows_to_the_bits_of_its_release(study):
    folder = study.with_suffix("")
    run, before = folder / "unfinished", contents(folder / "unfinished" / "results")
    status = pipeline.status(run)
    assert status.rows_done and status.missing and not status.damaged
    assert pipeline.summarize(run)["count"].sum() == status.rows_done
    assert pipeline.run(study, out=run).complete
    wanted = pl.read_parquet(folder / "release/results-00.parquet")
    assert_frame_equal(rows(run).select(wanted.columns), wanted, check_exact=True)

    was = pipeline.load_study(study)
    more = was.grid and {"instances": 7, "grid": was.grid.model_dump() | {"n": [*was.grid.n, 15]}}
    pipeline.run(was.replace(strategies=[*was.strategies, "local-search"], **more or {}), out=run)
    wanted = pl.read_parquet(folder / "grown.parquet")
    assert_frame_equal(rows(run).select(wanted.columns), wanted, check_exact=True)
    assert before.items() < contents(run / "results").items()
    release = pipeline.release(run, out=folder / "again")
    assert pipeline.verify(release, all_rows=True, code=study.with_name("own.py")).holds


def test_every_row_of_a_release_with_a_users_strategies_verifies(study):
    release = study.with_suffix("") / "release"
    found = pipeline.verify(release, all_rows=True, code=study.with_name("own.py"))
    assert found.problems == [] and len(found.skipped) == 1
    count = pipeline.load_study(study).rows
    assert f"all {count} rows, recomputed from the study's seed" in found.checked


LATER_STUDIES = [(2, name) for name in ("rows", "summary", "given")]
LATER_STUDIES += [(3, name) for name in ("rows", "summary", "given", "bulk", "rounds")]
LATER_HUNTS = [
    (2, "weighted-hunt", 50_000, {"strategy": "greedy", "n": 4, "max_weight": 6}),
    (3, "hunt-rounds", 20_000, {"strategy": "rr2", "n": 4, "setup": "search"}),
    (3, "hunt-groups", 20_000, {"strategy": "thresholds", "n": 9, "groups": 3}),
    (3, "hunt-quantity", 20_000, {"strategy": "own.py:cheapest", "n": 3, "max_weight": 4}),
    (
        3,
        "hunt-by-class",
        20_000,
        {"strategy": "rr2", "against": "opt-verify", "n": 4, "by_class": True, "floor": 0.01},
    ),
]


def resuming(version, tmp_path):
    """For each study file here, the folder of its name holds what that format made of it."""
    return shutil.copytree(DATA / f"format-{version}" / "resuming", tmp_path / "resuming")


def tables(release):
    return {path.name: pl.read_parquet(path).rows() for path in release.glob("*.parquet")}


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name"), LATER_STUDIES)
def test_a_run_of_a_later_format_resumes_and_grows_to_the_same_bits(version, name, tmp_path):
    folder = resuming(version, tmp_path) / name
    study = folder.with_suffix(".toml")
    run = folder / "unfinished"
    status = pipeline.status(run)
    assert status.rows_done and status.missing and not status.damaged
    pipeline.run(study, out=run)
    again = pipeline.release(run, out=folder / "again")
    assert tables(again) == tables(folder / "release")
    for summary in "summary.csv", "summary-by-cell.csv":
        found, wanted = (pl.read_csv(each / summary) for each in (again, folder / "release"))
        assert_frame_equal(found.drop("proven"), wanted.drop("proven"), check_exact=True)

    was, wanted = pipeline.load_study(study), pl.read_parquet(folder / "grown.parquet")
    if was.keep == "summary":
        pipeline.run(study, instances=70, out=run)
        wanted = wanted.drop("proven")
        grown = pipeline.summarize(run, by="cell").select(wanted.columns)
    else:
        more = {"instances": 7} if was.grid else {}
        pipeline.run(was.replace(strategies=[*was.strategies, "local-search"], **more), out=run)
        grown = rows(run)
    assert_frame_equal(grown, wanted, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name"), LATER_STUDIES)
def test_every_row_of_a_release_of_a_later_format_verifies(version, name, tmp_path):
    folder = resuming(version, tmp_path)
    release = folder / name / "release"
    code = release / "own.py" if version >= 3 else folder / "own.py"
    found = pipeline.verify(release, all_rows=True, code=code)
    assert found.problems == found.needs_code == []
    assert found.rows_recomputed == pipeline.load_study(folder / f"{name}.toml").rows


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name", "evaluations", "question"), LATER_HUNTS)
def test_a_hunt_of_a_later_format_holds_and_resumes(version, name, evaluations, question, tmp_path):
    with chdir(resuming(version, tmp_path)):
        assert pipeline.certify(name, code="own.py").holds
        pipeline.hunt(**question, seed=3, evaluations=evaluations, out=name)
        wanted = pl.read_parquet(f"{name}-history.parquet")
        assert pl.read_parquet(f"{name}/history").sort("search").equals(wanted)


@pytest.mark.slow
def test_a_stored_run_of_instances_in_bulk_resumes_and_its_release_verifies(tmp_path):
    folder = shutil.copytree(DATA / "format-3" / "bulk", tmp_path / "bulk")
    assert not pipeline.status(folder / "unfinished").complete
    run = pipeline.run(folder / "study.toml", out=folder / "unfinished")
    released = pl.read_parquet(folder / "release/results-00.parquet")
    assert rows(run).equals(released.sort("cell", "instance", "strategy"))
    verification = pipeline.verify(folder / "release", all_rows=True, code=folder / "own.py")
    assert verification.holds and verification.rows_recomputed == len(released)


def test_a_stored_run_in_rounds_resumes_and_its_release_verifies(tmp_path):
    folder = shutil.copytree(DATA / "format-3" / "rounds", tmp_path / "rounds")
    assert not pipeline.status(folder / "unfinished").complete
    run = pipeline.run(folder / "study.toml", out=folder / "unfinished")
    released = pl.read_parquet(folder / "release/results-00.parquet")
    assert rows(run).equals(released.sort("cell", "instance", "strategy"))
    assert pipeline.verify(folder / "release", all_rows=True).holds
