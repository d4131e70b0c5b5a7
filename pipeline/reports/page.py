"""Puts a report together."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median_low
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ssclass.pipeline.analysis.aggregates import GroupTally, gather
from ssclass.pipeline.analysis.comparability import uneven
from ssclass.pipeline.analysis.names import Labels, checked_labels, with_labels
from ssclass.pipeline.analysis.selection import Where, selected
from ssclass.pipeline.analysis.summary import proof_note, statistics, summary_frame
from ssclass.pipeline.analysis.sweeps import sweeps
from ssclass.pipeline.display import formats
from ssclass.pipeline.display.messages import log, origin_sentences, show_command
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.reports import charts, files, plots, style
from ssclass.pipeline.storage.sources import Source
from ssclass.pipeline.tallies.agreement import Agreement
from ssclass.pipeline.tallies.distribution import OPTIMAL
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import Cell
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.stored.manifest import Provenance

_MOST_DUELLISTS = 20
_WORST = 3  # instances for each strategy
_WHERE_VARIED = ("n", "classes", "cuts", "groups", "weights", "levels", "family")


@dataclass
class Report:
    """A page, and its figures by the names of their files."""

    labels: Labels
    html: str = ""
    figures: dict[str, Figure] = field(default_factory=dict)

    def labelled(self, names: Iterable[str]) -> dict[str, str]:
        """Returns what each of some strategies is called on the page."""
        return {name: self.labels.get(name, name) for name in names}

    def embed(self, name: str, figure: Figure) -> dict[str, Any]:
        """Keeps a figure, and returns what the template needs in order to show it."""
        self.figures[re.sub(r"[^\w-]+", "-", name)] = figure
        data = base64.b64encode(style.encoded(figure, "svg")).decode()
        return {"data": data, "inches": figure.get_figwidth()}


def _families(cell: Cell) -> str:
    return f"{cell.costs}\n{cell.probs}"


def _section(
    page: Report, plan: Plan, baseline: str, group: GroupTally, rows: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """Returns all that the page says about one baseline. The rows come best first."""
    ranked = [row["strategy"] for row in rows]
    drawn = [name for name in plan.names if name in ranked[: charts.MOST_LINES]]
    ratio = plots.ratio_title(plan, baseline, group, page.labels)
    cells = group.cells
    families = {_families(cell) for cell in cells}
    proven = sorted({row["proven"] for row in rows if row["strategy"] in drawn} - {None})
    # A hopeless strategy must not squeeze the others into one line.
    worst = [group.ratios[name].maximum for name in drawn]
    reach = max(10, 3 * median_low(worst))
    looks = {name: index for index, name in enumerate(drawn) if worst[index] <= reach}
    varied = [key for key in _WHERE_VARIED if len({getattr(cell, key) for cell in cells}) > 1]
    trends = {key: plots.by_cells(plan, group, key, looks, ratio) for key in varied}
    swept = {
        f"sweep-{key}": trend
        for key, sweep in sweeps(plan.definitions).items()
        if (trend := plots.by_sweep(group, key, sweep, list(looks), ratio))
    }
    figures = {
        "tails": charts.tails(group, page.labelled(drawn), ratio, proven, reach),
        **{
            key: charts.trends(trend, labels=page.labels) for key, trend in (trends | swept).items()
        },
    }
    if len(families) > 1:
        columns = page.labelled(ranked[:_MOST_DUELLISTS])
        figures["families"] = charts.heat_map(group.by(_families), columns, ratio)
    problems = {plan.cells[cell.label].shape.problem for cell in cells}
    usable = [row for row in rows if plan.is_a_contender(row["strategy"])]
    if usable and plan.is_noise(usable[0], "mean"):
        usable = []  # so that none is called the best
    return {
        "baseline": baseline,
        "is_bound": plan.is_lower_bound(baseline),
        "count": max(row["count"] for row in rows),
        "rows": rows,
        "best": usable[0] if usable else None,
        "is_tied": len(usable) > 1 and usable[1]["mean"] <= usable[0]["mean"] * OPTIMAL,
        "papers": [row for row in rows if row["strategy"] in ("rr3", "rr2")],
        "has_weights": any(problem.has_weights for problem in problems),
        "has_setup": any(problem.in_rounds for problem in problems),
        "figures": {name: page.embed(f"{name}-{baseline}", figures[name]) for name in figures},
        "uneven": {key: uneven(plan, cells, [key]) for key in trends},
        "more": [key for key in varied if key not in ("n", "classes")],
        "swept": {name: trend.x for name, trend in swept.items()},
        "undrawn": ranked[len(drawn) :],
        "far": [name for name in drawn if name not in looks],
        "more_families": len(families) > charts.MOST_FAMILIES,
        "duellists": ranked[:_MOST_DUELLISTS],
        "duel": group.duel,
        "worst": group.worst,
    }


def _about(plan: Plan, manifest: Provenance, name: str) -> str:
    strategy = plan.built_in(name)
    about = f"A user's function, with the hash {plan.digests.get(name)}"
    if strategy:
        about = strategy.about
    definition = manifest.study.definitions.get(name)
    return f"{definition}: {about}" if definition else about


def query_for(plan: Plan) -> Query:
    """Returns what a report needs to have tallied."""
    return Query.of_all(plan.names, _WORST)


def _template(labels: Labels) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "ratio": formats.ratio_text,
        "bound": formats.bound_text,
        "cells": formats.summary_cells,
        "plain": formats.printable,
        "label": lambda name: labels.get(name, name),
        "count": "{:,}".format,
    }
    return templates.get_template("page.html")


def render(
    source: Source, groups: Mapping[str, GroupTally], location: str, title: str, labels: Labels
) -> Report:
    """Makes the page from what was gathered. `location` is how its commands name the run."""
    plan = source.plan
    rows = [
        statistics(plan, name, baseline, group.ratios[name])
        for baseline, group in groups.items()
        for name in plan.names
        if name in group.ratios
    ]
    if not rows:
        raise InputError(f"{source.folder} has no results yet; run the study first")
    summary = summary_frame(source, rows, ()).sort("mean", maintain_order=True)
    counted = summary.filter(summary["count"] > 0)
    agreements = [agreement for group in groups.values() for agreement in group.agreement.values()]
    agreement = sum(agreements, Agreement())
    page = Report(labels)
    with style.styled():
        sections = [
            _section(page, plan, baseline, group, counted.filter(baseline=baseline).to_dicts())
            for baseline, group in groups.items()
            if group.points
        ]
        sampling = None
        if agreement.count:
            sampling = page.embed("monte-carlo", charts.agreement(agreement))
    page.html = _template(labels).render(
        title=title,
        manifest=source.manifest,
        study=source.manifest.study,
        sections=sections,
        remarks=[*formats.filter_notes(plan.filters), *origin_sentences(source.manifest)],
        notes=[proof_note(summary), *formats.summary_notes(with_labels(summary, labels))],
        is_partial=summary["partial"].any(),
        agreement=agreement,
        sampling=sampling,
        about={name: _about(plan, source.manifest, name) for name in source.manifest.names},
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
    labels: Labels | None = None,
    where: Where | None = None,
    baseline: Choice | None = None,
) -> Path:
    """Writes a run's results as one HTML page that works offline.

    Args:
        location: A run or a release: its folder, its s3:// location, or what `run` returned.
        out: The HTML file to write.
        figures: A folder into which each figure is also written, as PDF and SVG.
        title: The page's title. By default it is the study's name.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        labels: Other names to show for strategies and baselines, like `{"rr2": "Round robin"}`.
        where: The part to take, like `{"classes": 5, "n": [8, 10]}`. A key is a parameter of the
            cells or of the strategies, or "strategy".
        baseline: One of the run's strategies, to take the ratios against in place of its baseline.

    Returns:
        The path of the page.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.report(run, out="report.html").name
        'report.html'
    """
    path = files.checked_path(out, (".html", ".htm"))
    folder = None if figures is None else expanded(figures)
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{figures} is a file; name a folder for the figures")
    if folder:
        files.refuse_a_release(folder)
    with selected(location, where, baseline, workers, address) as source:
        shown = checked_labels(source.whole_plan, labels)
        groups = gather(source, query_for(source.plan))
    page = render(source, groups, str(source.folder), title or source.plan.name, shown)
    files.write(path, page.html.encode(errors="replace"))
    if folder:
        _write_figures(page, folder)
    return path


def _write_figures(page: Report, folder: Path) -> None:
    for (name, figure), kind in product(page.figures.items(), ("pdf", "svg")):
        files.write_figure(figure, folder / f"{name}.{kind}")
    if older := sorted({path.stem for path in folder.glob("*.pdf")} - set(page.figures)):
        log.warning(f"{folder} also holds figures that are not from this run, such as {older[0]}.")
