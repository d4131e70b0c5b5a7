"""A release's summary files: how they are made, and how they are checked."""

import csv
import io
import math
from itertools import zip_longest
from typing import Any

import polars as pl

from ssclass.pipeline.analysis.aggregates import GroupTally, gather
from ssclass.pipeline.analysis.summary import summary_frame, summary_rows
from ssclass.pipeline.display import formats
from ssclass.pipeline.releases.comparing import shown
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.tallies.tally import Query, Tallies
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell
from ssclass.schemas.stored.release import SUMMARIES


def summaries(
    release: Release, query: Query
) -> tuple[dict[str, pl.DataFrame], dict[str, GroupTally]]:
    """Returns the summaries by the names of their files, and what a report needs. It reads once."""
    plan = release.plan
    by_cell: dict[Cell, list[dict[str, Any]]] = {}

    def note(cell: Cell, tallies: Tallies) -> None:
        by_cell[cell] = [{"cell": cell.label} | row for row in summary_rows(plan, tallies)]

    groups = gather(release, query, note)
    cells = sorted(by_cell, key=lambda cell: (cell.n, cell.classes, cell.label))
    rows = {
        (): summary_rows(plan, groups),
        ("cell",): [row for cell in cells for row in by_cell[cell]],
    }
    return {name: summary_frame(release, rows[by], by) for name, by in SUMMARIES.items()}, groups


def summary_csv(release: Release, summary: pl.DataFrame) -> str:
    """Returns the text of a summary's file."""
    columns = release.plan.algorithms.summary_columns.names
    return formats.to_csv(summary.select(*formats.grouping(summary), *columns))


def check_summary(release: Release, name: str, summary: pl.DataFrame) -> str:
    """Compares a file with its summary by value, since polars may spell a number otherwise."""
    source = "rows" if release.plan.has_rows else "stored statistics"
    try:
        stored_lines = _lines(release.folder.plain(name).decode(errors="replace"))
    except csv.Error as error:
        raise RunError(f"{name} is damaged: {error}") from None
    true_lines = _lines(summary_csv(release, summary))
    pairs = zip_longest(stored_lines, true_lines, fillvalue=list[str]())
    for number, (stored_line, true_line) in enumerate(pairs, start=1):
        place = f"{name}, line {number}"
        for key, stored, true in zip_longest(true_lines[0], stored_line, true_line):
            is_mean = key in ("mean", "mean_low", "mean_high")
            tolerance = release.plan.algorithms.mean_tolerance if is_mean else 0
            if key == "proven" and number > 1:
                _check_bound(place, _value(stored), _value(true))
            elif not _agree(_value(stored), _value(true), tolerance):
                both = f"{shown(stored)}, but the {source} give {shown(true)}"
                raise RunError(f"{place}: {key or 'an extra column'} is {both}")
    return f"{name} is what the {source} give"


def _lines(text: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text)))


def _value(text: str | None) -> object:
    try:
        return float(text or "")
    except ValueError:
        return text


def _agree(stored: object, true: object, tolerance: float) -> bool:
    if isinstance(stored, float) and isinstance(true, float):
        return math.isclose(stored, true, rel_tol=tolerance)
    return stored == true


def _check_bound(place: str, stored: object, known: object) -> None:
    """Checks a stated bound. It may be looser than what is proven today, or be missing."""
    if stored == "":
        return
    if isinstance(stored, float) and isinstance(known, float) and stored >= known:
        return
    raise RunError(
        f"{place}: proven is {shown(stored)}, but the best bound that this ssclass knows is "
        f"{known or 'none'}. If a later ssclass made the release, verify it with that one"
    )
