"""Reads a release's tables, however their rows are cut into files and row groups."""

import hashlib
import secrets
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import accumulate
from typing import Any

import pyarrow as pa

from ssclass.pipeline.cluster.pool import Pool
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece, piece_fields, piece_size
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell, own
from ssclass.schemas.manifest import spans
from ssclass.schemas.release import RELEASE, UNFINISHED, ReleaseManifest
from ssclass.schemas.results import WINDOW
from ssclass.schemas.study import Study
from ssclass.schemas.tallies import PART, TALLIES
from ssclass.workers.batch import Floats, Ints


def sorted_cells(study: Study) -> list[Cell]:
    return sorted(study.cells, key=lambda cell: cell.label)


def harm_by_git(folder: Folder, name: str, digest: str | None = None) -> str | None:
    """What a clone has done to a file that should have this SHA-256, if that explains it."""
    start = folder.plain(name, 2**26)
    if start.startswith(b"version https://git-lfs"):
        return f"{name} is only a pointer of Git LFS; fetch the data with git lfs pull"
    if hashlib.sha256(start.replace(b"\r\n", b"\n")).hexdigest() == digest:
        return f"{name} has been given Windows line endings; clone with -c core.autocrlf=false"
    return None


class Table:
    """The rows of some Parquet files, one after another."""

    def __init__(self, folder: Folder, names: Sequence[str]) -> None:
        self._folder, self._groups, sizes = folder, list[tuple[str, int]](), []
        self.files: dict[str, Any] = {}  # their footers
        for name in names:
            self.files[name] = footer = self._read(name, lambda file: parquet.reader(file).metadata)
            for index in range(footer.num_row_groups):
                self._groups.append((name, index))
                sizes.append(footer.row_group(index).num_rows)
        self._starts = list(accumulate(sizes, initial=0))

    def _read(self, name: str, work: Callable[[Any], Any]) -> Any:
        def read(file: Any) -> Any:
            try:
                return work(file)
            except (pa.ArrowException, OSError, KeyError, ValueError) as error:
                if "AWS Error" in str(error):
                    raise
                cause = harm_by_git(self._folder, name) or f"{name} is damaged: {error}"
                raise RunError(f"{self._folder}/{cause}") from None

        return self._folder.using(name, read)

    def __len__(self) -> int:
        return self._starts[-1]

    def file_of(self, row: int) -> str:
        return self._groups[min(bisect_right(self._starts, row), len(self._groups)) - 1][0]

    def rows(self, start: int, stop: int, columns: Sequence[str]) -> pa.Table:
        """There must be at least one."""

        def read(name: str, index: int, file: Any) -> pa.Table:
            reader = parquet.reader(file, self.files[name])
            whole = reader.read_row_group(index, columns, use_threads=False)
            whole.validate(full=True)
            return whole.select(columns)

        parts, group = [], bisect_right(self._starts, start) - 1
        while group < len(self._groups) and (first := self._starts[group]) < stop:
            name, index = self._groups[group]
            whole = self._read(name, partial(read, name, index))
            parts.append(whole[max(start - first, 0) : stop - first])
            group += 1
        return pa.concat_tables(parts, promote_options="permissive")


@lru_cache(maxsize=4)
def _table(folder: Folder, names: tuple[str, ...], _: str) -> Table:
    return Table(folder, names)


@dataclass(frozen=True)
class TableName:
    """Opens a table once in each process, for as long as one command runs."""

    folder: Folder
    names: tuple[str, ...]
    command: str

    def __call__(self) -> Table:
        return _table(self.folder, self.names, self.command)


@dataclass(kw_only=True)
class ReleasePiece(Piece):
    results: TableName
    instances: TableName
    first: int  # how many instances come before the cell
    first_part: int  # and how many tallies

    def row(self, instance: int) -> int:
        return (self.first + instance) * len(self.names)

    def windows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        for start, stop in spans(self.start, self.stop, WINDOW):
            yield self.results().rows(self.row(start), self.row(stop), columns)

    def tallies(self) -> Iterator[tuple[dict[str, Any], Collection[str]]]:
        start, stop = self.first_part + self.start // PART, self.first_part - -self.stop // PART
        for at in range(start, stop):
            yield self.results().rows(at, at + 1, TALLIES.names).to_pylist()[0], self.names

    def own_instances(self, cell: Cell, key: int, indices: Ints) -> dict[str, Floats]:
        first, last = (self.first + indices[[0, -1]]).tolist()
        if last >= len(self.instances()):
            raise RunError(f"the release lacks instance {indices[-1]} of {cell.family}")
        table = self.instances().rows(first, last + 1, own(cell))
        return parquet.own_arrays(cell, table.take(indices - indices[0]))


@dataclass
class Release:
    folder: Folder
    manifest: ReleaseManifest
    pool: Pool
    sees: Callable[[], bool]
    is_checked: bool = False  # its rows are counted elsewhere
    damaged: set[str] = field(default_factory=set)  # always empty: damage is an error here
    _command: str = field(default_factory=lambda: secrets.token_hex(8))

    @classmethod
    def at(cls, folder: Folder, pool: Pool) -> "Release":
        if UNFINISHED in folder.files(recursive=False):
            raise RunError(
                f"{folder} is a release that was not finished; run ssclass release again"
            )
        data = folder.plain(RELEASE)
        with located(f"{folder}/{RELEASE}"):
            manifest = ReleaseManifest(**parse_object(data))
        return cls(
            folder, manifest, pool, partial(folder.has, RELEASE, hashlib.sha256(data).hexdigest())
        )

    @property
    def results(self) -> TableName:
        return TableName(self.folder, self.manifest.results, self._command)

    @property
    def instances(self) -> TableName:
        return TableName(self.folder, self.manifest.instances, self._command)

    @cached_property
    def firsts(self) -> dict[str, tuple[int, int]]:
        """How many instances, and how many tallies, come before each cell."""
        cells, size = sorted_cells(self.manifest.study), self.manifest.study.size
        instances = accumulate(map(size, cells), initial=0)
        parts = accumulate((-(-size(cell) // PART) for cell in cells), initial=0)
        return {c.label: (a, b) for c, a, b in zip(cells, instances, parts, strict=False)}

    @cached_property
    def rows(self) -> int:
        """That the table of results must have."""
        study = self.manifest.study
        return (
            study.rows
            if study.keep == "rows"
            else sum(-(-study.size(c) // PART) for c in study.cells)
        )

    def piece_size(self, _: Cell) -> int:
        if not self.is_checked and len(self.results()) != self.rows:
            raise RunError(f"{self.folder} lacks rows or has too many; see ssclass verify")
        return piece_size(self.manifest.study, WINDOW)

    def piece(self, cell: Cell, start: int, stop: int, *, with_given: bool = False) -> ReleasePiece:
        first, first_part = self.firsts[cell.label]
        return ReleasePiece(
            **piece_fields(self.manifest, cell, start, stop, with_given),
            sees=self.sees,
            results=self.results,
            instances=self.instances,
            first=first,
            first_part=first_part,
        )
