"""Puts a report together."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median_low
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ssclass.pipeline.analysis.aggregates import Group, gather
from ssclass.pipeline.analysis.distribution import OPTIMAL
from ssclass.pipeline.analysis.mixes import uneven
from ssclass.pipeline.analysis.summary import (
    is_lower_bound,
    proof_note,
    statistics,
    stored_built_in,
    summary_frame,
)
from ssclass.pipeline.analysis.sweeps import sweeps
from ssclass.pipeline.analysis.tallies import Agreement, Query
from ssclass.pipeline.display import formats
from ssclass.pipeline.display.messages import log, show_command
from ssclass.pipeline.reports import charts, plots, style
from ssclass.pipeline.storage.folder import write_atomically
from ssclass.pipeline.storage.sources import Source, opened
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.grid import Cell
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.release import RELEASE
from ssclass.schemas.study import Study

_MOST_DUELLISTS = 20
_WORST = 3  # instances for each strategy
_WHERE_VARIED = ("n", "classes", "cuts", "groups", "weights", "family")


@dataclass
class Report:
    html: str = ""
    figures: dict[str, Figure] = field(default_factory=dict)

    def embed(self, name: str, figure: Figure) -> dict[str, Any]:
        self.figures[re.sub(r"[^\w-]+", "-", name)] = figure
        data = base64.b64encode(style.encoded(figure, "svg")).decode()
        return {"data": data, "inches": figure.get_figwidth()}


def _families(cell: Cell) -> str:
    return f"{cell.costs}\n{cell.probs}"


def _section(
    page: Report, manifest: Provenance, baseline: str, group: Group, rows: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """All about one baseline. The rows come best first."""
    ranked = [row["strategy"] for row in rows]
    drawn = [name for name in manifest.study.strategies if name in ranked[: charts.MOST_LINES]]
    ratio, cells = plots.ratio_title(baseline, group), plots.cells_of(group)
    proven = sorted({row["proven"] for row in rows if row["strategy"] in drawn} - {None})
    # A hopeless strategy must not squeeze the others into one line.
    worst = [group.ratios[name].maximum for name in drawn]
    reach = max(10, 3 * median_low(worst))
    looks = {name: index for index, name in enumerate(drawn) if worst[index] <= reach}
    varied = [key for key in _WHERE_VARIED if len({getattr(cell, key) for cell in cells}) > 1]
    trends = {key: plots.by_cells(group, key, looks, ratio) for key in varied}
    swept = {
        f"sweep-{key}": trend
        for key, sweep in sweeps(manifest.study).items()
        if (trend := plots.by_sweep(group, key, sweep, list(looks), ratio))
    }
    figures = {
        "tails": charts.tails(group, drawn, ratio, proven, reach),
        **{key: charts.trends(trend) for key, trend in (trends | swept).items()},
    }
    if len({_families(cell) for cell in cells}) > 1:
        figures["families"] = charts.heat_map(group.by(_families), ranked[:_MOST_DUELLISTS], ratio)

    def is_usable(row: dict[str, Any]) -> bool:
        found = stored_built_in(manifest, row["strategy"])
        return not found or found.kind in ("order", "adaptive")

    usable = list(filter(is_usable, rows))
    return {
        "baseline": baseline,
        "is_bound": is_lower_bound(baseline),
        "count": max(row["count"] for row in rows),
        "rows": rows,
        "best": usable[0] if usable else None,
        "is_tied": len(usable) > 1 and usable[1]["mean"] <= usable[0]["mean"] * OPTIMAL,
        "papers": [row for row in rows if row["strategy"] in ("rr3", "rr2")],
        "has_weights": any(cell.shape.weight for cell in cells),
        "figures": {name: page.embed(f"{name}-{baseline}", each) for name, each in figures.items()},
        "uneven": {key: uneven(cells, [key]) for key in trends},
        "more": [key for key in varied if key not in ("n", "classes")],
        "swept": {name: trend.x for name, trend in swept.items()},
        "undrawn": ranked[len(drawn) :],
        "far": [name for name in drawn if name not in looks],
        "more_families": len({_families(cell) for cell, *_ in group.cells}) > charts.MOST_FAMILIES,
        "duellists": ranked[:_MOST_DUELLISTS],
        "duel": group.duel,
        "worst": group.worst,
    }


def _about(manifest: Provenance, name: str) -> str:
    found, definition = stored_built_in(manifest, name), manifest.study.definitions.get(name)
    about = found.about if found else f"A user's function, with the hash {manifest.code.get(name)}"
    return f"{definition}: {about}" if definition else about


def query_for(study: Study) -> Query:
    return Query.of_all(study.strategies, _WORST)


def render(run: Source, groups: Mapping[str, Group], location: str, title: str) -> Report:
    """`location` is how the page's commands name the run."""
    names = run.manifest.study.strategies
    agreement = sum((a for group in groups.values() for a in group.agreement.values()), Agreement())
    rows = [
        statistics(name, baseline, group.ratios[name], run.manifest)
        for baseline, group in groups.items()
        for name in names
        if name in group.ratios
    ]
    if not rows:
        raise InputError(f"{run.folder} has no results yet; run the study first")
    summary, page = summary_frame(run, rows, ()).sort("mean", maintain_order=True), Report()
    counted = summary.filter(summary["count"] > 0)
    with style.styled():
        sections = [
            _section(
                page, run.manifest, baseline, group, counted.filter(baseline=baseline).to_dicts()
            )
            for baseline, group in groups.items()
            if group.cells
        ]
        sampling = agreement.count and page.embed("monte-carlo", charts.agreement(agreement))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"ratio": formats.ratio_text, "cells": formats.summary_cells}
    templates.filters |= {"plain": formats.printable, "count": "{:,}".format}
    templates.filters["bound"] = formats.bound_text
    page.html = templates.get_template("page.html").render(
        title=title,
        manifest=run.manifest,
        study=run.manifest.study,
        sections=sections,
        notes=[proof_note(summary), *formats.summary_notes(summary)],
        is_partial=summary["partial"].any(),
        agreement=agreement,
        sampling=sampling,
        about={name: _about(run.manifest, name) for name in run.manifest.names},
        show=partial(show_command, location),
    )
    return page


