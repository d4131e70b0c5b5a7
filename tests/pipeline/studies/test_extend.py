"""A run that starts from a release or another run."""

import hashlib
import json
import shutil

import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from support import DATA, SMALL, contents, rows, shards, ssclass

from ssclass import pipeline
from ssclass.pipeline.cluster import engine
from ssclass.pipeline.storage.tables import result_tables
from ssclass.schemas import InputError, RunError
from ssclass.workers.method import Method

THEIRS = """
import os
import numpy as np

assert not os.environ.get("THEIR_CODE_IS_FORBIDDEN")

def dearest(costs, probs, cuts):
    return np.argsort(-costs, kind="stable")

def draw(rng, n):
    return {"costs": rng.integers(1, 9, n)}
"""
GRID = [{"n": [5, 7], "classes": 3}, {"n": 4, "classes": 2, "family": "theirs.py:draw"}]
STUDY = SMALL | {"instances": 40, "strategies": ["rr3", "theirs.py:dearest"], "grid": GRID}
ONE = {"workers": 1, "progress": False}
KEYS = ("cell", "instance", "strategy")


def mine(costs, probs, cuts, untested, score):
    return untested[probs[untested].argmax()]


@pytest.fixture
def first(tmp_path, monkeypatch):
    """The first group's run and release, in the current folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "theirs.py").write_text(THEIRS)
    run = pipeline.run(STUDY, out="theirs", shard_size=16, **ONE)
    credits = {"authors": "Group, First", "license": "CC-BY-4.0", "title": "The *first* release"}
    pipeline.release(run, out="release", source=True, code="theirs.py", **credits)
    return tmp_path


def scanned(location):
    return pipeline.scan_results(location).collect().sort(KEYS)


@pytest.mark.parametrize("source", ["release", "theirs"])
def test_a_strategy_is_added_without_their_code_or_their_baseline(first, source, monkeypatch):
    whole = pipeline.run(STUDY | {"strategies": [*STUDY["strategies"], mine]}, out="whole", **ONE)
    before = contents(first / source)
    (first / "theirs.py").unlink()
    monkeypatch.setenv("THEIR_CODE_IS_FORBIDDEN", "1")
    monkeypatch.delattr(Method, "_baseline_costs")
    run = pipeline.run({"strategies": [mine]}, extend=source, out="ours", **ONE)
    assert contents(first / source) == before
    shutil.rmtree(first / source)
    assert pipeline.status(run).complete
    assert_frame_equal(rows(run), rows(whole), check_exact=True)
    assert pipeline.scan_instances(run).collect().equals(pipeline.scan_instances(whole).collect())
    assert pipeline.compare(run, mine, "rr3").equals(pipeline.compare(whole, mine, "rr3"))


def test_new_instances_and_cells_need_their_code(first):
    more = {"instances": 50, "grid": {"n": 6, "classes": 2, "instances": 5, "estimator": "exact"}}
    with pytest.raises(InputError, match=r"needs the source's own theirs.py:dearest.*--code"):
        pipeline.run(more, extend="release", out="ours", **ONE)
    assert not (first / "ours").exists()
    run = pipeline.run(more, extend="release", code="release/theirs.py", out="ours", **ONE)
    whole = pipeline.run(STUDY | {"instances": 50, "grid": [*GRID, more["grid"]]}, out="w", **ONE)
    assert_frame_equal(rows(run), rows(whole), check_exact=True)
    (first / "theirs.py").write_text(THEIRS.replace("-costs", "costs"))
    with pytest.raises(InputError, match="has been edited"):
        pipeline.run(more, extend="release", code="theirs.py", out="other", **ONE)


def test_it_resumes_grows_and_redoes_only_its_own(first):
    (first / "mine.py").write_text("def f(costs, probs, cuts):\n    return costs.argsort()\n")
    (first / "add.toml").write_text('strategies = {ours = "mine.py:f"}')
    command = "run", "add.toml", "--extend", "release", "--workers", 1
    assert "rows: 360" in ssclass(*command[:4], "--dry-run").stdout
    assert "ours" in ssclass(*command).stdout
    finished = rows("runs/add")
    shards("runs/add")[0].write_bytes(b"PAR1")
    shards("runs/add")[1].unlink()
    ssclass(*command)
    assert rows("runs/add").equals(finished)
    assert "taken over" in ssclass(*command, "--redo", "rr3", code=2).stderr
    (first / "mine.py").write_text("def f(costs, probs, cuts):\n    return probs.argsort()\n")
    (first / "add.toml").write_text('strategies = {ours = "mine.py:f", rr2 = "rr2"}')
    assert "--redo" in ssclass(*command, code=2).stderr
    ssclass(*command, "--redo", "ours")
    ssclass(*command, "--out", "fresh")
    assert rows("runs/add").equals(rows("fresh"))


def test_a_release_of_the_result_names_what_it_extends_and_verifies(first, caplog):
    (first / "mine.py").write_text("def f(costs, probs, cuts):\n    return costs.argsort()\n")
    run = pipeline.run({"strategies": "mine.py:f"}, extend="release", out="ours", **ONE)
    second = pipeline.release(run, out="second", authors="Us", source=True, code="mine.py")
    assert "lacks the source of theirs.py:dearest" in caplog.text
    assert (
        pipeline.verify(second, all_rows=True, code=["mine.py", "theirs.py"]).rows_recomputed == 360
    )
    assert pipeline.verify(second).holds
    (origin,) = json.loads((second / "release.json").read_text())["extends"]
    assert (
        origin["sha256"] == hashlib.sha256((first / "release/SHA256SUMS").read_bytes()).hexdigest()
    )
    card = (second / "README.md").read_text()
    assert "The &#42;first&#42; release” by Group, First, under CC-BY-4.0" in card
    (cited,) = yaml.safe_load((second / "CITATION.cff").read_text())["references"]
    assert cited["authors"] == [{"family-names": "Group", "given-names": "First"}]
    third = pipeline.run({"strategies": "rr2"}, extend=second, out="third", **ONE)
    assert "That in turn extends" in pipeline.report(third, out="third.html").read_text()


def test_a_source_that_is_damaged_or_unfinished_is_refused(first):
    results = first / "release/results-00.parquet"
    pl.read_parquet(results).with_columns(exact_cost=1.0).write_parquet(results)
    with pytest.raises(RunError, match=r"results-00\.parquet has another hash"):
        pipeline.run({"strategies": "rr2"}, extend="release", out="ours", **ONE)
    shards("theirs")[0].unlink()
    with pytest.raises(InputError, match="not finished"):
        pipeline.run({"strategies": "rr2"}, extend="theirs", out="ours", **ONE)
    assert not shards("ours")


@pytest.mark.parametrize(
    ("added", "out", "message"),
    [
        ({"seed": 8}, "ours", "seed is 8, but the source has 7"),
        ({"baseline": "rr3"}, "ours", "--baseline"),
        ({"estimator": "exact"}, "ours", "below \\[grid\\]"),
        ({"instances": 39}, "ours", "the source has 40"),
        ({"strategy": "rr2"}, "ours", "strateg"),
        ({"given": {"costs": [1], "probs": [1], "cuts": [1]}}, "ours", "cannot have given"),
        ({"strategies": {"theirs.py:dearest": "rr2"}}, "ours", "label|another strategy"),
        ({"strategies": "rr2"}, "release/ours", "only read"),
        ({"strategies": "rr2"}, "theirs", "does not extend"),
    ],
)
def test_what_cannot_be_added_is_refused(first, added, out, message):
    before = contents(first)
    with pytest.raises(InputError, match=message):
        pipeline.run(added, extend="release", out=out, **ONE)
    assert contents(first) == before


def test_given_instances_can_be_added_under_a_label_of_their_own(tmp_path):
    one = {"costs": [1, 2], "probs": [0.5, 0.25], "cuts": [1]}
    other = one | {"costs": [3, 1]}
    source = pipeline.run({"strategies": "rr2", "given": [one]}, out=tmp_path / "a", **ONE)
    with pytest.raises(InputError, match="label"):
        pipeline.run({"given": [other]}, extend=source, out=tmp_path / "b", **ONE)
    run = pipeline.run({"given": {"more": [other]}}, extend=source, out=tmp_path / "b", **ONE)
    assert rows(run).select("family", "exact_cost").rows() == [("none", 2.0), ("more", 3.25)]


@pytest.mark.parametrize("source", ["run", "release"])
def test_a_summary_can_gain_instances_but_no_strategy(tmp_path, source):
    study = SMALL | {"keep": "summary"}
    run = pipeline.run(study, out=tmp_path / "run", shard_size=64, **ONE)
    pipeline.release(run, out=tmp_path / "release")
    where = {"extend": tmp_path / source, "out": tmp_path / "ours"}
    with pytest.raises(InputError, match="can still add instances and cells"):
        pipeline.run({"strategies": "rr2"}, **where, **ONE)
    ours = pipeline.run({}, instances=300, summarize=True, **where, **ONE)
    whole = pipeline.run(study, instances=300, out=tmp_path / "whole", **ONE)
    assert ours.summary.equals(pipeline.summarize(whole))
    assert pipeline.compare(ours, "rr3", "random").equals(pipeline.compare(whole, "rr3", "random"))


STORED = ["1/release", "1/run", "2/release", "3/release", "3/bulk/release", "3/rounds/release"]
STORED += [f"2/resuming/{name}/release" for name in ("rows", "given")]
STORED += [f"3/resuming/{name}/release" for name in ("rows", "given", "bulk", "rounds")]


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED)
def test_every_released_format_can_be_extended(stored, tmp_path):
    source = DATA / f"format-{stored}"
    added = {"strategies": {"ours": "cheapest-first"}}
    run = pipeline.run(added, extend=source, out=tmp_path / "run", **ONE)
    ours = pl.col("strategy") == "ours"
    assert_frame_equal(scanned(run).filter(~ours), scanned(source), check_exact=True)
    verification = pipeline.verify(pipeline.release(run, out=tmp_path / "release"), all_rows=True)
    assert verification.holds and verification.rows_recomputed >= len(scanned(run).filter(ours))


@pytest.mark.slow
def test_a_stored_summary_with_a_family_of_their_own_grows(tmp_path):
    folder = shutil.copytree(DATA / "format-3/resuming", tmp_path / "stored") / "summary"
    where = {"extend": folder / "release", "out": tmp_path / "run", **ONE}
    run = pipeline.run({"instances": 70}, code=folder / "release/own.py", **where)
    wanted = pl.read_parquet(folder / "grown.parquet").drop("proven")
    grown = pipeline.summarize(run, by="cell").select(wanted.columns)
    assert_frame_equal(grown, wanted, check_exact=True)


@pytest.mark.slow
def test_workers_take_the_rows_over_and_the_driver_reads_none(first, monkeypatch):
    here = pipeline.run({"strategies": [mine]}, extend="release", out="here", **ONE)
    monkeypatch.delattr(result_tables, "from_table")
    with engine.connect(2, None), monkeypatch.context() as patch:
        patch.setattr(engine, "is_quick", lambda *_: False)
        there = pipeline.run({"strategies": "rr2"}, extend=here, out="there", address="local")
    assert rows(there).filter(pl.col("strategy") != "rr2").equals(rows(here))
