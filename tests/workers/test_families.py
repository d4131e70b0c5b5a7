"""Drawn instances have the distributions that their families name, and never change."""

import hashlib
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support import WITHOUT_SETUP, draw, plain, population, small

from ssclass.pipeline.plans.algorithms import TODAY
from ssclass.pipeline.plans.legacy import OLDER
from ssclass.schemas.stored.results import NUMBERS
from ssclass.workers.generate.population import population_of
from ssclass.workers.method import Method
from ssclass.workers.strategies.registry import built_in


@pytest.mark.parametrize(
    ("key", "family", "cdf"),
    [
        ("costs", "uniform(2, 5)", stats.uniform(2, 3).cdf),
        ("costs", "log-uniform(0.1, 1e4)", stats.loguniform(0.1, 1e4).cdf),
        ("costs", "pareto(1.5)", stats.pareto(1.5).cdf),
        ("costs", "exponential(3)", stats.expon(scale=3).cdf),
        ("costs", "lognormal(1, 2)", stats.lognorm(2, scale=np.e).cdf),
        ("probs", "uniform(0.2, 0.3)", stats.uniform(0.2, 0.1).cdf),
        ("probs", "beta(0.5, 0.5)", stats.beta(0.5, 0.5).cdf),
        ("probs", "beta(2, 7)", stats.beta(2, 7).cdf),
        ("probs", "beta(30, 0.4)", stats.beta(30, 0.4).cdf),
        ("probs", "extreme(0.1)", lambda x: np.interp(x, [0, 0.1, 0.9, 1], [0, 0.5, 0.5, 1])),
    ],
)
def test_a_family_has_its_distribution(key, family, cdf):
    batch = draw(5000, n=8, **{key: family})
    assert stats.kstest((batch.costs if key == "costs" else batch.p).ravel(), cdf).pvalue > 1e-3


def is_even(values, kinds):
    counts = Counter(values)
    return len(counts) == kinds and stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_integer_costs_random_cuts_and_shuffles_are_uniform():
    batch = draw(20_000, n=4, costs="integer(3, 7)")
    assert is_even(batch.costs.ravel(), 5) and batch.costs.min() == 3
    assert is_even(map(tuple, batch.cuts), 6)
    assert is_even(map(tuple, plain("random").schedule(batch).order), 24)


@pytest.mark.parametrize(
    ("costs", "correlation"), [("correlated", 0.97), ("correlated(-0.5)", -0.71), ("uniform", 0)]
)
def test_costs_follow_probabilities_only_when_asked(costs, correlation):
    batch = draw(5000, n=8, costs=costs)
    found = np.corrcoef(batch.costs.ravel(), batch.p.ravel())[0, 1]
    assert found == pytest.approx(correlation, abs=0.02)


@pytest.mark.parametrize(
    ("family", "cuts"),
    [
        ("even", [3, 6]),
        ("majority", [5]),
        ("and", [8]),
        ("or", [1]),
        ("unanimous", [1, 8]),
        ([2, 3, 7], [2, 3, 7]),
    ],
)
def test_fixed_cuts(family, cuts):
    assert draw(2, n=8, cuts=family).cuts.tolist() == [cuts, cuts]


def method(names, samples, algorithms=TODAY):
    *strategies, baseline = (algorithms.strategy(built_in(name)) for name in (*names, "opt"))
    return Method(tuple(strategies), baseline, "both", samples)


def test_an_instance_does_not_depend_on_its_neighbours_or_on_other_strategies():
    instances = population(100, seed=1, n=8, classes=4)
    together = method(WITHOUT_SETUP, 70).compute(instances, np.arange(100))
    for column, name in enumerate(WITHOUT_SETUP):
        alone = method([name], 70).compute(instances, np.array([83]))
        for key in (*NUMBERS, "fell_back"):
            values = getattr(alone, key)[0, 0], getattr(together, key)[83, column]
            np.testing.assert_array_equal(*values, f"{name} {key}")


@pytest.mark.parametrize("algorithms", [*OLDER.values(), TODAY], ids=lambda e: e.version)
def test_stored_numbers_are_pinned(algorithms):
    """If this fails, old runs no longer reproduce: undo the change, or raise ALGORITHMS."""
    names = ("rr3", "rr2", "rr3-weighted", "random", "verify", "certificate", "opt-nonadaptive")
    grid = {
        "n": 7,
        "classes": 3,
        "costs": ["uniform", "integer", "log-uniform", "pareto", "correlated"],
        "probs": ["uniform", "beta", "beta(2, 3)", "extreme"],
    }
    digest = hashlib.sha256()
    for cell in small(grid=grid).cells:
        instances = algorithms.population(population_of(cell, 7, 20))
        results = method(names, 1100, algorithms).compute(instances, np.arange(20))
        numbers = np.stack([getattr(results, key) for key in NUMBERS])
        digest.update(np.nan_to_num(numbers, nan=-1).tobytes())
    assert digest.hexdigest()[:16] == "165499aa5e26753e"
