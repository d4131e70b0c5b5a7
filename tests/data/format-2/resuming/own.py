import numpy as np

from ssclass.workers import batched


def power(costs, probs, cuts, weights, alpha=1):
    return np.argsort(costs / (weights * (probs + alpha)), kind="stable")


@batched
def rule(costs, probs, cuts, weights, untested, score):
    chances = np.where((score < cuts[:, 0])[:, None], probs, 1 - probs)
    return np.where(untested, costs / (weights * chances + 0.01), np.inf).argmin(axis=1)


def summed(rng, n):
    """The cut is 1.2000000000000002, which 24e7a77 takes to be above the score 1.2."""
    weights = np.array([0.4, 0.8, 0.9, 0.6])
    return {"probs": rng.random(n), "weights": weights, "cuts": [weights[:2].sum()]}


def thirds(rng, n):
    return {"weights": [1 / 3, 2 / 3, 2 / 3, 1 / 3, 2 / 3]}
