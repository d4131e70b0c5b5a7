"""A set-up cost in studies, releases, hunts and certificates."""

import json
from fractions import Fraction
from functools import partial

import numpy as np
import oracle_rounds
import polars as pl
import pytest
from support import assert_undisturbed, rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, RunError

GRID = {"n": 5, "classes": 3, "setup": [0, 20, 3, "per-test(0.5)"]}
NAMES = ["rr2", "greedy", "opt-nonadaptive"]


def halves(costs, probs, cuts, setup):
    order = np.argsort(costs, kind="stable").tolist()
    return [order[:2], order[2:]] if costs[0] > 50 else order


def pairs(costs, probs, cuts, untested, ones, setup):
    return untested[: 1 + ones]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = small(strategies=NAMES, grid=GRID, instances=40)
    return pipeline.run(study, out=tmp_path_factory.mktemp("setup") / "run")


@pytest.mark.slow
def test_a_cell_without_a_setup_cost_keeps_its_label_and_its_bits(run, tmp_path):
    assert_undisturbed(run)
    plain = pipeline.run(
        small(strategies=NAMES, grid={"n": 5, "classes": 3}, instances=40), out=tmp_path
    )
    assert "setup" not in rows(plain).columns + pipeline.scan_results(plain).collect().columns
    assert rows(run).filter(setup="0").drop("setup").equals(rows(plain))
    with pytest.raises(InputError, match="began without a set-up cost"):
        pipeline.run(small(strategies=NAMES, grid=GRID, instances=40), out=tmp_path)


def test_a_row_is_that_of_the_instance_that_is_shown(run):
    row = rows(run).filter(setup="per-test(0.5)", strategy="opt-nonadaptive").row(7, named=True)
    instance = pipeline.show(run, cell=row["cell"], instance=7)
    assert instance.setup == Fraction(5, 2) and row["cell"].endswith(" setup=per-test(0.5)")
    assert row["baseline_cost"] == pytest.approx(float(oracle_rounds.opt(instance)))
    assert set(pipeline.scan_instances(run).collect()["setup"]) == {0, 2.5, 3, 20}


def test_a_summary_shows_only_the_bounds_that_hold(run, tmp_path):
    summary = pipeline.summarize(run, by="setup")
    assert summary["setup"].unique(maintain_order=True).to_list() == [
        "0",
        "3",
        "20",
        "per-test(0.5)",
    ]
    assert summary.filter(strategy="rr2")["proven"].to_list() == [2, *[2.618034] * 3]
    assert summary.filter(strategy="greedy")["proven"].is_null().to_list() == [False, *[True] * 3]
    assert "the paper proves" not in ssclass("summarize", run.location).stdout
    page = pipeline.report(run, out=tmp_path / "report.html").read_text()
    assert "within 2.6181 times" in page and "the paper proves" not in page


@pytest.mark.slow
def test_a_users_rounds_are_sampled_and_exact(tmp_path):
    grid = {"n": 6, "classes": 3, "setup": [0, 30]}
    study = small(strategies=[halves, pairs], grid=grid, instances=20, samples=4096)
    table = rows(pipeline.run(study, out=tmp_path))
    error = (pl.col("mc_cost") - pl.col("exact_cost")).abs()
    assert (
        table.select(error <= 5 * pl.col("mc_stderr") + 0.003 * pl.col("exact_cost"))
        .to_series()
        .all()
    )
    for row in table[::7].to_dicts():
        instance = pipeline.show(tmp_path, cell=row["cell"], instance=row["instance"])
        function = halves if "halves" in row["strategy"] else pairs
        tree = pipeline.decision_tree(instance, strategy=function)
        assert row["exact_cost"] == pytest.approx(float(tree.cost))


