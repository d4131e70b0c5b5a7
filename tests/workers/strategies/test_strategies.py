"""What local search, the adaptive rules, the lower bound and groups promise."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from support import ROOT, batch_of, cost, draw, fast, plain, twin

from ssclass.pipeline.inputs.strategies import resolve_one
from ssclass.schemas import Instance
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.exact import bounds, optimum, rules


def test_no_single_move_improves_local_search():
    batch = draw(100, n=9, costs="log-uniform")
    order, least = plain("local-search").schedule(batch).order, cost("local-search", batch)
    robins = np.min([cost(name, batch) for name in ("rr3", "rr2", "rr3-weighted")], axis=0)
    assert np.all(least <= robins * (1 + 1e-9)) and np.mean(least < robins) > 0.5
    for source, target in np.ndindex(9, 9):
        moved = np.insert(np.delete(order, source, axis=1), target, order[:, source], axis=1)
        assert np.all(kernels.orders.order_cost(batch, moved) >= least * (1 - 2e-9))


@pytest.mark.parametrize("seed", range(60))
def test_thresholds_is_optimal_with_one_cut(seed):
    tests = oracle.awkward(seed, most=6)
    instance = Instance(costs=tests.costs, probs=tests.probs, cuts=[seed % tests.n + 1])
    assert twin("thresholds", instance) == oracle.opt(instance)


def test_thresholds_meets_the_closed_form_at_larger_n():
    batch = draw(40, n=22, classes=2)
    assert cost("thresholds", batch) == pytest.approx(cost("opt", batch), rel=1e-12)
    batch = draw(8, n=1000, cuts="majority")
    (means,), (errors,) = sample(batch, plain("thresholds").simulator(batch))
    assert np.all(abs(means - cost("opt", batch)) < 4 * errors)


def sample(batch, simulator, samples=1024):
    return kernels.sampling.estimate(batch, [simulator], samples)


def test_greedy_takes_the_most_progress_per_cost():
    # At the start a 1 is worth 3 + 1 and a 0 is worth 2 + 4: progress is 6 - 2 p.
    instance = Instance(costs=[4.3, 5.7, 5.1, 50], probs=[0.9, 0.1, 0.5, 0.5], cuts=[2, 4])
    assert rules.greedy(instance)(frozenset(range(4)), 0) == 1
    # After a 0 only the lower cut is open, and either outcome is worth 2.
    assert rules.greedy(instance)(frozenset({1, 2, 3}), 0) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["thresholds", "greedy", "soft"])
def test_the_compiled_walk_takes_the_tests_that_the_rational_rule_takes(name):
    instance = oracle.awkward(3, least=70, most=70)
    instance = Instance(costs=instance.costs, probs=instance.probs, cuts=[20, 33, 36, 50])
    batch, rule = batch_of(instance), getattr(rules, name)(instance)

    def slowly(states):
        pairs = zip(states.masks(batch.n), states.scores.tolist(), strict=True)
        return np.array([rule(frozenset(np.flatnonzero(u).tolist()), k) for u, k in pairs])

    walked = sample(batch, plain(name).simulator(batch), 12)
    assert np.allclose(
        walked, sample(batch, kernels.adaptive.following.simulator(batch, slowly), 12), rtol=1e-12
    )


@pytest.mark.parametrize("seed", range(150))
def test_the_lower_bound_holds_class_by_class_in_rationals(seed):
    instance = oracle.awkward(seed, most=7)
    for j, bound in enumerate(bounds.class_bounds(instance)):
        assert bound <= optimum.best_verification(instance, j)
    assert bounds.lower_bound(instance) <= optimum.opt(instance)
    assert fast("lower-bound", instance) == pytest.approx(float(bounds.lower_bound(instance)))


@pytest.mark.parametrize("costs", ["unit", "uniform", "integer(0, 3)", "pareto(0.4)", "correlated"])
@pytest.mark.parametrize("probs", ["uniform", "extreme(0.02)", "constant"])
def test_the_lower_bound_never_exceeds_opt(costs, probs):
    for shape in {"n": 11, "classes": 3}, {"n": 9, "classes": 6}, {"n": 45, "groups": "even(3)"}:
        batch = draw(400, costs=costs, probs=probs, **shape)
        assert np.all(cost("lower-bound", batch) <= cost("opt", batch) * (1 + 1e-12))


@pytest.mark.slow
def test_the_lower_bound_equals_its_twin_when_layers_are_merged():
    instance = oracle.awkward(11, least=40, most=40)
    instance = Instance(costs=range(10, 50), probs=instance.probs, cuts=[8, 19, 22, 30])
    assert bounds.lower_bound(instance) == sum(bounds.class_bounds(instance))
    assert fast("lower-bound", instance) == pytest.approx(float(bounds.lower_bound(instance)))


@pytest.mark.parametrize("classes", [3, 5])
def test_the_lower_bound_averages_97_percent_of_opt(classes):
    batch = draw(3000, n=12, classes=classes)
    assert np.mean(cost("lower-bound", batch) / cost("opt", batch)) >= 0.97


@pytest.mark.parametrize("seed", range(10))
def test_groups_cost_what_their_copies_cost_when_told_apart(seed):
    tests = oracle.awkward(seed, least=3, most=3)
    grouped = Instance(
        costs=tests.costs, probs=tests.probs, counts=[3, 3, 3], cuts=[3, 4 + seed % 5]
    )
    apart = Instance(costs=tests.costs * 3, probs=tests.probs * 3, cuts=grouped.cuts)
    for name in "opt", "opt-nonadaptive", "opt-verify":
        assert fast(name, grouped) == pytest.approx(fast(name, apart), rel=1e-12)


def test_two_hundred_free_tests_and_eight_sure_ones_show_the_known_adaptivity_gap():
    instance = Instance(
        costs=[0, 1, 1], probs=[Fraction(1, 2), 1, 0], counts=[200, 4, 4], cuts=[104]
    )
    gap = fast("opt-nonadaptive", instance) / fast("opt", instance)
    assert gap == pytest.approx(1.769, abs=5e-4)


@pytest.mark.parametrize("name", ["thresholds", "greedy", "soft"])
def test_walking_a_rules_tree_agrees_with_merging_its_paths(name):
    batch = draw(300, n=11, classes=4, costs="integer(0, 4)", probs="beta(0.05, 0.05)")
    merged = kernels.adaptive.following.exact_cost(batch, plain(name).rule(batch), 2**11).costs
    assert cost(name, batch) == pytest.approx(merged, rel=1e-12)


@pytest.mark.slow
def test_soft_is_the_rule_of_the_example():
    example = resolve_one(f"{ROOT}/examples/cuts.py:soft").on(Problem.PLAIN)
    batch = draw(40, n=18, classes=4)
    assert cost("soft", batch) == pytest.approx(example.cost(batch), rel=1e-12)
