"""Draws from the built-in families. Each value depends only on a key and its instance's index."""

from dataclasses import dataclass

import numpy as np

from ssclass.schemas.naming import families
from ssclass.workers import kernels, streams
from ssclass.workers.batch import Floats, Ints

# Probabilities have twelve decimals, so that the printed instance is the one that was solved.
_PROBABILITY_STEPS = 1e12


@dataclass(frozen=True)
class Dice:
    """The random numbers of some instances of one cell. Every array has a row for each."""

    key: int
    indices: Ints

    def uniforms(self, stream: int, count: int) -> Floats:
        """Returns `count` numbers between 0 and 1 for each instance."""
        return kernels.basics.philox.uniforms(np.uint64(self.key), self.indices, stream, count)


def probs(family: str, dice: Dice, count: int) -> tuple[Floats, Floats]:
    """Returns p and 1 - p."""
    steps = np.rint(_unrounded_probs(family, dice, count) * _PROBABILITY_STEPS)
    p = steps / _PROBABILITY_STEPS
    q = (_PROBABILITY_STEPS - steps) / _PROBABILITY_STEPS
    return p, q


def _unrounded_probs(family: str, dice: Dice, count: int) -> Floats:
    u = dice.uniforms(streams.PROBS, count)
    match families.parse("probs", family):
        case "uniform", (low, high):
            return low + (high - low) * u
        case "beta", (a, b):
            key = np.uint64(dice.key)
            return kernels.basics.variates.betas(key, dice.indices, streams.PROBS, count, a, b)
        case "extreme", (width,):
            return np.where(u < 0.5, 2 * width * u, 1 - 2 * width * (1 - u))
        case "constant", (p,):
            return np.full_like(u, p)
    raise NotImplementedError(family)


def level_chances(family: str, probs: Floats) -> Floats:
    """Returns (levels, m, tests) chances, from (draws, m, tests) probabilities."""
    name, (count,) = families.parse("levels", family)
    at_least = np.zeros((int(count) + 1, *probs.shape[1:]))  # the chance of each level or more
    at_least[0] = 1
    for step in range(1, int(count)):
        if name == "graded":
            at_least[step] = at_least[step - 1] * probs[step - 1]
        else:
            at_least[1:] = at_least[1:] * (1 - probs[0]) + at_least[:-1] * probs[0]
    steps = np.minimum.accumulate(np.rint(at_least * _PROBABILITY_STEPS))
    return np.asarray((steps[:-1] - steps[1:]) / _PROBABILITY_STEPS)


def draws_for_levels(family: str) -> int:
    """Returns how many probabilities a test with these levels takes."""
    return families.level_count(family) - 1 if family.startswith("graded") else 1


def _pareto(u: Floats, shape: float) -> Floats:
    return kernels.basics.variates.power(u, np.full_like(u, -1 / shape))


def costs(family: str, dice: Dice, p: Floats, q: Floats) -> Floats:
    """Returns a cost for each probability."""
    count = p.shape[1]
    u = dice.uniforms(streams.COSTS, count)
    match families.parse("costs", family):
        case "unit", ():
            return np.ones_like(u)
        case "uniform", (low, high):
            return low + (high - low) * u
        case "integer", (low, high):
            return low + np.floor((high - low + 1) * u)
        case "log-uniform", (low, high):
            return low * kernels.basics.variates.power(np.full_like(u, high / low), u)
        case "pareto", (shape,):
            return _pareto(u, shape)
        case "exponential", (mean,):
            return np.asarray(-mean * kernels.basics.variates.logarithms(u))
        case "lognormal", (mu, sigma):
            key = np.uint64(dice.key)
            return kernels.basics.variates.lognormals(
                key, dice.indices, streams.COSTS, count, mu, sigma
            )
        case "correlated", (weight,):
            followed = p if weight > 0 else q
            return 1 + 99 * (abs(weight) * followed + (1 - abs(weight)) * u)
    raise NotImplementedError(family)


def weights(family: str, dice: Dice, count: int) -> Ints:
    """Returns whole, positive weights."""
    u = dice.uniforms(streams.WEIGHTS, count)
    match families.parse("weights", family):
        case "unit", ():
            return np.ones(u.shape, np.int64)
        case "integer", (low, high):
            return np.asarray(low + np.floor((high - low + 1) * u), np.int64)
        case "pareto", (shape, high):
            return np.floor(_pareto(u, shape)).clip(1, high).astype(np.int64)
    raise NotImplementedError(family)


def cuts(family: str, dice: Dice, n: int, classes: int) -> Ints:
    """Returns the cuts of instances without weights."""
    if family in ("random", families.INNER):
        highest = n if family == "random" else n - 1
        shuffled = kernels.basics.philox.shuffles(dice.uniforms(streams.CUTS, classes - 1), highest)
        return np.sort(shuffled[:, : classes - 1]) + 1
    fixed = np.array(families.spread_cuts(family, n, classes), np.int64)
    return np.tile(fixed, (len(dice.indices), 1))
