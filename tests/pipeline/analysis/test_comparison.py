"""Comparisons and plots against SciPy on the raw rows, and how answers are laid out."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats
from support import ROOT, rows, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.tallies.pairs import Pair, Side
from ssclass.schemas import InputError

STUDY = small(
    instances=300,
    strategies=["rr2", "round-robin(1, 1, [0.5, 1, 2])", "thresholds"],
    grid={"n": [5, 6, 41], "classes": 3, "costs": "log-uniform", "cuts": ["random", "even"]},
)
A, B = "round-robin(1, 1, 0.5)", "rr2"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return pipeline.run(STUDY, out=tmp_path_factory.mktemp("run")).location


@pytest.mark.parametrize("by", [[], ["n"], ["cell"]])
def test_every_figure_matches_a_paired_test_of_the_rows(run, by):
    found = pipeline.compare(run, "round-robin(1,1,.5)", "RR2", by=by)
    assert found["count"].sum() == STUDY.total
    for row in found.to_dicts():
        part = rows(run).filter(**{key: row[key] for key in [*by, "baseline"]})
        ours, theirs = (part.filter(strategy=name) for name in (A, B))
        gaps = (ours["ratio"] - theirs["ratio"]).to_numpy()
        interval = gaps.mean() + np.array(stats.t.interval(0.95, len(gaps) - 1)) * stats.sem(gaps)
        assert (row["mean_difference"], row["low"], row["high"]) == pytest.approx(
            (gaps.mean(), *interval), rel=1e-10
        )
        signs = np.sign(gaps.round(9)).tolist()
        assert [row[key] for key in ("wins", "ties", "losses")] == [*map(signs.count, (-1, 0, 1))]
        for key, at in ("widest_win", gaps.argmin()), ("widest_loss", gaps.argmax()):
            where = row[f"{key}_cell"], row[f"{key}_instance"]
            wanted = gaps[at], *ours.select("cell", "instance").row(int(at))
            assert (row[key], *where) == (
                wanted if signs[at] == 1 - 2 * ("win" in key) else (None,) * 3
            )
        assert row["upper_bound"] == (row["baseline"] == "lower-bound") and not row["estimate"]


def test_a_comparison_is_the_same_from_other_shards_and_marks_estimates(run, tmp_path):
    other = pipeline.run(STUDY, out=tmp_path / "other", shard_size=77)
    assert pipeline.compare(other, A, B).equals(pipeline.compare(run, A, B))
    study = STUDY.replace(strategies=["dual-greedy", B], instances=20)
    sampled = pipeline.run(study, out=tmp_path / "sampled").location
    assert pipeline.compare(sampled, "dual-greedy", B)["estimate"].to_list() == [True, False]
    assert "~-" in ssclass("compare", sampled, "dual-greedy", B).stdout
    printed = ssclass("compare", run, A, B, "--by", "n", "--format", "json").stdout
    assert json.loads(printed) == pipeline.compare(run, A, B, by="n").to_dicts()
    with pytest.raises(InputError, match="Did you mean 'rr2'"):
        pipeline.compare(run, A, "rr3")


def test_huge_and_infinite_gaps_are_kept():
    ratios = np.array([[1e30, 1, 3], [1, 1e30, 1]])
    sides = [Side(row, row, np.zeros(3, bool)) for row in ratios]
    assert Pair.of("c", np.arange(3), *sides).gap == 2 / 3
    ratios[0, 0] = np.inf
    pair = Pair.of("c", np.arange(3), *sides)
    assert (pair.gap, pair.gap_margin, pair.swapped().gap) == (np.inf, None, -np.inf)


def test_a_plot_draws_the_summary_with_its_intervals(run):
    summary = pipeline.summarize(run, by="n").filter(baseline="opt", strategy=B)
    means, largest, *bounded = pipeline.plot(run, by="n").axes
    assert means.lines[0].get_ydata() == pytest.approx(summary["mean"].to_list())
    assert largest.lines[0].get_ydata().tolist() == summary["max"].to_list()
    ends = np.array(means.collections[1].get_segments())[:, :, 1]
    assert ends == pytest.approx(summary.select("mean_low", "mean_high").to_numpy())
    assert "upper bound" in bounded[0].get_ylabel()
    line = pipeline.plot(run, by="pc").axes[0].lines[0]
    assert line.get_xdata().tolist() == [0.5, 1, 2]
    assert line.get_ydata() == pytest.approx(
        pipeline.summarize(run).filter(baseline="opt")["mean"].to_list()[1:4]
    )
    figure = pipeline.plot(run, by="cuts", strategies=B)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["random", "even"]
    with pytest.raises(InputError, match="Did you mean 'cuts'"):
        pipeline.plot(run, by="cut")


@pytest.mark.slow
def test_the_report_covers_cuts_and_sweeps(run, tmp_path):
    pipeline.report(run, out=tmp_path / "r.html", figures=tmp_path)
    assert {"cuts-opt", "sweep-pc-opt"} < {path.stem for path in tmp_path.glob("*.pdf")}


def test_everything_fits_eighty_columns_and_its_commands_work(run, tmp_path):
    shutil.copytree(run, tmp_path / "run")
    frailty = ROOT / "examples/fried-frailty.csv", "--cuts", "1,3"
    for command in (
        ["summarize", "run", "--by", "cell"],
        ["compare", "run", A, "thresholds", "--by", "cell"],
        ["evaluate", *frailty],
        ["evaluate", *frailty, "--tree", "text"],
        ["audit", "--instances", 5],
        ["list"],
    ):
        lines = ssclass(*command, cwd=tmp_path).stdout.splitlines()
        assert [line for line in lines if len(line) > 80] == []
        for line in [line for line in lines if "ssclass show" in line][:2]:
            assert "costs" in ssclass(*shlex.split(line.split("ssclass")[1]), cwd=tmp_path).stdout
    shown = ssclass("evaluate", ROOT / "examples/six-tests.json", "--strategy", "rr3,pc").stdout
    assert shown.count("1, 3, 0, 2, 5, 4") == 1 and "as rr3" in shown


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn"])
def test_latex_tables_fit_a_text_column(run, tmp_path, layout):
    commands = ["summarize", run], ["compare", run, A, "thresholds"]
    tables = [
        ssclass(*command, *by, "--format", "latex").stdout
        for command in commands
        for by in ([], ["--by", "cell"])
    ]
    for by in "n", "cell", "pc":
        label = "rr2=The round robin of the paper & its 100% worst_case ≤ Ω"
        command = ["table", run, "--by", by, "--label", label, "--format", "latex"]
        tables.append(ssclass(*command).stdout)
    start = rf"\documentclass[{layout}]{{article}}\begin{{document}}"
    (tmp_path / "t.tex").write_text("\n\n".join([start, *tables, r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout.decode()


def test_the_p_value_is_that_of_a_paired_t_test(run):
    table = rows(run)
    comparison = pipeline.compare(run, A, B, by="cell")
    assert comparison["p_value"].max() > 0.01 and set(comparison["test"]) == {
        "two-sided paired t-test"
    }
    for row in comparison.to_dicts():
        sides = [table.filter(cell=row["cell"], strategy=name)["ratio"] for name in (A, B)]
        wanted = 1 if row["ties"] == row["count"] else stats.ttest_rel(*sides).pvalue
        assert row["p_value"] == pytest.approx(wanted, rel=1e-6)
    assert "paired t-test" in ssclass("compare", run, A, B).stdout


def test_differences_that_are_only_rounding_are_not_significant():
    ones = np.ones(100)
    exact = np.zeros(100, bool)
    sides = Side(ones, ones, exact), Side(ones + 2e-16, ones + 2e-16, exact)
    assert Pair.of("cell", np.arange(100), *sides).p_value == 1
