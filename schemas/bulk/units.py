"""Brings many instances' weights and cuts to whole numbers, as `Scale` does for one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.limits import MAX_WEIGHT
from ssclass.schemas.numbers import exact
from ssclass.schemas.scale import ROUNDING, Scale

_MOST_PLACES = 9
_LARGEST_DECIMAL = 1e12  # in its last place. Up to here, a double tells which decimal it is


class Steps(NamedTuple):
    """Weights and cuts in the unit of each instance's normal form."""

    weights: NDArray[np.int64]  # with their signs
    cuts: NDArray[np.int64]  # counted from the lowest score


class NoUnitError(ValueError):
    """An instance's weights have no common unit within the limit."""

    def __init__(self, row: int, problem: object) -> None:
        super().__init__(str(problem))
        self.row = row


def in_steps(weights: NDArray[np.float64], cuts: NDArray[np.float64]) -> Steps:
    """Takes each weight as its shortest decimal. Both arrays have a row for each instance."""
    steps = Steps(np.zeros(weights.shape, np.int64), np.zeros(cuts.shape, np.int64))
    left = np.arange(len(weights))
    for places in range(_MOST_PLACES + 1):
        power = 10.0**places
        scaled = np.rint(weights[left] * power)
        is_decimal = ((scaled / power == weights[left]) & (abs(scaled) < _LARGEST_DECIMAL)).all(1)
        whole = np.where(is_decimal[:, None], scaled, 0).astype(np.int64)
        units = np.gcd.reduce(whole, axis=1)[:, None]
        whole //= np.maximum(units, 1)
        totals = abs(whole).sum(axis=1)
        fits = (totals > 0) & (totals <= MAX_WEIGHT)
        rows = left[fits]
        steps.weights[rows] = whole[fits]
        steps.cuts[rows] = _cut_steps(whole[fits], cuts[rows] * power / units[fits])
        left = left[~fits]
    for row in left.tolist():
        steps.weights[row], steps.cuts[row] = _in_fractions(row, weights[row], cuts[row])
    return steps


def _cut_steps(weights: NDArray[np.int64], cuts: NDArray[np.float64]) -> NDArray[np.int64]:
    """A cut that is above a score only by rounding is that score, unless that is the lowest."""
    totals = abs(weights).sum(axis=1, keepdims=True)
    heights = (cuts - weights.clip(max=0).sum(axis=1, keepdims=True)).clip(-1, totals + 1)
    steps = np.ceil(heights - float(ROUNDING) * totals)
    # The lowest score itself can come out a few roundings too high.
    is_above_the_lowest = heights > 2.0**-51 * abs(cuts)
    return np.where(is_above_the_lowest, steps.clip(1), 0).astype(np.int64)


def _in_fractions(
    row: int, weights: NDArray[np.float64], cuts: NDArray[np.float64]
) -> tuple[list[int], list[int]]:
    decimals = [exact(weight) for weight in weights.tolist()]
    try:
        scale = Scale.of(decimals)
    except ValueError as error:
        raise NoUnitError(row, error) from None
    settled = scale.settled([exact(cut) for cut in cuts.tolist()])
    cut_steps = [min(max(scale.step(cut), 0), scale.total + 1) for cut in settled]
    return [int(weight / scale.unit) for weight in decimals], cut_steps
