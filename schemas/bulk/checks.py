"""Checks arrays that come from outside before they reach a kernel, since kernels check nothing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.decimals import NoUnitError, in_steps
from ssclass.schemas.bulk.levels import by_outcome, levels_in_steps
from ssclass.schemas.errors import quote
from ssclass.schemas.instance import Shape
from ssclass.schemas.levels import SLACK
from ssclass.schemas.limits import MAX_COST_EXPONENT

_LARGEST = 10.0**MAX_COST_EXPONENT
_RANGE = f"0, or from {1 / _LARGEST:g} to {_LARGEST:g}"


class Fault(NamedTuple):
    """A row that is no instance, and what is wrong with it."""

    row: int
    problem: str


def first_fault(shape: Shape, arrays: Mapping[str, NDArray[np.float64]]) -> Fault | None:
    """Checks some of an instance's keys, in arrays that have a row for each instance."""
    has_groups = len(shape.counts) < shape.n
    for name, values in arrays.items():
        rule, is_good = _rule_for(name, values, shape)
        if has_groups and name in ("costs", "probs", "weights"):
            rule += ", and equal within a group"
            firsts = np.cumsum((0, *shape.counts[:-1]))
            is_good &= values == values[:, np.repeat(firsts, shape.counts)]
        if not is_good.all():
            row, place = np.argwhere(~is_good)[0]
            shown = f"{values[row, place]:g} among the {name} {quote(values[row].tolist())}"
            if name == "setup":
                shown = f"{values[row, place]:g} as the set-up cost"
            return Fault(int(row), f"{shown}, which must be {rule}")
    if "chances" in arrays:
        return _fault_in_levels(
            *(by_outcome(arrays[key], shape.n) for key in ("chances", "levels"))
        )
    return _without_normal_form(arrays["weights"]) if "weights" in arrays else None


def _fault_in_levels(chances: NDArray[np.float64], levels: NDArray[np.float64]) -> Fault | None:
    is_wrong = abs(chances.sum(axis=0) - 1) > SLACK
    if is_wrong.any():
        row, test = np.argwhere(is_wrong)[0]
        shown = quote(chances[:, row, test].tolist())
        return Fault(int(row), f"the chances {shown} of test {test}, which must add up to 1")
    try:
        levels_in_steps(levels, np.empty((levels.shape[1], 0)))
    except NoUnitError as error:
        return Fault(error.row, f"the levels {quote(levels[:, error.row].T.tolist())}: {error}")
    return None


def _rule_for(
    name: str, values: NDArray[np.float64], shape: Shape
) -> tuple[str, NDArray[np.bool_]]:
    """Returns what the values must be, and where they are."""
    is_in_range = (values == 0) | ((abs(values) >= 1 / _LARGEST) & (abs(values) <= _LARGEST))
    if name in ("costs", "setup"):
        return _RANGE, is_in_range & (values >= 0)
    if name in ("probs", "chances"):
        return "from 0 to 1", (values >= 0) & (values <= 1)
    if name in ("weights", "levels"):
        return f"{_RANGE} in size", is_in_range
    if shape.problem.has_weights:
        return "rising", is_in_range & (np.diff(values, prepend=-np.inf) > 0)
    is_good = (values == np.floor(values)) & (np.diff(values, prepend=0) > 0) & (values <= shape.n)
    return f"whole, rising, and from 1 to {shape.n}", is_good


def _without_normal_form(weights: NDArray[np.float64]) -> Fault | None:
    try:
        in_steps(weights, weights[:, :0])
    except NoUnitError as error:
        return Fault(error.row, f"the weights {quote(weights[error.row].tolist())}: {error}")
    return None
