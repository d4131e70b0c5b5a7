"""Weighted scores: kernels and twins against outside values and enumeration in users' units."""

import json
from fractions import Fraction

import numpy as np
import oracle
import pytest
from scipy import optimize, stats
from support import DATA, batch_of, batches, cost, draw, fast, population, twin

from ssclass import pipeline
from ssclass.schemas import Instance
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.results import NUMBERS
from ssclass.workers import kernels
from ssclass.workers.exact import covers
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.method import Method
from ssclass.workers.strategies.registry import BUILT_IN, built_in

CASES = json.loads((DATA / "weighted.json").read_text())
CASES += json.loads((DATA / "two-covers.json").read_text())
NAMES = [name for name, each in BUILT_IN.items() if each.knows(Problem.WEIGHTED)]
WEIGHTS = {"weights": "integer(1, 10)"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_outside_values_are_reproduced(case):
    instance = Instance(**case)
    for name, value in case["expected"].items():
        assert fast(name, instance) == pytest.approx(value, rel=1e-12), name
        assert float(twin(name, instance)) == pytest.approx(value, rel=1e-12), name


def walked(instance, tree):
    """Follows the tree on every outcome, and checks where it stops."""

    def tests_on(x):
        tests, at = [], 0 if tree.steps else instance.class_names[0]
        while isinstance(at, int):
            tests.append((step := tree.steps[at]).test)
            at = step.on_one if x[step.test] else step.on_zero
        assert oracle.proves(instance, x, tests)
        assert at == instance.class_names[oracle.class_on(instance, x)]
        return tests

    return oracle.expected(instance, tests_on)


@pytest.mark.parametrize("seed", range(120))
def test_costs_equal_plain_enumeration(seed):
    instance = oracle.weighted(seed)
    table = pipeline.evaluate(instance, strategies=[*NAMES, "knapsack(2.5)"])
    orders = {name: order for name, order in table.select("strategy", "order").rows() if order}
    truth = {name: oracle.order_cost(instance, order) for name, order in orders.items()} | {
        "opt": oracle.opt(instance),
        "opt-verify": oracle.opt_verify(instance),
        "opt-nonadaptive": oracle.opt_nonadaptive(instance),
        "certificate": oracle.certificate(instance),
    }
    for name in "greedy", "dual-greedy", "two-covers":
        truth[name] = walked(instance, pipeline.decision_tree(instance, strategy=name))
    assert truth["two-covers"] <= 14 * truth["opt-verify"]
    for name, value in truth.items():
        assert twin(name, instance) == value, name
        assert fast(name, instance) == pytest.approx(float(value), rel=1e-12, abs=0), name
    assert walked(instance, pipeline.decision_tree(instance)) == truth["opt"]
    bound = twin("lower-bound", instance.normal)
    assert bound <= truth["opt"] and fast("lower-bound", instance) == pytest.approx(
        float(bound), rel=1e-9
    )
    chances = [0] * instance.classes
    for x, chance in oracle.outcomes(instance):
        chances[oracle.class_on(instance, x)] += chance
    assert table["class_probabilities"][0].to_list() == pytest.approx([*map(float, chances)])


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["unit", "integer(1, 10)", "pareto(0.5, 300)"])
@pytest.mark.parametrize(
    "grid", [{}, {"costs": "integer(0, 4)", "probs": "constant(0.3)", "groups": "even(4)"}]
)
def test_kernels_on_drawn_instances_equal_their_twins(weights, grid):
    for part in batches(12, n=8, weights=weights, **grid):
        instances = [as_instance(part, row).normal for row in range(len(part))]
        for name in {*NAMES, "knapsack(3)"} - {"random"}:
            wanted = [float(twin(name, each)) for each in instances]
            assert cost(name, part) == pytest.approx(wanted, rel=1e-9), name


def test_knapsack_follows_its_definition_on_a_case_worked_step_by_step():
    """Test 4 is free. At b = 1 the zeros take 1, and the ones 0; at b = 2 the zeros take 3."""
    fields = {"costs": [1, 1, 3, 2, 0, 2], "probs": [0.9, 0.2, 0.5, 0.1, 0.5, 0.6], "cuts": [3]}
    assert covers.knapsack(Instance(**fields), 1) == [4, 1, 0, 3, 5, 2]
    # At scale 1 test 1 leads, but at 0.8 it is rich; from scale 8 on, only the heavy test 0 is.
    assert covers.knapsack(Instance(**fields, weights=[16, 1, 1, 1, 1, 1]), 1)[:3] == [4, 0, 1]


