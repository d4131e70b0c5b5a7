"""Adaptive rules are exact while their states fit the budget, however they are written."""

from fractions import Fraction
from functools import cache, partial

import numba
import numpy as np
import polars as pl
import pytest
from support import ROOT, batches, cost, draw, rows, small, twin

from ssclass import pipeline
from ssclass.pipeline.plans.legacy import OLDER
from ssclass.schemas import InputError, Instance, RunError
from ssclass.schemas.problems import Problem
from ssclass.workers import batched
from ssclass.workers.effort import model
from ssclass.workers.functions import as_strategy
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.strategies.registry import built_in

PYTHON = f"{ROOT}/examples/ideas.py"
COMPILED = f"{ROOT}/examples/compiled.py"
SIX = ROOT / "examples/six-tests.json"


def by_recursion(instance, rule):
    """The cost in fractions, from the definition."""
    weights = instance.weights or [1] * instance.n
    arrays = [np.array(x, float) for x in (instance.costs, instance.probs, instance.cuts, weights)]

    @cache
    def value(untested, score):
        highest = score + sum(weights[test] for test in untested)
        if not any(score < cut <= highest for cut in instance.cuts):
            return 0
        test = rule(*arrays, sorted(untested), int(score))
        c, p = instance.tests[test]
        rest = untested - {test}
        return c + p * value(rest, score + weights[test]) + (1 - p) * value(rest, score)

    return value(frozenset(range(instance.n)), 0)


def by_parity(costs, probs, cuts, weights, untested, score):
    chances = probs if score % 4 < 2 else 1 - probs
    keys = costs / (weights * chances + 0.01)
    best = untested[0]
    for test in untested:
        if keys[test] < keys[best]:
            best = test
    return best


def chaotic(costs, probs, cuts, untested, ones):
    return untested[(sum(untested) * 7919 + 31 * ones + int(costs[0])) % len(untested)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [{"n": 30}, {"n": 70, "cuts": [3, 68], "classes": 3}, {"n": 16, "weights": "integer(1, 5)"}],
)
def test_a_rule_is_exact_in_every_form_and_in_its_tree(grid):
    instance = as_instance(draw(1, probs="uniform(0.05, 0.95)", **grid), 0)
    instance = Instance(**dict(instance) | {"probs": [round(p, 2) for p in instance.probs]})
    wanted = by_recursion(instance, by_parity)
    forms = {"python": by_parity, "compiled": numba.njit(by_parity)}
    costs = pipeline.evaluate(instance, strategies=forms, baseline="lower-bound")["exact_cost"]
    assert costs[0] == costs[1] == pytest.approx(float(wanted), rel=1e-12)
    assert pipeline.decision_tree(instance, strategy=by_parity).cost == wanted


@pytest.mark.slow
def test_a_hunt_and_its_certificate_reach_past_twenty_tests(tmp_path):
    options = {"against": "thresholds", "n": 24, "classes": 2, "evaluations": 1}
    best = pipeline.hunt(f"{COMPILED}:follow_the_forecast", out=tmp_path, **options)
    assert best.ratio > 1 and pipeline.certify(best, code=COMPILED).holds
    wide = as_instance(draw(1, n=30, classes=2), 0)
    claim = dict(wide) | {"strategy": "ideas.py:follow_the_forecast", "against": "opt", "ratio": 1}
    assert pipeline.certify(claim, code=PYTHON).ratio > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("thresholds", {"n": 66}),
        ("greedy", {"n": 66, "cuts": [5, 60]}),
        ("greedy", {"n": 28, "weights": "integer(1, 3)"}),
        ("dual-greedy", {"n": 40, "cuts": [2, 39], "classes": 3, "probs": "constant(1)"}),
        ("dual-greedy", {"n": 30, "cuts": [2], "classes": 2}),
    ],
)
def test_built_in_rules_are_exact_past_their_fixed_sizes(name, grid):
    batch = draw(1, **grid)
    assert cost(name, batch)[0] == pytest.approx(
        float(twin(name, as_instance(batch, 0))), rel=1e-11
    )
    older = OLDER[2].strategy(built_in(name)).on(batch.problem)
    assert older.effort(batch.shape).refusal


@pytest.mark.parametrize("weights", ["unit", "integer(1, 4)"])
def test_a_tree_is_never_given_up_that_would_have_fitted(weights, monkeypatch):
    from ssclass.workers.kernels.adaptive import covers

    for batch in batches(300, n=10, weights=weights):
        nodes = covers.walk_the_tree(batch, "dual-greedy").states
        monkeypatch.setattr(model, "budget_of_states", lambda _: 200)
        monkeypatch.setattr(covers, "MAX_RULE_STATES", 200)
        assert (np.isnan(cost("dual-greedy", batch)) == (nodes > 200)).all()
        monkeypatch.undo()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["exact", "both"])
