"""Hunts on a real Ray."""

import json
import os
import signal
from fractions import Fraction

import oracle
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import PATIENCE, ROOT, contents, rows, small, ssclass, started

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, RunError

pytestmark = pytest.mark.usefixtures("ray")
IDEAS = ROOT / "examples" / "ideas.py"


def history(folder):
    return pl.read_parquet(folder / "history").sort("search")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("strategy", "n", "known"),
    [("rr3", 4, 2.99), ("rr2", 4, 1.99), ("opt-nonadaptive", 6, 1.57), ("opt-nonadaptive", 8, 1.6)],
)
def test_the_known_ratios_are_reached_from_a_random_start(tmp_path, strategy, n, known, seed):
    best = pipeline.hunt(strategy, n=n, seed=seed, evaluations=700_000, out=tmp_path, workers=1)
    assert best.ratio >= known and pipeline.certify(tmp_path / "best.json").holds
    assert history(tmp_path)["evaluations"].sum() <= 700_000


@pytest.mark.slow
def test_the_winner_is_short_and_an_enumeration_agrees_with_it(tmp_path):
    best = pipeline.hunt("opt-nonadaptive", n=5, evaluations=300_000, out=tmp_path)
    assert 0 <= oracle.opt_nonadaptive(best) / oracle.opt(best) - best.ratio < 1e-11
    assert best.ratio >= history(tmp_path)["ratio"].max() * (1 - 2e-5)
    assert all(cost.denominator == 1 for cost in best.costs)
    assert all(10**6 % prob.denominator == 0 for prob in best.probs)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_short_hunt_tries_more_than_the_one_cut_where_a_rule_is_optimal(tmp_path, seed):
    best = pipeline.hunt("thresholds", n=3, evaluations=100_000, seed=seed, out=tmp_path, workers=1)
    assert best.ratio > 1.32


def test_needless_tests_are_dropped(tmp_path):
    best = pipeline.hunt("rr2", n=7, evaluations=100_000, out=tmp_path)
    assert (best.n, best.costs, best.ratio) == (2, (1, 1), 2)


@pytest.mark.slow
def test_workers_and_interruptions_do_not_change_the_result(tmp_path):
    hunt = {"strategy": "opt-nonadaptive", "n": 5, "seed": 3}
    pipeline.hunt(**hunt, evaluations=300_000, out=tmp_path / "a", workers=2)
    pipeline.hunt(**hunt, evaluations=100_000, out=tmp_path / "b", workers=1)
    early = contents(tmp_path / "b" / "history")
    pipeline.hunt(**hunt, evaluations=300_000, out=tmp_path / "b", workers=1)
    assert (tmp_path / "a/best.json").read_text() == (tmp_path / "b/best.json").read_text()
    assert_frame_equal(history(tmp_path / "a"), history(tmp_path / "b"), check_exact=True)
    assert early.items() < contents(tmp_path / "b" / "history").items()
    pipeline.hunt(**hunt | {"seed": 4}, evaluations=300_000, out=tmp_path / "c")
    assert not history(tmp_path / "c").equals(history(tmp_path / "a"))


def test_the_constraints_hold_for_every_search_and_for_the_winner(tmp_path):
    held = {"unit_costs": True, "classes": 4, "floor": 0.1}
    best = pipeline.hunt("rr3", n=6, evaluations=100_000, out=tmp_path, **held)
    for each in best, *(Instance(**row) for row in history(tmp_path).to_dicts()):
        assert set(each.costs) == {1} and each.classes == 4
        assert all(Fraction(1, 10) <= p <= Fraction(9, 10) for p in each.probs)
    assert best.ratio > 1.2


@pytest.mark.slow
def test_group_sizes_are_searched(tmp_path):
    best = pipeline.hunt("opt-nonadaptive", n=24, groups=3, evaluations=100_000, out=tmp_path)
    sizes = history(tmp_path)["counts"].to_list()
    assert {(len(s), sum(s)) for s in sizes} == {(3, 24)} and len(set(map(tuple, sizes))) > 3
    assert len(best.costs) <= 3 and best.ratio > 1.65


@pytest.mark.slow
def test_a_hunt_can_start_from_the_worst_of_a_run(tmp_path):
    run = pipeline.run(small(), out=tmp_path / "run")
    worst = rows(run).filter(strategy="rr3", n=7).sort("ratio").row(-1, named=True)
    best = pipeline.hunt("rr3", n=7, start_from=run, evaluations=1, out=tmp_path / "hunt")
    first = json.loads((tmp_path / "hunt/hunt.json").read_text())["question"]["starts"][0]
    assert first["name"] == f"{worst['cell']} instance={worst['instance']}"
    assert best.ratio > worst["ratio"]
    with pytest.raises(InputError, match="no instance to start from has n = 4 or less"):
        pipeline.hunt("rr3", n=4, start_from=run, out=tmp_path / "other")


