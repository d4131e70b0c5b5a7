"""Files on a disk: writing them whole or not at all, and listing them."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

TEMPORARY = ".ssclass-tmp"  # ends the name of a file that is still being written

_SECONDS_FOR_READERS = 10 if os.name == "nt" else 0  # Windows replaces no file that is open


def temporary_name() -> str:
    """Returns a new hidden name, which readers of a folder pass over."""
    return f".{secrets.token_hex(8)}{TEMPORARY}"


@contextmanager
def drafted(folder: Path, fill: Callable[[BinaryIO], object]) -> Iterator[Path]:
    """Yields a temporary file in the folder, once `fill` has written it and it is on the disk."""
    draft = folder / temporary_name()
    try:
        with draft.open("wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def publish(draft: Path, path: Path) -> None:
    """Gives a whole file its name, in one step. That fails if the draft has been removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        _rename(draft, path)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A link leads to another file system, so the file is copied there first.
        with (
            draft.open("rb") as source,
            drafted(path.parent, lambda file: shutil.copyfileobj(source, file)) as copy,
        ):
            draft.stat()  # which fails if the draft has been removed meanwhile
            _rename(copy, path)


def _rename(source: Path, target: Path) -> None:
    deadline = time.monotonic() + _SECONDS_FOR_READERS
    while True:
        try:
            source.replace(target)
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)
        else:
            return


def discard(path: Path, through: Path) -> None:
    """Deletes a file or a folder by moving it into another first, and fails if that one is gone."""
    moved = through / temporary_name()
    try:
        _rename(path, moved)
    except OSError as error:
        through.stat()
        if error.errno == errno.EXDEV:
            path.unlink(missing_ok=True)
        elif error.errno != errno.ENOENT:
            raise
        return
    if moved.is_dir() and not moved.is_symlink():
        shutil.rmtree(moved, ignore_errors=True)
    else:
        moved.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes) -> None:
    """Writes a file that appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafted(path.parent, lambda file: file.write(data)) as draft:
        publish(draft, path)


def paths_in(folder: str, *, recursive: bool, skip: Callable[[str], bool]) -> Iterator[str]:
    """Yields the paths of all files under a folder, or else of the files and folders right in it.

    An entry whose name `skip` accepts is never opened, so it need not be readable. A folder that
    does not exist is empty, and a link that leads nowhere is left out.
    """
    try:
        with os.scandir(folder) as listing:
            entries = [entry for entry in listing if not skip(entry.name)]
    except OSError as error:
        if isinstance(error, FileNotFoundError | NotADirectoryError) and not Path(folder).exists():
            return
        raise OSError(error.errno, f"{error.strerror}: {folder}") from error
    for entry in entries:
        path = f"{folder}/{entry.name}"
        if entry.is_symlink() and not Path(path).exists():
            continue
        if not recursive or entry.is_file():
            yield path
        elif entry.is_dir():
            yield from paths_in(path, recursive=True, skip=skip)