def test_the_bound_is_below_opt_and_holds_the_linear_program():
    for part in batches(3000, n=9, costs="log-uniform", probs="beta", **WEIGHTS):
        assert (cost("lower-bound", part) <= cost("opt", part) * (1 + 1e-12)).all()
    instance = as_instance(draw(1, n=200, cuts=[300, 400], **WEIGHTS), 0)
    c, p, a = (np.array(each, float) for each in (instance.costs, instance.probs, instance.weights))
    chances = pipeline.evaluate(instance, strategies="rr2")["class_probabilities"][0].to_numpy()
    needs = chances @ [0, 300, 400], chances @ [a.sum() - 299, a.sum() - 399, 0]
    program = optimize.linprog(c, -np.stack([p * a, (1 - p) * a]), -np.array(needs), bounds=(0, 1))
    assert fast("lower-bound", instance) == pytest.approx(program.fun, rel=1e-7)


def test_monte_carlo_counts_the_same_samples_that_plain_python_does():
    batch = batches(1, n=7, **WEIGHTS)[0]
    drawn = []
    instance = as_instance(batch, 0)
    names = ["rr3", "greedy", "dual-greedy", "two-covers"]
    simulators = [BUILT_IN[name].on(Problem.WEIGHTED).simulator(batch) for name in names]
    simulators.append(lambda _, samples, __: drawn.append(samples.outcomes[0].copy()))
    means = kernels.sampling.estimate(batch, simulators, 700)[0][:-1, 0]
    outcomes = np.unpackbits(drawn[0].view(np.uint8), axis=1, bitorder="little")[:, :700].T
    for name, mean in zip(names, means, strict=True):
        steps, paid = pipeline.decision_tree(instance, strategy=name).steps, Fraction(0)
        for x in outcomes:
            at = 0
            while isinstance(at, int):
                paid += instance.costs[steps[at].test]
                at = steps[at].on_one if x[steps[at].test] else steps[at].on_zero
        assert mean == pytest.approx(float(paid / 700), rel=1e-12), name


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["integer(1, 2)", "pareto"])
def test_an_instance_does_not_depend_on_its_neighbours(weights):
    instances = population(60, seed=1, n=4, weights=weights)
    method = Method(tuple(map(built_in, NAMES)), built_in("opt"), "both", 70)
    together = method.compute(instances, np.arange(60))
    for index in range(60):
        alone = method.compute(instances, np.array([index]))
        for key in (*NUMBERS, "fell_back"):
            np.testing.assert_array_equal(
                getattr(alone, key)[0], getattr(together, key)[index], key
            )


def test_families_of_weights_and_their_cuts_have_their_distributions():
    def draw(count, **grid):
        return population(count, **grid).draw(np.arange(count))

    batch = draw(20_000, n=4, **WEIGHTS)
    assert stats.chisquare(np.bincount(batch.weights.ravel())[1:]).pvalue > 1e-3
    tail = draw(20_000, n=4, weights="pareto(1, 50)").weights
    assert [(tail >= k).mean() for k in (1, 2, 10, 50, 51)] == pytest.approx(
        [1, 0.5, 0.1, 0.02, 0], abs=0.006
    )
    same = draw(400_000, n=2, weights="integer(2, 3)")
    pairs = same.cuts[same.weights.sum(axis=1) == 5]
    assert stats.chisquare(counts := np.unique(pairs, axis=0, return_counts=True)[1]).pvalue > 1e-3
    assert len(counts) == 10 and (same.cuts[same.weights.sum(axis=1) == 6] == [3, 6]).all()
    for cuts, wanted in ("majority", [7]), ("and", [13]), ("even", [5, 10]), ("fractions", [4, 10]):
        batch = draw(500, n=3, cuts=cuts, **WEIGHTS)
        assert batch.cuts[batch.weights.sum(axis=1) == 13][0].tolist() == wanted


def test_equal_weights_are_the_unweighted_problem():
    plain = oracle.awkward(5, 6, 6)
    scaled = Instance(
        **plain.model_dump() | {"weights": [2.5] * 6, "cuts": [2.5 * c - 1 for c in plain.cuts]}
    )
    assert batch_of(scaled).weights is None
    assert pipeline.evaluate(scaled).equals(pipeline.evaluate(plain))


@pytest.mark.slow
def test_ties_between_drawn_tests_go_to_the_lower_index():
    for part in batches(150, n=6, costs="integer(1, 10)", probs="constant(0.3)", **WEIGHTS):
        instances = [as_instance(part, row).normal for row in range(len(part))]
        for name in "zeros-first", "ones-first", "rr3", "knapsack", "dual-greedy", "greedy":
            wanted = [float(twin(name, each)) for each in instances]
            assert cost(name, part) == pytest.approx(wanted, rel=1e-12), name


def test_dual_greedy_keeps_a_cheap_tests_share_of_a_dear_ones_residual():
    fields = {"probs": [0, 1, 1, 1, 1], "weights": [1, 1, 2, 4, 2], "cuts": [3, 8]}
    assert fast("dual-greedy", Instance(costs=[1, 1e20, 1e20, 1e20, 2], **fields)) == 2e20
