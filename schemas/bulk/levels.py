"""The levels of many instances at once.

Among an instance's arrays, `chances` and `levels` each have one flat row, test after test. All its
tests then have equally many levels, since one with fewer repeats its last with no chance.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssclass.schemas.bulk.columns import Lists, as_doubles
from ssclass.schemas.bulk.decimals import Floats, Ints, NoUnitError, Steps, in_steps, whole_numbers
from ssclass.schemas.errors import InputError
from ssclass.schemas.limits import MAX_LEVELS


def by_outcome(flat: Floats, n: int) -> Floats:
    """Turns flat rows into the shape (outcomes, m, n)."""
    return np.ascontiguousarray(np.moveaxis(flat.reshape(len(flat), n, -1), 2, 0))


def levels_in_steps(levels: NDArray[Any], cuts: Floats) -> Steps:
    """Returns the rises between each test's sorted levels, flat, and the cuts, in whole steps."""
    count, m, n = levels.shape
    rising = np.moveaxis(np.sort(levels, axis=0), 0, 2).reshape(m, -1)
    whole, powers = whole_numbers(rising * 1.0)
    if np.isnan(powers).any():
        raise NoUnitError(int(np.isnan(powers).argmax()), "they have over 15 digits; round them")
    whole = whole.reshape(m, n, count)
    lowest = whole[:, :, 0].sum(axis=1, keepdims=True)
    scaled = cuts * powers
    nearest = np.rint(scaled)
    scaled = np.where(abs(scaled - nearest) <= 2.0**-50 * abs(scaled), nearest, scaled)
    return in_steps(np.diff(whole).reshape(m, -1), scaled - lowest)


def merged(chances: Floats, levels: NDArray[Any], rises: Ints) -> tuple[Floats, Ints, Ints]:
    """Sorts each test's outcomes, and joins those with equal points.

    It returns their chances and whole points, and the most outcomes that a test of each row has.
    """
    count, m, n = levels.shape
    chances = np.take_along_axis(chances, np.argsort(levels, axis=0, kind="stable"), axis=0)
    by_step = np.pad(np.moveaxis(rises.reshape(m, n, -1), 2, 0), [(1, 0), (0, 0), (0, 0)])
    points = by_step.cumsum(axis=0)
    places = (by_step > 0).cumsum(axis=0)
    new_chances = np.zeros(chances.shape)
    new_points = np.repeat(points[-1:], count, axis=0)
    rows, tests = np.indices((m, n))
    for outcome in range(count):
        new_chances[places[outcome], rows, tests] += chances[outcome]
        new_points[places[outcome], rows, tests] = points[outcome]
    totals = new_chances.cumsum(axis=0)[-1]
    new_chances /= np.where(abs(totals - 1) > 1e-14, totals, 1)
    return new_chances, new_points, places[-1].max(axis=1) + 1


def _lengths(column: Any) -> Ints:
    return np.asarray(column.value_lengths().fill_null(-1).to_numpy(), np.int64)


def _is_nested(column: Any) -> bool:
    return hasattr(column, "value_lengths") and hasattr(column.flatten(), "value_lengths")


def _plain(column: Any) -> Any:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    return column.storage if isinstance(column, pa.ExtensionArray) else column


def as_flat_lists(chances: Any, levels: Any, tests: Ints, first: int) -> dict[str, Lists]:
    """Reads columns that have a list for each test, and pads them.

    `levels` may be None, or have one list in each row. The rows have so many `tests`, and `first`
    rows come before them.
    """
    chances = _plain(chances)
    if chances.null_count == len(chances):
        return {}
    if not _is_nested(chances):
        raise InputError(f"chances must hold a list for each test, but its type is {chances.type}")
    listed = _lengths(chances)
    has_chances = listed >= 0
    rows = np.repeat(np.arange(len(listed)), listed.clip(0))  # of each test

    def refuse(is_wrong: NDArray[np.bool_], row_of: Ints, problem: str) -> None:
        if is_wrong.any():
            raise InputError(f"row {first + row_of[is_wrong.argmax()]}: {problem}")

    every_row = np.arange(len(listed))
    refuse(has_chances & (listed != tests), every_row, "chances must have a list for each cost")
    sizes = _lengths(chances.flatten())
    refuse((sizes < 1) | (sizes > MAX_LEVELS), rows, f"a test must have 1 to {MAX_LEVELS} chances")
    widths = np.full(len(listed), 2)
    np.maximum.at(widths, rows, sizes)

    # For each padded place: its test, and its outcome within that.
    test_of = np.repeat(np.arange(len(rows)), widths[rows])
    outcome = np.arange(len(test_of)) - np.repeat(
        widths[rows].cumsum() - widths[rows], widths[rows]
    )
    is_padding = outcome >= sizes[test_of]
    outcome = np.minimum(outcome, sizes[test_of] - 1)
    starts = sizes.cumsum() - sizes
    odds = as_doubles(chances.flatten().flatten(), "chances")[starts[test_of] + outcome]

    points = outcome * 1.0
    if levels is not None:
        levels = _plain(levels)
        if not hasattr(levels, "value_lengths"):
            raise InputError(f"levels must hold lists, but its type is {levels.type}")
        levels = levels.filter(pa.array(has_chances))
        lists = (
            levels.flatten() if _is_nested(levels) else levels.take(has_chances.cumsum()[rows] - 1)
        )
        if _is_nested(levels):
            is_wrong = _lengths(levels) != listed[has_chances]
            refuse(is_wrong, every_row[has_chances], "levels must have a list for each cost")
        refuse(_lengths(lists) != sizes, rows, "each test must have as many levels as chances")
        points = as_doubles(lists.flatten(), "levels")[starts[test_of] + outcome]
    lengths = np.where(has_chances, listed * widths, -1)
    return {
        "chances": Lists(np.where(is_padding, 0, odds), lengths),
        "levels": Lists(points, lengths),
    }
