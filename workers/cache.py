"""The folders in which compiled code is kept between runs."""

import atexit
import logging
import os
import secrets
import shutil
import tempfile
from functools import cache
from pathlib import Path

from ssclass.schemas.paths import expanded

log = logging.getLogger("ssclass")


@cache
def cache_folder(name: str) -> Path:
    """Creates and returns a folder of this name in the user's cache.

    If that cannot be written, the folder is a private one, which is removed when the process ends.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = expanded(root).absolute() / "ssclass" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        log.warning(unusable(folder, error))
        folder = Path(tempfile.mkdtemp(prefix="ssclass-cache-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def unusable(folder: Path, error: OSError) -> str:
    """Returns the notice for a folder of the cache that cannot be written."""
    return (
        f"The cache {folder.parent} cannot be written ({error.strerror}), so code is compiled "
        "afresh each time. NUMBA_CACHE_DIR can name another folder."
    )


def put(path: Path, data: bytes) -> None:
    """Writes a file that appears whole or not at all, since other processes may be reading."""
    temporary = path.with_name(secrets.token_hex(8))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
