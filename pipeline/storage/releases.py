"""Reads a release's tables, however their rows are cut into files and row groups."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import pyarrow as pa

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell, own
from ssclass.schemas.manifest import spans
from ssclass.schemas.release import RELEASE, ReleaseManifest
from ssclass.schemas.results import WINDOW
from ssclass.schemas.study import Study
from ssclass.workers.batch import Floats, Ints


def sorted_cells(study: Study) -> list[Cell]:
    return sorted(study.cells, key=lambda cell: cell.label)


def harm_by_git(folder: Folder, name: str, digest: str | None = None) -> str | None:
    """What a clone has done to a file that should have this SHA-256, if that explains it."""
    with folder.open(name) as file:
        start = bytes(file.read(2**26))
    if start.startswith(b"version https://git-lfs"):
        return f"{name} is only a pointer of Git LFS; fetch the data with git lfs pull"
    if hashlib.sha256(start.replace(b"\r\n", b"\n")).hexdigest() == digest:
        return f"{name} has been given Windows line endings; clone with -c core.autocrlf=false"
    return None


class Table:
    """The rows of some Parquet files, one after another."""

    def __init__(self, folder: Folder, names: Sequence[str]) -> None:
        self._folder, self._groups, sizes = folder, list[tuple[str, int]](), []
        self.files: dict[str, Any] = {}
        for name in names:
            with self._reading(name):
                self.files[name] = file = parquet.reader(folder.open(name))
                for index in range(file.num_row_groups):
                    self._groups.append((name, index))
                    sizes.append(file.metadata.row_group(index).num_rows)
        self._starts = list(accumulate(sizes, initial=0))

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, KeyError, ValueError) as error:
            cause = harm_by_git(self._folder, name) or f"{name} is damaged: {error}"
            raise RunError(f"{self._folder}/{cause}") from None

    def __len__(self) -> int:
        return self._starts[-1]

    def file_of(self, row: int) -> str:
        return self._groups[min(bisect_right(self._starts, row), len(self._groups)) - 1][0]

    def rows(self, start: int, stop: int, columns: Sequence[str]) -> pa.Table:
        """There must be at least one."""
        parts, group = [], bisect_right(self._starts, start) - 1
        while group < len(self._groups) and (first := self._starts[group]) < stop:
            name, index = self._groups[group]
            with self._reading(name):
                whole = self.files[name].read_row_group(index, columns, use_threads=False)
                whole.validate(full=True)
                parts.append(whole.select(columns)[max(start - first, 0) : stop - first])
            group += 1
        return pa.concat_tables(parts, promote_options="permissive")


@dataclass
class Release:
    folder: Folder
    manifest: ReleaseManifest
    damaged: set[str] = field(default_factory=set)  # always empty: damage is an error here

    @classmethod
    def at(cls, folder: Folder) -> "Release":
        with located(f"{folder}/{RELEASE}"):
            return cls(folder, ReleaseManifest(**parse_object(folder.open(RELEASE).read())))

    @cached_property
    def results(self) -> Table:
        return Table(self.folder, self.manifest.results)

    @cached_property
    def firsts(self) -> dict[str, int]:
        """How many instances come before each cell."""
        study = self.manifest.study
        cells = sorted_cells(study)
        before = accumulate(map(study.size, cells), initial=0)
        return {cell.label: count for cell, count in zip(cells, before, strict=False)}

    @cached_property
    def instances(self) -> Table:
        return Table(self.folder, self.manifest.instances)

    def own_instances(self, cell: Cell, _: int, indices: Ints) -> dict[str, Floats]:
        """What the user's family drew for these rising indices."""
        if len(self.instances) != self.manifest.study.total:
            raise RunError(f"{self.folder} lacks instances or has too many; see ssclass verify")
        first, last = (self.firsts[cell.label] + indices[[0, -1]]).tolist()
        table = self.instances.rows(first, last + 1, own(cell))
        return parquet.own_arrays(cell, table.take(indices - indices[0]))

    def windows(self, cell: Cell, columns: Sequence[str]) -> Iterator[pa.Table]:
        study, first = self.manifest.study, self.firsts[cell.label]
        width = len(study.strategies)
        if len(self.results) != study.rows:
            raise RunError(f"{self.folder} lacks rows or has too many; see ssclass verify")
        for start, stop in spans(0, study.size(cell), WINDOW):
            yield self.results.rows((first + start) * width, (first + stop) * width, columns)
