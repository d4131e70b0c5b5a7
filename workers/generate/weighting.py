"""Drawn weights, in the score's own units, and the cuts that go with them.

Every array has a row for each instance. It holds integers or doubles.
"""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.normal import Numbers
from ssclass.schemas.naming import families
from ssclass.schemas.numbers import exact
from ssclass.schemas.scale import Scale
from ssclass.workers.batch import Flags, Floats, Ints

Scores: TypeAlias = NDArray[Any]  # weights or cuts


def narrowed(values: Floats) -> Scores:
    """Returns the values as integers if they are all whole, which keeps them on the quick way."""
    is_whole = (abs(values) < 2**31).all() and (values == np.rint(values)).all()
    return values.astype(np.int64) if is_whole else values


def _are_whole_and_positive(weights: Scores) -> bool:
    return weights.dtype == np.int64 and bool((weights > 0).all())


def rises(numbers: Numbers) -> Scores:
    """Returns drawn weights, or else the rises between drawn levels, which span the same scores."""
    if numbers.levels is None:
        assert numbers.weights is not None
        return numbers.weights
    return np.hstack(list(np.diff(numbers.levels, axis=0)))


def scales(weights: Scores) -> list[Scale]:
    """Returns the way from each instance's units to its normal form."""
    return [Scale.of([exact(weight) for weight in row]) for row in weights.tolist()]


def distinct(draws: Floats, totals: Ints) -> Ints:
    """Turns each row of uniform numbers into as many different numbers, from 1 to its total.

    This is Floyd's algorithm.
    """
    count = draws.shape[1]
    chosen = np.empty(draws.shape, np.int64)
    for j in range(count):
        top = np.maximum(totals, count) - count + j + 1
        pick = (draws[:, j] * top).astype(np.int64) + 1
        is_taken = (chosen[:, :j] == pick[:, None]).any(axis=1)
        chosen[:, j] = np.where(is_taken, top, pick)
    return np.sort(chosen)


def cuts_for(family: str, weights: Scores, draws: Floats) -> Scores:
    """Returns cuts in the score's own units. A family ranges over each normal form's scores."""
    name, parameters = families.parse("cuts", family)
    if name == families.LIST:
        return np.tile(np.array(parameters, np.int64), (len(weights), 1))
    if _are_whole_and_positive(weights):
        units = np.gcd.reduce(weights, axis=1)
        steps = _normal_cuts(family, weights.sum(axis=1) // units, draws)
        return np.asarray(steps * units[:, None])
    by_row = scales(weights)
    steps = _normal_cuts(family, np.array([scale.total for scale in by_row]), draws)
    rows = zip(by_row, steps.tolist(), strict=True)
    return np.array([[float(scale.score(step)) for step in row] for scale, row in rows], np.float64)


def _normal_cuts(family: str, totals: Ints, draws: Floats) -> Ints:
    """Returns cuts in normal form. Where a total has no room for them all, the last is repeated."""
    if family == "random":
        return distinct(draws, totals)
    if family == families.INNER:
        highest = np.maximum(totals - 1, 1)
        return np.minimum(distinct(draws, highest), highest[:, None])
    count = draws.shape[1]
    different_totals, places = np.unique(totals, return_inverse=True)
    rows = []
    for total in different_totals.tolist():
        cuts = families.spread_cuts(family, total, count + 1)
        rows.append(cuts + cuts[-1:] * (count - len(cuts)))
    return np.array(rows, np.int64)[places]


def settled(weights: Scores, cuts: Scores) -> Scores:
    """Takes a cut that is above a score only by a double's rounding as that score."""
    if _are_whole_and_positive(weights) and cuts.dtype == np.int64:
        return cuts
    rows = []
    for scale, row in zip(scales(weights), cuts.tolist(), strict=True):
        exact_cuts = scale.settled([exact(cut) for cut in row])
        rows.append([_double_up_to(cut) for cut in exact_cuts])
    return narrowed(np.array(rows, np.float64))


def _double_up_to(number: Fraction | int) -> float:
    """Returns the nearest double whose shortest decimal is not above the number."""
    double = float(number)
    return double if exact(double) <= number else math.nextafter(double, -math.inf)


def standing(weights: Scores, cuts: Scores) -> Flags:
    """Says which cuts some score reaches and another does not. One that repeats counts once."""
    is_new = np.diff(cuts, prepend=-np.inf) > 0
    if _are_whole_and_positive(weights):
        return np.asarray(is_new & (cuts > 0) & (cuts <= weights.sum(axis=1)[:, None]))
    is_inside = [
        [0 < scale.step(exact(cut)) <= scale.total for cut in row]
        for scale, row in zip(scales(weights), cuts.tolist(), strict=True)
    ]
    return np.asarray(is_new & np.array(is_inside, np.bool_))
