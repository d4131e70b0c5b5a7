"""Whether groups of cells can be compared: they must be alike in all but what tells them apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from ssclass.schemas import calls
from ssclass.schemas.grid import CELL_PARAMETERS, Cell, own
from ssclass.schemas.results import COMPARISON, SUMMARY
from ssclass.schemas.study import Study

_parameters = lru_cache(maxsize=1024)(calls.parameters)


def cell_keys(study: Study) -> list[str]:
    """What cells can be grouped by: their parameters, and those of the user's families."""
    more = (key for cell in study.cells if own(cell) for key in _parameters(cell.family).keywords)
    taken = {*SUMMARY.names, *COMPARISON.names}
    return [*dict.fromkeys(["cell", *CELL_PARAMETERS, *(key for key in more if key not in taken)])]


def value_of(cell: Cell, key: str) -> Any:
    if key in ("cell", *CELL_PARAMETERS):
        return getattr(cell, "label" if key == "cell" else key)
    value = _parameters(cell.family).keywords.get(key)
    return value if type(value) in (int, float, type(None)) else str(value)


def mixes(cells: Iterable[Cell], by: Sequence[str]) -> dict[tuple[Any, ...], set[tuple[Any, ...]]]:
    """For each value of `by`, the combinations of the other parameters that it comes with."""
    found = defaultdict(set)
    rest = [key for key in CELL_PARAMETERS if key not in by]
    rest = [key for key in rest if key != "family" or {*by} <= {*CELL_PARAMETERS}]
    for cell in cells:
        others = tuple((key, getattr(cell, key)) for key in rest)
        found[tuple(value_of(cell, key) for key in by)].add(others)
    return found


def uneven(cells: Iterable[Cell], by: Sequence[str]) -> list[str]:
    """The other parameters whose mix is not the same for every value of `by`."""
    groups = list(mixes(cells, by).values())
    if all(group == groups[0] for group in groups):
        return []
    pairs = [{pair for others in group for pair in others} for group in groups]
    odd = set.union(*pairs) - set.intersection(*pairs) or set.union(*pairs)
    return [key for key in CELL_PARAMETERS if key in dict(odd)]
