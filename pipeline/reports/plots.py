"""Ratios against a cell's parameter or a strategy's, for `plot` and for the report."""

from collections.abc import Collection, Sequence
from typing import Any

from matplotlib.figure import Figure

from ssclass.pipeline.analysis.aggregates import Group, Point, gather
from ssclass.pipeline.analysis.comparison import stored_name
from ssclass.pipeline.analysis.mixes import cell_keys, mixes, uneven, value_of
from ssclass.pipeline.analysis.summary import is_lower_bound, note_if_partial
from ssclass.pipeline.analysis.sweeps import Sweep, sweeps
from ssclass.pipeline.analysis.tallies import Query
from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.reports import charts, style
from ssclass.pipeline.storage.sources import opened
from ssclass.schemas.choices import Choices, labelled
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.grid import CELL_PARAMETERS, Cell
from ssclass.schemas.paths import Place

_TITLES = {"n": "tests, n"}


def cells_of(group: Group) -> list[Cell]:
    return list(dict.fromkeys(cell for cell, *_ in group.cells))


def ratio_title(baseline: str, group: Group) -> str:
    title = f"ratio to {printable(baseline)}" + " (an upper bound)" * is_lower_bound(baseline)
    return title + " (with estimates)" * any(each.is_estimate for each in group.ratios.values())


def by_cells(group: Group, key: str, looks: dict[str, int], ratio: str) -> charts.Trend:
    lines = group.by(lambda cell: value_of(cell, key))
    alike = {} if key == "cell" else mixes(cells_of(group), [key])
    return charts.Trend(lines, looks, _TITLES.get(key, key), ratio, alike)


def by_sweep(
    group: Group, key: str, sweep: Sweep, others: Sequence[str], ratio: str
) -> charts.Trend | None:
    """The `others` that the sweep does not hold are level lines."""
    points = {name: each[None] for name, each in group.by(lambda _: None).items()}
    lines: dict[str, dict[Any, Point]] = {
        line: {x: points[name] for x, name in names.items() if name in points}
        for line, names in sweep.items()
    }
    if not (xs := [x for line in lines.values() for x in line]):
        return None
    swept = {name for names in sweep.values() for name in names.values()}
    lines |= {n: dict.fromkeys(xs, points[n]) for n in others if n in points and n not in swept}
    drawn = [name for name in lines if lines[name]][: charts.MOST_LINES]
    return charts.Trend(lines, {name: i for i, name in enumerate(drawn)}, key, ratio, {})


def _note_left_out(what: str, wanted: Collection[Any], drawn: Collection[Any]) -> None:
    if len(drawn) < len(wanted):
        log.warning(f"The figure has room for only {len(drawn)} of the {len(wanted)} {what}.")


def plot(
    run: Place,
    by: str = "n",
    *,
    strategies: Choices = (),
    workers: int | None = None,
    address: str | None = None,
) -> Figure:
    """The mean ratios with their 95% intervals, and the largest, in a row for each baseline.

    `by` is a cell's parameter, or one that strategies sweep. `strategies` picks some of the run's.
    """
    with opened(run, workers, address) as source:
        study, rows = source.manifest.study, []
        chosen = [stored_name(source.manifest, each) for each in labelled(strategies).values()]
        study = study.replace(strategies=chosen) if chosen else study
        swept, keys = sweeps(study), cell_keys(study)
        keys = [key for key in keys if key not in swept or key in CELL_PARAMETERS]
        if not isinstance(by, str) or (by not in swept and by not in keys):
            raise InputError("by: " + unknown("parameter", str(by), [*keys, *swept]))
        groups = gather(source, Query())
    found = sum(r.count + r.unsolved for group in groups.values() for r in group.ratios.values())
    note_if_partial(source, found, source.manifest.study.rows)
    for baseline, group in groups.items():
        names = [name for name in study.strategies if getattr(group.ratios.get(name), "count", 0)]
        looks = {name: index for index, name in enumerate(names[: charts.MOST_LINES])}
        ratio = ratio_title(baseline, group)
        row = None if by in keys else by_sweep(group, by, swept[by], names, ratio)
        if by in keys and names:
            row = by_cells(group, by, looks, ratio)
            if by != "cell" and (odd := uneven(cells_of(group), [by])):
                log.warning(f"The values of {by} come with different mixes of {' and '.join(odd)}.")
        if row:
            _note_left_out(
                "lines; choose with strategies=", names if by in keys else row.lines, row.looks
            )
            _note_left_out("values", {x for name in row.looks for x in row.lines[name]}, row.values)
            rows.append(row)
    if not rows:
        raise InputError(f"{source.folder} has no results yet; run the study first")
    with style.styled():
        return charts.trends(*rows)
