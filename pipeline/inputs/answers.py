"""Reads observed answers, with a row for each case and a column for each test."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.decoding import open_text
from ssclass.pipeline.inputs.tables.cells import tidied
from ssclass.pipeline.inputs.tables.text import DELIMITERS
from ssclass.pipeline.inputs.tables.workbooks import RECALCULATE, is_workbook, read_sheets
from ssclass.schemas.bulk.labels import is_frame, library_of
from ssclass.schemas.errors import InputError, nearest, quote
from ssclass.schemas.numbers import exact
from ssclass.schemas.paths import Place, expanded
from ssclass.workers.batch import Ints

Observed: TypeAlias = Place | pl.DataFrame | pl.LazyFrame | Iterable[Any]

_CELLS_PER_CHUNK = 2**19
_MOST_COLUMNS = 100_000
_ZERO_OF_SAS = "5.397605346934028e-79"  # as pandas reads it from an XPT file
_WORDS = {"false": 0, "no": 0, "true": 1, "yes": 1, _ZERO_OF_SAS: 0}
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,2})?")


@lru_cache(maxsize=4096)
def as_answer(text: str) -> Fraction | None:
    """Returns the number in a cell, or 0 or 1 for no or yes. Anything else is no answer."""
    text = tidied(text).replace("\u2212", "-").casefold()
    if text in _WORDS:
        return Fraction(_WORDS[text])
    if _PLAIN_NUMBER.fullmatch(text):
        with suppress(ValueError):
            return exact(text.replace(",", "."))
    return None


class Chunk(NamedTuple):
    """Some consecutive cases."""

    columns: list[pl.Series]  # of texts
    rows: Ints  # as the user counts them: from 1 in a text file or a sheet, and else from 0


@dataclass(frozen=True)
class Answers:
    """A table of answers, which can be read as often as need be."""

    headings: list[str]
    chunks: Callable[[], Iterator[Chunk]]
    path: Path | None = None
    has_headings: bool = True

    def located(self) -> AbstractContextManager[None]:
        """Puts the file's name in front of any complaint."""
        return located(self.path) if self.path else nullcontext()

    def find(self, name: str) -> int:
        """Returns the place of the column with this heading, in any case or spacing."""
        for spelling in str, _folded:
            places = [
                at for at, text in enumerate(self.headings) if spelling(text) == spelling(name)
            ]
            if len(places) > 1:
                raise InputError(f"{len(places)} columns are called {quote(name)}; rename some")
            if places:
                return places[0]
        guess = nearest(name, self.headings)
        advice = f"Did you mean {guess!r}?" if guess else f"It has {quote(self.headings)}"
        raise InputError(f"there is no column {quote(name)}. {advice}")

    def error(self, chunk: Chunk, column: int, text: str, problem: str) -> InputError:
        """Makes an error about the first cell of a column that has this text."""
        row = chunk.rows[chunk.columns[column].index_of(text) or 0]
        cell = quote(text) if text.strip() else "a blank"
        return InputError(f"row {row}, column {quote(self.headings[column])}: {cell} {problem}")


def _folded(text: str) -> str:
    return " ".join(tidied(text).casefold().split())


def open_answers(source: Observed | Answers, encoding: str | None = None) -> Answers:
    """Opens a CSV file, a workbook, a Parquet file, a frame, a dict of columns or a 2-D array."""
    if isinstance(source, Answers):
        return source
    if not isinstance(source, str | PathLike):
        return _of_a_frame(*_as_frame(source))
    path = expanded(source)
    with located(path):
        if path.suffix.lower() in (".parquet", ".pq"):
            return replace(_of_a_frame(pl.scan_parquet(path, glob=False)), path=path)
        if path.is_file() and is_workbook(path):
            return _of_rows(partial(iter, _sheet_rows(path)), path)
        return _of_rows(partial(_text_rows, path, encoding), path)


def _as_frame(source: Any) -> tuple[pl.LazyFrame, bool]:
    """Returns a polars frame, and whether its columns have names of their own."""
    if library_of(source) == "polars" and is_frame(source):
        return source.lazy(), True
    if library_of(source) == "pyarrow" and is_frame(source):
        return pl.DataFrame(source).lazy(), True
    has_headings = isinstance(source, Mapping) or is_frame(source)
    if has_headings:
        columns = [(str(name), values) for name, values in source.items()]
        has_headings = [name for name, _ in columns] != list(map(str, range(len(columns))))
    else:
        table = source if isinstance(source, np.ndarray) else np.array(list(source), object)
        if table.ndim != 2:
            raise InputError(
                "the answers must be a table, with a row of equal length for each case"
            )
        columns = [(str(place), values) for place, values in enumerate(table.T)]
    if len({len(values) for _, values in columns}) > 1 or len(dict(columns)) < len(columns):
        raise InputError("the columns of answers must have one length, and different names")
    return pl.LazyFrame([_as_series(name, values) for name, values in columns]), has_headings


