"""Every exact cost, compiled and rational, against outside values and plain enumeration."""

import json
from itertools import pairwise

import numpy as np
import oracle
import pytest
from support import DATA, WITHOUT_SETUP, batch_of, cost, draw, fast, plain, twin

from ssclass.schemas import Instance
from ssclass.workers.exact import rules
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.strategies.procedures import Order

CASES = [c for name in ("worked", "peer") for c in json.loads((DATA / f"{name}.json").read_text())]
ORDERS = [name for name in WITHOUT_SETUP if isinstance(plain(name), Order)]


def close(value):
    return pytest.approx(float(value), rel=1e-12, abs=0)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_outside_values_are_reproduced(case):
    instance = Instance(**case)
    for name, value in case["expected"].items():
        assert fast(name, instance) == pytest.approx(value, rel=0, abs=1e-9), name
        assert float(twin(name, instance)) == pytest.approx(value, rel=0, abs=1e-9), name
    for name, order in case.get("orders", {}).items():
        assert plain(name).schedule(batch_of(instance)).order[0].tolist() == order
        assert plain(name).twin_order(instance) == order


def test_ties_are_judged_on_the_decimals_as_typed():
    instance = Instance(costs=[13, 23.4], probs=[0.5, 0.9], cuts=[1])
    assert 23.4 / 0.9 < 13 / 0.5
    assert plain("ones-first").schedule(batch_of(instance)).order[0].tolist() == [0, 1]


@pytest.mark.parametrize("seed", range(150))
def test_costs_equal_plain_enumeration(seed):
    instance = oracle.awkward(seed)
    orders = {name: plain(name).twin_order(instance) for name in ORDERS}
    assert orders["ones-first"] == oracle.by_ratio(instance, of_ones=True)
    assert orders["zeros-first"] == oracle.by_ratio(instance, of_ones=False)
    truth = {name: oracle.order_cost(instance, order) for name, order in orders.items()} | {
        "verify": oracle.verifier_cost(instance, orders["cheapest-first"]),
        "verify-rr2": oracle.verifier_cost(instance, orders["rr2"]),
        "thresholds": oracle.rule_cost(instance, rules.thresholds(instance)),
        "soft": oracle.rule_cost(instance, rules.soft(instance)),
        "greedy": oracle.rule_cost(instance, rules.greedy(instance)),
        "opt": oracle.opt(instance),
        "opt-verify": oracle.opt_verify(instance),
        "opt-nonadaptive": oracle.opt_nonadaptive(instance),
        "certificate": oracle.certificate(instance),
    }
    for name, value in truth.items():
        assert twin(name, instance) == value, name
        assert fast(name, instance) == close(value), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [
        {"n": 6, "classes": 4},
        {"n": 6, "costs": "integer(0, 3)", "probs": "constant(0.3)"},
        {"n": 6, "costs": "unit", "probs": "extreme(0)"},
        {"n": 6, "costs": "pareto(0.5)", "probs": "beta(0.05, 0.05)", "classes": 2},
        {"n": 9, "groups": "even(3)", "classes": 4},
    ],
    ids=str,
)
def test_batches_of_drawn_instances_equal_their_rational_twins(grid):
    batch = draw(21, **grid)
    instances = [as_instance(batch, row) for row in range(len(batch))]
    for name in set(WITHOUT_SETUP) - {"random"}:
        twins = [close(twin(name, instance)) for instance in instances]
        assert cost(name, batch).tolist() == twins, name


@pytest.mark.parametrize("classes", [1, 2, 3, 5, 11])
@pytest.mark.parametrize("costs", ["integer(0, 4)", "log-uniform(1, 1e6)"])
def test_the_chain_of_inequalities_and_the_proven_bounds_hold(classes, costs):
    batch = draw(300, n=10, classes=classes, costs=costs, probs="beta(0.3, 0.3)")
    costs = {name: cost(name, batch) for name in WITHOUT_SETUP}
    for order in ORDERS:
        for low, high in pairwise(["certificate", "opt-verify", "opt", "opt-nonadaptive", order]):
            assert np.all(costs[low] <= costs[high] * (1 + 1e-12)), (low, high)
    for name in WITHOUT_SETUP:
        proven = plain(name).proven
        if proven and (bound := proven.value(10, classes)):
            assert np.all(costs[name] <= bound * costs[proven.against] * (1 + 1e-12))


def test_with_unit_costs_verifying_is_as_dear_as_evaluating():
    batch = draw(200, n=9, classes=4, costs="unit")
    assert cost("opt-verify", batch) == pytest.approx(cost("opt", batch))


def test_ten_thousand_fair_tests_cost_what_the_matchbox_formula_says():
    n, k = 10_001, 5_001
    instance = Instance(costs=[1], probs=[0.5], counts=[n], cuts=[k])
    middle = np.prod(1 - 0.5 / np.arange(1, k + 1))  # C(2k, k) / 4^k
    assert fast("rr3", instance) == pytest.approx(2 * k * (1 - middle), rel=1e-10)
    assert fast("opt", instance) == pytest.approx(2 * k * (1 - middle), rel=1e-10)
    assert fast("certificate", instance) == pytest.approx(k, rel=1e-10)


@pytest.mark.parametrize("classes", [1, 2, 5])
def test_an_order_has_the_same_bits_alone_and_side_by_side(classes):
    batch = draw(37, n=9, classes=classes, costs="integer(0, 3)", probs="beta(0.02, 0.02)")
    alone = [cost("rr3", batch.take(np.array([row])))[0] for row in range(len(batch))]
    assert cost("rr3", batch).tobytes() == np.array(alone).tobytes()
