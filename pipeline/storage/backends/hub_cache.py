"""Recognises the links in Hugging Face's download cache, the only ones that a release may hold.

    CACHE/REPOSITORY/snapshots/REVISION/NAME    a link to
    CACHE/REPOSITORY/blobs/ETAG                 a plain file, or a link to
    CACHE/blobs/HA/HASH                         a plain file that all repositories share

HA stands for the first two digits of HASH.
"""

import re
from pathlib import Path

_BLOB = re.compile(r"\.\./\.\./blobs/(?P<name>[0-9a-f]{40,64})")
_SHARED_BLOB = re.compile(r"\.\./\.\./blobs/(?P<name>([0-9a-f]{2})/\2[0-9a-f]{62})")
_MARKER = ".huggingface-shared-blobs"  # the library puts it in the shared folder


def is_cache_link(link: Path) -> bool:
    """Says whether a link in a resolved folder leads from a snapshot to a blob of its cache."""
    snapshots = link.parent.parent
    target = _BLOB.fullmatch(link.readlink().as_posix())
    if snapshots.name != "snapshots" or target is None:
        return False
    blob = snapshots.parent / "blobs" / target["name"]
    if blob.is_symlink():
        return _has_no_link(blob.parent) and _leads_to_shared_blob(blob)
    return _has_no_link(blob)


def _leads_to_shared_blob(blob: Path) -> bool:
    target = _SHARED_BLOB.fullmatch(blob.readlink().as_posix())
    if target is None:
        return False
    repository = blob.parent.parent
    shared = repository.parent / "blobs"
    return (shared / _MARKER).is_file() and _has_no_link(shared / target["name"])


def _has_no_link(path: Path) -> bool:
    return path.resolve() == path
