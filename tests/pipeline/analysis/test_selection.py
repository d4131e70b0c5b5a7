"""A part of a run, another baseline, several parameters, and plain LaTeX."""

import json
import shutil
import subprocess

import pytest
from polars.testing import assert_frame_equal
from support import shards, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError

NAMES = ["rr2", "rr3", "greedy", "lower-bound", "knapsack([1, 2])"]
GRIDS = [
    {"n": [4, 6], "classes": 3, "costs": ["unit", "uniform(1, 100)"]},
    {"n": 6, "classes": 5, "costs": ["unit", "uniform(1, 100)"]},
]
STUDY = small(instances=50, strategies=NAMES, grid=GRIDS)


def run_of(study, folder):
    return pipeline.run(study, out=folder, workers=1, progress=False).location


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_of(STUDY, tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize("kind", ["run", "release", "summary"])
def test_a_part_equals_a_run_of_only_those_cells(run, kind, tmp_path, caplog):
    if kind == "release":
        run = pipeline.release(run, out=tmp_path / "release")
    elif kind == "summary":
        run = run_of(STUDY.replace(keep="summary"), tmp_path / "summary")
    alone = run_of(STUDY.replace(grid={"n": [4, 6], "classes": 3}), tmp_path / "alone")
    where = {"classes": 3, "n": ["4", 6.0], "costs": "Uniform(1,100.0)"}
    caplog.clear()
    assert pipeline.summarize(run, where=where).equals(pipeline.summarize(alone))
    pair = "rr2", "greedy"
    assert pipeline.compare(run, *pair, where=where).equals(pipeline.compare(alone, *pair))
    assert pipeline.table(run, where=where).to_frame().equals(pipeline.table(alone).to_frame())
    drawn = [pipeline.plot(run, where=where), pipeline.plot(alone)]
    ours, theirs = (figure.axes[0].lines[0].get_ydata().tolist() for figure in drawn)
    assert ours == theirs and "partial" not in caplog.text


def test_strategies_can_be_chosen_by_name_or_by_parameter(run):
    assert (
        pipeline.summarize(run, where={"strategy": ["rr", "rr2"]})["strategy"].to_list()
        == NAMES[:2]
    )
    assert pipeline.summarize(run, where={"c": 2})["strategy"].to_list() == [
        *NAMES[:4],
        "knapsack(2)",
    ]


@pytest.mark.parametrize("baseline", ["rr3", "lower-bound"])
def test_another_baseline_equals_a_run_against_it(run, baseline, tmp_path):
    direct = run_of(STUDY.replace(baseline=baseline), tmp_path / "direct")
    ours = pipeline.summarize(run, by="n", baseline=baseline)
    assert_frame_equal(ours, pipeline.summarize(direct, by="n"), check_exact=True)
    assert ours["upper_bound"].all() == (baseline == "lower-bound")
    pair = "rr2", "greedy"
    assert pipeline.compare(run, *pair, baseline=baseline).equals(pipeline.compare(direct, *pair))
    assert pipeline.summarize(run, baseline="opt").equals(pipeline.summarize(run))


def test_a_ratio_to_an_estimate_is_marked_as_one(tmp_path):
    study = STUDY.replace(strategies=["rr2", "certificate"], estimator="monte-carlo")
    run = run_of(study, tmp_path)
    assert pipeline.summarize(run)["estimate"].to_list() == [True, False]
    rebased = pipeline.summarize(run, baseline="rr2")
    assert rebased["estimate"].all() and rebased["max_estimate"].all()
    assert rebased["optimal_share"].is_null().all()


def test_a_row_counts_only_where_its_baseline_is_stored(tmp_path):
    study = STUDY.replace(strategies="rr2", grid={"n": 4, "classes": 3})
    run = run_of(study, tmp_path)
    before = set(shards(run))
    pipeline.run(study.replace(strategies=["rr2", "rr3"]), out=run, shard_size=25, workers=1)
    min(set(shards(run)) - before).unlink()
    summary = pipeline.summarize(run, baseline="rr3")
    assert summary.select("count", "partial").rows() == [(25, True)] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--where", "clases=5"], "unknown column 'clases'. Did you mean 'classes'"),
        (["--where", "classes=4"], "unknown value '4'"),
        (["--where", "classes=5,n=4"], "nothing has classes = 5 and n = 4"),
        (["--where", "5"], "needs a column, = and its values"),
        (["--baseline", "soft"], "unknown strategy 'soft'"),
    ],
)
@pytest.mark.parametrize(
    "command",
    ["summarize", "compare rr2 rr3", "table", "plot --out a.pdf", "report --out a.html"],
)
def test_a_bad_filter_or_baseline_is_refused(run, command, options, message, tmp_path):
    name, *more = command.split()
    assert message in ssclass(name, run, *more, *options, code=2, cwd=tmp_path).stderr


