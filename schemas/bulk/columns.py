"""What users hold instances in, as chunks of columns: arrays, data frames and lists of dicts."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.setups import Setup

AS_A_DICT = (
    "If your data frame has a row for each test, pass a dict like "
    '{"costs": list(frame["cost"]), "probs": list(frame["probability"]), "cuts": [2, 4]}'
)
KEYS = ("costs", "probs", "cuts", "weights", "setup")  # the last is a list of one number
LONG_LIST = 1000  # from so many dicts on, a list is taken in bulk
NUMBERS_PER_CHUNK = 2**19  # of one column

_MISSING = -1


class Lists(NamedTuple):
    """A list of numbers for each of some rows."""

    values: NDArray[np.float64]  # of all rows, one after another
    lengths: NDArray[np.int64]  # negative where a row has no list

    @classmethod
    def of_rows(cls, array: NDArray[Any], key: str) -> "Lists":
        """Takes the rows of a 2-D array."""
        if array.dtype.kind not in "iuf":
            raise InputError(f"{key} must hold numbers, but its type is {array.dtype}")
        if array.ndim == 1:  # one number for each row
            array = array[:, None]
        return cls(array.astype(np.float64).ravel(), np.full(len(array), array.shape[1]))

    @classmethod
    def of_arrow(cls, column: Any, key: str) -> "Lists":
        """Takes a column of lists. A number that is null becomes NaN, which no check lets pass."""
        import pyarrow as pa

        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        if pa.types.is_null(column.type):
            return cls(np.empty(0), np.full(len(column), _MISSING))
        is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        if key in ("cuts", "setup") and is_number:
            return cls.of_rows(column.to_numpy(zero_copy_only=False)[:, None], key)
        if key == "setup" and not hasattr(column, "value_lengths"):
            raise InputError(f"setup must hold a number in each row, but its type is {column.type}")
        if not hasattr(column, "value_lengths"):
            raise InputError(
                f"{key} must hold a list in each row, since a row is an instance, but its type is "
                f"{column.type}. A table with a row for each test is read from .csv or .xlsx"
            )
        values = column.flatten()
        if pa.types.is_null(values.type):
            values = values.cast(pa.float64())
        flat = cls.of_rows(values.to_numpy(zero_copy_only=False)[None], key).values
        return cls(flat, column.value_lengths().fill_null(_MISSING).to_numpy().astype(np.int64))

    def take(self, rows: NDArray[np.int64], length: int) -> NDArray[np.float64]:
        """Returns some rows that all have this length, as a 2-D array."""
        if len(rows) == len(self.lengths):
            return self.values.reshape(len(rows), length)
        ends = np.cumsum(self.lengths.clip(0))
        return np.asarray(self.values[ends[rows, None] - np.arange(length, 0, -1)])


class Chunk(NamedTuple):
    """Some consecutive rows."""

    columns: Mapping[str, Lists]
    names: Sequence[Any] | None = None


@dataclass(frozen=True, eq=False)
class Bulk:
    """Instances that can be read from their first row as often as need be."""

    chunks: Callable[[], Iterator[Chunk]]
    title: str | None = None  # of their file
    dicts: Sequence[Mapping[str, Any]] = ()  # if that is what they came as


def with_setup(bulk: Bulk, setup: object) -> Bulk:
    """Gives every row this set-up cost, in place of any that it has. None changes nothing."""
    if setup is None:
        return bulk
    try:
        amount, is_per_test = Setup.read(setup)
    except ValueError as error:
        raise InputError(f"setup: {error}") from None

    def chunks() -> Iterator[Chunk]:
        for chunk in bulk.chunks():
            sizes, places = np.unique(chunk.columns["costs"].lengths, return_inverse=True)
            costs = np.array([float(Setup(amount, is_per_test).at(int(n))) for n in sizes])
            column = Lists.of_rows(costs[places], "setup")
            yield Chunk({**chunk.columns, "setup": column}, chunk.names)

    return Bulk(chunks, bulk.title)


def _missing(key: str, ignored: Sequence[str]) -> str:
    message = f"there are no {key}; give costs, probs and cuts."
    if ignored:
        message += f" The columns that were not recognized are {', '.join(ignored[:10])}."
    if quote("cost") in map(str.lower, ignored):
        message += f" {AS_A_DICT}"
    return message


def known_columns(names: Iterable[Any], cuts: object = None) -> dict[str, str]:
    """Returns the user's name for each of our columns, and tells of those that are ignored."""
    known: dict[str, str] = {}
    ignored = []
    for name in names:
        key = str(name).strip().lower()
        key = "weights" if key in ("weight", "points") else key
        if key in known:
            raise InputError(
                f"{quote(known[key])} and {quote(name)} could each be the {key}; keep one"
            )
        if key in ("counts", "copies"):
            raise InputError(f"instances in bulk take no {key}; repeat those tests in each row")
        if key in (*KEYS, "name"):
            known[key] = name
        elif key not in ("cell", "instance"):  # which a scan of a run has
            ignored.append(quote(name))
    if cuts is not None:
        known.pop("cuts", None)
    for key in ("costs", "probs") if cuts is not None else ("costs", "probs", "cuts"):
        if key not in known:
            raise InputError(_missing(key, ignored))
    if ignored:
        logging.getLogger("ssclass").warning(
            f"These columns are ignored: {', '.join(ignored[:20])}."
        )
    return known


