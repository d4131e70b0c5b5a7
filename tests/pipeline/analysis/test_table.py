"""The baseline "best", tables for a paper, and labels."""

import json
import re

import polars as pl
import pytest
from support import DATA, rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError

STUDY = small(
    instances=12,
    baseline="best",
    estimator="exact",
    strategies=["rr2", "greedy", "verify", "knapsack([1, 2])"],
    grid={"n": [6, 22, 70], "classes": 3},
)
SIX = {"costs": [3, 1, 4, 2, 6, 5], "probs": [0.2, 0.55, 0.9, 0.35, 0.7, 0.45], "cuts": [2, 4]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return pipeline.run(STUDY, out=tmp_path_factory.mktemp("run"), workers=1).location


def baselines(run):
    return sorted(rows(run).select("n", "baseline").unique().rows())


def test_best_is_opt_wherever_that_is_in_reach_and_auto_is_as_it_was(run, tmp_path):
    assert baselines(run) == [(6, "opt"), (22, "opt"), (70, "lower-bound")]
    auto = pipeline.run(STUDY.replace(baseline="auto", strategies="rr2"), out=tmp_path, workers=1)
    assert baselines(auto) == [(6, "opt"), (22, "lower-bound"), (70, "lower-bound")]
    alike = {"costs": [1] * 70, "probs": [k / 100 for k in range(70)], "cuts": [20, 50]}
    both = pipeline.evaluate([SIX, alike], strategies="rr2", baseline="best")
    assert both["baseline"].to_list() == ["opt", "lower-bound"]


@pytest.mark.slow
def test_a_run_against_the_best_grows_and_verifies(run, tmp_path):
    pipeline.run(STUDY, out=tmp_path / "run", instances=1, workers=1)
    grown = pipeline.run(STUDY, out=tmp_path / "run", workers=1)
    assert rows(grown).equals(rows(run))
    release = pipeline.release(grown, out=tmp_path / "release", workers=1)
    assert pipeline.verify(release, all_rows=True, workers=1).holds


def test_a_label_best_still_means_its_strategy():
    def best(costs, probs, cuts):
        return costs.argsort(kind="stable")

    assert pipeline.evaluate(SIX, strategies={"best": "rr2"}, baseline="best")["ratio"].item() == 1
    assert pipeline.evaluate(SIX, strategies="pc", baseline=best)["ratio"].item() == 1


@pytest.mark.parametrize("statistic", ["mean", "max"])
def test_a_table_holds_the_statistic_of_the_rows_in_every_format(run, statistic):
    printed = ssclass("table", run, "--statistic", statistic, "--format", "json").stdout
    figures = {(row["strategy"], row["baseline"]): row for row in json.loads(printed)}
    latex = ssclass("table", run, "--statistic", statistic, "--format", "latex").stdout
    text = ssclass("table", run, "--statistic", statistic).stdout
    wanted = rows(run).group_by("strategy", "baseline", "n").agg(getattr(pl, statistic)("ratio"))
    for strategy, baseline, n, value in wanted.rows():
        assert figures[strategy, baseline][f"n={n}"] == pytest.approx(value)
        assert f"{value:.3f}" in latex and f"{value:.3f}" in text
    assert figures["rr2", "opt"]["n=70"] is None and "70†" in text
    contenders = wanted.filter(pl.col("strategy") != "verify")
    least = contenders.group_by("n").agg(pl.min("ratio"))["ratio"]
    assert set(re.findall(r"\\textbf{(.*?)}", latex)) == {f"{value:.3f}" for value in least}


def test_baselines_that_share_a_column_are_kept_apart(run):
    text = ssclass("table", run, "--by", "classes", "--strategy", "rr2").stdout
    assert "Mean ratio to opt" in text and "Mean ratio to lower-bound" in text


def test_a_swept_parameter_goes_across(run):
    frame = pipeline.table(run, "c", labels={"knapsack": "K"}).to_frame().filter(baseline="opt")
    means = dict(pipeline.summarize(run).filter(baseline="opt").select("strategy", "mean").rows())
    assert frame.select("strategy", "c=1", "c=2").rows()[-1] == (
        "K",
        means["knapsack(1)"],
        means["knapsack(2)"],
    )
    assert frame.row(0)[:4] == ("rr2", "opt", means["rr2"], means["rr2"])


@pytest.mark.slow
def test_labels_change_what_is_printed_and_nothing_else(run, tmp_path):
    labels = {"RR2": "Ours <b>", "opt": "OPT*"}
    summary = pipeline.summarize(run, labels=labels)
    assert summary.drop("strategy", "baseline").equals(
        pipeline.summarize(run).drop("strategy", "baseline")
    )
    assert {"Ours <b>", "greedy"} < set(summary["strategy"]) and "OPT*" in summary["baseline"]
    assert set(pipeline.compare(run, "greedy", "rr2", labels=labels)["other"]) == {"Ours <b>"}
    [legend] = pipeline.plot(run, labels=labels).legends
    assert legend.get_texts()[0].get_text() == "Ours <b>"
    page = pipeline.report(run, out=tmp_path / "r.html", labels=labels).read_text()
    assert "<th><code>Ours &lt;b&gt;</code>" in page and "<th><code>rr2" not in page
    assert "c = 2" in ssclass("summarize", run, "--label", "knapsack(c=2)=c = 2").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"rr3": "A"}}, "unknown strategy"),
        ({"labels": {"rr2": "A", "greedy": "A"}}, "two strategies would be called"),
        ({"labels": {"rr2": "rr3"}}, "is a built-in name"),
        ({"labels": {"rr2": " "}}, "1 to 200 characters"),
        ({"labels": ["A"]}, "give a mapping"),
        ({"statistic": "average"}, "unknown statistic"),
        ({"by": "alpha"}, "unknown parameter"),
    ],
)
def test_bad_options_are_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        pipeline.table(run, **options)


@pytest.mark.slow
def test_the_best_baseline_of_a_few_given_instances_with_weights(tmp_path):
    given = [SIX | {"weights": [1, 2, 3, 1, 2, 3]}]
    study = {"given": given, "baseline": "best", "strategies": {"ours": "knapsack([1, 2])"}}
    run = pipeline.run(study, out=tmp_path, workers=1)
    assert baselines(run) == [(6, "opt")]
    assert pipeline.table(run, "c").to_frame()["strategy"].to_list() == ["ours"]
    with pytest.raises(InputError, match="give the label to ours"):
        pipeline.table(run, "c", labels={"ours(1)": "One"})


def test_long_headings_become_numbers_with_a_note(run):
    text = ssclass("table", run, "--by", "cell").stdout
    assert "knapsack(2) 1." in text and "(3)†" in text and "(3) n=70 classes=3" in text


@pytest.mark.parametrize(("letters", "lacking"), [("ąęðþ«Ж", True), ("éłžß“€", False)])
def test_letters_that_pdflatex_lacks_are_all_named(letters, lacking, caplog):
    pipeline.table(DATA / "format-3/release", labels={"rr3": letters}).to_latex()
    assert [letter in caplog.text for letter in letters] == [lacking] * len(letters)
