"""Arithmetic on arrays of doubles, in which each double stands for its shortest decimal."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.limits import MAX_WEIGHT
from ssclass.schemas.numbers import exact
from ssclass.schemas.scale import ROUNDING, Scale

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

_DIGITS = 15  # up to so many, a double tells which decimal it is
_FEW_ROWS = 1000
_LEAST_DIFFERENCE = 1e-3  # below which 1 - p in doubles has lost too many digits


def whole_numbers(values: Floats) -> tuple[Floats, Floats]:
    """Multiplies each row by the least power of ten that makes it whole, and gives that power.

    Both are NaN for a row that would need more than fifteen digits.
    """
    whole = np.full(values.shape, np.nan)
    powers = np.full((len(values), 1), np.nan)
    left = np.arange(len(values))
    if values.shape[1] > 1 and len(values) > _FEW_ROWS:  # one column shows most long rows
        left = np.flatnonzero(~np.isnan(whole_numbers(values[:, :1])[1]))
    for places in range(_DIGITS + 1):
        power = float(10**places)
        scaled = np.rint(values[left] * power)
        fits = ((scaled / power == values[left]) & (abs(scaled) <= 10**_DIGITS)).all(axis=1)
        whole[left[fits]] = scaled[fits]
        powers[left[fits]] = power
        left = left[~fits]
        if len(left) == 0:
            break
    return whole, powers


def complements(probs: Floats) -> Floats:
    """Returns 1 - p for each decimal p: rounded once if it is short, and else to 13 digits."""
    one = float(10**_DIGITS)
    steps = np.rint(probs * one)
    is_short = steps / one == probs
    differences = np.where(is_short, (one - steps) / one, 1 - probs)
    is_coarse = ~is_short & (differences < _LEAST_DIFFERENCE)
    differences[is_coarse] = [float(1 - exact(p)) for p in probs[is_coarse].tolist()]
    return differences


def sums(values: Floats) -> Floats:
    """Returns the sum of each row, in which 0.1 and 0.2 make 0.3."""
    whole, powers = whole_numbers(values)
    exact_sums = whole.sum(axis=1) / powers[:, 0]
    return np.asarray(np.where(np.isnan(exact_sums), values.sum(axis=1), exact_sums))


class Steps(NamedTuple):
    """Weights and cuts in the unit of each instance's normal form."""

    weights: Ints  # with their signs
    cuts: Ints  # counted from the lowest score


class NoUnitError(ValueError):
    """An instance's weights have no common unit within the limit."""

    def __init__(self, row: int, problem: object) -> None:
        super().__init__(str(problem))
        self.row = row


def in_steps(weights: Floats, cuts: Floats) -> Steps:
    """Does for many instances what `Scale` does for one. Both arrays have a row for each."""
    scaled, powers = whole_numbers(weights)
    whole = np.nan_to_num(scaled).astype(np.int64)
    units = np.maximum(np.gcd.reduce(whole, axis=1, keepdims=True), 1)
    whole //= units
    steps = Steps(whole, _cut_steps(whole, cuts * np.nan_to_num(powers) / units))
    totals = abs(whole).sum(axis=1, dtype=np.float64)
    for row in np.flatnonzero((totals == 0) | (totals > MAX_WEIGHT)).tolist():
        steps.weights[row], steps.cuts[row] = _in_fractions(row, weights[row], cuts[row])
    return steps


def _cut_steps(weights: Ints, cuts: Floats) -> Ints:
    """Returns the cuts in steps of the normal form.

    A cut that is above a score only by rounding is that score, unless that is the lowest.
    """
    totals = abs(weights).sum(axis=1, keepdims=True)
    heights = (cuts - weights.clip(max=0).sum(axis=1, keepdims=True)).clip(-1, totals + 1)
    steps = np.ceil(heights - float(ROUNDING) * totals)
    # The lowest score itself can come out a few roundings too high.
    is_above_the_lowest = heights > 2.0**-51 * abs(cuts)
    return np.where(is_above_the_lowest, steps.clip(1), 0).astype(np.int64)


def _in_fractions(row: int, weights: Floats, cuts: Floats) -> tuple[list[int], list[int]]:
    decimals = [exact(weight) for weight in weights.tolist()]
    try:
        scale = Scale.of(decimals)
    except ValueError as error:
        raise NoUnitError(row, error) from None
    settled = scale.settled([exact(cut) for cut in cuts.tolist()])
    cut_steps = [min(max(scale.step(cut), 0), scale.total + 1) for cut in settled]
    return [int(weight / scale.unit) for weight in decimals], cut_steps
