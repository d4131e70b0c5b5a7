"""Turns Arrow's columns into doubles. Every array, frame and file of instances passes here."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ssclass.schemas.bulk.decimals import Floats, Ints
from ssclass.schemas.errors import InputError, quote

_MISSING = -1


class Lists(NamedTuple):
    """A list of numbers for each of some rows."""

    values: Floats  # of all rows, one after another
    lengths: Ints  # negative where a row has no list

    def take(self, rows: Ints, length: int) -> Floats:
        """Returns some rows that all have this length, as a 2-D array."""
        if len(rows) == len(self.lengths):
            return self.values.reshape(len(rows), length)
        ends = np.cumsum(self.lengths.clip(0))
        return np.asarray(self.values[ends[rows, None] - np.arange(length, 0, -1)])


def as_lists(column: Any, key: str, *, widens: bool = False) -> Lists:
    """Reads a column with a list in each row. The cuts or the set-up cost may be one number."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_null(column.type):
        return Lists(np.empty(0), np.full(len(column), _MISSING))
    if hasattr(column, "value_lengths"):
        lengths = column.value_lengths().fill_null(_MISSING).to_numpy().astype(np.int64)
        return Lists(as_doubles(column.flatten(), key, widens=widens), lengths)
    if key not in ("cuts", "setup"):
        raise InputError(
            f"{key} must hold a list in each row, since a row is an instance, but its type is "
            f"{column.type}. A table with a row for each test is read from .csv or .xlsx"
        )
    lengths = np.where(column.is_null().to_numpy(zero_copy_only=False), _MISSING, 1)
    return Lists(as_doubles(column.drop_null(), key, widens=widens), lengths)


def as_doubles(values: Any, key: str, *, widens: bool = False) -> Floats:
    """Reads numbers of any type. A null becomes NaN, which no check lets pass.

    A narrow float stands for its shortest decimal, as it is printed, unless it `widens`.
    """
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_float16(kind) and not widens:
        return np.asarray(values.to_numpy(zero_copy_only=False).astype(str), np.float64)
    if pa.types.is_decimal(kind) or (pa.types.is_float32(kind) and not widens):
        values = values.cast(pa.string())
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)):
        raise InputError(f"{key} must hold numbers, but its type is {kind}")
    return np.asarray(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def as_column(rows: Any, key: str) -> Any:
    """Hands Arrow a value for each instance: the rows of an array or a frame, or a sequence."""
    if hasattr(rows, "columns"):  # a frame with a column for each test
        tests = [as_doubles(as_column(column, key), key) for column in _columns_of(rows)]
        rows = np.column_stack(tests) if tests else np.empty((len(rows), 0))
    if getattr(rows, "ndim", 1) == 3 and key in ("chances", "levels"):
        count, n, levels = rows.shape
        by_test = as_column(rows.reshape(count * n, levels), key)
        return pa.LargeListArray.from_arrays(np.arange(count + 1) * n, by_test)
    if getattr(rows, "ndim", 1) > 2:
        raise InputError(f"{key} has {rows.ndim} dimensions; give a row for each instance")
    if getattr(rows, "ndim", 1) == 2:
        masked: Any = np.ma.asarray(rows)  # whose masked entries are left out
        offsets = np.r_[0, np.cumsum(masked.count(axis=1))]
        return pa.LargeListArray.from_arrays(offsets, _arrow(masked.compressed(), key))
    if isinstance(rows, list | tuple) and any(map(_has_labels_or_a_mask, rows)):
        raise InputError(f"the rows of {key} have labels or masks; give a dict for each instance")
    return _arrow(rows, key)


def _columns_of(frame: Any) -> Iterable[Any]:
    if hasattr(frame, "iloc"):
        return [frame.iloc[:, place] for place in range(frame.shape[1])]
    return frame.get_columns() if hasattr(frame, "get_columns") else frame.columns  # type: ignore[no-any-return]


def _has_labels_or_a_mask(row: object) -> bool:
    return type(row) is not list and (hasattr(row, "iloc") or bool(np.ma.is_masked(row)))


def _arrow(values: Any, key: str) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if hasattr(values, "to_arrow"):
        return values.to_arrow()
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        is_too_wide = values.dtype.itemsize > 8
        values = values.astype(np.float64 if is_too_wide else values.dtype.newbyteorder("="))
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        raise InputError(_first_that_is_no_list(key, values)) from None


def _first_that_is_no_list(key: str, rows: Iterable[Any]) -> str:
    for row, numbers in enumerate(rows):
        is_list = isinstance(numbers, Iterable) and not isinstance(numbers, str | Mapping)
        if is_list and not all(isinstance(x, int | float | np.number) for x in numbers):
            return f"row {row}: {key} is {quote(numbers)}, but must be a list of numbers"
    return f"{key} must hold numbers, all of one type and nested alike in each row"
