"""Costs with a set-up cost: kernels and twins against outside values and plain enumeration."""

import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import oracle_rounds
import pytest
from support import DATA, batches, cost, draw, fast, twin

from ssclass.schemas import InputError, Instance
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.exact import rounds
from ssclass.workers.generate.batches import Batcher, as_instance
from ssclass.workers.strategies.registry import BUILT_IN

CASES = json.loads((DATA / "rounds.json").read_text())
DEFINED = [name for name in BUILT_IN if BUILT_IN[name].knows(Problem.ROUNDS)]


def close(value):
    return pytest.approx(float(value), rel=1e-11, abs=0)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_outside_values_are_reproduced(case):
    instance = Instance(**{key: value for key, value in case.items() if key != "order"})
    names = {"opt": "opt", "order": f"order({', '.join(map(str, case['order']))})"}
    for key, name in names.items():
        assert fast(name, instance) == pytest.approx(case["expected"][key], rel=0, abs=1e-8)
        if instance.n <= 9:
            assert twin(name, instance) == pytest.approx(case["expected"][key], rel=0, abs=1e-8)


@pytest.mark.parametrize("seed", range(80))
def test_the_twins_equal_enumeration(seed):
    instance = oracle_rounds.awkward(seed, most=4)
    best = twin("opt", instance)
    assert best == oracle_rounds.opt(instance)
    assert twin("opt-nonadaptive", instance) == oracle_rounds.opt_nonadaptive(instance)
    assert twin("certificate", instance) <= best and twin("lower-bound", instance) <= best
    plain = instance.normal
    order = list(reversed(range(plain.n)))
    assert rounds.cost(plain, rounds.best_split(plain, order)) == oracle_rounds.order_cost(
        plain, order
    )


@pytest.mark.parametrize("seed", range(60))
def test_every_kernel_equals_its_twin(seed):
    instance = oracle_rounds.awkward(seed, most=7)
    for name in DEFINED:
        if BUILT_IN[name].knows(instance.shape.problem):
            assert fast(name, instance) == close(twin(name, instance)), name


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["unit", "integer(1, 6)"])
@pytest.mark.parametrize("classes", [2, 4])
def test_a_batch_of_drawn_instances_equals_the_twins(classes, weights):
    for batch in batches(12, n=6, classes=classes, weights=weights, setup=20):
        instances = [as_instance(batch, row) for row in range(len(batch))]
        for name in set(DEFINED) - {"random"}:
            if BUILT_IN[name].knows(batch.problem):
                wanted = [float(twin(name, instance)) for instance in instances]
                assert cost(name, batch) == pytest.approx(wanted, rel=1e-9), name


@pytest.mark.parametrize("name", ["thresholds", "greedy"])
@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_a_rule_pays_the_setup_for_each_test(name, seed):
    instance = oracle_rounds.awkward(seed)
    rule = BUILT_IN[name].on(Problem.PLAIN).twin_rule(oracle.awkward(seed))

    def next_round(seen):
        return [rule(frozenset(range(instance.n)) - set(seen), sum(seen.values()))]

    assert twin(name, instance) == oracle_rounds.policy_cost(instance, next_round)


@pytest.mark.parametrize("seed", range(30))
def test_groups_change_nothing_in_the_best_rounds(seed):
    """The tests are dealt out, so that no equal ones are neighbours and all rounds are tried."""
    few = oracle_rounds.awkward(seed, most=3).normal
    counts = np.random.default_rng(seed).integers(2, 4, few.n).tolist()
    fields = {"setup": few.setup, "cuts": sorted({*few.cuts, *(2 * cut for cut in few.cuts)})}
    numbers = {"costs": few.costs, "probs": few.probs, "weights": few.weights or [1] * few.n}
    grouped = Instance(**numbers, **fields, counts=counts)
    dealt = [g for turn in range(3) for g, count in enumerate(counts) if turn < count]
    single = Instance(**{key: [row[g] for g in dealt] for key, row in numbers.items()}, **fields)
    (batch,) = Batcher(counts=grouped.shape.counts).of_instances([grouped], np.zeros(1, int))
    assert kernels.optima.grouped_rounds.opt(batch)[0] == close(fast("opt", single))
    assert twin("opt", grouped) == twin("opt", single)


