"""Compares a release's tables with what they should be, and names the first difference."""

from collections.abc import Callable

import polars as pl
import pyarrow as pa

from ssclass.pipeline.storage.tables.release_tables import SplitTable
from ssclass.schemas.errors import RunError, quote

_KEYS = ("cell", "instance", "strategy")


def frame(table: pa.Table) -> pl.DataFrame:
    """Returns a table with its dictionaries as plain texts."""
    return pl.DataFrame(table).cast({pl.Categorical: pl.String})


def check_schema(table: SplitTable, schema: pa.Schema) -> None:
    """Refuses a file whose columns are not these."""
    wanted = set(frame(schema.empty_table()).schema.items())
    for name, footer in table.footers.items():
        stored = set(frame(footer.schema.to_arrow_schema().empty_table()).schema.items())
        if odd := [column for column, _ in stored ^ wanted]:
            raise RunError(
                f"{name}: the column {quote(min(odd))} is missing, extra or of a wrong type"
            )


def check_size(table: SplitTable, rows: int) -> None:
    """Refuses a table that has another number of rows."""
    if len(table) != rows:
        files = ", ".join(table.footers)
        raise RunError(f"{files}: {len(table):,} rows, but the study has {rows:,}")


def compare(stored: pl.DataFrame, wanted: pl.DataFrame, file: str, why: str) -> None:
    """Compares the wanted columns, as far as both tables have rows."""
    stored = stored.head(len(wanted))
    wanted = wanted.head(len(stored))
    differs = pl.DataFrame([stored[name].ne_missing(wanted[name]) for name in wanted.columns])
    places = differs.select(pl.any_horizontal(pl.all())).to_series().arg_true()
    if places.is_empty():
        return
    at = places[0]
    column = next(name for name in wanted.columns if differs[name][at])
    row = wanted.row(at, named=True)
    keys = ", ".join(f"{key} {row[key]}" for key in _KEYS if key in row)
    if column in _KEYS:
        raise RunError(f"{file}: a row is missing, repeated or out of order where {keys} belongs")
    value = stored.row(at, named=True)[column]
    raise RunError(f"{file}: {keys}: {column} is {shown(value)}, but {why} {shown(row[column])}")


def shown(value: object) -> str:
    """Spells a value of a table for a message."""
    return "(no value)" if value is None else quote(value)


def guarded(check: Callable[[], None]) -> None:
    """Runs a check. A table that the libraries cannot make sense of fails it."""
    try:
        check()
    except (pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise RunError(f"a table cannot be read: {error}") from None