@pytest.mark.slow
def test_a_hunt_from_a_record_keeps_it(tmp_path):
    record = Instance(costs=[0, 1, 1], probs=[0.5, 1, 0], counts=[30, 3, 3], cuts=[18])
    known = pipeline.evaluate(record, strategies="opt-nonadaptive")["ratio"].item()
    more = {"n": 36, "groups": 3, "start_from": record, "evaluations": 1}
    assert pipeline.hunt("opt-nonadaptive", out=tmp_path, **more).ratio >= known - 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("function", ["decisive", "follow_the_forecast_batched"])
def test_a_users_strategy_can_be_hunted_against_any_other(tmp_path, function):
    best = pipeline.hunt(f"{IDEAS}:{function}", against="rr2", n=3, evaluations=1, out=tmp_path)
    assert best.ratio > 1 and pipeline.certify(tmp_path / "best.json", code=IDEAS).holds


def test_a_failing_strategy_is_shown_its_instance_and_can_be_mended(tmp_path):
    file, hunt = tmp_path / "own.py", {"n": 2, "evaluations": 1, "out": tmp_path / "hunt"}
    file.write_text("def f(costs, probs, cuts): return [0, 1 if probs[0] < 0.9 else 0]")
    with pytest.raises(RunError, match=r"own\.py:f returned \[0, 0\]") as failure:
        pipeline.hunt(f"{file}:f", **hunt)
    assert json.loads(str(failure.value).split("The instance: ")[1])["probs"][0] >= 0.9
    file.write_text("def f(costs, probs, cuts): return [0, 1]")
    assert 2 < pipeline.hunt(f"{file}:f", **hunt).ratio < float("inf")


@pytest.mark.slow
def test_a_false_leader_is_not_reported(tmp_path):
    honest = pipeline.hunt("rr2", n=3, evaluations=1, out=tmp_path)
    forged = history(tmp_path).with_columns(search=pl.lit(99, pl.Int64), ratio=5.0)
    forged.write_parquet(tmp_path / "history" / "forged.parquet")
    assert pipeline.hunt("rr2", n=3, evaluations=1, out=tmp_path) == honest


@pytest.mark.slow
def test_a_damaged_history_is_searched_again(tmp_path):
    pipeline.hunt("rr2", n=3, evaluations=50_000, out=tmp_path)
    before = history(tmp_path)
    next((tmp_path / "history").iterdir()).write_bytes(b"PAR1")
    pipeline.hunt("rr2", n=3, evaluations=50_000, out=tmp_path)
    assert_frame_equal(history(tmp_path), before)


def test_another_hunts_folder_is_refused_untouched(tmp_path):
    pipeline.hunt("rr2", n=3, evaluations=1, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="n: 3 there, 4 now"):
        pipeline.hunt("rr2", n=4, evaluations=1, out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"n": 0}, "n: found 0"),
        ({"n": 70, "classes": 3}, "opt is out of reach at n = 70.*--groups"),
        ({"n": 70}, "opt is out of reach at n = 70.*--classes 2"),
        ({"classes": 6}, "at most 5 classes"),
        ({"groups": 5}, "at most 4 groups"),
        ({"floor": 0.6}, "floor"),
        ({"floor": float("nan")}, "floor"),
        ({"seconds": float("nan")}, "seconds is nan"),
        ({"seconds": 1, "evaluations": 1}, "not both"),
        ({"against": "rr3"}, "against itself"),
        ({"n": 22, "unit_costs": True}, "at most 20 different tests"),
        ({"against": "finest"}, "unknown strategy 'finest'"),
    ],
)
def test_a_bad_question_is_refused_before_any_work(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        pipeline.hunt("rr3", **{"n": 4} | change, out=tmp_path / "hunt")
    assert not (tmp_path / "hunt").exists()


@pytest.mark.slow
def test_ctrl_c_saves_the_best_and_the_same_command_resumes(tmp_path):
    hunt = ["hunt", "--strategy", "rr3", "--n", 4, "--out", tmp_path, "--seconds"]
    with started(*hunt, 1000) as process:
        assert "best so far" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert "to resume: ssclass hunt" in process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == 130
    assert pipeline.certify(tmp_path / "best.json").holds
    before = history(tmp_path)
    assert ssclass(*hunt, 1).stdout == (tmp_path / "best.json").read_text()
    assert len(before) < len(history(tmp_path)) == history(tmp_path)["search"].n_unique()