def test_past_the_budget_an_instance_is_sampled_and_marked(estimator, tmp_path, monkeypatch):
    study = small(strategies=[chaotic], instances=40, grid={"n": 12, "classes": 2})
    truth = rows(pipeline.run(study, out=tmp_path / "all"))
    monkeypatch.setattr(as_strategy, "MAX_RULE_STATES", 150)
    run = pipeline.run(study.replace(estimator=estimator), out=tmp_path / "some")
    table = rows(run)
    is_sampled = table["exact_cost"].is_null()
    assert 0 < is_sampled.sum() < 40
    assert table.filter(is_sampled)["mc_cost"].equals(truth.filter(is_sampled)["mc_cost"])
    assert table.filter(~is_sampled)["ratio"].equals(truth.filter(~is_sampled)["ratio"])
    assert pipeline.summarize(run)["estimate"].item()
    with pytest.raises(RunError, match="cannot be the baseline"):
        pipeline.run(study.replace(baseline=chaotic), out=tmp_path / "baseline")


def test_a_tree_past_the_real_budget_is_refused():
    instance = Instance(costs=range(1, 41), probs=[Fraction(1, 2)] * 40, cuts=[20])
    with pytest.raises(InputError, match="over 1,048,576 states"):
        pipeline.decision_tree(instance, strategy="dual-greedy")


def test_an_old_run_sums_a_rule_in_its_own_order():
    batch = draw(50, n=18)
    older = OLDER[2].strategy(built_in("greedy")).on(Problem.PLAIN).cost(batch)
    assert older == pytest.approx(cost("greedy", batch), rel=1e-13)


def repeats(costs, probs, cuts, untested, ones):
    return 0


def far_outside(costs, probs, cuts, untested, ones):
    return 2**40


def past_the_end(costs, probs, cuts, untested, ones):
    return untested[len(untested)]


def a_cost(costs, probs, cuts, untested, ones):
    return costs[0]


def too_short(costs, probs, cuts):
    return np.arange(2)


def twice(costs, probs, cuts):
    return np.zeros(len(costs), np.int64)


def at_random(costs, probs, cuts, untested, ones):
    return untested[np.random.randint(len(untested))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (repeats, "returned 0, but the untested tests are"),
        (far_outside, "but the untested tests are"),
        (past_the_end, r"IndexError at line \d+ of test_rules.py"),
        (a_cost, "must return the index of one test"),
        (too_short, r"must return whole numbers of shape \(6,\)"),
        (twice, "not a permutation"),
        (at_random, "gave two different answers"),
    ],
)
@pytest.mark.filterwarnings("ignore::numba.NumbaPendingDeprecationWarning")
def test_a_compiled_functions_answers_are_checked(function, message):
    with pytest.raises(RunError, match=message):
        pipeline.evaluate(SIX, strategies=numba.njit(function))


@pytest.mark.slow
def test_a_compiled_function_takes_parameters_and_may_change_its_arguments(caplog):
    @numba.njit
    def power(probs, costs, cuts, untested, ones, weights=None, alpha=0.0):
        best = untested[0]
        for test in untested:
            costs[test] /= probs[test] ** alpha
            best = test if costs[test] < costs[best] else best
        return best

    strategies = {"one": partial(power, alpha=1.0), "p1": "ones-first", "none": power}
    one, p1, none = pipeline.evaluate(SIX, strategies=strategies, baseline="cheapest-first")[
        "ratio"
    ]
    assert one == p1 != none == 1 and not caplog.text


@pytest.mark.filterwarnings("ignore::numba.NumbaPendingDeprecationWarning")
def test_a_compiled_function_that_needs_a_list_still_gets_one(caplog):
    @numba.njit
    def last(costs, probs, cuts, untested, ones):
        return untested.pop()

    table = pipeline.evaluate(SIX, strategies=last, baseline=[5, 4, 3, 2, 1, 0])
    assert table["ratio"].item() == 1 and "called from Python" in caplog.text


@pytest.mark.slow
def test_a_batched_function_can_be_compiled_too(tmp_path):
    @batched
    @numba.njit
    def first(costs, probs, cuts, untested, ones):
        return np.full(len(ones), untested.shape[1] - untested[0].sum())

    study = small(strategies=first, baseline=[0, 1, 2, 3], grid={"n": 4, "classes": 2})
    assert np.allclose(rows(pipeline.run(study, out=tmp_path))["ratio"], 1)


@pytest.mark.slow
@pytest.mark.usefixtures("ray")
def test_compiled_functions_give_the_rows_of_their_python_selves(tmp_path):
    names = ["decisive", "follow_the_forecast"]
    strategies = [f"{file}:{name}" for file in (PYTHON, COMPILED) for name in names]
    study = small(strategies=strategies, instances=6, grid={"n": [7, 30], "classes": [1, 3]})
    table = rows(pipeline.run(study, out=tmp_path))
    assert table["exact_cost"].null_count() == table["mc_cost"].null_count() == 0
    for name in names:
        python, compiled = (
            table.filter(strategy=f"{file}:{name}").select(pl.selectors.float())
            for file in ("ideas.py", "compiled.py")
        )
        assert len(python) == 24 and python.equals(compiled)