@pytest.mark.slow
def test_groups_take_the_best_rounds_past_20_tests():
    """Sure zeros are of no use, and the others are best taken a few at a time."""
    instance = Instance(costs=[1, 1], probs=[0.5, 0], counts=[20, 10], cuts=[1], setup=4)
    to_come = [Fraction(14)]  # with no fair test left, the zeros must be seen
    for left in range(1, 21):
        rounds = [4 + size + to_come[left - size] / 2**size for size in range(1, left + 1)]
        to_come.append(min(*rounds, Fraction(4 + left + 10)))
    assert twin("opt", instance) == to_come[20]
    assert fast("opt", instance) == close(to_come[20])


def test_dominance_and_the_formula_for_one_cut_are_not_used():
    instance = Instance(costs=[10, 1], probs=[1, 0.26], cuts=[1], setup=3)
    assert twin("opt", instance) == fast("opt", instance) == 13


@pytest.mark.slow
def test_the_optimum_of_16_tests_meets_both_limits():
    """With hardly any set-up cost it is the plain optimum, and with a huge one it is one round."""
    batch = draw(1, n=16, classes=4, setup=1e-12)
    assert cost("opt", batch) == pytest.approx(cost("opt", replace(batch, setup=None)), rel=1e-11)
    dear = replace(batch, setup=np.array([1e9]))
    assert cost("opt", dear) - 1e9 <= batch.costs.sum() + 1e-5
    assert cost("opt", dear) - 1e9 >= cost("opt", batch)


@pytest.mark.parametrize("weights", ["unit", "integer(1, 4)"])
def test_monte_carlo_agrees_with_the_exact_costs(weights):
    batch = batches(30, n=14, weights=weights, setup="per-test(2)")[0]
    for name in "rr2", "greedy", "dual-greedy":
        simulator = BUILT_IN[name].on(batch.problem).simulator(batch)
        (means,), (errors,) = kernels.sampling.estimate(batch, [simulator], 4096)
        exact = cost(name, batch)
        assert np.all(abs(means - exact) <= 5 * errors + 0.003 * exact), name


def test_the_proven_bounds_are_those_of_the_theorem_and_hold():
    for name, weight in ("rr2", 2), ("rr3", 3), ("rr3-weighted", 2 + math.sqrt(2)):
        guarantee = BUILT_IN[name].guarantee(Problem.ROUNDS)
        width = (weight - 1 + math.hypot(weight, 1)) / weight
        bound = guarantee.value(8, 3)
        assert 0 <= bound - max(1 + weight * width / 2, weight + 1 / width) < 1e-6
        assert guarantee.against == "opt"
        batch = draw(2000, n=6, costs="log-uniform", probs="beta(0.1, 0.1)", setup=30)
        assert np.all(cost(name, batch) <= bound * cost("opt", batch))
    proven = {name for name in DEFINED if BUILT_IN[name].guarantee(Problem.ROUNDS)}
    assert proven == {"rr2", "rr3", "rr3-weighted", "local-search", "opt-nonadaptive"}
    assert not any(BUILT_IN[name].guarantee(Problem.WEIGHTED_ROUNDS) for name in DEFINED)


@pytest.mark.slow
def test_even_rounds_take_the_best_of_all_offsets():
    costs = [3, 1, 4, 1, 5, 9]
    instance = Instance(costs=costs, probs=[0.9, 0.8, 0.7, 0.95, 0.6, 0.5], cuts=[6], setup=4)
    order = oracle.by_ratio(instance, of_ones=False)
    spent = np.cumsum([costs[test] for test in order])
    tried = []
    for offset in np.linspace(0, 1, 200):
        numbers = np.floor(spent / (1.414 * 4) - offset)
        split = [np.array(order)[numbers == number].tolist() for number in np.unique(numbers)]
        tried.append(oracle_rounds.rounds_cost(instance, split))
    assert twin("even-rounds", instance) == min(tried) < max(tried)


@pytest.mark.parametrize("name", ["verify", "verify-rr2", "opt-verify"])
def test_what_is_not_defined_is_refused_by_name(name):
    with pytest.raises(InputError, match=f"{name} is not defined with a set-up cost"):
        fast(name, Instance(costs=[1], probs=[Fraction(1, 2)], cuts=[1], setup=1))
