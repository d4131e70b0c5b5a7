"""The split bound against its definition and the optimum, and Monte Carlo on the excess."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from scipy.optimize import linprog
from support import batch_of, batches, cost, draw, fast, twin

from ssclass.schemas import Instance
from ssclass.workers import kernels
from ssclass.workers.exact import split
from ssclass.workers.exact.scores import gains, requirements
from ssclass.workers.kernels.sampling import no_samples
from ssclass.workers.strategies.registry import built_in


def mean_cheapest_proof(instance, theta):
    """With one theta for every sum, straight from the charges."""
    total = 0
    for x, chance in oracle.outcomes(instance):
        needs = requirements(instance)[oracle.class_on(instance, x)]
        for outcome, wanted in zip((1, 0), needs, strict=True):
            share = theta if outcome else 1 - theta
            is_pivotal = sum(x) - outcome + 1 in instance.cuts
            charges = [
                c if is_pivotal else c * share / (theta * p + (1 - theta) * (1 - p))
                for (c, p), bit in zip(instance.tests, x, strict=True)
                if bit == outcome
            ]
            total += chance * sum(sorted(charges)[:wanted])
    return total


@pytest.mark.parametrize("seed", range(80))
def test_the_bound_is_the_mean_cheapest_proof_and_never_above_the_best_verifiers(seed):
    instance = oracle.awkward(seed)
    for theta in Fraction(3, 16), Fraction(1, 2):
        assert sum(split.terms(instance, theta)) == mean_cheapest_proof(instance, theta)
    bound = split.bound(instance)
    assert oracle.certificate(instance) <= bound <= oracle.opt_verify(instance)
    assert len(instance.cuts) > 1 or bound == oracle.opt(instance)
    assert kernels.split.bound(batch_of(instance))[0] == pytest.approx(float(bound), rel=1e-12)
    assert twin("split-bound", instance) == max(bound, twin("lower-bound", instance))


def linear_program(instance):
    """The least cost, if each test may be skipped in part for each sum of the others."""
    tests = range(instance.n)
    scores = gains(instance, tests)
    needs = requirements(instance)
    rows = [(outcome, score) for outcome in (0, 1) for score in scores]
    savings, columns = [0], [np.zeros(len(rows))]
    for test, ((c, p), a) in enumerate(zip(instance.tests, instance.weights, strict=True)):
        for s, chance in gains(instance, set(tests) - {test}).items():
            if oracle.class_of(instance, s) == oracle.class_of(instance, s + a):
                savings.append(-c * chance)
                uses = {(0, s): a * (1 - p) * chance, (1, s + a): a * p * chance}
                columns.append([uses.get(row, 0) for row in rows])
    room = []
    for outcome, score in rows:
        alpha, beta = needs[oracle.class_of(instance, score)]
        room.append(scores[score] * (score - alpha if outcome else max(scores) - score - beta))
    best = linprog(
        np.array(savings, float), np.array(columns, float).T, np.array(room, float), bounds=(0, 1)
    )
    return float(sum(c for c, _ in instance.tests)) + best.fun


@pytest.mark.parametrize("seed", range(80))
def test_with_weights_it_is_a_dual_of_the_program_and_never_above_opt(seed):
    instance = oracle.weighted(seed)
    assert twin("lower-bound", instance) <= twin("split-bound", instance) <= oracle.opt(instance)
    assert fast("split-bound", instance) == pytest.approx(
        float(twin("split-bound", instance)), rel=1e-11
    )
    if instance.normal.weights:
        assert split.weighted_bound(instance.normal) <= linear_program(instance.normal) + 1e-7


def test_with_weights_a_few_sweeps_nearly_solve_the_program():
    rng = np.random.default_rng(0)
    instance = Instance(
        costs=rng.integers(1, 100, 14),
        probs=rng.integers(1, 20, 14) / 20,
        weights=[1, 2, 3, 5, 8, 3, 4] * 2,
        cuts=[15, 35],
    )
    assert 0.99 <= fast("split-bound", instance) / linear_program(instance) <= 1 + 1e-9


@pytest.mark.parametrize("costs", ["unit", "integer(0, 3)", "log-uniform(1e-20, 1e20)"])
@pytest.mark.parametrize("probs", ["uniform", "beta(0.05, 0.05)"])
@pytest.mark.parametrize("more", [{}, {"weights": "integer(1, 6)"}, {"setup": 3}], ids=str)
def test_rounding_never_takes_it_above_opt(costs, probs, more):
    for batch in batches(150, n=7, classes=4, costs=costs, probs=probs, **more):
        assert np.all(cost("split-bound", batch) <= cost("opt", batch) * (1 + 1e-12))


def test_it_is_tight_where_the_lower_bound_is_not():
    batch = draw(200, n=24, classes=5)
    assert np.mean(cost("split-bound", batch) / cost("opt", batch)) > 0.98
    batch = draw(20, n=60, weights="integer(1, 10)")
    assert np.mean(cost("split-bound", batch) / cost("lower-bound", batch)) > 1.05


def on_the_excess(name, batch, samples=1024):
    simulator = built_in(name).on(batch.problem).simulator(batch)
    (means,), (errors,) = kernels.excess.estimate(batch, [simulator], samples)
    return means, errors


@pytest.mark.parametrize("seed", range(60))
def test_over_all_outcomes_the_bound_and_the_excess_add_up_to_the_cost(seed):
    instance = (oracle.weighted(seed) if seed % 2 else oracle.awkward(seed)).normal
    if seed % 3 == 0:  # so that a charge is far above its cost
        instance = Instance(**instance.model_dump() | {"probs": ["0.01", *instance.probs[1:]]})
    batch = batch_of(instance)
    outcomes, chances = zip(*oracle.outcomes(instance), strict=True)
    bits = np.zeros((1, instance.n, 1024), np.uint8)
    bits[0, :, : len(outcomes)] = np.transpose(outcomes)
    words = np.packbits(bits, axis=2, bitorder="little").view(np.uint64)
    used = np.packbits(np.arange(1024) < len(outcomes), bitorder="little").view(np.uint64)[None]
    samples = no_samples()._replace(
        outcomes=words,
        used=used,
        size=len(outcomes),
        taken=0 * words,
        paid=np.zeros((1, len(outcomes))),
    )
    built_in("greedy").on(batch.problem).simulator(batch)(slice(0, 1), samples, np.zeros((1, 4)))
    module = kernels.weighted_split if instance.weights else kernels.split
    (bound,), (excesses,) = module.excesses(batch, samples)
    wanted = float(twin("greedy", instance))
    assert bound + excesses @ np.array(chances, float) == pytest.approx(wanted, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("soft", {"n": 20}),
        ("soft", {"n": 12, "probs": "extreme(0.002)"}),
        ("soft", {"n": 14, "costs": "log-uniform(1, 1000)", "probs": "beta(0.3, 0.3)"}),
        ("greedy", {"n": 16, "classes": 2, "probs": "beta(0.2, 1)"}),
        ("thresholds", {"n": 14, "classes": 5, "setup": 10}),
        ("dual-greedy", {"n": 12}),
        ("greedy", {"n": 12, "weights": "integer(1, 10)"}),
        ("dual-greedy", {"n": 12, "weights": "integer(1, 10)", "probs": "beta(0.1, 0.1)"}),
    ],
    ids=str,
)
def test_the_estimates_have_no_bias_and_their_error_bars_cover(name, grid):
    batch = draw(600, **grid)
    means, errors = on_the_excess(name, batch)
    misses = means - cost(name, batch)
    assert np.mean(abs(misses) <= 1.96 * errors) >= 0.93
    assert abs(misses.sum()) < 4 * np.sqrt(np.sum(errors**2))


def test_a_rare_score_gets_no_price_that_the_samples_would_miss():
    instance = Instance(
        costs=[48, 60, 83, 88, 3, 54, 50, 3, 5, 10],
        probs=[0.99, 1, 1e-4, 0.01, 0.999, 0, 0.999, 0, 1e-4, 1e-4],
        weights=[2, 3, 4, 2, 4, 5, 4, 4, 1, 4],
        cuts=[9, 13],
    )
    (mean,), (error,) = on_the_excess("dual-greedy", batch_of(instance))
    assert abs(mean - fast("dual-greedy", instance)) < 3 * error


def test_the_optimal_rule_for_one_cut_has_no_noise():
    batch = draw(20, n=60, classes=2, probs="uniform(0.2, 0.8)")
    means, _ = on_the_excess("thresholds", batch, samples=16)
    assert means == pytest.approx(cost("opt", batch), rel=1e-9)


@pytest.mark.slow
def test_the_excess_of_soft_has_a_tenth_of_the_variance():
    batch = draw(60, n=100)
    _, errors = on_the_excess("soft", batch)
    simulator = built_in("soft").on(batch.problem).simulator(batch)
    _, (plain_errors,) = kernels.sampling.estimate(batch, [simulator], 1024)
    assert np.sum(plain_errors**2) > 10 * np.sum(errors**2)