SOURCES = {
    "drawn": {"grid": GRID | {"weights": ["unit", "integer(1, 3)"]}, "instances": 10},
    "tallies": {"grid": GRID, "instances": 10, "keep": "summary"},
    "typed": {"given": [oracle_rounds.awkward(seed) for seed in range(6)]},
    "bulk": {
        "given": {
            "costs": np.eye(4) + 1,
            "probs": np.full((4, 4), 0.3),
            "cuts": [2],
            "setup": [0, 1, 2, 0],
        }
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_a_release_verifies_and_runs_again(source, tmp_path):
    first = pipeline.run({"strategies": NAMES, **SOURCES[source]}, out=tmp_path / "run")
    release = pipeline.release(first, out=tmp_path / "release")
    assert pipeline.verify(release, all_rows=True).holds
    again = pipeline.run(release / "study.toml", out=tmp_path / "again")
    assert pipeline.summarize(again, by="cell").equals(pipeline.summarize(first, by="cell"))


def test_inner_cuts_leave_out_the_highest_score(tmp_path):
    grid = {"n": 4, "classes": [3, 5], "cuts": "inner", "weights": ["unit", "integer(1, 2)"]}
    drawn = pipeline.scan_instances(
        pipeline.run(small(strategies="rr2", grid=grid), out=tmp_path)
    ).collect()
    assert (drawn["cuts"].list.max() < drawn["weights"].list.sum()).all()
    plain = drawn.filter(~pl.col("cell").str.contains("weights"))
    assert set(map(tuple, plain["cuts"])) == {(1, 2), (1, 3), (2, 3)}


@pytest.mark.parametrize(
    ("options", "held"),
    [
        ({"setup": "search"}, None),
        ({"setup": 7}, 7),
        ({"setup": "search", "unit_costs": True}, None),
        ({"setup": 0.25, "unit_costs": True}, 0.25),
        ({"setup": "search", "max_weight": 3}, None),
    ],
)
def test_a_hunt_holds_or_searches_the_setup_cost(options, held, tmp_path):
    best = pipeline.hunt("cheapest-first", n=3, evaluations=1, out=tmp_path, **options)
    assert best.setup > 0 and held in (None, best.setup) and best.format == 3
    verdict = pipeline.certify(tmp_path)
    assert verdict.holds and verdict.ratio > 1.3
    order = pipeline.evaluate(best, strategies="cheapest-first")["order"].item().to_list()
    assert verdict.cost == oracle_rounds.order_cost(best, order)
    assert verdict.against_cost == oracle_rounds.opt(best)
    altered = json.loads(best.to_json()) | {"setup": float(best.setup) / 2, "ratio": 1}
    assert "altered" in pipeline.certify(altered).problem


@pytest.mark.slow
def test_a_hunt_starts_from_a_run_and_refuses_what_it_cannot_certify(run, tmp_path):
    worst = rows(run).filter(pl.col("setup") != "0", strategy="rr2")["ratio"].max()
    best = pipeline.hunt(
        "rr2", n=5, setup="search", evaluations=1, start_from=run, out=tmp_path / "a"
    )
    assert best.ratio >= worst
    for options, words in (
        ({"n": 15}, "at most 14 tests"),
        ({"by_class": True}, "opt-verify is not"),
        ({"setup": -1}, "negative"),
    ):
        with pytest.raises(InputError, match=words):
            pipeline.hunt("rr2", out=tmp_path / "b", **{"n": 3, "setup": 1} | options)


def priced_by_the_visit(rng, n, setup=7):
    return {"costs": np.full(n, setup)}


def test_a_family_gets_the_cells_setup_cost(tmp_path):
    grid = {"n": 4, "classes": 2, "setup": [0, 3, "per-test(0.5)"], "family": priced_by_the_visit}
    run = pipeline.run(small(strategies=NAMES, grid=grid, instances=1), out=tmp_path / "run")
    drawn = pipeline.scan_instances(run).select("setup", pl.col("costs").list.first()).collect()
    assert sorted(drawn.rows()) == [(0, 7), (2, 2), (3, 3)]

    grid["family"] = partial(priced_by_the_visit, setup=1)
    with pytest.raises(InputError, match="the grid has a set-up cost too"):
        pipeline.run(small(strategies=NAMES, grid=grid, instances=1), out=tmp_path / "other")


def test_rounds_without_a_setup_cost_are_refused_with_the_way_out():
    instance = {"costs": [1, 2, 3], "probs": [0.5] * 3, "cuts": [2]}
    with pytest.raises(RunError, match="add an argument setup"):
        pipeline.evaluate(instance, strategies=lambda costs, probs, cuts: [[0, 1], [2]])


def test_a_long_list_reads_a_setup_cost_as_a_short_one_does():
    plain = {"costs": [1], "probs": [0.5], "cuts": [1]}
    results = pipeline.evaluate([plain | {"setup": None}] * 1000, strategies="rr2")
    assert results["exact_cost"].unique().to_list() == [1]
    with pytest.raises(InputError, match="is not a set-up cost"):
        pipeline.evaluate([plain | {"setup": True}] * 1000, strategies="rr2")


def test_a_hunt_refuses_a_setup_cost_whose_costs_would_be_out_of_range(tmp_path):
    with pytest.raises(InputError, match="from 1e-80 to 1e80"):
        pipeline.hunt("rr2", n=3, setup=1e99, out=tmp_path)


def test_certify_shows_the_setup_cost(tmp_path):
    claim = {"strategy": "rr2", "against": "opt", "ratio": 1}
    path = tmp_path / "claim.json"
    path.write_text(json.dumps({"costs": [1], "probs": [0.5], "cuts": [1], "setup": 2} | claim))
    assert "cuts [1], set-up cost 2" in ssclass("certify", path).stdout
