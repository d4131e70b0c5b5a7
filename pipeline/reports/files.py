"""Writes pages and figures to this disk."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ssclass.pipeline.reports import style
from ssclass.pipeline.storage.folder import write_atomically
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.stored.release import RELEASE


def checked_path(out: Place, endings: Sequence[str]) -> Path:
    """Returns the path of a file to write, and refuses one of another kind."""
    path = expanded(out)
    if path.suffix.lower() not in endings or "://" in str(out) or path.is_dir():
        raise InputError(f"{out}: name a file on this disk that ends in {' or '.join(endings)}")
    refuse_a_release(path.parent)
    return path


def refuse_a_release(folder: Path) -> None:
    """Refuses to add a file to a release."""
    if (folder / RELEASE).exists():
        raise InputError(
            "that would be written into a release, which would then fail to verify; write it "
            "elsewhere"
        )


def write(path: Path, data: bytes) -> None:
    """Writes a file whole or not at all."""
    try:
        write_atomically(path, data)
    except OSError as error:
        raise RunError(f"cannot write {error.filename or path}: {error.strerror}") from None


def write_figure(figure: Figure, path: Path) -> None:
    """Writes a figure in the format that the file's name ends in."""
    with style.styled():
        write(path, style.encoded(figure, path.suffix.lower().removeprefix(".")))
