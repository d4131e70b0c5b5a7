"""A folder on a disk or in S3, whose files appear whole or not at all."""

import hashlib
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pyarrow import fs

from ssclass.pipeline.storage.backends import disk, hub_cache, s3, s3_writing
from ssclass.pipeline.storage.backends.disk import TEMPORARY as TEMPORARY
from ssclass.pipeline.storage.backends.disk import write_atomically as write_atomically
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


class LeaseLostError(RunError):
    """A process wanted to change a folder that it no longer holds."""

    @classmethod
    def of(cls, folder: "Folder") -> "LeaseLostError":
        """Returns the error with its message."""
        return cls(
            f"{folder} was taken over by another process, or was removed, while this one was "
            "paused or cut off. This one has stopped, and has changed nothing there since. "
            "If no other process is at work there, run the same command again"
        )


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
    """The place of a run, a hunt or a release. Its methods take paths from its root.

    With a `token`, it can be changed only for as long as the lease with that token lasts. On a
    disk, every change goes through the folder `drafts`, which the next owner removes before all
    else. In S3, every change is on the condition that nobody has written that object meanwhile.
    """

    given: str  # as the user wrote it
    root: str  # an absolute path, or bucket/prefix
    is_local: bool
    token: str = ""  # of the lease, which `lock.locked` gives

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

    @property
    def drafts(self) -> Path:
        """The folder on a disk where files lie until they are whole."""
        if not self.token:
            return Path(self.root)
        return Path(self.root, f".{self.token}{TEMPORARY}")

    def is_ours(self) -> bool:
        """Says whether the lease that is stored here has our token."""
        lease = self.read(OWNER)
        return lease is not None and self.token.encode() in lease

    def _check_lease(self) -> None:
        if not self.token:
            return
        try:
            is_ours = self.is_ours()
        except RunError:
            if not self.is_local:
                raise
            return  # NFS may fail to read a file that is being replaced, and `drafts` guards us
        if not is_ours:
            raise LeaseLostError.of(self)

    @contextmanager
    def _changing_the_disk(self, action: str) -> Iterator[None]:
        with self._explaining(action):
            if not self.token:
                self.drafts.mkdir(parents=True, exist_ok=True)
            try:
                yield
            except OSError:
                if not self.drafts.exists():
                    raise LeaseLostError.of(self) from None
                raise

    def write(self, name: str, data: bytes, permit: Callable[[], None] | None = None) -> None:
        """Writes or replaces a file. A `permit`, which raises to forbid it, replaces the lease."""
        permit = permit or self._check_lease
        if self.is_local:
            self._produce_on_disk(name, lambda file: file.write(data), permit)
        else:
            self._upload(name, io.BytesIO(data), permit)

    def produce(self, name: str, fill: Callable[[BinaryIO], object]) -> tuple[str, int]:
        """Writes a file that may not fit in memory, and returns its SHA-256 and its size."""
        if self.is_local:
            self._produce_on_disk(name, fill, self._check_lease)
            return self.digest(name), Path(self.root, name).stat().st_size
        with (
            self._explaining(f"write {name} in {tempfile.gettempdir()}"),
            tempfile.TemporaryFile() as file,
        ):
            fill(file)
            file.flush()
            self._upload(name, file, self._check_lease)
            file.seek(0)
            digest = _digest(file)
            return digest, file.tell()

    def _produce_on_disk(
        self, name: str, fill: Callable[[BinaryIO], object], permit: Callable[[], None]
    ) -> None:
        with self._changing_the_disk(f"write {name}"), disk.drafted(self.drafts, fill) as draft:
            permit()
            disk.publish(draft, Path(self.root, name))

    def _upload(self, name: str, source: BinaryIO, permit: Callable[[], None]) -> None:
        self._trying(f"write {name}", partial(s3_writing.upload, self._path(name), source, permit))

    def delete(self, name: str) -> None:
        """Deletes a file, if there is one."""
        if self.is_local:
            with self._changing_the_disk(f"delete {name}"):
                self._check_lease()
                disk.discard(Path(self.root, name), through=self.drafts)
        else:
            delete = partial(s3_writing.delete, self._path(name), self._check_lease)
            self._trying(f"delete {name}", delete)
