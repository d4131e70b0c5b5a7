"""Reads instances in bulk from Parquet and .npz files, a chunk at a time."""

import glob
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.lib import format as npy
from numpy.typing import NDArray

from ssclass.pipeline.display.messages import located
from ssclass.schemas.bulk.sources import (
    KEYS,
    LEVEL_KEYS,
    ROWS_PER_CHUNK,
    Bulk,
    Columns,
    in_chunks,
    known_columns,
)
from ssclass.schemas.errors import InputError

_PARQUET = (".parquet", ".pq")
_READING = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_bulk_file(path: Path) -> bool:
    """Says whether a path is that of instances in bulk: by its name, or since it is a folder."""
    return path.suffix.lower() in (*_PARQUET, ".npz") or path.is_dir()


def read_bulk_file(
    path: Path,
    cuts: Sequence[Any] | None = None,
    cells: Collection[str] | None = None,
    setup: object = None,
) -> Bulk:
    """Opens a file. `cuts` and `setup` replace its own, and `cells` picks rows by their `cell`.

    A folder, or a path with a *, stands for all the Parquet files in it or that match it.
    """
    path = path.absolute()
    with located(path.name), _explaining():
        if path.suffix.lower() != ".npz":
            read = _parquet_reader(_parquet_files(path), cuts, cells)
        elif cells is None:
            read = _npz_reader(path, cuts)
        else:
            raise InputError("only a Parquet file has cells to pick from")

    def read_with_errors(is_as_in_format_3: bool) -> Iterator[Columns]:
        with _explaining():
            yield from read(is_as_in_format_3)

    return Bulk(read_with_errors, title=path.name, cuts=cuts, setup=setup)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("cannot be read: there is no such file") from None
    except (OSError, ValueError, EOFError, pa.ArrowException, zipfile.BadZipFile, zlib.error) as e:
        raise InputError(f"cannot be read, so it may be damaged or of another kind: {e}") from None


def _parquet_files(path: Path) -> list[Path]:
    """Lists the files in the order of their numbers, in which part.2 comes before part.10."""
    if path.is_dir():
        inside = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
        # Spark and Dask keep their own notes under such names.
        data = [file for file in inside if not any(part[0] in "._" for part in file.parts)]
        if not any(file.suffix.lower() in _PARQUET for file in data):
            raise InputError("is a folder without Parquet files; name a file")
        files = [path / file for file in data]
    elif path.exists():
        files = [path]
    else:
        pattern = "*".join(map(glob.escape, str(path.parent).split("*"))) + f"/{path.name}"
        files = [Path(file) for file in glob.glob(pattern, recursive=True)]  # noqa: PTH207
    if not files:
        raise FileNotFoundError

    def by_its_numbers(file: Path) -> list[Any]:
        pieces = re.split("([0-9]+)", str(file))
        return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]

    return sorted(sorted(files), key=by_its_numbers)


def _partition(file: Path) -> dict[str, Any]:
    """Returns the columns that stand in the names of a file's folders, like setup=5."""
    columns: dict[str, Any] = {}
    for folder in takewhile(lambda name: "=" in name, reversed(file.parent.parts)):
        name, _, text = map(unquote, folder.partition("="))
        columns[name] = None if text == _NULL_PARTITION else text
        if name.lower() in KEYS:
            with suppress(ValueError):  # any other text is refused as a column of text would be
                columns[name] = float(text)
    return columns


def _parquet_reader(
    files: Sequence[Path], cuts: object, cells: Collection[str] | None
) -> Callable[[bool], Iterator[Columns]]:
    stored = {file: pq.read_schema(file).names for file in files}
    names = list(dict.fromkeys([*stored[files[0]], *_partition(files[0])]))
    for other in files[1:]:
        if {*stored[other], *_partition(other)} != set(names):
            raise InputError(f"{other.name} has other columns than {files[0].name}")
    if cells is not None and "cell" not in stored[files[0]]:
        raise InputError("it has no column cell to pick rows by")
    known = known_columns(names, cuts)

    def read(is_as_in_format_3: bool) -> Iterator[Columns]:
        for path in sorted(files) if is_as_in_format_3 else files:
            inside = {key: name for key, name in known.items() if name in stored[path]}
            outside = {key: _partition(path)[known[key]] for key in known.keys() - inside}
            wanted = [*inside.values()] if cells is None else [*inside.values(), "cell"]
            with pq.ParquetFile(path, **_READING) as file:
                for batch in file.iter_batches(ROWS_PER_CHUNK, columns=wanted):
                    if cells is not None:
                        batch = batch.filter(pc.is_in(batch["cell"], pa.array(cells, pa.string())))
                    if len(batch):
                        columns = {key: pa.repeat(outside[key], len(batch)) for key in outside}
                        yield columns | {key: batch[name] for key, name in inside.items()}

    return read


class _Array:
    """One array of an .npz file, which is read from its first row on. Nothing is unpickled."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._file = file
        read_header = npy.read_array_header_2_0
        if npy.read_magic(file) == (1, 0):
            read_header = npy.read_array_header_1_0
        self.shape, is_by_column, self._dtype = read_header(file)
        if self._dtype.hasobject or len(self.shape) > (3 if name in LEVEL_KEYS else 2):
            raise InputError(f"{name} must be an array of numbers with one or two dimensions")
        self._all = None
        if is_by_column and len(self.shape) >= 2:  # its rows cannot be had one by one
            self._all = self._read(self.shape[::-1]).T

    def _read(self, shape: tuple[int, ...]) -> NDArray[Any]:
        data = self._file.read(int(np.prod(shape)) * self._dtype.itemsize)
        return np.frombuffer(data, self._dtype).reshape(shape)

    def whole(self) -> NDArray[Any]:
        return self._read(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        """Returns the rows that follow those which were read last."""
        if self._all is not None:
            return self._all[rows]
        return self._read((rows.stop - rows.start, *self.shape[1:]))


def _npz_reader(path: Path, cuts: object) -> Callable[[bool], Iterator[Columns]]:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
    known = known_columns(members, cuts)

    def read(_: bool) -> Iterator[Columns]:
        with zipfile.ZipFile(path) as archive, ExitStack() as stack:
            by_row: dict[str, Any] = {}
            for_all = {}
            for key, name in known.items():
                array = _Array(key, stack.enter_context(archive.open(members[name])))
                axes = {"name": 1, "setup": 1, "chances": 3, "levels": 3}.get(key, 2)
                if len(array.shape) >= axes:
                    by_row[key] = array
                elif key != "name":
                    for_all[key] = array.whole()
            if not by_row:  # it is one instance
                by_row["costs"] = np.atleast_2d(for_all.pop("costs"))
            yield from in_chunks(by_row, for_all)

    return read
