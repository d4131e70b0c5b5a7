"""A hunt takes a test with levels as a run of two-outcome tests, its *steps*.

A step's weight is the rise to the next level, and its probability is that of getting there from the
level before. The test costs what its first step does.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, pairwise
from operator import mul

import numpy as np

from ssclass.schemas.bulk.normal import Numbers
from ssclass.schemas.instance import Instance, outcomes


def joined_numbers(numbers: Numbers, steps: int) -> Numbers:
    """Returns the instances whose tests have these steps."""
    if steps == 1:
        return numbers
    m = len(numbers)
    weights = np.ones(numbers.costs.shape) if numbers.weights is None else numbers.weights
    fails, passes, rises = (
        np.moveaxis(array.reshape(m, -1, steps), 2, 0) for array in (*numbers.chances, weights)
    )
    ones = np.ones_like(passes[:1])
    chances = np.vstack([ones, passes]).cumprod(axis=0) * np.vstack([fails, ones])
    levels = np.vstack([0 * ones, rises]).cumsum(axis=0)
    costs = np.ascontiguousarray(numbers.costs[:, ::steps])
    return replace(numbers, costs=costs, chances=chances, levels=levels, weights=None)


def joined(instance: Instance, steps: int) -> Instance:
    """Does the same for one instance, in fractions."""
    if steps == 1:
        return instance
    weights = instance.weights or (1,) * len(instance.costs)
    chances = []
    levels = []
    for first in range(0, instance.n, steps):
        run = slice(first, first + steps)
        at_least = [*accumulate(instance.probs[run], mul, initial=Fraction(1)), Fraction(0)]
        chances.append(tuple(this - above for this, above in pairwise(at_least)))
        levels.append(tuple(accumulate(map(Fraction, weights[run]), initial=Fraction(0))))
    return Instance(
        costs=instance.costs[::steps],
        chances=tuple(chances),
        levels=tuple(levels),
        cuts=instance.cuts,
        setup=instance.setup,
    )


def taken_apart(normal: Instance) -> Instance:
    """Returns the steps of an instance in normal form."""
    if not normal.levels:
        return normal
    costs, probs, weights = [], [], []
    for (cost, _), own in zip(normal.tests, outcomes(normal), strict=True):
        at_least = Fraction(1)
        for (level, chance), (next_level, _) in pairwise(own):
            costs.append(cost)
            probs.append(1 - chance / at_least if at_least else Fraction(0))
            weights.append(Fraction(next_level - level))
            at_least -= chance
    return Instance(
        costs=tuple(costs),
        probs=tuple(probs),
        weights=tuple(weights),
        cuts=normal.cuts,
        setup=normal.setup,
    )
