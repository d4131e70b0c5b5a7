"""A folder on a disk or in S3, whose files appear whole or not at all."""

import hashlib
import io
import os
import random
import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pyarrow import fs

from ssclass.pipeline.display.messages import log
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


# What a busy or restarting store answers, and how long that is borne.
_PASSING = re.compile(
    r"SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|THROTTLING|REQUEST_TIMEOUT|HTTP status 5\d\d"
)
_PATIENCE_SECONDS = 60
_answered = set[str]()  # the buckets that have; with others, a lost connection is a wrong address
Value = TypeVar("Value")


def is_bookkeeping(name: str) -> bool:
    return name in (LOCK, OWNER) or name.endswith(TEMPORARY)


def _produce(path: Path, fill: Callable[[BinaryIO], object]) -> None:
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
    _produce(path, lambda file: file.write(data))


@cache
def _s3() -> Any:
    """Set up by the usual AWS_* variables, on each machine for itself."""
    return fs.S3FileSystem(
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
        endpoint_override=os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL"),
        allow_delayed_open=True,
        tls_ca_file_path=os.environ.get("AWS_CA_BUNDLE"),
    )


def _is_in_a_hub_cache(path: Path) -> bool:
    """Hugging Face keeps snapshots/REVISION/NAME as a link to a plain file in blobs."""
    if not path.parents[2:] or path.parents[1].name != "snapshots":
        return False
    target = path.readlink()
    blob = path.parents[2] / "blobs" / target.name
    is_named = target.parent == Path("../../blobs") and re.fullmatch(
        r"[0-9a-f]{40,64}", target.name
    )
    return bool(is_named) and blob.resolve() == blob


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
            if {"", ".", ".."} & {*root.split("/")}:
                raise InputError(f"{given}: no part of an S3 location may be empty, . or ..")
            if "@" in root.split("/")[0] or "?" in root:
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

    def _trying(self, action: str, work: Callable[[], Value]) -> Value:
        """Waits out a store's passing trouble, and puts any other failure in plain words."""
        began, pause, bucket = time.monotonic(), 0.25, self.root.partition("/")[0]
        while True:
            try:
                found = work()
            except OSError as error:
                is_lost = "NETWORK_CONNECTION" in str(error) and bucket in _answered
                is_passing = not self.is_local and (is_lost or _PASSING.search(str(error)))
                if not is_passing or time.monotonic() - began > _PATIENCE_SECONDS:
                    raise RunError(f"{self}: cannot {action}: {error.strerror or error}") from error
                if pause == 1:
                    log.warning(f"{self} is busy or away; trying for up to {_PATIENCE_SECONDS} s.")
                time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
                pause = min(2 * pause, 8)
            else:
                _answered.add(bucket)
                return found

    def files(self, under: str = "", *, recursive: bool = True) -> set[str]:
        """Paths from the root, less litter. Without `recursive`, folders are listed too."""
        if self.is_local and Path(self.root).exists() and not Path(self.root).is_dir():
            raise InputError(f"{self} is a file; name a folder")
        base = f"{self.root}/{under}".rstrip("/")
        selector = fs.FileSelector(base, allow_not_found=True, recursive=recursive)
        found = self._trying("list the files", lambda: self._system.get_file_info(selector))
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

        def read() -> bytes | None:
            try:
                with self._system.open_input_file(f"{self.root}/{name}") as file:
                    return bytes(file.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self._trying(f"read {name}", read)

    def using(self, name: str, work: Callable[[Any], Value]) -> Value:
        """For reading a stranger's folder: a link, which could lead out of it, is refused."""
        path = Path(self.root, name)
        if self.is_local and (
            not path.is_file() or (path.is_symlink() and not _is_in_a_hub_cache(path))
        ):
            raise RunError(f"{self}/{name} is missing, or is a link and not a plain file")

        def read() -> Value:
            with self._system.open_input_file(f"{self.root}/{name}") as file:
                return work(file)

        return self._trying(f"read {name}", read)

    def plain(self, name: str, most: int | None = None) -> bytes:
        return self.using(name, lambda file: bytes(file.read(most)))

    def digest(self, name: str) -> str:
        return self.using(name, _digest)

    def has(self, name: str, digest: str) -> bool:
        """Whether this process sees the very file that the driver does."""
        if (self, name, digest) not in _seen:
            with suppress(RunError):
                if self.digest(name) == digest:
                    _seen.add((self, name, digest))
        return (self, name, digest) in _seen

    def write(self, name: str, data: bytes) -> None:
        if self.is_local:
            self._trying(f"write {name}", lambda: write_atomically(Path(self.root, name), data))
        else:
            self._upload(name, io.BytesIO(data))

    def produce(self, name: str, fill: Callable[[BinaryIO], object]) -> tuple[str, int]:
        """Writes a file that may not fit in memory, and returns its SHA-256 and its size."""
        if self.is_local:
            self._trying(f"write {name}", lambda: _produce(Path(self.root, name), fill))
            return self.digest(name), Path(self.root, name).stat().st_size
        with tempfile.TemporaryFile() as file:
            self._trying(f"write {name} in {tempfile.gettempdir()}", lambda: fill(file))
            self._upload(name, file)
            file.seek(0)
            return _digest(file), file.tell()

    def _upload(self, name: str, source: BinaryIO) -> None:
        def upload() -> None:
            source.seek(0)
            with _s3().open_output_stream(f"{self.root}/{name}", compression=None) as file:
                shutil.copyfileobj(source, file, 2**24)

        self._trying(f"write {name}", upload)

    def delete(self, name: str) -> None:
        def delete() -> None:
            with suppress(FileNotFoundError):
                (os.unlink if self.is_local else _s3().delete_file)(f"{self.root}/{name}")

        self._trying(f"delete {name}", delete)


_seen = set[tuple[Folder, str, str]]()


def _digest(file: Any) -> str:
    found = hashlib.sha256()
    while chunk := file.read(2**22):
        found.update(chunk)
    return found.hexdigest()
