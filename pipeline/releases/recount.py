"""Computes a release's numbers again from the seed, as far as their code is at hand."""

import random
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from ssclass.pipeline.analysis import records
from ssclass.pipeline.analysis.tallies import Query
from ssclass.pipeline.cluster.pool import Job
from ssclass.pipeline.releases.rows import compare, frame, guarded
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.releases import Release, ReleasePiece, sorted_cells
from ssclass.pipeline.studies.shards import Recipe
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell, Maker, made_by, own
from ssclass.schemas.manifest import spans
from ssclass.schemas.results import WINDOW
from ssclass.schemas.tallies import PART, WORST
from ssclass.workers.shard import Method, compute
from ssclass.workers.strategies.registry import ALGORITHMS, BUILT_IN
from ssclass.workers.strategies.strategy import Strategy, relabelled

_SAMPLE_SECONDS, _LONGEST_SAMPLE, _SECONDS_PER_JOB = 5, 3600, 1


def _check_rows(
    piece: ReleasePiece, seed: int, method: Method, unknown: Collection[str], picks: Sequence[int]
) -> None:
    table, names, every = piece.results(), piece.names, np.array(picks)
    for indices in np.split(every, np.flatnonzero(np.diff(every // WINDOW)) + 1):
        numbers = compute(piece.drawable, seed, method, indices)
        wanted = frame(parquet.result_table(piece.cell, names, piece.baseline, indices, numbers))
        at, end = piece.row(int(indices[0])), piece.row(int(indices[-1]) + 1)
        found = frame(table.rows(at, end, ["cell", *parquet.VARYING]))
        found = found.filter(pl.col("instance").is_in(indices))
        against = [] if piece.baseline in unknown else ["baseline", "baseline_cost"]
        keys, known = ["cell", "instance", "strategy"], ~pl.col("strategy").is_in([*unknown])
        costs = wanted.filter(known).select(*keys, "mc_cost", "mc_stderr", "exact_cost")
        compare(found.filter(known), costs, table.file_of(at), "recomputing gives")
        compare(found, wanted.select(*keys, *against), table.file_of(at), "recomputing gives")


def _check_tally(piece: ReleasePiece, seed: int, method: Method, unknown: Collection[str]) -> None:
    cell, span, known = piece.cell, (piece.start, piece.stop), {*piece.names} - {*unknown}
    ((table, _),) = Recipe(cell, seed, method, piece.algorithms, has_rows=False).tables(*span)
    ((stored, _),) = piece.tallies()
    query = Query.of_all(piece.names, WORST)
    ours, theirs = (
        records.encode(cell, *span, records.decode(cell, row, known, query))
        for row in (table.to_pylist()[0], stored)
    )
    if not ours.equals(theirs):
        raise RunError(
            f"the tally of instances {span[0]} to {span[1] - 1} in cell {cell.label} is not what "
            "recomputing gives"
        )


@dataclass
class Recount:
    release: Release
    known: Mapping[str, Strategy]
    makers: Mapping[str, Maker]

    @cached_property
    def unknown(self) -> list[str]:
        return [name for name in self.release.manifest.names if name not in self.known]

    def _method(self, cell: Cell) -> Method:
        """Where a user's code is not at hand, a cheap order stands in and is not compared."""
        study = self.release.manifest.study
        names = (*sorted(study.strategies), self.release.manifest.baselines[cell.label])
        *strategies, baseline = (
            self.known.get(n) or relabelled(BUILT_IN["random"], n) for n in names
        )
        return Method(tuple(strategies), baseline, study.estimator, study.samples)

    @cached_property
    def _cells(self) -> dict[Cell, float]:
        """Those that can be recomputed, with the seconds for each instance."""
        manifest, cells = self.release.manifest, sorted_cells(self.release.manifest.study)
        if manifest.study.keep == "summary":  # it has neither the instances nor the costs
            cells = [c for c in cells if not own(c) or c.family in self.makers]
            cells = [c for c in cells if manifest.baselines[c.label] in self.known]
        return {cell: self._method(cell).effort(cell.shape).seconds for cell in cells}

    @property
    def seconds(self) -> float:
        """For all."""
        return sum(each * self.release.manifest.study.size(c) for c, each in self._cells.items())

    def check(
        self, count: int | None, seed: int, worst: Sequence[tuple[str, int]]
    ) -> tuple[int, str]:
        """Returns the number of rows and a sentence, for `count` random instances and the worst.

        A tally is recomputed whole."""
        manifest, release = self.release.manifest, self.release
        study, is_whole = manifest.study, manifest.study.keep == "summary"
        if manifest.algorithms not in range(1, ALGORITHMS + 1):
            raise RunError(
                f"its algorithms are version {manifest.algorithms} and ours {ALGORITHMS}; verify "
                "it with the ssclass that made it"
            )
        total = release.rows if is_whole else study.total  # of the things to pick from
        each = max(self.seconds, 1e-9) / total
        if count is None and each * len(worst) > _LONGEST_SAMPLE:
            raise RunError("recomputing would take hours; ask for it with --sample")
        if count is None:
            count = min(max(int(_SAMPLE_SECONDS / each), 1), 100_000)
        elif is_whole:
            count = -(-count * total // study.total)
        picks: Sequence[int] = range(total)
        if count < total:
            unit = PART if is_whole else 1
            leaders = (release.firsts[label][is_whole] + index // unit for label, index in worst)
            picks = sorted({*random.Random(seed).sample(picks, count), *leaders})
        done = sum(release.pool.map(self._jobs(picks), each * len(picks)))
        rows = done * len({*study.strategies} - {*self.unknown})
        if rows == study.rows:
            return rows, f"all {rows:,} rows, recomputed from the study's seed"
        text = f"{rows:,} of {study.rows:,} rows, recomputed from the study's seed"
        if count < total and rows:
            kind = f"tallies of up to {PART:,}" if is_whole else "ones"
            text += f": each strategy's worst instance, and {count:,} random {kind} (--seed {seed})"
        return rows, text

    def _jobs(self, picks: Sequence[int]) -> Iterator[Job[int]]:
        release, study = self.release, self.release.manifest.study
        for cell, each in self._cells.items():
            more, (first, first_part) = (
                (study.seed, self._method(cell), self.unknown),
                release.firsts[cell.label],
            )
            if study.keep == "summary":
                parts = _within(picks, first_part, first_part - -study.size(cell) // PART)
                for start in ((part - first_part) * PART for part in parts):
                    piece = release.piece(
                        cell, start, min(start + PART, study.size(cell)), with_given=True
                    )
                    piece.cell = made_by(piece.cell, self.makers.get(cell.family))
                    work = partial(_counted, piece.stop - start, _check_tally, piece, *more)
                    yield piece.job("recomputing", work, each)
                continue
            here = _within(picks, first, first + study.size(cell))
            step = 2 ** min(max(int(_SECONDS_PER_JOB / each).bit_length() - 1, 0), 20)
            for some in (here[slice(*span)] for span in spans(0, len(here), step) if here):
                indices = range(some[0] - first, some[-1] + 1 - first)
                piece = release.piece(cell, indices.start, indices.stop, with_given=True)
                chosen = indices if len(indices) == len(some) else [pick - first for pick in some]
                work = partial(_counted, len(some), _check_rows, piece, *more, chosen)
                yield piece.job("recomputing", work, each * len(some) / len(indices))


def _within(picks: Sequence[int], start: int, stop: int) -> Sequence[int]:
    return picks[bisect_left(picks, start) : bisect_left(picks, stop)]


def _counted(count: int, work: Callable[..., None], *arguments: object) -> int:
    guarded(work, *arguments)
    return count
