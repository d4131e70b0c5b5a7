"""Files on a disk: writing them whole or not at all, and listing them."""

import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

TEMPORARY = ".ssclass-tmp"  # ends the name of a file that is still being written


def produce_atomically(path: Path, fill: Callable[[BinaryIO], object]) -> None:
    """Lets `fill` write a temporary file, which takes the name `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(8)}{TEMPORARY}")
    try:
        with temporary.open("wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes) -> None:
    """Writes a file that appears whole or not at all."""
    produce_atomically(path, lambda file: file.write(data))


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
