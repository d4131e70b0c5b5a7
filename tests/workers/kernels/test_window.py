"""With equal costs, the window gives what a visit to every set gives, and reaches much further."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from support import batch_of, cost, draw, fast, plain, twin

from ssclass import pipeline
from ssclass.schemas import Instance
from ssclass.workers import kernels
from ssclass.workers.exact import optimum, rules, window
from ssclass.workers.sizes import window_states


def with_equal_costs(n, cuts, seed=0):
    dice = random.Random(seed)
    return Instance(costs=[2.5] * n, probs=[dice.randint(1, 99) / 100 for _ in range(n)], cuts=cuts)


@pytest.mark.parametrize("seed", range(80))
def test_it_equals_plain_enumeration(seed):
    tests = oracle.awkward(seed, most=6, least=2)
    cuts = sorted(random.Random(seed).sample(range(1, tests.n + 1), min(2 + seed % 2, tests.n)))
    instance = Instance(costs=[seed % 5] * tests.n, probs=tests.probs, cuts=cuts)
    solver = window.Solver(instance)
    best = [
        oracle.best_tree(instance, lambda x, j=j: oracle.class_on(instance, x) == j)
        for j in range(instance.classes)
    ]
    assert solver.best_verifications() == best
    assert oracle.rule_cost(instance, solver.rule()) == sum(best) == oracle.opt(instance)
    found = kernels.optima.window.class_costs(batch_of(instance))[0]
    assert found.tolist() == pytest.approx(list(map(float, best)), rel=1e-12, abs=0)


@pytest.mark.parametrize("probs", ["uniform", "beta(0.05, 0.05)", "constant(0.3)"])
@pytest.mark.parametrize(("n", "classes"), [(9, 3), (13, 3), (14, 5)])
def test_each_class_costs_what_a_visit_to_every_set_finds(n, classes, probs):
    batch = draw(150, n=n, classes=classes, costs="unit", probs=probs)
    wanted = kernels.optima.plain.best_verifications(batch)
    assert kernels.optima.window.class_costs(batch) == pytest.approx(wanted, rel=1e-11, abs=1e-250)
    assert cost("opt", batch) == pytest.approx(kernels.optima.plain.opt(batch), rel=1e-12)


def test_it_has_the_states_of_a_search_with_a_hash_table_and_every_thirty_tests_fit():
    assert round(window_states(26, 7, 6), -3) == 406_000
    assert round(window_states(50, 18, 19), -3) == 407_000
    assert max(window_states(30, a, b) for a in range(1, 30) for b in range(1, 31 - a)) < 2**24
    assert window_states(10_000, 5000, 5000 - 14) < 2**24


@pytest.mark.slow
@pytest.mark.parametrize(("n", "cuts"), [(24, [2, 22]), (70, [30, 36, 41]), (90, [1, 90])])
def test_the_twin_its_tree_and_the_kernel_agree_past_every_other_solver(n, cuts):
    instance = with_equal_costs(n, cuts)
    assert optimum.method(instance) == optimum.BY_WINDOW
    best = twin("opt", instance)
    assert (
        rules.rule_cost(instance, optimum.best_rule(instance))
        == best
        == twin("opt-verify", instance)
    )
    for name in "opt", "opt-verify":
        assert fast(name, instance) == pytest.approx(float(best), rel=1e-12)
    assert twin("lower-bound", instance) <= best


def test_a_certificate_and_a_tree_of_many_equal_costs():
    instance = with_equal_costs(45, [20, 25])
    ratio = twin("rr2", instance) / twin("opt", instance)
    claim = instance.model_dump() | {"strategy": "rr2", "against": "opt"}
    verdict = pipeline.certify(claim | {"ratio": Fraction(int(ratio * 10**9), 10**9)})
    assert verdict.holds and verdict.method == optimum.BY_WINDOW
    assert len(pipeline.decision_tree(instance).steps) > 45


@pytest.mark.slow
def test_a_thousand_tests_lie_between_the_bound_and_a_rule():
    instance = with_equal_costs(1000, [490, 500, 508])
    rows = pipeline.evaluate(instance, strategies=["split-bound", "thresholds"], baseline="best")
    assert set(rows["baseline"]) == {"opt"}
    bound, rule = rows["ratio"]
    assert 0.999 < bound <= 1 + 1e-12 and 0.999 < rule < 1.01


def test_past_the_budget_there_is_no_optimum():
    batch = draw(40, n=70, costs="unit")
    is_narrow = np.diff(batch.cuts)[:, 0] <= 8
    is_wide = abs(np.diff(batch.cuts)[:, 0] - 35) < 20
    for name in "opt", "opt-verify":
        costs = cost(name, replace(batch, budget=10_000))
        assert np.isfinite(costs[is_narrow]).all() and np.isnan(costs[is_wide]).all()
    assert is_narrow.any() and is_wide.any()


@pytest.mark.parametrize("costs", ["uniform", "integer(0, 3)", "log-uniform(1, 1e9)"])
@pytest.mark.parametrize("probs", ["uniform", "beta(0.05, 0.05)"])
def test_dominance_gives_the_best_verifiers_too(costs, probs):
    batch = draw(200, n=12, classes=4, costs=costs, probs=probs)
    found, _ = kernels.optima.dominance.verify(batch)
    assert found == pytest.approx(
        kernels.optima.plain.best_verifications(batch), rel=1e-11, abs=1e-250
    )


def test_the_best_verifiers_of_thirty_tests_lie_between_the_bound_and_opt():
    batch = draw(20, n=30, classes=4)
    best = plain("opt-verify").class_costs(batch).sum(axis=1)
    assert np.all(kernels.split.bound(batch) <= best * (1 + 1e-12))
    assert np.all(best <= cost("opt", batch) * (1 + 1e-12))
