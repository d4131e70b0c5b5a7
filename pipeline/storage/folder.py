"""A folder on a disk or in S3, whose files appear whole or not at all."""

import hashlib
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pyarrow import fs

from ssclass.pipeline.storage import disk, hub_cache, s3
from ssclass.pipeline.storage.disk import TEMPORARY as TEMPORARY
from ssclass.pipeline.storage.disk import write_atomically as write_atomically
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.paths import expanded

Value = TypeVar("Value")

LOCK = ".lock"
OWNER = ".owner"
# What systems, file managers and editors leave behind, as any part of a path.
_LITTER = re.compile(
    r"(?i)(^|/)(lost\+found|\.DS_Store|\._[^/]*|__MACOSX|\.Spotlight-V100|\.fseventsd|\.Trash[^/]*"
    r"|\.TemporaryItems|\.localized|Icon\r|(eh)?Thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|@eaDir"
    r"|System Volume Information|[^/]*:Zone\.Identifier|\.directory|\.nfs[0-9a-f]+|\.snapshots?"
    r"|\.ipynb_checkpoints|\.gitkeep)(/|$)"
)

# The folder, name and SHA-256 of each file that `Folder.has` has confirmed in this process.
_confirmed = set[tuple["Folder", str, str]]()


def is_bookkeeping(name: str) -> bool:
    """Says whether a file is one of our locks, or one that is still being written."""
    return name in (LOCK, OWNER) or name.endswith(TEMPORARY)


def _is_litter(path: str) -> bool:
    return _LITTER.search(path) is not None


def _digest(file: Any) -> str:
    digest = hashlib.sha256()
    while chunk := file.read(2**22):
        digest.update(chunk)
    return digest.hexdigest()


def _s3_root(location: str) -> str:
    """Returns the bucket/prefix of a location that begins with s3://."""
    root = location.removeprefix("s3://").rstrip("/")
    parts = root.split("/")
    if any(part in ("", ".", "..") for part in parts):
        raise InputError(f"{location}: no part of an S3 location may be empty, . or ..")
    if "@" in parts[0] or "?" in root:
        raise InputError(
            "write an S3 location as s3://bucket/prefix; give keys, region and endpoint "
            "in the AWS_* environment variables"
        )
    return root


def _is_plain_file(path: Path) -> bool:
    if not path.is_file():
        return False
    return not path.is_symlink() or hub_cache.is_cache_link(path)


@dataclass(frozen=True)
class Folder:
    """The place of a run, a hunt or a release. Its methods take paths from its root."""

    given: str  # as the user wrote it
    root: str  # an absolute path, or bucket/prefix
    is_local: bool

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> "Folder":
        """Returns the folder at a path or at s3://bucket/prefix. It need not exist yet."""
        expanded(place)  # refuses what is no path
        given = os.fspath(place)
        if given.startswith("s3://"):
            return cls(given, _s3_root(given), is_local=False)
        if "://" in given:
            raise InputError(f"{given}: a location must be a path, or s3://bucket/prefix")
        return cls(given, str(expanded(given).resolve()), is_local=True)

    def __str__(self) -> str:
        return self.given

    def _path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def _open(self, name: str) -> Any:
        filesystem = fs.LocalFileSystem() if self.is_local else s3.filesystem()
        return filesystem.open_input_file(self._path(name))

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        """Puts a failure of the disk or the store in plain words."""
        try:
            yield
        except OSError as error:
            raise RunError(f"{self}: cannot {action}: {error.strerror or error}") from error

    def _trying(self, action: str, work: Callable[[], Value]) -> Value:
        """Does some work, waits out a store's passing trouble, and explains any other failure."""
        with self._explaining(action):
            if self.is_local:
                return work()
            return s3.patiently(self.root, work)

    def files(self, under: str = "", *, recursive: bool = True) -> set[str]:
        """Lists the files, apart from litter. Without `recursive`, folders are listed too."""
        if self.is_local and Path(self.root).exists() and not self.is_folder:
            raise InputError(f"{self} is a file; name a folder")
        base = self._path(under).rstrip("/") or "/"

        def list_paths() -> list[str]:
            if self.is_local:
                return list(disk.paths_in(base, recursive=recursive, skip=_is_litter))
            return s3.paths_in(base, recursive=recursive)

        paths = self._trying("list the files", list_paths)
        names = (path.removeprefix(f"{self.root}/") for path in paths)
        return {name for name in names if not _is_litter(name)}

    @property
    def is_folder(self) -> bool:
        """Says whether a folder is there. In S3, every prefix counts as one."""
        return not self.is_local or Path(self.root).is_dir()

    def holds(self, marker: str | None) -> bool:
        """Returns True if the folder has the file `marker`, and False if it is new or empty.

        A folder that holds only other files is refused.
        """
        names = {name for name in self.files(recursive=False) if not is_bookkeeping(name)}
        if names and marker not in names:
            raise InputError(
                f"{self} holds other files, such as {min(names)}; choose a new or empty --out"
            )
        return bool(names)

    def read(self, name: str) -> bytes | None:
        """Returns the bytes of a file, or None if there is no such file."""

        def read() -> bytes | None:
            try:
                with self._open(name) as file:
                    return bytes(file.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self._trying(f"read {name}", read)

    def using(self, name: str, work: Callable[[Any], Value]) -> Value:
        """Opens a file of a stranger's folder for `work`. A link could lead out, and is refused."""

        def read() -> Value:
            if self.is_local and not _is_plain_file(Path(self.root, name)):
                raise RunError(f"{self}/{name} is missing, or is a link and not a plain file")
            with self._open(name) as file:
                return work(file)

        return self._trying(f"read {name}", read)

    def plain(self, name: str, most: int | None = None) -> bytes:
        """Returns the bytes of a file that is not a link, or only the first `most` of them."""
        return self.using(name, lambda file: bytes(file.read(most)))

    def digest(self, name: str) -> str:
        """Returns the SHA-256 of a file that is not a link."""
        return self.using(name, _digest)

    def has(self, name: str, digest: str) -> bool:
        """Says whether this process sees the very file whose SHA-256 the driver took."""
        claim = (self, name, digest)
        if claim not in _confirmed:
            with suppress(RunError):
                if self.digest(name) == digest:
                    _confirmed.add(claim)
        return claim in _confirmed

    def write(self, name: str, data: bytes) -> None:
        """Writes or replaces a file."""
        if self.is_local:
            with self._explaining(f"write {name}"):
                write_atomically(Path(self.root, name), data)
        else:
            self._upload(name, io.BytesIO(data))

    def produce(self, name: str, fill: Callable[[BinaryIO], object]) -> tuple[str, int]:
        """Writes a file that may not fit in memory, and returns its SHA-256 and its size."""
        if self.is_local:
            path = Path(self.root, name)
            with self._explaining(f"write {name}"):
                disk.produce_atomically(path, fill)
            return self.digest(name), path.stat().st_size
        with (
            self._explaining(f"write {name} in {tempfile.gettempdir()}"),
            tempfile.TemporaryFile() as file,
        ):
            fill(file)
            file.flush()
            self._upload(name, file)
            file.seek(0)
            digest = _digest(file)
            return digest, file.tell()

    def _upload(self, name: str, source: BinaryIO) -> None:
        self._trying(f"write {name}", lambda: s3.upload(self._path(name), source))

    def delete(self, name: str) -> None:
        """Deletes a file, if there is one."""

        def delete() -> None:
            with suppress(FileNotFoundError):
                if self.is_local:
                    Path(self.root, name).unlink()
                else:
                    s3.filesystem().delete_file(self._path(name))

        self._trying(f"delete {name}", delete)
