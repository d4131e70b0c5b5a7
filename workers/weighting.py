"""Drawn weights: the cuts that go with them, and the way to the normal form."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ssclass.schemas import families
from ssclass.schemas.numbers import exact
from ssclass.schemas.scale import Scale
from ssclass.workers.batch import Batch, Flags, Floats, Ints


def narrowed(values: Floats) -> Any:
    """As integers if they are all whole, which keeps them on the quick way."""
    is_whole = (abs(values) < 2**31).all() and (values == np.rint(values)).all()
    return values.astype(np.int64) if is_whole else values


def is_plain(*arrays: Any) -> bool:
    return all(each.dtype == np.int64 and (each > 0).all() for each in arrays)


def scales(weights: Any) -> list[Scale]:
    return [Scale.of([*map(exact, row)]) for row in weights.tolist()]


def distinct(draws: Floats, totals: Ints) -> Ints:
    """For each row of uniform numbers, as many different numbers up to its total (Floyd)."""
    count, found = draws.shape[1], np.empty(draws.shape, np.int64)
    for j in range(count):
        top = np.maximum(totals, count) - count + j + 1
        pick = (draws[:, j] * top).astype(np.int64) + 1
        found[:, j] = np.where((found[:, :j] == pick[:, None]).any(axis=1), top, pick)
    return np.sort(found)


def cuts_for(family: str, weights: Any, draws: Floats) -> Any:
    """A family of cuts ranges over the normal form. A list is in the score's own units."""
    count, (name, parameters) = draws.shape[1], families.parse("cuts", family)
    if name == families.LIST:
        return np.tile(np.array(parameters, np.int64), (len(weights), 1))
    found = [] if is_plain(weights) else scales(weights)
    units = None if found else np.gcd.reduce(weights, axis=1)
    totals = np.array([each.total for each in found]) if found else weights.sum(axis=1) // units
    if name == "random":
        steps = distinct(draws, totals)
    else:
        values, places = np.unique(totals, return_inverse=True)
        rows = [families.spread_cuts(family, total, count + 1) for total in values.tolist()]
        steps = np.array([[*row, *row[-1:] * (count - len(row))] for row in rows], np.int64)[places]
    if units is not None:
        return steps * units[:, None]
    scores = [
        [float(s.score(k)) for k in row] for s, row in zip(found, steps.tolist(), strict=True)
    ]
    return np.array(scores, np.float64)


def settled(weights: Any, cuts: Any) -> Any:
    """Takes a cut that is above a score only by a double's rounding as that score."""
    if is_plain(weights) and cuts.dtype == np.int64:
        return cuts
    rows = []
    for scale, row in zip(scales(weights), cuts.tolist(), strict=True):
        rows.append([_double_up_to(cut) for cut in scale.settled([exact(cut) for cut in row])])
    return narrowed(np.array(rows, np.float64))


def _double_up_to(number: Fraction | int) -> float:
    """Returns the nearest double whose shortest decimal is not above the number."""
    double = float(number)
    return double if exact(double) <= number else math.nextafter(double, -math.inf)


def standing(weights: Any, cuts: Any) -> Flags:
    """Which cuts some score reaches and another does not. One that repeats counts once."""
    is_new = np.diff(cuts, prepend=-np.inf) > 0
    if is_plain(weights):
        return np.asarray(is_new & (cuts > 0) & (cuts <= weights.sum(axis=1)[:, None]))

    def is_inside(scale: Scale, cut: Fraction) -> bool:
        return 0 < scale.step(cut) <= scale.total

    rows = zip(scales(weights), cuts.tolist(), strict=True)
    inside = [[is_inside(scale, exact(cut)) for cut in row] for scale, row in rows]
    return np.asarray(is_new & np.array(inside, np.bool_))


def normal_parts(batch: Batch) -> Iterator[tuple[Ints, Batch]]:
    """Whole, positive weights over their divisor. Rows that come to differ in shape are parted."""
    assert batch.weights is not None
    units = np.gcd.reduce(batch.weights, axis=1)[:, None]
    weights, cuts = batch.weights // units, -(-batch.cuts // units)
    stands, is_unit = standing(weights, cuts), weights.max(axis=1) == 1
    kinds = 2 * stands.sum(axis=1) + is_unit
    for kind in np.unique(kinds).tolist():
        rows = np.flatnonzero(kinds == kind)
        its_cuts = cuts[rows][stands[rows]].reshape(len(rows), kind // 2)
        its_weights = None if kind % 2 else weights[rows]
        yield rows, replace(batch.take(rows), weights=its_weights, cuts=its_cuts)
