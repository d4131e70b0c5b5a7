"""Whether groups of cells can be compared: they must be alike in all but what tells them apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from ssclass.pipeline.plans.plan import Plan
from ssclass.schemas.grid import CELL_PARAMETERS, Cell
from ssclass.schemas.naming import calls
from ssclass.schemas.setups import NO_SETUP
from ssclass.schemas.stored.results import COMPARISON, SUMMARY

_parameters = lru_cache(maxsize=1024)(calls.parameters)


def cell_keys(plan: Plan) -> list[str]:
    """Returns what cells can be grouped by: their parameters, and those of the user's families."""
    keys = ["cell", *CELL_PARAMETERS]
    if "setup" in plan.algorithms.lacks:  # so that a user's own parameter can have that name
        keys.remove("setup")
    taken = {*SUMMARY.names, *COMPARISON.names}
    for cell in plan.cells.values():
        if cell.has_family:
            keys += [
                key for key in _parameters(cell.parameters.family).keywords if key not in taken
            ]
    return list(dict.fromkeys(keys))


def value_of(cell: Cell, key: str) -> Any:
    """Returns a cell's value for one of the `cell_keys`."""
    if key == "cell":
        return cell.label
    keywords = _parameters(cell.family).keywords
    is_the_familys = key == "setup" and key in keywords and cell.setup == NO_SETUP
    if key in CELL_PARAMETERS and not is_the_familys:
        return getattr(cell, key)
    value = keywords.get(key)
    return value if type(value) in (int, float, type(None)) else str(value)


def other_settings(
    cells: Iterable[Cell], by: Sequence[str]
) -> dict[tuple[Any, ...], set[tuple[Any, ...]]]:
    """Returns, for each value of `by`, the combinations of other parameters that it comes with."""
    others = [key for key in CELL_PARAMETERS if key not in by]
    if not set(by) <= set(CELL_PARAMETERS):  # a family's name holds its parameters
        others = [key for key in others if key != "family"]
    combinations = defaultdict(set)
    for cell in cells:
        values = tuple(value_of(cell, key) for key in by)
        combinations[values].add(tuple((key, getattr(cell, key)) for key in others))
    return combinations


def uneven(cells: Iterable[Cell], by: Sequence[str]) -> list[str]:
    """Returns the other parameters whose mix is not the same for every value of `by`."""
    groups = list(other_settings(cells, by).values())
    if all(group == groups[0] for group in groups):
        return []
    settings = [{setting for combination in group for setting in combination} for group in groups]
    odd = set.union(*settings) - set.intersection(*settings)
    if not odd:  # the same values, but in other combinations
        odd = set.union(*settings)
    return [key for key in CELL_PARAMETERS if key in dict(odd)]
