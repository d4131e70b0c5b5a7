"""Ratios against a cell's parameter or a strategy's, for `plot` and for the report."""

from collections.abc import Collection, Sequence
from typing import Any

from matplotlib.figure import Figure

from ssclass.pipeline.analysis.aggregates import GroupTally, Point, gather
from ssclass.pipeline.analysis.comparability import cell_keys, other_settings, uneven, value_of
from ssclass.pipeline.analysis.grouping import note_if_partial
from ssclass.pipeline.analysis.names import Labels, checked_labels, stored_name
from ssclass.pipeline.analysis.sweeps import Sweep, sweeps
from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.display.messages import log, unreliable_intervals
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.reports import charts, style
from ssclass.pipeline.storage.sources import opened
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.grid import CELL_PARAMETERS
from ssclass.schemas.naming.choices import Choices, labelled
from ssclass.schemas.paths import Place

_TITLES = {"n": "tests, n"}


def plot(
    run: Place,
    by: str = "n",
    *,
    strategies: Choices = (),
    workers: int | None = None,
    address: str | None = None,
    labels: Labels | None = None,
) -> Figure:
    """Plots the mean ratios with their 95% intervals, and the largest ratios, against a parameter.

    Args:
        run: A run or a release: its folder, its s3:// location, or what `run` returned.
        by: What goes on the horizontal axis: a parameter of the cells, or one that the strategies
            sweep.
        strategies: The strategies to draw, by default all. There is room for ten lines.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        labels: Other names to show for strategies and baselines, like `{"rr2": "Round robin"}`.

    Returns:
        A Matplotlib figure, with a row of two panels for each baseline. Its `savefig` embeds
        TrueType fonts, as publishers ask.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.plot(run, by="n").savefig("ratios.pdf")
    """
    with opened(run, workers, address) as source:
        plan = source.plan
        chosen = [stored_name(plan, choice) for choice in labelled(strategies).values()]
        definitions = {name: plan.definitions[name] for name in chosen or plan.names}
        swept = sweeps(definitions)
        keys = [key for key in cell_keys(plan) if key not in swept or key in CELL_PARAMETERS]
        if not isinstance(by, str) or (by not in swept and by not in keys):
            raise InputError("by: " + unknown("parameter", str(by), [*keys, *swept]))
        sweep = None if by in keys else swept[by]
        shown = checked_labels(plan, labels, sweep)
        groups = gather(source, Query())
    read = sum(ratios.rows for group in groups.values() for ratios in group.ratios.values())
    note_if_partial(source, read, plan.rows)
    trends = [
        _trend(ratio_title(plan, baseline, group, shown), group, definitions, by, sweep)
        for baseline, group in groups.items()
    ]
    if not any(trends):
        raise InputError(f"{source.folder} has no results yet; run the study first")
    with style.styled():
        return charts.trends(*filter(None, trends), labels=shown)


def _trend(
    ratio: str, group: GroupTally, wanted: Collection[str], by: str, sweep: Sweep | None
) -> charts.Trend | None:
    """Returns one baseline's row of the figure, and warns of what that cannot show."""
    names = [name for name in wanted if name in group.ratios and group.ratios[name].count]
    if not names:
        return None
    trend: charts.Trend | None
    if sweep is None:
        looks = {name: index for index, name in enumerate(names[: charts.MOST_LINES])}
        trend = by_cells(group, by, looks, ratio)
        odd = [] if by == "cell" else uneven(group.cells, [by])
        if odd:
            log.warning(
                f"The values of {by} come with different mixes of {' and '.join(odd)}, so their "
                "points are not directly comparable."
            )
    else:
        trend = by_sweep(group, by, sweep, names, ratio)
    if trend:
        lines = names if sweep is None else trend.lines
        values = {x for name in trend.looks for x in trend.lines[name]}
        _note_left_out("lines; choose with strategies=", lines, trend.looks)
        _note_left_out("values", values, trend.values)
        points = {name: trend.lines[name].values() for name in trend.looks}
        if shaky := [name for name in points if any(p.is_margin_unreliable for p in points[name])]:
            log.warning(unreliable_intervals(shaky))
    return trend


def _note_left_out(what: str, wanted: Collection[Any], drawn: Collection[Any]) -> None:
    if len(drawn) < len(wanted):
        log.warning(f"The figure has room for only {len(drawn)} of the {len(wanted)} {what}.")


def ratio_title(plan: Plan, baseline: str, group: GroupTally, labels: Labels) -> str:
    """Returns the title of an axis of ratios."""
    title = f"ratio to {printable(labels.get(baseline, baseline))}"
    if plan.is_lower_bound(baseline):
        title += " (an upper bound)"
    if any(ratios.is_estimate for ratios in group.ratios.values()):
        title += " (with estimates)"
    return title


def by_cells(group: GroupTally, key: str, looks: dict[str, int], ratio: str) -> charts.Trend:
    """Returns a line for each strategy, over a parameter of the cells."""
    lines = group.by(lambda cell: value_of(cell, key))
    alike = {} if key == "cell" else other_settings(group.cells, [key])
    return charts.Trend(lines, looks, _TITLES.get(key, key), ratio, alike)


def by_sweep(
    group: GroupTally, key: str, sweep: Sweep, others: Sequence[str], ratio: str
) -> charts.Trend | None:
    """Returns the lines of a sweep. The `others` that it does not hold are level lines."""
    points = {name: overall[None] for name, overall in group.by(lambda _: None).items()}
    lines: dict[str, dict[Any, Point]] = {
        title: {x: points[name] for x, name in names.items() if name in points}
        for title, names in sweep.items()
    }
    xs = [x for line in lines.values() for x in line]
    if not xs:
        return None
    swept = {name for names in sweep.values() for name in names.values()}
    for name in others:
        if name in points and name not in swept:
            lines[name] = dict.fromkeys(xs, points[name])
    drawn = [name for name in lines if lines[name]][: charts.MOST_LINES]
    return charts.Trend(lines, {name: index for index, name in enumerate(drawn)}, key, ratio, {})
