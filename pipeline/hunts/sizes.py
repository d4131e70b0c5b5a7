"""A hunt at several sizes: their list, their folders, and the table and figure of the ratios."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral

import polars as pl

from ssclass.pipeline.hunts.assessment import Assessment
from ssclass.pipeline.storage.folder import Folder, is_bookkeeping
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.stored.hunt import MOST_TESTS, QUESTION

TABLE = "by-n.csv"
_FIGURES = ("svg", "pdf")
_OURS = re.compile(r"n-\d+/?|by-n\.(csv|svg|pdf)")


def is_several(n: object) -> bool:
    """Says whether n is a list of sizes, and not one size."""
    is_scalar = isinstance(n, str | bytes) or getattr(n, "shape", None) == ()
    return isinstance(n, Iterable) and not is_scalar


def checked_sizes(sizes: Iterable[object]) -> list[int]:
    """Returns a list of sizes, or refuses a bad one."""
    checked: list[int] = []
    for size in sizes:
        if isinstance(size, bool) or not isinstance(size, Integral):
            raise InputError(f"n: {quote(size)} is no whole number; give sizes like 3,4,6,12")
        if not 1 <= int(size) <= MOST_TESTS:
            raise InputError(f"n: the size {size} is not from 1 to {MOST_TESTS:,}")
        if size in checked:
            raise InputError(f"n: the size {size} is given twice; give each once")
        checked.append(int(size))
    if not checked:
        raise InputError("n: the list is empty; give sizes like 3,4,6,12")
    return checked


def folders_for(folder: Folder, sizes: Iterable[int]) -> dict[int, Folder]:
    """Returns the folder of each size, and refuses a parent that holds anything else."""
    names = {name for name in folder.files(recursive=False) if not is_bookkeeping(name)}
    if QUESTION in names:
        raise InputError(f"{folder} holds a hunt of one size; choose a new --out for several")
    if others := {name for name in names if not _OURS.fullmatch(name)}:
        raise InputError(
            f"{folder} holds other files, such as {min(others)}; choose a new or empty --out"
        )
    return {n: Folder.at(f"{folder.given.rstrip('/')}/n-{n}") for n in sizes}


def save_overview(folder: Folder, results: Mapping[int, Assessment]) -> None:
    """Writes the table of the ratios by n, and draws them."""
    from ssclass.pipeline.reports import charts, style

    rows = [
        {"n": n, "tests": result.best.n, "classes": result.best.classes} | result.figures
        for n, result in results.items()
    ]
    folder.write(TABLE, pl.DataFrame(rows, infer_schema_length=None).write_csv().encode())
    best = next(iter(results.values())).best
    with style.styled():
        ratios = {row["n"]: row["ratio"] for row in rows}
        figure = charts.worst_cases(ratios, best.strategy, best.against)
        for kind in _FIGURES:
            folder.write(f"by-n.{kind}", style.encoded(figure, kind))
