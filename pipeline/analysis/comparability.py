"""Whether groups of cells can be compared: they must be alike in all but what tells them apart."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

from ssclass.pipeline.plans.plan import Plan
from ssclass.schemas.grid import CELL_PARAMETERS, GIVEN, NONE, Cell
from ssclass.schemas.naming import calls
from ssclass.schemas.setups import NO_SETUP
from ssclass.schemas.stored.results import COMPARISON, SUMMARY

# A parameter of a user's family can have these names, where the cells have only the default.
_LATER_KEYS = {"setup": NO_SETUP, "levels": NONE}
_parameters = lru_cache(maxsize=1024)(calls.parameters)


def cell_keys(plan: Plan) -> list[str]:
    """Returns what cells can be grouped by: their parameters, and those of the user's families."""
    keys = ["cell", *CELL_PARAMETERS]
    for key in _LATER_KEYS.keys() & plan.algorithms.lacks:
        keys.remove(key)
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
    is_the_familys = (
        key in keywords and key in _LATER_KEYS and getattr(cell, key) == _LATER_KEYS[key]
    )
    if key in CELL_PARAMETERS and not is_the_familys:
        return getattr(cell, key)
    value = keywords.get(key)
    return value if type(value) in (int, float, type(None)) else str(value)


def other_settings(
    plan: Plan, cells: Iterable[Cell], by: Sequence[str]
) -> dict[tuple[Any, ...], dict[tuple[Any, ...], Fraction]]:
    """Returns, for each value of `by`, the share of each combination of the other parameters.

    Given instances come in any numbers, so there each cell counts alike.
    """
    others = [key for key in CELL_PARAMETERS if key not in by]
    if not set(by) <= set(CELL_PARAMETERS):  # a family's name holds its parameters
        others = [key for key in others if key != "family"]
    sizes: dict[tuple[Any, ...], Counter[tuple[Any, ...]]] = defaultdict(Counter)
    for cell in cells:
        values = tuple(value_of(cell, key) for key in by)
        combination = tuple((key, getattr(cell, key)) for key in others)
        sizes[values][combination] += 1 if cell.costs == GIVEN else plan.cells[cell.label].size
    return {
        values: {combination: Fraction(size, mix.total()) for combination, size in mix.items()}
        for values, mix in sizes.items()
    }


def uneven(plan: Plan, cells: Iterable[Cell], by: Sequence[str]) -> list[str]:
    """Returns the other parameters whose mix is not the same for every value of `by`."""
    groups = list(other_settings(plan, cells, by).values())
    if all(group == groups[0] for group in groups):
        return []
    settings = [{setting for combination in group for setting in combination} for group in groups]
    odd = {key for key, _ in set.union(*settings) - set.intersection(*settings)}
    if not odd:  # the same values, but in other combinations or shares
        counts = Counter(key for key, _ in set.union(*settings))
        odd = {key for key in counts if counts[key] > 1}
    return [key for key in CELL_PARAMETERS if key in odd]
