"""Whether groups of cells can be compared: they must be alike in all but what tells them apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ssclass.schemas.grid import CELL_PARAMETERS, Cell


def mixes(cells: Iterable[Cell], by: Sequence[str]) -> dict[tuple[Any, ...], set[tuple[Any, ...]]]:
    """For each value of `by`, the combinations of the other parameters that it comes with."""
    found = defaultdict(set)
    for cell in cells:
        others = tuple((key, getattr(cell, key)) for key in CELL_PARAMETERS if key not in by)
        found[tuple(getattr(cell, key) for key in by)].add(others)
    return found


def uneven(cells: Iterable[Cell], by: Sequence[str]) -> list[str]:
    """The other parameters whose mix is not the same for every value of `by`."""
    groups = list(mixes(cells, by).values())
    if all(group == groups[0] for group in groups):
        return []
    pairs = [{pair for others in group for pair in others} for group in groups]
    odd = set.union(*pairs) - set.intersection(*pairs) or set.union(*pairs)
    return [key for key in CELL_PARAMETERS if key in dict(odd)]