def arrow_chunk(table: Any, known: Mapping[str, str]) -> Chunk:
    """Converts an Arrow table or record batch."""
    columns = {key: Lists.of_arrow(table[known[key]], key) for key in KEYS if key in known}
    names = table[known["name"]].to_pylist() if "name" in known else None
    return Chunk(columns, names)


def rows_per_chunk(n: int) -> int:
    """Returns how many instances of n tests are read at a time."""
    return max(NUMBERS_PER_CHUNK // max(n, 1), 1)


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_frame(value: object) -> bool:
    """Says whether a value is a table of polars, pandas or Arrow, without importing them."""
    return _library(value) in ("polars", "pandas", "pyarrow") and "columns" in dir(type(value))


def as_bulk(value: Any) -> Bulk | None:
    """Returns the instances in a data frame, a dict of arrays or a long list, and else None."""
    if isinstance(value, Bulk):
        return value
    if is_frame(value):
        return _of_a_frame(value)
    if isinstance(value, Mapping) and "costs" in value:
        has_rows = any(_has_rows(value[key]) for key in value if str(key).lower() in KEYS)
        return _of_arrays(value) if has_rows else None
    if isinstance(value, list | tuple) and len(value) >= LONG_LIST:
        return _of_dicts(value)
    return None


def _has_rows(value: Any) -> bool:
    if getattr(value, "ndim", 1) > 1:
        return True
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return False
    first = next(iter(value), None) if getattr(value, "ndim", 1) else None
    return hasattr(first, "__len__") and not isinstance(first, str | Mapping)


def _of_a_frame(frame: Any) -> Bulk:
    import polars as pl

    if _library(frame) == "polars":
        known = known_columns(frame.collect_schema().names())
        lazy = frame.lazy().select(known.values())
        if isinstance(frame, pl.LazyFrame):
            return Bulk(lambda: (arrow_chunk(part.to_arrow(), known) for part in _parts(lazy)))
        table = lazy.collect().to_arrow()
    elif _library(frame) == "pandas":
        known = known_columns(frame.columns)
        table = _arrow_table({name: frame[name] for name in known.values()})
    else:
        known = known_columns(frame.column_names)
        table = frame
    return _of_arrow(table, known)


def _parts(lazy: Any) -> Iterator[Any]:
    return (part for part in lazy.collect_batches(chunk_size=2**14) if len(part))


def _arrow_table(columns: Mapping[str, Any]) -> Any:
    import pyarrow as pa

    arrays = {}
    for name, values in columns.items():
        try:
            arrays[name] = pa.array(values)
        except (pa.ArrowException, OverflowError, TypeError):
            raise InputError(_first_that_is_no_list(name, values)) from None
    return pa.table(arrays)


def _first_that_is_no_list(name: str, rows: Iterable[Any]) -> str:
    for row, numbers in enumerate(rows):
        is_list = isinstance(numbers, Iterable) and not isinstance(numbers, str | Mapping)
        if not is_list or not all(isinstance(x, int | float | np.number) for x in numbers):
            return f"row {row}: {name} is {quote(numbers)}, but must be a list of numbers"
    return f"{name} must hold a list of numbers in each row, all of one type"


def _of_arrow(table: Any, known: Mapping[str, str], dicts: Sequence[Any] = ()) -> Bulk:
    first = Lists.of_arrow(table[known["costs"]][:1], "costs")
    step = rows_per_chunk(len(first.values))

    def chunks() -> Iterator[Chunk]:
        for start in range(0, len(table), step):
            yield arrow_chunk(table.slice(start, step), known)

    return Bulk(chunks, dicts=dicts)


def _of_arrays(arrays: Mapping[str, Any]) -> Bulk:
    known = known_columns(key for key in arrays if arrays[key] is not None)
    setup: Any = arrays[known.pop("setup")] if "setup" in known else None
    setup_for_all = setup if np.ndim(setup) == 0 else None
    by_row = {key: arrays[name] for key, name in known.items() if _has_rows(arrays[name])}
    for_all = {key: arrays[known[key]] for key in KEYS if key in known and key not in by_row}
    if "name" in known and not isinstance(arrays[known["name"]], str):
        by_row["name"] = arrays[known["name"]]
    if np.ndim(setup) > 0:
        by_row["setup"] = np.asarray(setup)
    count = common_length({key: len(rows) for key, rows in by_row.items()})
    columns = {}
    for key, rows in by_row.items():
        if getattr(rows, "ndim", 1) > 2:
            raise InputError(f"{key} has {rows.ndim} dimensions; give a row for each instance")
        if key in ("name", "setup") or getattr(rows, "ndim", 1) == 2:
            columns[key] = np.asarray(rows)
        else:
            columns[key] = _arrow_table({key: rows})[key]
    step = rows_per_chunk(len(next(iter(by_row["costs"]), ())) if "costs" in by_row else 1)
    if "costs" in for_all:
        step = rows_per_chunk(np.size(for_all["costs"]))

    def chunks() -> Iterator[Chunk]:
        for start in range(0, count, step):
            yield array_chunk(
                {key: rows[start : start + step] for key, rows in columns.items()}, for_all
            )

    return with_setup(Bulk(chunks), setup_for_all)


def common_length(lengths: Mapping[str, int]) -> int:
    """Returns the number of rows, on which all columns must agree."""
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key} has {count:,}" for key, count in lengths.items())
        raise InputError(f"the arrays must have equally many rows, but {listed}")
    return max(lengths.values())