def report(
    location: Place,
    *,
    out: Place,
    figures: Place | None = None,
    title: str | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Path:
    """Writes the report on a run or release to `out`, and its figures to the folder `figures`."""
    path = expanded(out)
    if path.suffix.lower() not in (".html", ".htm") or "://" in str(out) or path.is_dir():
        raise InputError(f"{out}: name a file on this disk that ends in .html")
    folder = None if figures is None else expanded(figures)
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{figures} is a file; name a folder for the figures")
    if any((place / RELEASE).exists() for place in (path.parent, *filter(None, [folder]))):
        raise InputError("a release must stay as it is, or it will not verify; write elsewhere")
    with opened(location, workers, address) as run:
        groups = gather(run, query_for(run.manifest.study))
    page = render(run, groups, str(run.folder), title or run.manifest.study.name)
    try:
        write_atomically(path, page.html.encode(errors="replace"))
        if folder:
            _write_figures(page, folder)
    except OSError as error:
        raise RunError(f"cannot write {error.filename or out}: {error.strerror}") from None
    return path


def _write_figures(page: Report, folder: Path) -> None:
    with style.styled():
        for (name, figure), kind in product(page.figures.items(), ("pdf", "svg")):
            write_atomically(folder / f"{name}.{kind}", style.encoded(figure, kind))
    if older := sorted({path.stem for path in folder.glob("*.pdf")} - set(page.figures)):
        log.warning(f"{folder} also holds figures that are not from this run, such as {older[0]}.")
