import base64
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from html import unescape
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import rows, shards, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.analysis.aggregates import gather
from ssclass.pipeline.reports.page import query_for, render
from ssclass.pipeline.storage.sources import open_source
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas import InputError, Instance, Study


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def page_of(study, folder):
    run = pipeline.run(study, out=folder / "run")
    return Page(pipeline.report(run, out=folder / "report.html"))


@pytest.mark.slow
def test_the_page_needs_nothing_else_and_its_commands_work(tmp_path):
    pipeline.run(small(), out=tmp_path / "run")
    notebooks = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    ssclass(
        "report", "run", "--out", "report.html", "--figures", "figures", cwd=tmp_path, env=notebooks
    )
    page, best = (
        Page(tmp_path / "report.html"),
        pipeline.summarize(tmp_path / "run").row(0, named=True),
    )
    assert len(page.links) == 3 and all(link.startswith("data:image/svg") for link in page.links)
    assert "On 400 instances, rr3 has the lowest mean ratio" in page.text
    assert f"costs {best['mean']:.4f} times the optimum" in page.text
    assert (
        f"ssclass show run --cell '{best['max_cell']}' --instance {best['max_instance']}"
        in page.text
    )
    starts = {path.read_bytes()[:5] for path in (tmp_path / "figures").iterdir()}
    assert starts == {b"%PDF-", b"<?xml"}
    names = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert names == {"tails-opt", "n-opt", "monte-carlo"}  # neither classes nor families vary
    assert "rr3 is proven to be within 3 times the optimum; the paper proves 6." in page.text
    html = (tmp_path / "report.html").read_text()
    (tmp_path / "again.toml").write_text(
        unescape(re.search("<pre>(name = .*?)</pre>", html, re.S)[1])
    )
    assert pipeline.load_study(tmp_path / "again.toml") == small()


@pytest.mark.slow
def test_the_aggregates_are_those_of_the_rows(tmp_path):
    study = small(instances=40_000, strategies=["rr3"], grid={"n": [4, 5], "classes": [2, 3]})
    pipeline.run(study, out=tmp_path, shard_size=7000)
    table = rows(pipeline.run(study.replace(strategies=["rr3", "rr2"]), out=tmp_path))
    groups = gather(open_source(tmp_path), Query((("rr2", "rr3"),), 3, agreement=True))
    agreement = groups["opt"].agreement["rr2"] + groups["opt"].agreement["rr3"]
    ours, theirs = (table.filter(strategy=name) for name in ("rr3", "rr2"))

    duel, gaps = groups["opt"].duel("rr3", "rr2"), (ours["ratio"] - theirs["ratio"]).to_numpy()
    assert duel.wins == (ours["exact_cost"] < theirs["exact_cost"] * (1 - 1e-9)).sum()
    wilson = stats.binomtest(duel.wins, len(ours)).proportion_ci(method="wilson")
    assert duel.interval == pytest.approx(tuple(wilson))
    gap_margin = stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps)
    assert (duel.gap, duel.gap_margin) == pytest.approx((gaps.mean(), gap_margin))

    ratio = pl.col("ratio")
    error = ratio.std() / pl.len().sqrt()
    by_n = ours.group_by("n").agg(ratio.mean(), top=ratio.max(), error=error, size=pl.len()).rows()
    for n, *figures in by_n:
        point = groups["opt"].by(lambda cell: cell.n)["rr3"][n]
        assert point == pytest.approx(tuple(figures))
        assert point.margin == pytest.approx(stats.t.ppf(0.975, point.size - 1) * point.error)
    worst = ours.select(-pl.col("ratio"), "cell", "instance").sort("ratio").head(3).rows()
    assert [case[:3] for case in groups["opt"].worst["rr3"]] == worst

    varied = table.filter(pl.col("mc_stderr") > 1e-6)
    z = (varied["mc_cost"] - varied["exact_cost"]) / varied["mc_stderr"]
    assert (agreement.count, agreement.constant) == (len(z), len(table) - len(z))
    assert agreement.covered == (z.abs() <= stats.norm.ppf(0.975)).sum()
    assert agreement.counts[21] == z.is_between(0, 0.25, closed="left").sum()


@pytest.mark.slow
def test_names_stay_text_in_the_page_and_its_figures(tmp_path):
    file = tmp_path / "<b>$\\x{$&名.py"
    file.write_text("def f(costs, probs, cuts): return range(len(costs))")
    name = "</title><script>alert(1)</script>"
    page = page_of(small(name=name, strategies=[f"{file}:f"], baseline=f"{file}:f"), tmp_path)
    assert "script" not in page.tags and name in page.text and f"{file.name}:f" in page.text
    tails = ElementTree.fromstring(base64.b64decode(page.links[0].split(",")[1]))
    assert f"{file.name}:f" in "".join(tails.itertext())


