"""How long strategies take. A clock that the functions advance makes that exact."""

import json
import re
from functools import partial

import pytest
from support import SMALL, ssclass, study_file

from ssclass import pipeline
from ssclass.schemas import InputError
from ssclass.workers import quantity, status


@pytest.fixture
def stopped_clock(monkeypatch):
    monkeypatch.setattr(status, "perf_counter", lambda: 0.0)
    monkeypatch.setattr(status, "WorkStatus", partial(status.WorkStatus, since=0.0))


def advance(seconds):
    status.current.get().since -= seconds


def fixed(costs, probs, cuts):
    advance(0.002)
    return range(len(costs))


def rule(costs, probs, cuts, untested, score):
    advance(0.001)
    return untested[0]


@quantity
def dear(costs):
    raise AssertionError("the baseline is left out")


def test_an_order_is_made_once_and_a_rule_plays_one_outcome(stopped_clock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = {"n": [4, 8], "cuts": "and", "probs": "constant(1)"}  # so that all n tests are taken
    study = SMALL | {"strategies": [fixed, rule], "baseline": dear, "grid": grid}
    times = pipeline.timings(study, seconds=0.2)
    assert times.select("n", "strategy", "measures").rows() == [
        (4, "fixed", "order"),
        (4, "rule", "outcome"),
        (8, "fixed", "order"),
        (8, "rule", "outcome"),
    ]
    calls = [0.002, 4 * 0.001, 0.002, 8 * 0.001]
    assert times["seconds"].to_list() == pytest.approx(calls)
    assert (times["seconds_low"] <= times["seconds"]).all()
    assert (times["seconds"] <= times["seconds_high"]).all()
    assert not list(tmp_path.iterdir())


def test_what_is_out_of_reach_has_no_time(caplog):
    study = SMALL | {"strategies": ["rr2", "opt-nonadaptive"], "grid": {"n": [4, 40], "classes": 3}}
    times = pipeline.timings(study | {"baseline": "opt"}, seconds=0.01)
    assert times["seconds"].is_null().to_list() == [False, False, False, True]
    assert "opt-nonadaptive is not timed in cell n=40" in caplog.text


@pytest.mark.parametrize(
    ("format", "wanted"),
    [
        ("table", "Time per instance, classes = 3"),
        ("latex", r"\\pm"),
        ("booktabs", r"\\toprule"),
        ("csv", "cell,n,classes,"),
    ],
)
def test_it_prints_in_every_format(tmp_path, format, wanted):
    study = study_file(tmp_path, grid={"n": [5, 7], "classes": [2, 3]})
    printed = ssclass("timings", study, "--seconds", 0.001, "--format", format).stdout
    assert re.search(wanted, printed) and "verify" in printed


def test_it_takes_a_filter_and_a_source(tmp_path):
    source = pipeline.run(SMALL, out=tmp_path / "source", workers=1).location
    (tmp_path / "add.toml").write_text('strategies = ["rr2"]')
    options = "--extend", source, "--where", "n=7", "--seconds", 0.001, "--format", "json"
    times = json.loads(ssclass("timings", tmp_path / "add.toml", *options).stdout)
    assert [(row["n"], row["strategy"]) for row in times] == [
        (7, name) for name in (*SMALL["strategies"], "rr2")
    ]
    with pytest.raises(InputError, match="seconds is 0"):
        pipeline.timings(SMALL, seconds=0)
