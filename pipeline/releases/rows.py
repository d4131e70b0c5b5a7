"""Checks a release's rows against its study. Each check raises `RunError`, or says what held."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis import records
from ssclass.pipeline.analysis.summary import is_opt
from ssclass.pipeline.analysis.tallies import Query
from ssclass.pipeline.cluster.pool import Job
from ssclass.pipeline.releases.tables import instance_groups
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.releases import Release, ReleasePiece, Table, sorted_cells
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.grid import Maker, made_by
from ssclass.schemas.manifest import spans
from ssclass.schemas.results import FALLBACK, NUMBERS, WINDOW, instances_schema, results_schema
from ssclass.schemas.tallies import PART, TALLIES
from ssclass.workers.shard import best_known, ratios
from ssclass.workers.strategies import effort

SECONDS_PER_ROW, _SECONDS_PER_TEST = 5e-7, 1e-7


def frame(table: pa.Table) -> pl.DataFrame:
    return pl.DataFrame(table).cast({pl.Categorical: pl.String})


def _check_schema(table: Table, schema: pa.Schema) -> None:
    wanted = frame(schema.empty_table()).schema.items()
    for name, footer in table.files.items():
        found = frame(footer.schema.to_arrow_schema().empty_table()).schema.items()
        if odd := sorted(
            name
            for name, kind in (*found, *wanted)
            if ((name, kind) in found) != ((name, kind) in wanted)
        ):
            raise RunError(
                f"{name}: the column {quote(odd[0])} is missing, extra or of a wrong type"
            )


def compare(found: pl.DataFrame, wanted: pl.DataFrame, file: str, why: str) -> None:
    """Names the first row that differs."""
    found, wanted = found.head(len(wanted)), wanted.head(len(found))
    differs = pl.DataFrame([found[name].ne_missing(wanted[name]) for name in wanted.columns])
    for at in differs.select(pl.any_horizontal(pl.all())).to_series().arg_true().head(1):
        name = next(name for name in wanted.columns if differs[name][at])
        row = wanted.row(at, named=True)
        keys = ", ".join(
            f"{key} {row[key]}" for key in ("cell", "instance", "strategy") if key in row
        )
        if name in ("cell", "instance", "strategy"):
            raise RunError(
                f"{file}: a row is missing, repeated or out of order where {keys} belongs"
            )
        stored = found.row(at, named=True)[name]
        raise RunError(f"{file}: {keys}: {name} is {quote(stored)}, but {why} {quote(row[name])}")


def guarded(work: Callable[..., None], *arguments: Any) -> None:
    try:
        work(*arguments)
    except (pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise RunError(f"a table cannot be read: {error}") from None


def _check_each(
    release: Release,
    work: Callable[[ReleasePiece], None],
    seconds: Callable[[int], float],
    with_given: bool = False,
    makers: Mapping[str, Maker] | None = None,
) -> None:
    """`seconds` is for each instance, by its number of tests."""
    study = release.manifest.study

    def jobs() -> Iterator[Job[None]]:
        for cell in sorted_cells(study):
            for span in spans(0, study.size(cell), release.piece_size(cell)):
                piece = release.piece(cell, *span, with_given=with_given)
                if maker := (makers or {}).get(cell.family):
                    piece.cell = made_by(piece.cell, maker)
                yield piece.job("checking", partial(guarded, work, piece), seconds(cell.n))

    for _ in release.pool.map(jobs(), sum(study.size(c) * seconds(c.n) for c in study.cells)):
        pass


def _check_size(table: Table, count: int) -> None:
    if len(table) != count:
        files = ", ".join(table.files)
        raise RunError(f"{files}: {len(table):,} rows, but the study has {count:,}")


def _compare_from(table: Table, at: int, groups: Iterable[pa.Table], why: str) -> None:
    for group in groups:
        if at < len(table):
            found = frame(table.rows(at, at + len(group), group.column_names))
            compare(found, frame(group), table.file_of(at), why)
        at += len(group)


def _check_rows(optima: Sequence[str], piece: ReleasePiece) -> None:
    """The keys must be those of the study, and the ratios those of the stored costs."""
    table, cell, names = piece.results(), piece.cell, piece.names
    columns = results_schema(piece.algorithms).names
    is_large = piece.algorithms > 1 and bool(effort.opt(cell.shape).refusal)
    can_pass_budget = is_large or bool(cell.shape.weight)
    for start, stop in spans(piece.start, piece.stop, WINDOW):
        if (at := piece.row(start)) >= len(table):
            return
        size, stored = piece.row(stop) - at, table.rows(at, piece.row(stop), columns)
        numbers = {key: np.full(size, np.nan) for key in (*NUMBERS, "fell_back")}
        for key, values in parquet.numbers_of(stored).items():
            numbers[key][: len(stored)] = values
        numbers["ratio"] = ratios(best_known(numbers), numbers["baseline_cost"])
        lacking = np.isnan(numbers["ratio"])
        for name in optima if can_pass_budget else ():
            its = slice(names.index(name), None, len(names))
            lacking[its] = np.isnan(numbers["baseline_cost"][its])
        if lacking[: len(stored)].any():
            raise RunError(f"{table.file_of(at)}: a row of cell {cell.label} lacks a cost")
        numbers["fell_back"] *= can_pass_budget
        wanted = parquet.result_table(cell, names, piece.baseline, np.arange(start, stop), numbers)
        compare(frame(stored), frame(wanted.select(columns)), table.file_of(at), "it should be")


def _check_tallies(piece: ReleasePiece) -> None:
    baselines = {piece.baseline, FALLBACK if piece.baseline == "opt" else piece.baseline}
    for span, (row, names) in zip(
        spans(piece.start, piece.stop, PART), piece.tallies(), strict=True
    ):
        tallies = records.decode(piece.cell, row, names, Query.of_all(names, 1))
        every = ([t.ratios[name] for t in tallies.values() if name in t.ratios] for name in names)
        counts = {sum(each.count + each.unsolved for each in some) for some in every}
        is_placed = (row["cell"], row["start"], row["stop"]) == (piece.cell.label, *span)
        if not is_placed or counts != {span[1] - span[0]} or not {*tallies} <= baselines:
            raise RunError(
                f"the tally of instances {span[0]} to {span[1] - 1} in cell {piece.cell.label} is "
                "missing, or does not hold each of them once"
            )


def check_results(release: Release) -> str:
    manifest, table = release.manifest, release.results()
    study = manifest.study
    if study.keep == "summary":
        _check_schema(table, TALLIES)
        _check_size(table, release.rows)
        _check_each(release, _check_tallies, lambda _: 2e-3 * len(study.strategies) / PART)
        return f"the schema; the tallies hold each of {study.rows:,} rows once"
    _check_schema(table, results_schema(manifest.algorithms))
    optima = [name for name in study.strategies if is_opt(manifest, name)]
    each = SECONDS_PER_ROW * len(study.strategies)
    _check_each(release, partial(_check_rows, optima), lambda _: each)
    _check_size(table, study.rows)
    return f"the schema; each of {study.rows:,} rows is there once, with the ratio of its costs"


def _check_instances(seed: int, schema: pa.Schema, piece: ReleasePiece) -> None:
    groups = instance_groups(seed, schema, piece, piece.cell if piece.cell._maker else None)
    _compare_from(piece.instances(), piece.first + piece.start, groups, "the study gives")


def check_instances(release: Release, makers: Mapping[str, Maker]) -> str:
    study, table = release.manifest.study, release.instances()
    _check_schema(table, schema := instances_schema(study))
    work = partial(_check_instances, study.seed, schema)
    _check_each(release, work, lambda n: n * _SECONDS_PER_TEST, True, makers)
    _check_size(table, study.total)
    but = ", but for what a user's family drew" * bool({*release.manifest.families} - {*makers})
    return f"all {study.total:,} instances are the study's{but}"
