"""A folder on a disk or in S3, whose files appear whole or not at all."""

import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse
from pathlib import Path
from typing import Any

from pyarrow import fs

from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.paths import expanded

LOCK, OWNER, TEMPORARY = ".lock", ".owner", ".ssclass-tmp"
# What systems, file managers and editors leave behind, as any part of a path.
_LITTER = re.compile(
    r"(?i)(^|/)(lost\+found|\.DS_Store|\._[^/]*|__MACOSX|\.Spotlight-V100|\.fseventsd|\.Trash[^/]*"
    r"|\.TemporaryItems|\.localized|Icon\r|(eh)?Thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|@eaDir"
    r"|System Volume Information|[^/]*:Zone\.Identifier|\.directory|\.nfs[0-9a-f]+|\.snapshots?"
    r"|\.ipynb_checkpoints|\.gitkeep)(/|$)"
)


def is_bookkeeping(name: str) -> bool:
    return name in (LOCK, OWNER) or name.endswith(TEMPORARY)


def write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(8)}{TEMPORARY}")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@cache
def _s3() -> Any:
    """Set up by the usual AWS_* variables, on each machine for itself."""
    return fs.S3FileSystem(
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
        endpoint_override=os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL"),
        allow_delayed_open=True,
    )


@dataclass(frozen=True)
class Folder:
    given: str  # as the user wrote it
    root: str  # an absolute path, or bucket/prefix
    is_local: bool

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> "Folder":
        expanded(place)  # refuses what is no path
        given = os.fspath(place)
        if given.startswith("s3://"):
            root = given.removeprefix("s3://").rstrip("/")
            if "@" in root.split("/")[0] or "?" in root or not root:
                raise InputError(
                    "write an S3 location as s3://bucket/prefix; give keys, region and endpoint "
                    "in the AWS_* environment variables"
                )
            return cls(given, root, is_local=False)
        if "://" in given:
            raise InputError(f"{given}: a location must be a path, or s3://bucket/prefix")
        return cls(given, str(expanded(given).resolve()), is_local=True)

    def __str__(self) -> str:
        return self.given

    @property
    def _system(self) -> Any:
        return fs.LocalFileSystem() if self.is_local else _s3()

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"{self}: cannot {action}: {error.strerror or error}") from error

    def files(self, under: str = "", *, recursive: bool = True) -> set[str]:
        """Paths from the root, less litter. Without `recursive`, folders are listed too."""
        if self.is_local and Path(self.root).exists() and not Path(self.root).is_dir():
            raise InputError(f"{self} is a file; name a folder")
        base = f"{self.root}/{under}".rstrip("/")
        with self._explaining("list the files"):
            found = self._system.get_file_info(
                fs.FileSelector(base, allow_not_found=True, recursive=recursive)
            )
        names = (e.path[len(self.root) + 1 :] for e in found if e.is_file or not recursive)
        return set(filterfalse(_LITTER.search, names))

    @property
    def is_folder(self) -> bool:
        return not self.is_local or Path(self.root).is_dir()

    def holds(self, marker: str | None) -> bool:
        """Whether the folder has this file, or else is free. Refuses one with other files."""
        names = {name for name in self.files(recursive=False) if not is_bookkeeping(name)}
        if names and marker not in names:
            raise InputError(
                f"{self} holds other files, such as {min(names)}; choose a new or empty --out"
            )
        return bool(names)

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        with self._explaining(f"read {name}"):
            try:
                with self._system.open_input_file(f"{self.root}/{name}") as file:
                    return bytes(file.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

    def open(self, name: str) -> Any:
        """For reading a stranger's folder: a link, which could lead out of it, is refused."""
        path = Path(self.root, name)
        if self.is_local and (path.is_symlink() or not path.is_file()):
            raise RunError(f"{self}/{name} is missing, or is a link and not a plain file")
        with self._explaining(f"read {name}"):
            return self._system.open_input_file(f"{self.root}/{name}")

    def digest(self, name: str) -> str:
        found = hashlib.sha256()
        with self.open(name) as file, self._explaining(f"read {name}"):
            while chunk := file.read(2**24):
                found.update(chunk)
        return found.hexdigest()

    def write(self, name: str, data: bytes) -> None:
        with self._explaining(f"write {name}"):
            if self.is_local:
                write_atomically(Path(self.root, name), data)
            else:
                with _s3().open_output_stream(f"{self.root}/{name}", compression=None) as file:
                    file.write(data)

    def delete(self, name: str) -> None:
        with self._explaining(f"delete {name}"):
            if self.is_local:
                Path(self.root, name).unlink(missing_ok=True)
            else:
                _s3().delete_file(f"{self.root}/{name}")