def test_a_summary_has_no_other_baseline(tmp_path):
    run = run_of(STUDY.replace(keep="summary"), tmp_path)
    with pytest.raises(InputError, match="kept only a summary"):
        pipeline.summarize(run, baseline="rr2")


def test_the_advice_of_a_table_can_be_followed(run):
    assert "--by n,classes" in ssclass("table", run, "--by", "n").stderr
    done = ssclass("table", run, "--by", "n,classes", "--format", "json")
    assert not done.stderr
    wanted = pipeline.summarize(run, by=["n", "classes"]).filter(strategy="rr2")
    means = {(row["n"], row["classes"]): row["mean"] for row in wanted.to_dicts()}
    found = [row for row in json.loads(done.stdout) if row["strategy"] == "rr2"]
    assert [(row["classes"], row["n=4"], row["n=6"]) for row in found] == [
        (3, means[4, 3], means[6, 3]),
        (5, None, means[6, 5]),
    ]
    swept = pipeline.table(run, by=["classes", "c"])
    assert (swept.by, swept.within) == ("c", ("classes",))


@pytest.mark.slow
def test_a_figure_and_a_report_say_what_they_show(run, tmp_path):
    figure = pipeline.plot(run, by=["n", "classes"], baseline="rr3")
    assert [part.get_suptitle() for part in figure.subfigs] == ["classes = 3", "classes = 5"]
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Number of tests, n", "Ratio to rr3")
    ssclass("plot", run, "--by", "n,classes", "--out", tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    where = {"classes": 5, "strategy": ["rr2", "greedy"]}
    page = pipeline.report(run, out=tmp_path / "a.html", where=where, baseline="rr3").read_text()
    assert "Only for classes = 5 and strategy = rr2 or greedy." in page
    assert "On 100 instances" in page and "ratio to rr3" in page and "Partial" not in page


COMMANDS = ["summarize --by classes", "compare rr2 rr3 --by n", "table --by n,classes"]


@pytest.mark.parametrize("command", COMMANDS)
def test_booktabs_is_one_plain_tabular_whose_labels_are_text_unless_raw(run, command, tmp_path):
    name, *more = command.split()
    arguments = name, run, *more, "--format", "booktabs", "--label", r"rr2=$\alpha_2$"
    text = ssclass(*arguments).stdout
    raw = ssclass(*arguments, "--raw-labels").stdout
    assert r"\$\textbackslash{}alpha\_2\$" in text and r"$\alpha_2$" in raw
    assert text.count(r"\begin{tabular}") == 1 and r"\midrule" in text
    assert "dimexpr" not in text and "allowbreak" not in text
    if shutil.which("pdflatex") and subprocess.run(["kpsewhich", "booktabs.sty"]).returncode == 0:
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "paper.tex").write_text("\n".join([start, text, raw, r"\end{document}"]))
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True)


def test_a_long_name_does_not_split_the_summary(tmp_path):
    label = "the-rule-that-our-paper-proposes(alpha=0.5)"
    lines = ["instances = 9", f'strategies = {{"{label}" = "rr2"}}', "grid = {n = 4, classes = 3}"]
    (tmp_path / "s.toml").write_text("\n".join(lines))
    printed = ssclass("run", "s.toml", "--workers", 1, cwd=tmp_path).stdout
    assert printed.count("strategy ") == 1 and f"\n{label}\n" in printed
