"""Summaries against NumPy and SciPy on the raw rows."""

import csv
import json

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from support import ROOT, rows, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.display import formats
from ssclass.pipeline.studies.resolving import resolve_study
from ssclass.pipeline.tallies.distribution import Distribution
from ssclass.schemas import InputError, Study

STUDY = small(instances=40_000, grid={"n": [4, 6], "classes": [2, 3], "costs": "log-uniform"})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return pipeline.run(STUDY, out=tmp_path_factory.mktemp("run")).location


@pytest.mark.slow
@pytest.mark.parametrize("by", [[], ["n"], ["classes", "costs"], ["cell"]])
def test_every_figure_matches_the_raw_rows(run, by):
    table, summary = rows(run), pipeline.summarize(run, by=by)
    assert summary["count"].sum() == len(table)
    for row in summary.to_dicts():
        part = table.filter(**{key: row[key] for key in [*by, "strategy"]})
        ratios = part["ratio"].to_numpy()
        assert (row["count"], row["min"], row["max"]) == (len(ratios), min(ratios), max(ratios))
        interval = stats.t.interval(0.95, len(ratios) - 1, ratios.mean(), stats.sem(ratios))
        assert row["mean"] == pytest.approx(ratios.mean(), rel=1e-12)
        assert (row["mean_low"], row["mean_high"]) == pytest.approx(interval, rel=1e-12)
        quantiles = np.quantile(ratios, [0.5, 0.9, 0.99, 0.999], method="inverted_cdf")
        assert [row[k] for k in ("median", "p90", "p99", "p999")] == pytest.approx(quantiles, 5e-5)
        assert row["optimal_share"] == np.mean(ratios <= 1 + 1e-9)
        worst = part.filter(cell=row["max_cell"], instance=row["max_instance"])
        assert worst["ratio"].item() == row["max"]
        assert sum(row["histogram"]) == len(ratios)


@pytest.mark.slow
def test_a_summary_does_not_depend_on_the_shards(run, tmp_path):
    other = pipeline.run(STUDY, out=tmp_path, shard_size=7001)
    assert_frame_equal(pipeline.summarize(other), pipeline.summarize(run), check_exact=True)


def test_baselines_are_never_pooled_and_bounds_and_estimates_are_marked(tmp_path):
    study = small(strategies="rr3", estimator="monte-carlo", grid={"n": [6, 40], "classes": 3})
    summary = pipeline.summarize(pipeline.run(study, out=tmp_path))
    assert summary.select("baseline", "count", "upper_bound", "estimate").rows() == [
        ("lower-bound", 200, True, True),
        ("opt", 200, False, True),
    ]
    for format in "table", "latex":
        text = ssclass("summarize", tmp_path, "--format", format).stdout
        assert "only bound the true ratios from above" in text and "noise inflates" in text


def test_csv_and_json_hold_the_same_figures(run):
    as_json = json.loads(ssclass("summarize", run, "--by", "n", "--format", "json").stdout)
    as_csv = ssclass("summarize", run, "--by", "n", "--format", "csv").stdout.splitlines()
    assert as_json == pipeline.summarize(run, by="n").to_dicts()
    assert [float(row["mean"]) for row in csv.DictReader(as_csv)] == [r["mean"] for r in as_json]


def test_an_infinite_ratio_is_counted():
    values = np.array([1, np.inf, 2])
    cell, *_ = resolve_study(STUDY)[0].cells.values()
    ratios = Distribution.of(cell, np.arange(3), values, np.zeros(3, bool))
    assert (ratios.mean().value, ratios.mean().margin) == (np.inf, None)
    assert (ratios.quantile(500), ratios.quantile(999), ratios.worst) == (
        2,
        np.inf,
        (cell.label, 1),
    )


def test_an_unknown_column_or_cell_is_explained(run):
    with pytest.raises(InputError, match="Did you mean 'classes'"):
        pipeline.summarize(run, by="class")
    with pytest.raises(InputError, match="Choose from:\n  n=4 classes=2"):
        pipeline.show(run, cell="n=5", instance=0)
    with pytest.raises(InputError, match="choose from 0 to 39999"):
        pipeline.show(run, cell=STUDY.cells[0].label, instance=40_000)


def test_a_mean_lies_between_the_least_and_the_largest_ratio(tmp_path):
    summary = pipeline.summarize(pipeline.run(small(instances=1), out=tmp_path), by="cell")
    assert summary["mean"].to_list() == summary["min"].to_list() == summary["max"].to_list()


def test_greedys_proven_bound_is_for_the_worst_cuts(tmp_path):
    summary = pipeline.summarize(pipeline.run(small(strategies="greedy"), out=tmp_path))
    assert 0 <= summary["proven"].item() - (1 + np.log(4 * 4 + 3 * 5)) < 1e-4


def test_the_example_in_the_docs_keeps_baselines_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipeline.run(small(grid={"n": [6, 40], "classes": 3}), out="runs/quickstart")
    text = (ROOT / "docs/guides/results.md").read_text().split("```python")[1].split("```")[0]
    *lines, last = text.strip().splitlines()
    exec("\n".join(lines), names := {})
    assert len(eval(last, names)) == len(pipeline.summarize("runs/quickstart")) == 6


def test_a_summary_can_be_by_a_parameter_that_strategies_sweep(tmp_path):
    run = pipeline.run(small(strategies=["rr2", "round-robin(1, 1, [10, 0.5])"]), out=tmp_path)
    summary = pipeline.summarize(run, by=["pc", "n"])
    assert summary.select("pc", "n").rows() == [(pc, n) for pc in (0.5, 10, None) for n in (5, 7)]
    assert summary["strategy"][0] == "round-robin(1, 1, 0.5)"
    by_n = pipeline.summarize(run, by="n")
    assert_frame_equal(summary.drop("pc"), by_n, check_row_order=False, check_exact=True)
    printed = ssclass("summarize", tmp_path, "--by", "pc").stdout
    assert "pc = 0.5, ratio to opt" in printed and "no pc, ratio to opt" in printed


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["rows", "summary"])
def test_just_the_estimates_are_marked(tmp_path, keep):
    """dual-greedy is exact at 4 tests and sampled at 25, where it is nearly as good as opt."""
    exact = {"n": 4, "cuts": "or", "costs": "log-uniform"}
    sampled = {"n": 25, "cuts": "majority", "costs": "unit", "probs": "constant"}
    study = Study(instances=60, strategies=["dual-greedy", "rr2"], grid=[exact, sampled], keep=keep)
    run = pipeline.run(study, out=tmp_path / "run")
    row, of_rr2 = pipeline.summarize(run).to_dicts()
    assert row["min"] < 1 and row["max_cell"].startswith("n=4 ")
    cells = formats.summary_cells(row)
    marked = {key for key, text in cells.items() if "~" in text}
    assert marked == {"mean", "min", "median", "90%", "99%", "99.9%"}
    assert "~" not in str(formats.summary_cells(of_rr2))
    duel = pipeline.compare(run, "dual-greedy", "rr2").row(0, named=True)
    assert duel["estimate"] and not duel["widest_win_estimate"]
    page = pipeline.report(run, out=tmp_path / "report.html").read_text()
    assert f"dual-greedy</code>: {cells['max']}" in page and cells["min"] in page