def array_chunk(by_row: Mapping[str, Any], for_all: Mapping[str, Any]) -> Chunk:
    """Converts some rows of arrays, and the lists that hold for all of them."""
    count = len(next(iter(by_row.values())))
    columns = {key: same_for_all(values, count, key) for key, values in for_all.items()}
    for key in set(by_row) - {"name"}:
        convert = Lists.of_rows if isinstance(by_row[key], np.ndarray) else Lists.of_arrow
        columns[key] = convert(by_row[key], key)
    return Chunk(columns, by_row["name"].tolist() if "name" in by_row else None)


def same_for_all(values: Any, count: int, key: str) -> Lists:
    """Repeats one list for every row."""
    row = np.array(values, ndmin=1)
    if row.dtype == object:  # such as the fractions that the command makes of --cuts
        try:
            row = row.astype(np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{key} is {quote(values)}, but must be a list of numbers") from None
    return Lists.of_rows(np.tile(row, (count, 1)), key)


def _of_dicts(items: Sequence[Any]) -> Bulk | None:
    """Returns None if the items hold anything that doubles could not say as well."""
    import pyarrow as pa

    keys = {*KEYS, "name"}
    if not all(type(item) is dict and item.keys() <= keys for item in items):
        return None
    if any(isinstance(item.get("setup", 0), bool | None) for item in items):
        return None
    used = {key for item in items for key in item} | {"costs", "probs", "cuts"}
    types = dict.fromkeys(KEYS, pa.list_(pa.float64())) | {
        "name": pa.string(),
        "setup": pa.float64(),
    }
    defaults = {"setup": 0}
    try:
        table = pa.table(
            {
                key: pa.array([item.get(key, defaults.get(key)) for item in items], types[key])
                for key in used
            }
        )
    except (pa.ArrowException, OverflowError, TypeError):
        return None
    return _of_arrow(table, {key: key for key in used}, items)
