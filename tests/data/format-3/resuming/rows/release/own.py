import numba
import numpy as np

from ssclass.workers import batched, quantity


def power(costs, probs, cuts, weights, alpha=1):
    return np.argsort(costs / (weights * (probs + alpha)), kind="stable")


@batched
def rule(costs, probs, cuts, weights, untested, score):
    chances = np.where((score < cuts[:, 0])[:, None], probs, 1 - probs)
    return np.where(untested, costs / (weights * chances + 0.01), np.inf).argmin(axis=1)


@numba.njit
def compiled(costs, probs, cuts, weights, untested, score):
    return untested[score % len(untested)]


@quantity
def cheapest(costs, weights, setup):
    return costs.min() + setup


def tied(rng, n):
    """Ties as decimals that are none in doubles, and weights of each sign."""
    probs = rng.integers(1, 10, n) / 10
    costs = np.round(probs * rng.choice([26, 39], n), 6)
    weights = rng.choice([-0.5, 0, 0.5, 0.5, 1.5], n)
    weights[:3] = 0.5
    return {"costs": costs, "probs": probs, "weights": weights}


def whole(rng, n):
    probs = rng.integers(1, 10, n) / 10
    costs = np.round((1 - probs) * rng.choice([26, 39], n), 6)
    return {"costs": costs, "probs": probs, "weights": rng.choice([2, 2, 2, 2, 4], n)}


def plain(rng, n):
    probs = rng.integers(1, 10, n) / 10
    return {"costs": np.round(probs * rng.choice([26, 39], n), 6), "probs": probs}
