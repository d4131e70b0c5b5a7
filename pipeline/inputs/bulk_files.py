"""Reads instances in bulk from Parquet and .npz files, a chunk at a time."""

import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.lib import format as npy
from numpy.typing import NDArray

from ssclass.pipeline.display.messages import located
from ssclass.schemas.bulk import columns
from ssclass.schemas.bulk.columns import KEYS, Bulk, Chunk
from ssclass.schemas.errors import InputError

_PARQUET = (".parquet", ".pq")
_ROWS_AT_A_TIME = 2**14


def is_bulk_file(path: Path) -> bool:
    """Says whether a file's name is that of instances in bulk."""
    return path.suffix.lower() in (*_PARQUET, ".npz")


def read_bulk_file(
    path: Path,
    cuts: Sequence[Any] | None = None,
    cells: Collection[str] | None = None,
    setup: object = None,
) -> Bulk:
    """Opens a file. `cuts` and `setup` replace its own, and `cells` picks rows by their `cell`.

    The name of a Parquet file may have a *, and then stands for all that match, in their order.
    """
    path = path.absolute()
    with located(path.name), _explaining():
        if path.suffix.lower() in _PARQUET:
            read = _parquet_reader(path, cuts, cells)
        elif cells is None:
            read = _npz_reader(path, cuts)
        else:
            raise InputError("only a Parquet file has cells to pick from")

    def chunks() -> Iterator[Chunk]:
        with _explaining():
            for chunk in read():
                if cuts is None:
                    yield chunk
                else:
                    count = len(chunk.columns["costs"].lengths)
                    given = columns.same_for_all(cuts, count, "cuts")
                    yield Chunk({**chunk.columns, "cuts": given}, chunk.names)

    return columns.with_setup(Bulk(chunks, title=path.name), setup)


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


def _parquet_reader(
    path: Path, cuts: object, cells: Collection[str] | None
) -> Callable[[], Iterator[Chunk]]:
    paths = [path] if path.exists() else sorted(path.parent.glob(path.name))
    if not paths:
        raise FileNotFoundError
    names = pq.read_schema(paths[0]).names
    for other in paths[1:]:
        if set(pq.read_schema(other).names) != set(names):
            raise InputError(f"{other.name} has other columns than {paths[0].name}")
    if cells is not None and "cell" not in names:
        raise InputError("it has no column cell to pick rows by")
    known = columns.known_columns(names, cuts)
    wanted = [*known.values()] if cells is None else [*known.values(), "cell"]

    def read() -> Iterator[Chunk]:
        for one in paths:
            options = {
                "buffer_size": 2**20,
                "pre_buffer": False,
                "page_checksum_verification": True,
            }
            with pq.ParquetFile(one, **options) as file:
                for batch in file.iter_batches(_ROWS_AT_A_TIME, columns=wanted):
                    if cells is not None:
                        batch = batch.filter(pc.is_in(batch["cell"], pa.array(cells, pa.string())))
                    if len(batch):
                        yield columns.arrow_chunk(batch, known)

    return read


class _Array:
    """One array of an .npz file, which is read from its first row on. Nothing is unpickled."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._file = file
        read_header = npy.read_array_header_2_0
        if npy.read_magic(file) == (1, 0):
            read_header = npy.read_array_header_1_0
        self.shape, is_by_column, self._dtype = read_header(file)
        if self._dtype.hasobject or len(self.shape) > 2:
            raise InputError(f"{name} must be an array of numbers with one or two dimensions")
        self._rest = None
        if is_by_column and len(self.shape) == 2:  # its rows cannot be had one by one
            self._rest = self._read(self.shape[::-1]).T

    def _read(self, shape: tuple[int, ...]) -> NDArray[Any]:
        data = self._file.read(int(np.prod(shape)) * self._dtype.itemsize)
        return np.frombuffer(data, self._dtype).reshape(shape)

    def whole(self) -> NDArray[Any]:
        return self._read(self.shape)

    def next_rows(self, count: int) -> NDArray[Any]:
        if self._rest is None:
            return self._read((count, *self.shape[1:]))
        rows = self._rest[:count]
        self._rest = self._rest[count:]
        return rows


def _npz_reader(path: Path, cuts: object) -> Callable[[], Iterator[Chunk]]:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
    known = columns.known_columns(members, cuts)
    return partial(_read_npz, path, {key: members[name] for key, name in known.items()})


def _read_npz(path: Path, members: dict[str, str]) -> Iterator[Chunk]:
    with zipfile.ZipFile(path) as archive, ExitStack() as stack:
        arrays = {
            key: _Array(key, stack.enter_context(archive.open(member)))
            for key, member in members.items()
        }
        for_all = {
            key: array.whole()
            for key, array in arrays.items()
            if key in KEYS and len(array.shape) < (1 if key == "setup" else 2)
        }
        by_row = {key: array for key, array in arrays.items() if key not in for_all and array.shape}
        if not by_row:  # it is one instance
            yield columns.array_chunk({"costs": np.atleast_2d(for_all.pop("costs"))}, for_all)
            return
        count = columns.common_length({key: array.shape[0] for key, array in by_row.items()})
        step = columns.rows_per_chunk(max(arrays["costs"].shape[-1:], default=1))
        for start in range(0, count, step):
            rows = {key: array.next_rows(min(step, count - start)) for key, array in by_row.items()}
            yield columns.array_chunk(rows, for_all)
