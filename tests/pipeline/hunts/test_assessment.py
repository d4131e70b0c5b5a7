"""What a hunt says about its result."""

import json
import time
from fractions import Fraction
from itertools import product

import numpy as np
import oracle
import polars as pl
import pytest
from support import ssclass

from ssclass import pipeline
from ssclass.pipeline.display import long_work
from ssclass.pipeline.hunts import hunting, winner
from ssclass.schemas import InputError, Instance
from ssclass.workers import quantity

QUICK = {"evaluations": 60_000, "workers": 1}
BILLIONTH = Fraction(1, 10**9)


def assessment(folder):
    return json.loads((folder / "assessment.json").read_text())


def corners(instance):
    """Every way to move each cost and each probability up or down by a billionth."""
    step = max(instance.costs) * BILLIONTH
    for signs in product((-1, 1), repeat=2 * instance.n):
        costs = [max(c + sign * step, 0) for c, sign in zip(instance.costs, signs, strict=False)]
        pairs = zip(instance.probs, signs[instance.n :], strict=True)
        probs = [min(max(p + sign * BILLIONTH, 0), 1) for p, sign in pairs]
        yield Instance(costs=costs, probs=probs, cuts=instance.cuts)


def lowest_corner(instance, strategy):
    return pipeline.evaluate(list(corners(instance)), strategies=strategy)["ratio"].min()


def spoilt_by_certainty(costs, probs, cuts):
    """The best order for the cut 1, but the worst one if a test is sure."""
    order = np.argsort(costs / np.maximum(probs, 1e-30), kind="stable")
    return order[::-1] if max(probs) == 1 else order


def cheapest_unless_sure(costs, probs, cuts):
    """Cheapest first, unless a test is sure."""
    order = np.argsort(costs, kind="stable")
    return order[::-1] if max(probs) == 1 else order


@pytest.mark.slow
def test_a_ratio_that_exists_only_at_certainty_is_exposed(tmp_path, caplog):
    options = {"n": 3, "cuts": [1], "cost_floor": 0.001, "progress": False}
    best = pipeline.hunt(cheapest_unless_sure, out=tmp_path, **QUICK | options)
    robust = pipeline.certify(tmp_path / "robust.json", code=cheapest_unless_sure)
    assert best.ratio > 1000 and lowest_corner(best, cheapest_unless_sure) < 3.01
    assert robust.holds and 2.9 < robust.ratio <= 3  # the worst case of cheapest first
    assert lowest_corner(robust.certificate, cheapest_unless_sure) > 0.999 * robust.ratio
    assert "makes the ratio collapse" in caplog.text and "robust.json" in caplog.text
    said = assessment(tmp_path)
    assert said["collapses"] and said["robust_ratio"] == float(robust.certificate.ratio)


@pytest.mark.slow
def test_a_rule_that_is_otherwise_optimal_survives_only_at_1(tmp_path):
    pipeline.hunt(spoilt_by_certainty, n=3, cuts=[1], cost_floor=0.1, out=tmp_path, **QUICK)
    assert assessment(tmp_path)["robust_ratio"] == pytest.approx(1)


def test_a_tie_is_named_as_one_and_is_no_warning(tmp_path, caplog, capsys):
    best = pipeline.hunt("rr2", n=2, out=tmp_path, **QUICK)
    robust = pipeline.certify(tmp_path / "robust.json").certificate
    assert best.ratio == 2 and lowest_corner(best, "rr2") < 1.001
    assert 1.99 < lowest_corner(robust, "rr2") < 2
    assert "only a tie" in capsys.readouterr().err and not caplog.messages


@pytest.mark.slow
def test_a_ratio_that_survives_has_no_other_certificate(tmp_path, capsys):
    best = pipeline.hunt("opt-nonadaptive", n=4, out=tmp_path, **QUICK)
    said = assessment(tmp_path)
    assert not said["collapses"] and not (tmp_path / "robust.json").exists()
    assert said["nudged_ratio"] >= lowest_corner(best, "opt-nonadaptive") - 1e-10
    assert "survives a nudge" in capsys.readouterr().err


