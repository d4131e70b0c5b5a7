"""Studies against `opt`, whose work is known only once an instance is tried."""

import polars as pl
import pytest
from support import draw, fast, rows, small, ssclass, study_file

from ssclass import pipeline
from ssclass.schemas import Certificate, InputError, Instance, Study
from ssclass.workers.generate.batches import as_instance

EASY = [as_instance(draw(2, n=30), row) for row in range(2)]
HARD = Instance(costs=[1.001] + [1] * 29, probs=[k / 31 for k in range(1, 31)], cuts=[10, 20])


@pytest.mark.slow
def test_an_instance_past_the_budget_is_against_the_bound_and_is_counted(tmp_path):
    study = Study(strategies=["rr3", "opt"], baseline="opt", given=[EASY[0], HARD, EASY[1]])
    run = pipeline.run(study, out=tmp_path / "run")
    found = rows(run).filter(strategy="rr3")
    assert found["baseline"].to_list() == ["opt", "lower-bound", "opt"]
    assert found["ratio"][1] == fast("rr3", HARD) / fast("lower-bound", HARD)
    assert rows(run).filter(strategy="opt")["ratio"].to_list() == [1, None, 1]
    summary = pipeline.summarize(run).select("strategy", "baseline", "count", "past_budget")
    assert summary.rows() == [
        ("rr3", "lower-bound", 1, 1),
        ("opt", "lower-bound", 0, 1),
        ("rr3", "opt", 2, 0),
        ("opt", "opt", 2, 0),
    ]
    note = "On 1 of the instances opt passed its budget"
    printed = ssclass("summarize", run.location)
    assert note in printed.stdout and "partial" not in printed.stderr
    release = pipeline.release(run, out=tmp_path / "release")
    assert note in (release / "report.html").read_text()
    assert pl.read_parquet(release / "results-00.parquet").equals(rows(run))
    assert pipeline.verify(release, all_rows=True).problems == []


def test_a_hopeless_cell_is_refused_before_anything_is_written(tmp_path):
    study = small(baseline="opt", grid={"n": [8, 40], "classes": 3, "costs": "unit"})
    with pytest.raises(
        InputError, match=r"n = 40.*limit of [\d,]+ states.*Lower n, spread the costs"
    ):
        pipeline.run(study, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_shards_and_forecasts_follow_the_family():
    def forecast(costs):
        grid = {"n": 24, "classes": 3, "costs": costs}
        return pipeline.dry_run(small(instances=10_000, baseline="opt", grid=grid))

    wide, close = forecast("log-uniform(1, 1000)"), forecast("uniform(1, 3)")
    assert close.shards > 10 * wide.shards


def test_auto_keeps_its_meaning_and_tells_of_opt(tmp_path):
    study = study_file(tmp_path, instances=3, grid={"n": [16, 17], "classes": 3})
    done = ssclass("run", study, "--out", tmp_path / "run")
    assert done.stderr.count("opt is slow but within reach") == 1
    found = rows(tmp_path / "run").select("n", "baseline").unique().sort("n")
    assert found.rows() == [(16, "opt"), (17, "lower-bound")]


@pytest.mark.slow
def test_evaluate_trees_and_certify_follow_to_thirty_tests(tmp_path):
    instance = as_instance(draw(1, n=30, costs="integer(1, 1000)"), 0)
    row = pipeline.evaluate(instance, strategies="rr2").row(0, named=True)
    assert row["baseline"] == "opt"
    assert float(pipeline.decision_tree(instance).cost) == pytest.approx(row["baseline_cost"])
    claim = Certificate(**instance.model_dump(), strategy="rr2", against="opt", ratio=1)
    assert float(pipeline.certify(claim).ratio) == pytest.approx(row["ratio"], rel=1e-12)
    (tmp_path / "c.json").write_text(claim.to_json())
    assert "only the tests that the dominance" in ssclass("certify", tmp_path / "c.json").stdout
    assert "every test in every state" in ssclass("certify", "examples/records/gap-6.json").stdout
    assert pipeline.evaluate(HARD, strategies="rr2")["baseline"].item() == "lower-bound"
