"""The installed command, as a user meets it."""

import json
import os
import pty
import shlex
import subprocess

import pytest
from polars.testing import assert_frame_equal
from support import DATA, PATIENCE, SSCLASS, WITHOUT_SETUP, rows, ssclass, study_file

from ssclass import pipeline


@pytest.mark.slow
def test_rows_are_the_same_whatever_the_workers_shards_and_processor(tmp_path):
    grid = {
        "n": [7, 12],
        "classes": 3,
        "costs": ["pareto", "log-uniform", "exponential", "lognormal"],
        "probs": "beta",
    }
    study = study_file(tmp_path, strategies=WITHOUT_SETUP, grid=grid, samples=1100, instances=100)
    first = ssclass("run", study, "--out", tmp_path / "a", "--workers", 1, env={})
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_OPT": "1"}  # which also compiles sooner
    ssclass(
        "run",
        study,
        "--out",
        tmp_path / "b",
        "--workers",
        2,
        "--shard-size",
        37,
        "--address",
        "local",
        env=generic,
    )
    assert_frame_equal(rows(tmp_path / "a"), rows(tmp_path / "b"), check_exact=True)
    assert "100%  800/800 instances" in first.stderr and "left" in first.stderr
    assert "Ratio to opt on 800 instances" in first.stdout and "%  " not in first.stderr[-50:]

    lines = ssclass("summarize", tmp_path / "a").stdout.splitlines()
    command = next(line for line in lines if "rr3: ssclass show" in line).split(": ssclass ")[1]
    (tmp_path / "worst.json").write_text(ssclass(*shlex.split(command)).stdout)
    again = pipeline.evaluate(tmp_path / "worst.json", strategies="rr3")["ratio"].item()
    assert again == pytest.approx(rows(tmp_path / "a").filter(strategy="rr3")["ratio"].max())


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [SSCLASS, "run", study_file(tmp_path)]
    env = os.environ | {"TERM": "xterm"}
    subprocess.run(command, stderr=theirs, cwd=tmp_path, env=env, check=True, timeout=PATIENCE)
    assert "━" in os.read(ours, 2**16).decode(errors="replace")
    assert pipeline.status(tmp_path / "runs" / "small").complete


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"strategies": ["rr4"]}, ["strategies", "'rr4'", "Did you mean"]),
        ({"sed": 1}, ["study.toml", "'sed'", "'seed'"]),
        ({"baseline": "opt", "grid": {"n": 70, "classes": 3}}, ["opt", "n = 70", "Lower n"]),
        ({"instances": 10**12, "samples": 10**9}, ["shards", "lower instances"]),
    ],
)
def test_a_bad_study_gets_one_message_before_any_work(tmp_path, change, words):
    done = ssclass("run", study_file(tmp_path, **change), "--out", tmp_path / "run", code=2)
    assert all(word in done.stderr for word in words), done.stderr
    assert done.stderr.replace("\nFor example", "").count("\n") == 1
    assert not done.stdout and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"costs": [1], "probs": [NaN], "cuts": [1]}', "probs[0]: 'NaN' is not a finite"),
        ('[{"costs": [1], "probs": [1], "cuts": []}, {"costs": [1]}]', "instance 1: probs is miss"),
        ('[{"costs": [-1], "probs": [1]}]', "costs[0]"),
        ('{"costs": [1], "costs": [2]}', "twice"),
        ('{"costs": [1,,]}', "line 1"),
    ],
)
def test_a_bad_instance_file_gets_one_message(tmp_path, text, words):
    (tmp_path / "bad.json").write_text(text)
    message = ssclass("evaluate", tmp_path / "bad.json", code=2).stderr
    assert words in message and "bad.json" in message


@pytest.mark.slow
@pytest.mark.parametrize("name", ["worked", "peer"])
def test_evaluate_reports_outside_values_as_json(name):
    cases = {case["name"]: case for case in json.loads((DATA / f"{name}.json").read_text())}
    found = json.loads(ssclass("evaluate", DATA / f"{name}.json", "--format", "json").stdout)
    found = {(row["instance"], row["strategy"]): row for row in found}
    for title, case in cases.items():
        for strategy, cost in case["expected"].items():
            assert found[title, strategy]["exact_cost"] == pytest.approx(cost, rel=0, abs=1e-9)
        for strategy, order in case.get("orders", {}).items():
            assert found[title, strategy]["order"] == order


def imports(*arguments):
    lines = ssclass(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr.splitlines()
    return {line.split("|")[-1].strip().split(".")[0] for line in lines}


@pytest.mark.slow
def test_help_list_and_a_small_evaluation_import_neither_ray_nor_numba(tmp_path):
    (tmp_path / "one.json").write_text('{"costs": [1, 2, 3], "probs": [0.5, 0.1, 1], "cuts": [2]}')
    for arguments in ["--help"], ["list"], ["evaluate", tmp_path / "one.json"]:
        assert imports(*arguments) & {"ray", "numba", "typer"} == {"typer"}


@pytest.mark.slow
def test_a_warm_cache_means_no_compilation():
    ssclass("evaluate", DATA / "peer.json", env={})
    log = ssclass("evaluate", DATA / "peer.json", env={"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in log and "data saved" not in log
    assert "ray" not in imports("evaluate", DATA / "peer.json")