def _as_series(name: str, values: Any) -> pl.Series:
    array = np.ma.asarray(values)
    if array.dtype.kind in "iufb" and not np.ma.is_masked(array):
        return pl.Series(name, array.data)
    return pl.Series(name, ["" if value is None else str(value) for value in array.tolist()])


def _of_a_frame(frame: pl.LazyFrame, has_headings: bool = True) -> Answers:
    try:
        schema = frame.collect_schema()
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"cannot be read: {error}") from None
    texts = frame.select(
        (pl.repeat("...", pl.len()) if kind.is_nested() else pl.nth(at).cast(pl.String))
        .fill_null("")
        .alias(str(at))
        for at, kind in enumerate(schema.dtypes())
    )

    def chunks() -> Iterator[Chunk]:
        first = 0
        try:
            for part in texts.collect_batches(
                chunk_size=_CELLS_PER_CHUNK // max(len(schema), 1) + 1
            ):
                yield Chunk(part.get_columns(), np.arange(first, first + len(part)))
                first += len(part)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"cannot be read: {error}") from None

    return Answers(schema.names(), chunks, has_headings=has_headings)


_Rows: TypeAlias = Iterator[tuple[int, Sequence[str]]]  # each with its number


def _sheet_rows(path: Path) -> list[tuple[int, Sequence[str]]]:
    sheets = read_sheets(path)
    if not sheets:
        return []
    sheet, *others = sorted(sheets, key=lambda sheet: sheet.is_hidden)
    if others:
        log.warning(
            f"Only the sheet {quote(sheet.title)} is read, and not {quote(others[0].title)}."
        )
    if sheet.has_uncalculated_formulas:
        raise InputError(f"has formulas that were never calculated; {RECALCULATE}")
    if any(row.is_hidden for row in sheet.rows):
        log.warning("Rows that are hidden or filtered out count as cases too.")
    width = max(len(row.cells) for row in sheet.rows)
    columns = [at for at in range(width) if any(row[at] for row in sheet.rows)]
    return [(row.number, [row[at] for at in columns]) for row in sheet.rows]


def _text_rows(path: Path, encoding: str | None) -> _Rows:
    with open_text(path, encoding) as file:
        skipped = 0
        line = file.readline().lstrip("\ufeff")
        while line and (not line.strip() or re.fullmatch(r"sep=.\s*", line)):
            skipped += 1
            line = file.readline()
        unquoted = re.sub(r'"[^"]*"', "", line)
        delimiter = max(DELIMITERS, key=unquoted.count)
        reader = csv.reader(chain([line], file), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if len(cells) > 1 or (cells and cells[0].strip("\x1a \t")):
                    yield skipped + reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"row {skipped + reader.line_num}: {error}") from None


def _without_empty_rows(rows: _Rows) -> _Rows:
    empty = 0
    for number, cells in rows:
        if any(cells):
            yield number, cells
        else:
            empty += 1
    if empty:
        log.warning(f"Rows with only empty cells are no cases, and are left out: {empty:,}.")


def _of_rows(read: Callable[[], _Rows], path: Path) -> Answers:
    _, header = next(read(), (0, []))
    headings = [tidied(text) for text in header]
    if not 0 < len(headings) <= _MOST_COLUMNS:
        raise InputError(f"must have a header with 1 to {_MOST_COLUMNS:,} columns")
    if len(headings) > 2 and sum(map(bool, headings)) == 1:
        raise InputError("its first row looks like a title; remove the rows above the header")
    numbers = [as_answer(text) for text in headings]
    if None not in numbers and numbers not in (
        [*range(len(numbers))],
        [*range(1, len(numbers) + 1)],
    ):
        raise InputError("its first row holds answers; add a header with a name for each column")

    def chunks() -> Iterator[Chunk]:
        rows = _without_empty_rows(islice(read(), 1, None))
        while part := list(islice(rows, _CELLS_PER_CHUNK // len(headings) + 1)):
            for number, cells in part:
                if len(cells) != len(headings):
                    raise InputError(
                        f"row {number} has {len(cells)} cells, but the header, which must be the "
                        f"first row, has {len(headings)}"
                    )
            columns = zip(*(cells for _, cells in part), strict=True)
            numbers = np.array([number for number, _ in part])
            yield Chunk([pl.Series(list(column), dtype=pl.String) for column in columns], numbers)

    return Answers(headings, chunks, path)
