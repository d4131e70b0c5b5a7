"""What users hold instances in, as chunks of Arrow's columns: arrays, frames and lists of dicts."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from ssclass.schemas.bulk.columns import Lists, as_column, as_lists
from ssclass.schemas.bulk.labels import has_rows, is_frame, library_of, lined_up
from ssclass.schemas.bulk.levels import as_flat_lists
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.numbers import exact
from ssclass.schemas.setups import Setup

AS_A_DICT = (
    "If your data frame has a row for each test, pass a dict like "
    '{"costs": list(frame["cost"]), "probs": list(frame["probability"]), "cuts": [2, 4]}'
)
KEYS = ("costs", "probs", "cuts", "weights", "setup")  # the last is a list of one number
LEVEL_KEYS = ("chances", "levels")  # which have a list for each test
LONG_LIST = 1000  # from so many dicts on, a list is taken in bulk
NUMBERS_PER_CHUNK = 2**19  # of one column
ROWS_PER_CHUNK = 2**14  # where their lengths are not known

_NUMBERS = pa.large_list(pa.float64())

Columns: TypeAlias = Mapping[str, Any]  # Arrow's, by our keys


class Chunk(NamedTuple):
    """Some consecutive rows."""

    columns: Mapping[str, Lists]
    names: Sequence[Any] | None = None


@dataclass(frozen=True, eq=False)
class Bulk:
    """Instances that can be read from their first row as often as need be."""

    read: Callable[[bool], Iterator[Columns]]  # gets `is_as_in_format_3`
    title: str | None = None  # of their file
    dicts: Sequence[Mapping[str, Any]] = ()  # if that is what they came as
    cuts: Sequence[Any] | None = None  # for all rows, in place of their own
    setup: object = None  # likewise
    # Runs up to that format widened narrow floats, and took files in the order of the alphabet.
    is_as_in_format_3: bool = False

    def chunks(self) -> Iterator[Chunk]:
        """Yields all the rows, as doubles."""
        first = 0
        for read in self.read(self.is_as_in_format_3):
            columns = dict(read)
            chances, levels = (columns.pop(key, None) for key in LEVEL_KEYS)
            names = columns.pop("name").to_pylist() if "name" in columns else None
            if self.cuts is not None:
                columns["cuts"] = _for_all(self.cuts, len(columns["costs"]), "cuts")
            lists = {
                key: as_lists(column, key, widens=self.is_as_in_format_3)
                for key, column in columns.items()
            }
            if chances is not None:
                lists |= as_flat_lists(chances, levels, lists["costs"].lengths, first)
            first += len(lists["costs"].lengths)
            if self.setup is not None:
                lists["setup"] = self._setups(lists["costs"])
            yield Chunk(lists, names)

    def _setups(self, costs: Lists) -> Lists:
        try:
            setup = Setup.read(self.setup)
        except ValueError as error:
            raise InputError(f"setup: {error}") from None
        sizes, places = np.unique(costs.lengths, return_inverse=True)
        amounts = np.array([float(setup.at(int(n))) for n in sizes])
        return Lists(amounts[places], np.ones_like(places))


def known_columns(names: Iterable[Any], cuts: object = None) -> dict[str, Any]:
    """Returns the user's name for each of our columns, and tells of those that are ignored."""
    known: dict[str, Any] = {}
    ignored = []
    names = list(names)
    has_chances = "chances" in (str(name).strip().lower() for name in names)
    for name in names:
        key = str(name).strip().lower()
        key = "weights" if key in ("weight", "points") else key
        if key in known:
            raise InputError(
                f"{quote(known[key])} and {quote(name)} could each be the {key}; keep one"
            )
        if key in ("counts", "copies"):
            raise InputError(f"instances in bulk take no {key}; repeat those tests in each row")
        if key in (*KEYS, "name") or (has_chances and key in LEVEL_KEYS):
            known[key] = name
        elif key not in ("cell", "instance"):  # which a scan of a run has
            ignored.append(quote(name))
    if cuts is not None:
        known.pop("cuts", None)
    for key in ("costs", "probs") if cuts is not None else ("costs", "probs", "cuts"):
        if key not in known and not (key == "probs" and has_chances):
            raise InputError(_missing(key, ignored))
    if ignored:
        logging.getLogger("ssclass").warning(
            f"These columns are ignored: {', '.join(ignored[:20])}."
        )
    return known


def _missing(key: str, ignored: Sequence[str]) -> str:
    message = f"there are no {key}; give costs, probs and cuts."
    if ignored:
        message += f" The columns that were not recognized are {', '.join(ignored[:10])}."
    if quote("cost") in map(str.lower, ignored):
        message += f" {AS_A_DICT}"
    return message


def as_bulk(value: Any) -> Bulk | None:
    """Returns the instances in a data frame, a dict of arrays or a long list, and else None."""
    if isinstance(value, Bulk):
        return value
    if is_frame(value):
        return _of_a_frame(value)
    if isinstance(value, Mapping) and "costs" in value:
        keys = {key: str(key).lower() for key in value if str(key).lower() in (*KEYS, "chances")}
        is_bulk = any(_has_a_row_each(ours, value[key]) for key, ours in keys.items())
        return _of_arrays(value) if is_bulk else None
    if isinstance(value, list | tuple) and len(value) >= LONG_LIST:
        return _of_dicts(value)
    return None