@pytest.mark.slow
def test_an_infinite_ratio_is_assessed_in_valid_json(tmp_path):
    total = quantity(lambda costs, probs, cuts: sum(costs))
    assert pipeline.hunt(total, n=2, out=tmp_path, **QUICK).ratio is None
    text = (tmp_path / "assessment.json").read_text()
    assert "Infinity" not in text and json.loads(text)["ratio"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ratios", "near", "was_rising", "is_doubtful"),
    [
        ([2, 1.995, 1.5, 1.991, 1.98, 1], 3, False, False),
        ([2, 1, 1, 1, 1, 1], 1, False, True),
        ([1, 1.2, 1.9, 2, 2, 2], 3, True, True),
    ],
)
def test_trust_follows_from_the_history(tmp_path, capsys, ratios, near, was_rising, is_doubtful):
    pipeline.hunt("rr2", n=2, evaluations=1, out=tmp_path, progress=False)
    (file,) = (tmp_path / "history").iterdir()
    rows = pl.concat([pl.read_parquet(file)] * 6)
    rows.with_columns(search=np.arange(6), ratio=np.array(ratios, float)).write_parquet(file)
    assert pipeline.hunt("rr2", n=2, evaluations=1, out=tmp_path).ratio == 2
    said = assessment(tmp_path)
    assert (said["searches"], said["near_the_best"], said["was_rising"]) == (6, near, was_rising)
    words = capsys.readouterr().err
    assert f"{near} of 6 independent searches" in words
    assert ("still rising" in words) == was_rising
    assert ("longer hunt" in words) == is_doubtful


@pytest.mark.slow
def test_a_result_in_groups_becomes_the_published_family(tmp_path):
    held = ["--unit-costs", "--groups", 3, "--classes", 2, "--evaluations", 200_000]
    done = ssclass("hunt", "--strategy", "opt-nonadaptive", "--n", 9, *held, "--out", tmp_path)
    doubled, better = assessment(tmp_path)["families"]
    assert doubled["n"][:3] == [9, 18, 36] and better["n"][:3] == [9, 17, 33]
    assert "4k tests of cost 1 with p = 1" in better["family"] in done.stderr
    assert "the cut 4k + 1." in better["family"]
    assert better["guessed_limit"] == pytest.approx(1.5, abs=0.005) and "guess" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"setup": "search"}, {"setup": 2}, {"groups": 2}])
def test_the_floor_for_costs_holds_in_every_search_and_in_the_winner(tmp_path, options):
    best = pipeline.hunt("opt-nonadaptive", n=4, cost_floor=0.3, out=tmp_path, **QUICK | options)
    assert min(best.costs) >= Fraction(3, 10) * max(best.costs) and best.ratio > 1
    for costs in pl.read_parquet(tmp_path / "history")["costs"].to_list():
        assert 10 * min(costs) >= 3 * max(costs)
    if not options:
        assert 0 <= oracle.opt_nonadaptive(best) / oracle.opt(best) - best.ratio < 1e-11


@pytest.mark.parametrize("floor", [-0.1, 1.5, float("nan"), "low"])
def test_a_bad_floor_for_costs_is_refused(tmp_path, floor):
    with pytest.raises(InputError, match="cost_floor"):
        pipeline.hunt("rr2", n=3, cost_floor=floor, out=tmp_path)


@pytest.mark.parametrize("progress", [True, False])
def test_the_steps_after_the_search_say_when_they_take_long(
    tmp_path, monkeypatch, capsys, progress
):
    def slowed(step):
        return lambda *arguments: time.sleep(0.3) or step(*arguments)

    monkeypatch.setattr(long_work, "_FIRST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(winner, "simplify", slowed(winner.simplify))
    monkeypatch.setattr(hunting, "assess", slowed(hunting.assess))
    pipeline.hunt("rr2", n=2, evaluations=1, out=tmp_path, progress=progress)
    said = capsys.readouterr().err
    for step in "The simplifier", "The check of the saved result":
        assert (f"{step} is still at work" in said) == progress
