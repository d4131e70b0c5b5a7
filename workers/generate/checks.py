"""Checks arrays that come from outside before they reach a kernel, since kernels check nothing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ssclass.schemas.errors import quote
from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_COST_EXPONENT, MAX_WEIGHT
from ssclass.schemas.problems import Problem
from ssclass.workers.batch import Flags, Floats, first_tests
from ssclass.workers.generate import weighting

_LARGEST = 10.0**MAX_COST_EXPONENT
_RANGE = f"0, or from {1 / _LARGEST:g} to {_LARGEST:g}"


class Fault(NamedTuple):
    """A row that is no instance, and what is wrong with it."""

    row: int
    problem: str


def first_fault(shape: Shape, arrays: Mapping[str, Floats]) -> Fault | None:
    """Checks some of "costs", "probs", "cuts" and "weights", with a row for each instance."""
    has_groups = len(shape.counts) < shape.n
    for name, values in arrays.items():
        rule, is_good = _rule_for(name, values, shape)
        if has_groups and name != "cuts":
            rule += ", and equal within a group"
            is_good &= values == values[:, np.repeat(first_tests(shape.counts), shape.counts)]
        if not is_good.all():
            row, place = np.argwhere(~is_good)[0]
            shown = f"{values[row, place]:g} among the {name} {quote(values[row].tolist())}"
            return Fault(int(row), f"{shown}, which must be {rule}")
    return _without_normal_form(arrays["weights"]) if "weights" in arrays else None


def _rule_for(name: str, values: Floats, shape: Shape) -> tuple[str, Flags]:
    """Returns what the values must be, and where they are."""
    is_in_range = (values == 0) | ((abs(values) >= 1 / _LARGEST) & (abs(values) <= _LARGEST))
    if name == "costs":
        return _RANGE, is_in_range & (values >= 0)
    if name == "probs":
        return "from 0 to 1", (values >= 0) & (values <= 1)
    if name == "weights":
        return f"{_RANGE} in size", is_in_range
    if shape.problem is Problem.WEIGHTED:
        return "rising", is_in_range & (np.diff(values, prepend=-np.inf) > 0)
    is_good = (values == np.floor(values)) & (np.diff(values, prepend=0) > 0) & (values <= shape.n)
    return f"whole, rising, and from 1 to {shape.n}", is_good


def _without_normal_form(weights: Floats) -> Fault | None:
    is_whole = ((weights > 0) & (weights == np.rint(weights))).all(axis=1)
    is_surely_fine = is_whole & (weights.sum(axis=1) <= MAX_WEIGHT)
    for row in np.flatnonzero(~is_surely_fine):
        try:
            weighting.scales(weights[row, None])
        except ValueError as error:
            return Fault(int(row), f"the weights {quote(weights[row].tolist())}: {error}")
    return None
