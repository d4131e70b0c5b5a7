"""`opt` by dominance, against outside values, the search of every set, and enumeration."""

import json
from dataclasses import replace

import numpy as np
import oracle
import pytest
from support import DATA, batch_of, draw, fast

from ssclass.schemas import Instance
from ssclass.workers import kernels, solvers
from ssclass.workers.effort.plain import recursion
from ssclass.workers.exact import optimum, rules
from ssclass.workers.exact.dominance import Solver
from ssclass.workers.exact.recursion import Recursion

LARGE = json.loads((DATA / "large.json").read_text())


def by_dominance(instance):
    return kernels.optima.dominance.solve(batch_of(instance))[0][0]


def with_cuts(seed, **sizes):
    instance = oracle.awkward(seed, **sizes)
    return instance.model_copy(update={"cuts": instance.cuts or (1,)})


@pytest.mark.parametrize("case", LARGE, ids=lambda case: case["name"])
def test_outside_values_are_reproduced(case):
    instance, wanted = Instance(**case), pytest.approx(case["expected"]["opt"], rel=1e-12)
    assert fast("opt", instance) == wanted
    if case["states"] < 30_000:
        assert float(optimum.opt(instance)) == wanted


@pytest.mark.slow
def test_kernel_and_twin_equal_enumeration_among_ties_free_and_sure_tests():
    for instance in map(with_cuts, range(300)):
        truth, solver = oracle.opt(instance), Solver(instance)
        assert solver.opt() == rules.rule_cost(instance, solver.rule()) == truth, instance
        assert by_dominance(instance) == pytest.approx(float(truth), rel=1e-12, abs=0), instance


@pytest.mark.slow
def test_the_twin_equals_the_search_of_every_state_in_rationals():
    for seed in range(60):
        instance = with_cuts(seed, least=7, most=9)
        assert Solver(instance).opt() == Recursion(instance).cost, instance


@pytest.mark.parametrize("costs", ["uniform(1, 100)", "integer(0, 3)", "unit", "log-uniform"])
@pytest.mark.parametrize("probs", ["uniform(0, 1)", "extreme(0)", "constant(0.5)", "beta"])
def test_the_two_kernels_agree(costs, probs):
    for classes, groups in (3, "none"), (4, "even(5)"), (9, "none"):
        batch = draw(300, n=11, classes=classes, costs=costs, probs=probs, groups=groups)
        found = kernels.optima.dominance.solve(batch)[0]
        np.testing.assert_allclose(found, kernels.optima.plain.opt(batch), rtol=1e-12, atol=0)


def test_an_instance_has_the_same_bits_whatever_its_neighbours():
    batch = draw(200, n=13, costs="uniform(1, 1.7)")
    assert 20 < sum(work != recursion(batch.shape) for work in solvers.OPT.efforts(batch)) < 180
    alone = [solvers.OPT.costs(batch.take(np.array([row])))[0] for row in range(len(batch))]
    assert solvers.OPT.costs(batch).tolist() == alone


def test_only_the_instances_past_the_budget_are_unsolved():
    batch = draw(60, n=28)
    costs, states = kernels.optima.dominance.solve(batch)
    budget = int(np.median(states))
    found = solvers.OPT.costs(replace(batch, budget=budget))
    assert np.isnan(found[states > budget]).all()
    solved = ~np.isnan(found)
    assert solved.sum() > 20 and (found[solved] == costs[solved]).all()
