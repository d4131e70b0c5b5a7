"""Groups a run's cells by their parameters, and makes tables with a row for each group."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.comparability import cell_keys, uneven, value_of
from ssclass.pipeline.analysis.passes import by_cell
from ssclass.pipeline.display.messages import log, unreliable_intervals
from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.storage.sources import Source
from ssclass.pipeline.tallies.tally import Query, Tallies, merge
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.grid import CELL_PARAMETERS
from ssclass.schemas.setups import Setup
from ssclass.schemas.stored.results import SUMMARY
from ssclass.workers.intervals import PLAINLY_FEW


def rank(value: Any) -> tuple[Any, ...]:
    """Sorts numbers first, then texts, then None."""
    return type(value) not in (int, float), value is None, value


def rank_under(key: str, value: Any) -> tuple[Any, ...]:
    """Sorts the values of one parameter. Set-up costs are texts, but go by their size."""
    if key == "setup" and isinstance(value, str):
        with suppress(ValueError):
            amount, is_per_test = Setup.read(value)
            return False, is_per_test, amount
    return rank(value)


def group_keys(plan: Plan, by: str | Sequence[str], more: Iterable[str] = ()) -> list[str]:
    """Checks the names in `by`: each is a parameter of the cells, or one of `more`."""
    choices = [*cell_keys(plan), *(key for key in more if key not in SUMMARY.names)]
    keys: list[str] = []
    for typed in map(str, as_list(by)):
        key = typed if typed in choices else typed.lower()
        if key in ("strategy", "baseline", *keys):  # every table is by the first two
            continue
        if key not in choices:
            raise InputError("by: " + unknown("column", key, choices))
        keys.append(key)
    return keys


def across_and_within(
    by: str | Sequence[str], keys: Sequence[str], swept: Collection[str]
) -> tuple[str, list[str]]:
    """Returns the parameter that goes across a table or a figure, and those that split it.

    The first one goes across, unless another is one that the strategies sweep.
    """
    names = list(dict.fromkeys(map(str, as_list(by))))
    for name in names or [""]:
        if name not in (*keys, *swept):
            raise InputError("by: " + unknown("parameter", name, [*keys, *swept]))
    of_strategies = [name for name in names if name not in keys]
    if len(of_strategies) > 1:
        raise InputError(
            f"by: {' and '.join(of_strategies)} are both swept by the strategies. Give one, and "
            "each value of the other gets a line of its own"
        )
    across = (of_strategies or names)[0]
    return across, [name for name in names if name != across]


def by_group(
    source: Source, query: Query, keys: Sequence[str]
) -> Iterator[tuple[dict[str, Any], Tallies]]:
    """Yields one group at a time, so that memory does not grow with the number of groups."""
    if keys and "cell" not in keys:
        _note_uneven_groups(source.plan, keys)

    def values(cell: CellPlan) -> dict[str, Any]:
        return {key: value_of(cell.parameters, key) for key in keys}

    def place(cell: CellPlan) -> tuple[Any, ...]:
        size = (cell.parameters.n, cell.parameters.classes) if "cell" in keys else ()
        return *size, *(rank_under(key, value) for key, value in values(cell).items())

    cells = sorted(source.plan.cells.values(), key=place)
    for shared, members in groupby(by_cell(source, query, cells), lambda pair: values(pair[0])):
        merged: Tallies = {}
        for _, tallies in members:
            merge(merged, tallies)
        yield shared, merged


def _note_uneven_groups(plan: Plan, keys: Sequence[str]) -> None:
    for baseline in dict.fromkeys(cell.baseline for cell in plan.cells.values()):
        cells = [cell.parameters for cell in plan.cells.values() if cell.baseline == baseline]
        if odd := uneven(plan, cells, keys):
            log.warning(
                f"Against {baseline}, the groups by {' and '.join(keys)} hold different mixes of "
                f"{' and '.join(odd)}, so they are not directly comparable. To separate them, give "
                f"--by {','.join([*keys, *odd])}, or fix {' and '.join(odd)} with --where."
            )


def note_if_partial(source: Source, rows: int, planned: int) -> bool:
    """Warns if fewer rows were read than planned, and says whether that is so."""
    if rows >= planned:
        return False
    damage = f" ({len(source.damaged)} damaged shards are left out)" if source.damaged else ""
    log.warning(
        f"This summary is partial: it has {rows:,} of {planned:,} rows{damage}. "
        "Run the study again to complete it."
    )
    return True


def noting_unreliable(table: pl.DataFrame) -> pl.DataFrame:
    """Returns a summary or a comparison, and warns if some of its intervals are unreliable."""
    surprising = table.filter("interval_unreliable", pl.col("count") >= PLAINLY_FEW)
    names = surprising["strategy"].unique(maintain_order=True)
    if len(names):
        log.warning(unreliable_intervals(names.to_list()))
    return table


def frame(rows: list[dict[str, Any]], keys: Sequence[str], columns: pa.Schema) -> pl.DataFrame:
    """Returns a table of the keys, followed by these columns."""

    def type_of(key: str) -> Any:
        if key in ("n", "classes"):
            return pl.Int64
        is_a_family = key in ("cell", *CELL_PARAMETERS) and key not in ("setup", "levels")
        if is_a_family or any(isinstance(row[key], str) for row in rows):
            return pl.String
        return pl.Float64

    empty = pa.Table.from_batches([], columns)  # `empty_table` would import pandas
    schema = {key: type_of(key) for key in keys} | dict(pl.DataFrame(empty).schema)
    return pl.DataFrame(rows, schema=schema, strict=False)