def _of_a_frame(frame: Any) -> Bulk:
    if library_of(frame) == "polars":
        known = known_columns(frame.collect_schema().names())
        lazy = frame.lazy().select(known.values())

        def read(_: bool) -> Iterator[Columns]:
            for part in lazy.collect_batches(chunk_size=ROWS_PER_CHUNK):
                if len(part):
                    yield {key: part[name].to_arrow() for key, name in known.items()}

        return Bulk(read)
    if library_of(frame) == "pandas":
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        frame = frame.reset_index(levels) if levels else frame
    known = known_columns(getattr(frame, "column_names", frame.columns))
    return _of_columns({key: as_column(frame[name], key) for key, name in known.items()})


def _of_arrays(arrays: Mapping[str, Any]) -> Bulk:
    known = known_columns(key for key in arrays if arrays[key] is not None)
    fields = lined_up({key: arrays[name] for key, name in known.items()})
    by_row = {key: as_column(fields.pop(key), key) for key in known if _is_by_row(key, fields[key])}
    fields.pop("name", None)  # which is that of them all
    setup = fields.pop("setup", None)
    return replace(_of_columns(by_row, fields), setup=setup)


def _has_a_row_each(key: str, value: Any) -> bool:
    """Says whether a value has one axis more than that of one instance."""
    if key in LEVEL_KEYS:
        return has_rows(value) and not is_frame(value) and has_rows(next(iter(value), None))
    return has_rows(value)


def _is_by_row(key: str, value: Any) -> bool:
    if key in (*KEYS, *LEVEL_KEYS) and key != "setup":
        return _has_a_row_each(key, value)
    return (
        hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def _of_columns(by_row: Columns, for_all: Mapping[str, Any] | None = None) -> Bulk:
    return Bulk(lambda _: in_chunks(by_row, for_all or {}))


def in_chunks(by_row: Mapping[str, Any], for_all: Mapping[str, Any]) -> Iterator[Columns]:
    """Cuts columns or arrays into chunks, and repeats what holds for all."""
    lengths = {key: len(rows) for key, rows in by_row.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key} has {count:,}" for key, count in lengths.items())
        raise InputError(f"the arrays must have equally many rows, but {listed}")
    total = max(lengths.values())
    start = 0
    step = 1  # until the first row has shown how long the rows are
    while start < total:
        stop = min(start + step, total)
        columns = {key: as_column(rows[start:stop], key) for key, rows in by_row.items()}
        columns |= {key: _for_all(row, stop - start, key) for key, row in for_all.items()}
        yield columns
        n = len(as_lists(columns["costs"][:1], "costs").values)
        start = stop
        step = max(NUMBERS_PER_CHUNK // max(n, 1), 1)


def _for_all(values: Any, count: int, key: str) -> Any:
    """Returns a column that has the same list in each row."""
    if key in LEVEL_KEYS and has_rows(values):
        by_test = pa.concat_arrays([_for_all(row, 1, key).cast(_NUMBERS) for row in values])
        one_row = pa.LargeListArray.from_arrays([0, len(by_test)], by_test)
        return one_row.take(np.zeros(count, np.int64))
    if np.ma.isMaskedArray(values):
        values = values.compressed()
    if not isinstance(values, np.ndarray) or values.dtype == object:
        is_a_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        try:
            values = np.array([exact(x) for x in (values if is_a_list else [values])], np.float64)
        except (ValueError, OverflowError):
            raise InputError(f"{key} is {quote(values)}, but must be a list of numbers") from None
    return as_column(np.tile(values, (count, 1)), key)


def _of_dicts(items: Sequence[Any]) -> Bulk | None:
    """Returns None if the items hold anything that doubles could not say as well."""
    if not all(type(item) is dict and item.keys() <= {*KEYS, "name"} for item in items):
        return None
    columns = {}
    for key in {"costs", "probs", "cuts"}.union(*items):
        values = [item.get(key, 0 if key == "setup" else None) for item in items]
        kind = {"name": pa.string(), "setup": pa.float64()}.get(key, pa.list_(pa.float64()))
        if key != "name" and not _are_doubles([values] if key == "setup" else values):
            return None
        try:
            columns[key] = pa.array(values, kind)
        except (pa.ArrowException, OverflowError, TypeError):
            return None
    return replace(_of_columns(columns), dicts=items)


def _are_doubles(lists: Sequence[Any]) -> bool:
    """Says whether lists hold plain numbers, and no truth values, narrow floats or masks."""
    if not set(map(type, lists)) <= {list, tuple, np.ndarray, type(None)}:
        return False
    arrays = [each for each in lists if type(each) is np.ndarray]
    numbers = chain.from_iterable(each for each in lists if type(each) in (list, tuple))
    types = {*map(type, numbers), *(array.dtype.type for array in arrays)}
    return types <= {int, float, np.int32, np.int64, np.float64}
