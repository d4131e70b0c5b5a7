"""Tests with several levels: kernels and twins against outside values and plain enumeration.

The values in tests/data/levels.json were computed in rationals by a separate program.
"""

import json
from dataclasses import replace

import numpy as np
import oracle
import oracle_levels
import pytest
from support import DATA, batches, cost, fast, twin

from ssclass.schemas import InputError, Instance
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.strategies.registry import BUILT_IN

CASES = json.loads((DATA / "levels.json").read_text())
DEFINED = [name for name in BUILT_IN if BUILT_IN[name].knows(Problem.LEVELS)]


def close(value):
    return pytest.approx(float(value), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_outside_values_are_reproduced(case):
    for key, value in case["expected"].items():
        name, _, setup = key.partition(" with setup ")
        instance = Instance(**case, setup=setup or 0)
        assert (fast(name, instance), twin(name, instance)) == (close(value), close(value)), key


@pytest.mark.parametrize("seed", range(40))
def test_the_twins_equal_enumeration_and_the_bounds_hold(seed):
    instance = oracle_levels.awkward(seed)
    best = twin("opt", instance)
    assert best == oracle_levels.opt(instance)
    assert twin("lower-bound", instance) <= best <= twin("greedy", instance)
    if not instance.setup:
        assert twin("opt-nonadaptive", instance) == oracle_levels.best_order(instance)
        assert twin("split-bound", instance) <= twin("opt-verify", instance) <= best


@pytest.mark.parametrize("seed", range(40))
def test_every_kernel_equals_its_twin(seed):
    instance = oracle_levels.awkward(seed, most=5)
    for name in DEFINED:
        if BUILT_IN[name].knows(instance.shape.problem):
            assert fast(name, instance) == close(twin(name, instance)), name


@pytest.mark.parametrize("seed", range(20))
def test_two_levels_give_the_numbers_of_weights(seed):
    weighted = oracle.weighted(seed, 5)
    if weighted.counts or not weighted.weights:
        weighted = Instance(costs=[1, 2], probs=[0.3, 0.6], weights=[2, -seed - 1], cuts=[0])
    levels = Instance(
        costs=weighted.costs,
        chances=[[p, 1 - p] for p in weighted.probs],
        levels=[[weight + 7, 7] for weight in weighted.weights],
        cuts=[cut + 7 * weighted.n for cut in weighted.cuts],
    )
    assert levels.normal == weighted.normal
    for name in "rr2", "dual-greedy", "opt", "lower-bound":
        assert fast(name, levels) == fast(name, weighted)


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [
        {"levels": "binomial(4)", "n": 5},
        {"levels": "graded(3)", "n": 4, "weights": "integer(1, 4)", "setup": 9},
        {"levels": "graded(3)", "n": 6, "groups": "even(2)", "costs": "correlated"},
    ],
)
def test_drawn_instances_equal_the_twins_and_their_samples(grid):
    for batch in batches(8, **grid):
        assert batch.chances.sum(axis=0) == pytest.approx(1) and batch.chances.min() >= 0
        instances = [as_instance(batch, row) for row in range(len(batch))]
        for name in set(DEFINED) - {"random"}:
            if BUILT_IN[name].knows(batch.problem):
                wanted = [float(twin(name, instance)) for instance in instances]
                assert cost(name, batch) == pytest.approx(wanted, rel=1e-9), name
        for name in "rr2", "greedy":
            simulator = BUILT_IN[name].on(batch.problem).simulator(batch)
            (means,), (errors,) = kernels.sampling.estimate(batch, [simulator], 20_000)
            assert np.all(abs(means - cost(name, batch)) <= 5 * errors + 1e-3 * means), name


def test_the_binomial_family_is_binomial():
    (batch,) = batches(1, n=2, levels=4, probs="constant(0.25)")
    assert batch.chances[:, 0, 0].tolist() == [27 / 64, 27 / 64, 9 / 64, 1 / 64]


@pytest.mark.slow
def test_the_optimum_of_20_items_lies_between_its_bounds():
    (batch,) = batches(1, n=20, levels=4, cuts="even")
    assert cost("lower-bound", batch) < cost("opt", batch) < cost("greedy", batch)
    assert cost("opt", replace(batch, costs=2 * batch.costs)) == 2 * cost("opt", batch)


def test_no_bound_is_claimed():
    for problem in Problem.LEVELS, Problem.LEVELS_ROUNDS:
        assert not any(strategy.guarantee(problem) for strategy in BUILT_IN.values())


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - set(DEFINED)))
def test_what_is_not_defined_is_refused_by_name(name):
    with pytest.raises(InputError, match=f"{name} is not defined with several levels"):
        fast(name, Instance(costs=[1], chances=[[0.5, 0.25, 0.25]], cuts=[1]))