def test_bounds_estimates_and_a_partial_run_are_marked(tmp_path):
    study = small(estimator="monte-carlo", instances=20, grid={"n": [5, 40], "classes": 3})
    run = pipeline.run(study, out=tmp_path / "run", shard_size=10)
    shards(run)[0].unlink()
    text = Page(pipeline.report(run, out=tmp_path / "report.html")).text
    for words in "Partial", "Against opt", "Against lower-bound", "costs at most", "worst is ~":
        assert words in text


@pytest.mark.parametrize(
    "instance",
    [
        Instance(costs=[1], probs=[0.5], cuts=[]),
        Instance(costs=[0, 1], probs=[1, 0.5], cuts=[1]),  # zeros-first has an infinite ratio
    ],
)
def test_a_lone_odd_instance_still_makes_a_page(tmp_path, instance):
    page = page_of(Study(strategies=["zeros-first", "certificate"], given=[instance]), tmp_path)
    assert "given.json" in page.text and "nan" not in page.text


def test_only_an_html_file_is_written_over(tmp_path):
    run = pipeline.run(small(), out=tmp_path)
    with pytest.raises(InputError, match=r"ends in \.html"):
        pipeline.report(run, out=tmp_path / "manifest.json")
    with pytest.raises(InputError, match="is a file"):
        pipeline.report(run, out=tmp_path / "report.html", figures=tmp_path / "manifest.json")
    (tmp_path / "release.json").touch()
    with pytest.raises(InputError, match="would be written into a release"):
        pipeline.report(run, out=tmp_path / "report.html")


@pytest.mark.slow
def test_a_curve_breaks_where_the_mix_of_cells_changes_and_says_why(tmp_path, caplog):
    study = small(instances=4, strategies="rr3", grid={"n": [15, 16, 17, 18], "classes": [2, 3]})
    run = pipeline.run(study, out=tmp_path)
    page = render(
        source := open_source(run), gather(source, query_for(source.plan)), "run", "title", {}
    )
    np.testing.assert_equal(
        page.figures["n-opt"].axes[0].lines[0].get_xdata(), [15, 16, np.nan, 17, 18]
    )
    assert page.figures["n-lower-bound"].axes[0].lines[0].get_xdata().tolist() == [17, 18]
    assert "A curve breaks where the mix of classes changes" in page.html
    caplog.clear()
    pipeline.summarize(run, by=["n", "classes"])
    assert not caplog.text
    pipeline.summarize(run, by="n")
    assert "Against opt, the groups by n hold different mixes of classes" in caplog.text


@pytest.mark.slow
def test_only_what_varies_gets_a_figure(tmp_path):
    study = small(instances=4, grid={"n": 5, "classes": [2, 3], "costs": ["unit", "uniform"]})
    source = open_source(pipeline.run(study, out=tmp_path))
    page = render(source, gather(source, query_for(source.plan)), "run", "title", {})
    assert set(page.figures) == {"tails-opt", "classes-opt", "families-opt", "monte-carlo"}
    assert "proven: 2, 3" in [text.get_text() for text in page.figures["tails-opt"].axes[0].texts]


@pytest.mark.slow
def test_threads_draw_the_same_bytes_and_leave_the_users_settings(tmp_path):
    run = pipeline.run(small(instances=10), out=tmp_path / "run")
    alone = pipeline.report(run, out=tmp_path / "alone.html").read_bytes()
    with matplotlib.rc_context({"font.size": 23, "lines.linewidth": 7}):
        before = dict(matplotlib.rcParams), list(warnings.filters)
        with ThreadPoolExecutor(3) as threads:
            pages = threads.map(
                lambda i: pipeline.report(run, out=tmp_path / f"{i}.html"), range(3)
            )
            assert {page.read_bytes() for page in pages} == {alone}
        assert (dict(matplotlib.rcParams), warnings.filters) == before


def test_a_plot_is_saved_with_truetype_fonts(tmp_path):
    pipeline.plot(pipeline.run(small(instances=10), out=tmp_path)).savefig(tmp_path / "plot.pdf")
    data = (tmp_path / "plot.pdf").read_bytes()
    assert b"/CIDFontType2" in data and b"/Type3" not in data
    assert matplotlib.rcParams["pdf.fonttype"] == 3
