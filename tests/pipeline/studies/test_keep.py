"""Runs that keep only a summary, against the same study with all its rows."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import contents, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, RunError
from ssclass.schemas.stored.tallies import PART

FULL = small(
    instances=PART + 70_000,
    strategies=["rr3", "rr2", "random", "certificate"],
    samples=16,
    grid={"n": 4, "classes": 3, "costs": "log-uniform"},
)
BRIEF = FULL.replace(keep="summary")


@pytest.fixture(scope="module")
def runs(ray, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    pipeline.run(FULL, out=folder / "full")
    pipeline.run(BRIEF, out=folder / "brief")
    return folder


@pytest.mark.slow
def test_every_answer_is_that_of_the_full_run(runs):
    for answer in (
        pipeline.summarize,
        lambda run: pipeline.compare(run, "rr3", "random", by="cell"),
        lambda run: pipeline.compare(run, "random", "rr3"),
    ):
        assert_frame_equal(answer(runs / "brief"), answer(runs / "full"), check_exact=True)
    full, brief = (
        pipeline.report(runs / name, out=runs / "r.html").read_text().replace(str(runs / name), "")
        for name in ("full", "brief")
    )
    assert brief.replace("keep = &#34;summary&#34;\n", "") == full
    hunt = {"n": 4, "evaluations": 1, "progress": False}
    found = [
        pipeline.hunt("rr3", **hunt, start_from=runs / r, out=runs / f"{r}-h")
        for r in ("full", "brief")
    ]
    assert found[0] == found[1]
    for scan in pipeline.scan_results, pipeline.scan_instances:
        with pytest.raises(InputError, match="run the study without that line"):
            scan(runs / "brief")


@pytest.mark.slow
def test_it_takes_a_hundredth_of_the_space(ray, tmp_path):
    study = small(instances=2 * PART, strategies=["rr3", "rr2", "pc"], grid={"n": 10, "classes": 3})
    full, brief = (
        sum(map(len, contents(tmp_path / keep).values()))
        for keep in ("rows", "summary")
        if pipeline.run(study.replace(keep=keep), out=tmp_path / keep)
    )
    assert 100 * brief < full


@pytest.mark.slow
def test_a_grown_and_repaired_run_gives_the_same_release(runs, tmp_path):
    out = tmp_path / "run"
    pipeline.run(BRIEF, out=out, instances=50_001, shard_size=30_000)
    min(out.glob("summaries/*/*.parquet")).write_bytes(b"PAR1")
    assert pipeline.summarize(out)["count"].to_list() == [20_001] * 4
    closing = pipeline.run(BRIEF, out=out, shard_size=100_000, summarize=True).summary
    assert_frame_equal(closing, pipeline.summarize(runs / "full"), check_exact=True)
    one, other = (pipeline.release(r, out=tmp_path / f"of-{r.name}") for r in (out, runs / "brief"))
    assert contents(one) == contents(other) and not list(one.glob("instances*"))
    assert pipeline.summarize(one).equals(closing) and pipeline.show(one, instance=5)
    found = pipeline.verify(one, all_rows=True)
    assert (
        found.holds
        and f"all {BRIEF.rows:,} rows, recomputed from the study's seed" in found.checked
    )
    assert "summary.csv is what the stored statistics give" in found.checked
    for change, words in (
        ({"strategies": [*BRIEF.strategies, "pc"]}, "cannot gain strategies"),
        ({"keep": "rows"}, "keep"),
    ):
        with pytest.raises(InputError, match=words):
            pipeline.run(BRIEF.replace(**change), out=out)


@pytest.mark.parametrize(
    ("column", "field", "words"),
    [
        ("ratios", "optimal", "not what recomputing gives"),
        ("pairs", "wins", "not what recomputing"),
        ("ratios", "count", "damaged"),
    ],
)
def test_a_forged_tally_is_named(tmp_path, column, field, words):
    run = pipeline.run(BRIEF, instances=300, out=tmp_path / "run")
    path = pipeline.release(run, out=tmp_path / "release") / "tallies-00.parquet"
    forged = pl.element().struct.with_fields(pl.field(field) + 1)
    pl.read_parquet(path).with_columns(pl.col(column).list.eval(forged)).write_parquet(path)
    assert words in " ".join(ssclass("verify", path.parent, code=1).stdout.split())


@pytest.mark.slow
def test_users_code_is_redone_shown_and_verified(tmp_path):
    def family(rng, n):
        return {"costs": rng.random(n)}

    def study(sign):
        mine = {"mine": lambda c, p, k: (sign * c).argsort(), "paper": "rr2"}
        return small(strategies=mine, keep="summary", grid={"n": 5, "classes": 2, "family": family})

    pipeline.run(study(1), out=tmp_path / "run")
    run = pipeline.run(edited := study(-1), out=tmp_path / "run", redo="mine", summarize=True)
    full = pipeline.run(edited.replace(keep="rows"), out=tmp_path / "full")
    assert run.summary.equals(pipeline.summarize(full))
    at = pipeline.compare(run, "mine", "paper")["widest_loss_instance"].item()
    assert pipeline.show(run, instance=at) == pipeline.show(full, instance=at)
    with pytest.raises(RunError, match="stores only the worst"):
        [pipeline.show(run, instance=index) for index in range(200)]
    release = pipeline.release(run, out=tmp_path / "release")
    for code, rows in (
        ([], "0 of 400"),
        ([family], "200 of 400"),
        ([family, edited.definitions["mine"]], "all 400"),
    ):
        found = pipeline.verify(release, all_rows=True, code=code)
        assert found.holds and any(
            each.startswith(f"{rows} rows, recomputed") for each in found.checked
        )
