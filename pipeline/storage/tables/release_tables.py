"""A table of a release, however its rows are cut into files and row groups."""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any

import pyarrow as pa

from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.tables import parquet
from ssclass.schemas.errors import RunError


def harm_by_git(folder: Folder, name: str, digest: str | None = None) -> str | None:
    """Says what a clone has done to a file that should have this SHA-256, if that explains it."""
    start = folder.plain(name, 2**26)
    if start.startswith(b"version https://git-lfs"):
        return f"{name} is only a pointer of Git LFS; fetch the data with git lfs pull"
    if hashlib.sha256(start.replace(b"\r\n", b"\n")).hexdigest() == digest:
        return f"{name} has been given Windows line endings; clone with -c core.autocrlf=false"
    return None


class SplitTable:
    """The rows of some Parquet files, one after another."""

    def __init__(self, folder: Folder, names: Sequence[str]) -> None:
        self._folder = folder
        self.footers: dict[str, Any] = {}
        self._groups: list[tuple[str, int]] = []  # the file of each row group, and its index there
        sizes = []
        for name in names:
            footer = self._read(name, lambda file: parquet.reader(file).metadata)
            self.footers[name] = footer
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
        """Returns the name of the file that holds a row, or the last one's."""
        group = min(bisect_right(self._starts, row), len(self._groups)) - 1
        return self._groups[group][0]

    def rows(self, start: int, stop: int, columns: Sequence[str]) -> pa.Table:
        """Returns a range of rows, of which there must be at least one."""

        def read(name: str, index: int, file: Any) -> pa.Table:
            reader = parquet.reader(file, self.footers[name])
            whole = reader.read_row_group(index, columns, use_threads=False)
            whole.validate(full=True)
            return whole.select(columns)

        parts = []
        for group in range(bisect_right(self._starts, start) - 1, len(self._groups)):
            first = self._starts[group]
            if first >= stop:
                break
            name, index = self._groups[group]
            whole = self._read(name, partial(read, name, index))
            parts.append(whole[max(start - first, 0) : stop - first])
        return pa.concat_tables(parts, promote_options="permissive")


@dataclass(frozen=True)
class TableName:
    """Stands for a table in a task. Each process opens it once for each command."""

    folder: Folder
    names: tuple[str, ...]
    command: str  # random, so that a later command does not trust an earlier one's footers

    def open(self) -> SplitTable:
        """Returns the table."""
        return _opened(self)


@lru_cache(maxsize=4)
def _opened(name: TableName) -> SplitTable:
    return SplitTable(name.folder, name.names)
