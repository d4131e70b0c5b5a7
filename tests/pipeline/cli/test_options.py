"""No option is dropped or ignored in silence, and no reader's leaving changes an exit status."""

import csv
import json
import os
import subprocess
from importlib.metadata import version

import pytest
from support import DATA, ROOT, SSCLASS, shards, small, ssclass, study_file

from ssclass import pipeline

SIX, FRAILTY = ROOT / "examples/six-tests.json", ROOT / "examples/fried-frailty.csv"
RECORD, RELEASE = ROOT / "examples/records/rr2.json", DATA / "format-1/release"


def printed(*arguments):
    return ssclass(*arguments).stdout


def test_the_version_is_printed():
    assert printed("--version") == f"ssclass {version('ssclass')}\n"


def test_repeated_cuts_all_count():
    both = printed("evaluate", FRAILTY, "--cuts", 3, "--cuts", 1)
    assert both == printed("evaluate", FRAILTY, "--cuts", "1,3") and "[1, 3]" in both


def test_strategies_can_be_listed_with_commas_in_any_case_and_printed_as_csv(tmp_path):
    (own := tmp_path / "a,b.py").write_text("def f(costs, probs, cuts): return range(len(costs))")
    options = "evaluate", SIX, "--strategy", "RR2, RR,P1", "--strategy", f"{own}:f", "--format"
    table = list(csv.DictReader(printed(*options, "csv").splitlines()))
    assert [row["strategy"] for row in table] == ["rr2", "rr3", "ones-first", "a,b.py:f"]
    for row, truth in zip(table, json.loads(printed(*options, "json")), strict=True):
        assert float(row["exact_cost"]) == truth["exact_cost"]
        assert row["order"].split() == list(map(str, truth["order"]))


def test_a_tree_is_that_of_the_strategy():
    cost = pipeline.evaluate(SIX, strategies="greedy")["exact_cost"].item()
    text = printed("evaluate", SIX, "--tree", "text", "--strategy", "greedy")
    assert text.startswith(f"six-tests, greedy: expected cost {cost:.7g}\n")


@pytest.mark.parametrize(
    ("arguments", "notice"),
    [
        (["evaluate", SIX, "--baseline", "rr2", "--baseline", "opt"], "only the last counts: opt"),
        (["evaluate", SIX, "--tree", "text", "--format", "json"], "--format is not used"),
        (["evaluate", SIX, "--tree", "text", "--baseline", "rr2"], "--baseline is not used"),
        (["audit", "--instances", 1, "--cuts", 2], "--cuts is not used"),
        (["audit", RECORD, "--seed", 2], "random instances are not used"),
        (["run", "--instances", 1, "--dry-run", "--workers", 2], "--workers is not used"),
        (["certify", RECORD, "--code", "own.py"], "--code own.py is not used"),
        (["verify", RELEASE, "--code", "own.py"], "--code own.py is not used"),
        (["verify", RELEASE, "--all", "--seed", 1], "--seed is not used"),
    ],
)
def test_an_option_without_effect_gets_a_notice(arguments, notice, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # away from any runs/quickstart of the user's
    printed(*arguments)
    assert len(caplog.messages) == 1 and notice in caplog.text


def unread(*arguments):
    """The exit status, when both outputs go into a pipe that is closed."""
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        return subprocess.run([SSCLASS, *map(str, arguments)], stdout=pipe, stderr=pipe).returncode


@pytest.mark.slow
def test_a_closed_pipe_stops_no_run_fails_no_check_and_hides_no_failure(tmp_path):
    run = tmp_path / "run"
    assert unread("run", study_file(tmp_path), "--out", run) == 0 == unread("status", run)
    shards(run)[0].unlink()
    assert unread("status", run) == 1 and unread("status", tmp_path) == 2


@pytest.mark.slow
def test_output_that_does_not_fit_on_the_disk_is_a_failure(tmp_path):
    pipeline.run(small(), out=tmp_path)
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [SSCLASS, "summarize", tmp_path, "--format", "csv"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "No space left" in done.stderr
