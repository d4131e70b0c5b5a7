"""The estimator "auto", the newer built-in names, estimates below 1, and what a dry run names."""

import time

import polars as pl
import pytest
from support import ROOT, assert_undisturbed, rows, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.cluster import engine
from ssclass.pipeline.display.formats import BELOW_ONE
from ssclass.pipeline.studies.measuring import forecast, trials

FORECAST = f"{ROOT}/examples/ideas.py:follow_the_forecast_batched"


@pytest.mark.slow
def test_few_states_are_followed_exactly_and_many_are_sampled(tmp_path):
    names = ["rr2", "verify", "soft", "dual-greedy"]
    fields = {"instances": 12, "baseline": "split-bound", "grid": {"n": [8, 60], "classes": 3}}
    study = small(strategies=names, estimator="auto", samples=200, **fields)
    run = pipeline.run(study, out=tmp_path / "run", shard_size=5)
    found = rows(run)
    assert (found["mc_cost"].is_null() != found["exact_cost"].is_null()).all()
    sampled = found.drop_nulls("mc_cost")
    assert set(sampled.select("n", "strategy").rows()) == {(60, "soft"), (60, "dual-greedy")}
    assert_undisturbed(run.location)
    assert pipeline.verify(pipeline.release(run, out=tmp_path / "release")).holds


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"setup": 20}], ids=str)
def test_a_users_rule_is_sampled_on_its_excess_too(more, tmp_path):
    grid = {"n": 24, "classes": 3} | more
    study = small(
        instances=150, strategies=[FORECAST], baseline="split-bound", samples=16, grid=grid
    )
    auto = rows(pipeline.run(study.replace(estimator="auto"), out=tmp_path / "auto"))
    both = rows(pipeline.run(study, out=tmp_path / "both")).filter(auto["mc_cost"].is_not_null())
    auto = auto.drop_nulls("mc_cost")
    misses, plain_misses = (side["mc_cost"] - both["exact_cost"] for side in (auto, both))
    assert len(auto) > 50 and abs(misses.mean()) < 4 * misses.std() / len(auto) ** 0.5
    assert misses.std() < plain_misses.std()


@pytest.mark.slow
def test_a_rule_that_is_asked_once_for_both_estimators_gives_the_same_samples(tmp_path):
    study = small(instances=40, strategies=[FORECAST], samples=1500, grid={"n": 14, "classes": 3})
    both = rows(pipeline.run(study, out=tmp_path / "both"))
    alone = rows(pipeline.run(study.replace(estimator="monte-carlo"), out=tmp_path / "alone"))
    assert both.select("mc_cost", "mc_stderr").equals(alone.select("mc_cost", "mc_stderr"))


def test_an_estimate_below_the_optimum_is_never_the_best(tmp_path):
    grid = {"n": list(range(5, 13)), "classes": 2}
    study = small(instances=1, strategies=["thresholds"], estimator="monte-carlo", grid=grid)
    run = pipeline.run(study, out=tmp_path / "run")
    table = pipeline.table(run)
    below = table.entries.filter(pl.col("mean") < 1)
    assert 0 < len(below) < 8 and BELOW_ONE in table.notes
    assert table.to_latex().count("textbf") == 8 - len(below)
    assert "is noise and no win" in " ".join(
        ssclass("summarize", run.location, "--by", "n").stdout.split()
    )

    one = pipeline.run(study.replace(grid=grid | {"n": below["n"][0]}), out=tmp_path / "one")
    pipeline.report(one, out=tmp_path / "report.html")
    assert "times the optimum on average" not in (tmp_path / "report.html").read_text()


def test_a_fallback_names_the_better_bound(tmp_path, caplog):
    pipeline.run(small(instances=2, grid={"n": 70, "classes": 3}), out=tmp_path)
    assert 'set baseline = "split-bound"' in caplog.text
    caplog.clear()
    pipeline.evaluate(
        {"costs": range(1, 71), "probs": [0.5] * 70, "cuts": [9, 40]}, strategies="rr2"
    )
    assert "split-bound is tighter" in caplog.text


def soft(costs, probs, cuts):
    return range(len(costs))


@pytest.mark.slow
def test_a_users_own_strategies_keep_the_names_that_are_now_built_in(tmp_path):
    study = small(
        instances=5, strategies={"soft": soft, "split-bound": soft}, baseline="split-bound"
    )
    summary = pipeline.summarize(pipeline.run(study, out=tmp_path / "labels"))
    assert summary.select("strategy", "mean", "upper_bound").rows() == [
        ("soft", 1, False),
        ("split-bound", 1, False),
    ]
    instance = {"costs": [9, 1], "probs": [0.5, 0.5], "cuts": [1]}
    found = pipeline.evaluate(instance, strategies=[soft])
    assert found.select("strategy", "order").rows() == [("soft", [0, 1])]
    both = pipeline.evaluate(instance, strategies=[soft, "soft"])
    assert sorted(both["exact_cost"]) == [5.5, 9.5]


def sleepy(costs, probs, cuts):
    time.sleep(0.0002 * len(costs) ** 2)
    return range(len(costs))


@pytest.mark.slow
def test_a_dry_run_names_what_costs_the_most(tmp_path):
    study = small(strategies=["rr2", sleepy], grid={"n": [3, 9], "classes": 3})
    needs = pipeline.dry_run(study, out=tmp_path)
    assert needs.dearest_strategy == "sleepy" and needs.dearest_strategy_share > 0.5
    assert needs.dearest_cell.startswith("n=9 ") and needs.dearest_cell_share > 0.5


@pytest.mark.slow
def test_a_dry_run_gives_up_on_an_endless_instance(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(trials, "_LONGEST_IN_FUNCTIONS", 0.2)
    rule = f"{ROOT}/examples/ideas.py:follow_the_forecast"
    study = small(strategies=["rr2", rule], grid={"n": 2000, "cuts": "majority"})
    monkeypatch.setattr(forecast, "_PATIENCE_SECONDS", 1e9)
    assert pipeline.dry_run(study, out=tmp_path).dearest_strategy.endswith("forecast")
    assert "may take far longer than is forecast" in caplog.text


def test_one_worker_needs_no_ray(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(engine, "_QUICK_SECONDS", 0)
        patch.setattr(engine, "connect", None)
        pipeline.run(small(), out=tmp_path, workers=1)
    assert_undisturbed(tmp_path)
