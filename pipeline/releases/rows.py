"""Checks a release's rows against its study. Each check raises `RunError`, or says what held."""

import random
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.summary import is_opt
from ssclass.pipeline.releases.pieces import instance_pieces
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.releases import Release, Table, sorted_cells
from ssclass.pipeline.storage.runs import readable
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.grid import Cell, Maker
from ssclass.schemas.manifest import spans
from ssclass.schemas.results import NUMBERS, WINDOW, instances_schema, results_schema
from ssclass.workers.batch import Ints
from ssclass.workers.shard import Method, best_known, compute, ratios
from ssclass.workers.strategies import effort
from ssclass.workers.strategies.registry import ALGORITHMS, BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_SAMPLE_SECONDS, _LONGEST_SAMPLE = 5, 3600


def _frame(table: pa.Table) -> pl.DataFrame:
    return pl.DataFrame(table).cast({pl.Categorical: pl.String})


def _check_schema(table: Table, schema: pa.Schema) -> None:
    wanted = _frame(schema.empty_table()).schema.items()
    for name, file in table.files.items():
        found = _frame(file.schema_arrow.empty_table()).schema.items()
        if odd := sorted(column for column, _ in set(found) ^ set(wanted)):
            raise RunError(
                f"{name}: the column {quote(odd[0])} is missing, extra or of a wrong type"
            )


def _compare(found: pl.DataFrame, wanted: pl.DataFrame, file: str, why: str) -> None:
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


def _check_pieces(table: Table, pieces: Iterable[pa.Table], count: int, why: str) -> None:
    at = 0
    for piece in pieces:
        if at < len(table):
            found = _frame(table.rows(at, at + len(piece), piece.column_names))
            _compare(found, _frame(piece), table.file_of(at), why)
        if (at := at + len(piece)) > len(table):
            break
    if len(table) != count:
        raise RunError(
            f"{', '.join(table.files)}: {len(table):,} rows, but the study has {count:,}"
        )


def check_results(release: Release) -> str:
    study, table = release.manifest.study, release.results
    names = tuple(sorted(study.strategies))
    _check_schema(table, schema := results_schema(release.manifest.algorithms))

    optima = [name for name in names if is_opt(release.manifest, name)]

    def can_pass_budget(cell: Cell) -> bool:
        is_large = release.manifest.algorithms > 1 and bool(effort.opt(cell.shape).refusal)
        return is_large or bool(cell.shape.weight)

    def pieces() -> Iterator[pa.Table]:
        """The keys that the study calls for, with the ratios that the stored costs give."""
        for cell in sorted_cells(study):
            for start, stop in spans(0, study.size(cell), WINDOW):
                size, baseline = (stop - start) * len(names), release.manifest.baselines[cell.label]
                numbers = {key: np.full(size, np.nan) for key in (*NUMBERS, "fell_back")}
                if (at := (release.firsts[cell.label] + start) * len(names)) < len(table):
                    stored = table.rows(at, at + size, parquet.VARYING)
                    for key, values in parquet.numbers_of(stored).items():
                        numbers[key][: len(stored)] = values
                numbers["ratio"] = ratios(best_known(numbers), numbers["baseline_cost"])
                lacking = np.isnan(numbers["ratio"])
                for name in optima if can_pass_budget(cell) else ():
                    its = slice(names.index(name), None, len(names))
                    lacking[its] = np.isnan(numbers["baseline_cost"][its])
                if lacking[: max(len(table) - at, 0)].any():
                    raise RunError(f"{table.file_of(at)}: a row of cell {cell.label} lacks a cost")
                numbers["fell_back"] *= can_pass_budget(cell)
                indices = np.arange(start, stop)
                yield parquet.result_table(cell, names, baseline, indices, numbers).select(
                    schema.names
                )

    _check_pieces(table, pieces(), study.rows, "it should be")
    return f"the schema; each of {study.rows:,} rows is there once, with the ratio of its costs"


def check_instances(release: Release, makers: Mapping[str, Maker]) -> str:
    study, table = release.manifest.study, release.instances
    _check_schema(table, instances_schema(study))
    _check_pieces(table, instance_pieces(release, makers), study.total, "the study gives")
    but = ", but for what a user's family drew" * bool({*release.manifest.families} - {*makers})
    return f"all {study.total:,} instances are the study's{but}"


@dataclass
class Recount:
    """Computes rows again from the seed, as far as their code is at hand."""

    release: Release
    known: Mapping[str, Strategy]

    @cached_property
    def unknown(self) -> list[str]:
        names = self.release.manifest.names
        return [name for name in names if name not in self.known]

    def _method(self, cell: Cell) -> Method:
        """Where a user's code is not at hand, a cheap order stands in and is not compared."""
        study = self.release.manifest.study
        names = (*sorted(study.strategies), self.release.manifest.baselines[cell.label])
        *strategies, baseline = (self.known.get(name, BUILT_IN["random"]) for name in names)
        return Method(tuple(strategies), baseline, study.estimator, study.samples)

    def check(self, count: int | None, seed: int, worst: Sequence[tuple[str, int]]) -> str:
        study, firsts = self.release.manifest.study, self.release.firsts
        if (version := self.release.manifest.algorithms) not in range(1, ALGORITHMS + 1):
            raise RunError(
                f"its algorithms are version {version} and ours {ALGORITHMS}; verify it with the "
                "ssclass that made it"
            )
        seconds = sum(self._method(c).effort(c.shape).seconds * study.size(c) for c in study.cells)
        if count is None and seconds / study.total * len(worst) > _LONGEST_SAMPLE:
            raise RunError("recomputing would take hours; ask for it with --sample")
        count = count or min(max(int(_SAMPLE_SECONDS * study.total / seconds), 1), 100_000)
        picks: Sequence[int] = range(study.total)
        if count < study.total:
            leaders = (firsts[label] + index for label, index in worst)
            picks = sorted({*random.Random(seed).sample(picks, count), *leaders})
        for cell in sorted_cells(study):
            first = firsts[cell.label]
            for start, stop in spans(0, study.size(cell), WINDOW):
                here = picks[bisect_left(picks, first + start) : bisect_left(picks, first + stop)]
                if here:
                    self._check_some(cell, np.array(here) - first)
        known = {*study.strategies} - {*self.unknown}
        rows = f"{len(picks) * len(known):,} rows, recomputed from the study's seed"
        if len(picks) == study.total:
            return f"all {rows}"
        return f"{rows}: each strategy's worst instance, and {count:,} random ones (--seed {seed})"

    def _check_some(self, cell: Cell, indices: Ints) -> None:
        manifest, table = self.release.manifest, self.release.results
        names, baseline = tuple(sorted(manifest.study.strategies)), manifest.baselines[cell.label]
        numbers = compute(
            readable(self.release, cell), manifest.study.seed, self._method(cell), indices
        )
        wanted = _frame(parquet.result_table(cell, names, baseline, indices, numbers))
        at, end = (
            (self.release.firsts[cell.label] + int(i)) * len(names) for i in indices[[0, -1]]
        )
        found = _frame(table.rows(at, end + len(names), ["cell", *parquet.VARYING]))
        found = found.filter(pl.col("instance").is_in(indices))
        against = [] if baseline in self.unknown else ["baseline", "baseline_cost"]
        keys, known = ["cell", "instance", "strategy"], ~pl.col("strategy").is_in(self.unknown)
        own = wanted.filter(known).select(*keys, "mc_cost", "mc_stderr", "exact_cost")
        _compare(found.filter(known), own, table.file_of(at), "recomputing gives")
        _compare(found, wanted.select(*keys, *against), table.file_of(at), "recomputing gives")
