"""Ratios against a cell's parameter or a strategy's, for `plot` and for the report."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from ssclass.pipeline.analysis.aggregates import GroupTally, Point, gather
from ssclass.pipeline.analysis.comparability import cell_keys, other_settings, uneven, value_of
from ssclass.pipeline.analysis.grouping import across_and_within, note_if_partial, rank_under
from ssclass.pipeline.analysis.names import Labels, checked_labels, chosen_names
from ssclass.pipeline.analysis.selection import Where, selected
from ssclass.pipeline.analysis.sweeps import Sweep, sweeps
from ssclass.pipeline.display.formats import printable, setting_text
from ssclass.pipeline.display.messages import log, unreliable_intervals
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.reports import charts, style
from ssclass.pipeline.storage.sources import Source
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import CELL_PARAMETERS
from ssclass.schemas.naming.choices import Choice, Choices
from ssclass.schemas.paths import Place

_MOST_ROWS = 12
_TITLES = {
    "n": charts.TESTS,
    "classes": "Number of classes",
    "costs": "Distribution of the costs",
    "probs": "Distribution of the probabilities",
    "cuts": "Cuts",
    "groups": "Groups of equal tests",
    "weights": "Distribution of the weights",
    "family": "Family of instances",
    "levels": "Levels of the tests",
    "setup": "Set-up cost",
    "cell": "Cell",
}
_BASELINES = {
    "opt": "the optimum",
    "opt-nonadaptive": "the best order",
    "lower-bound": "the lower bound",
    "split-bound": "the split bound",
}


def plot(
    run: Place,
    by: str | Sequence[str] = "n",
    *,
    strategies: Choices = (),
    workers: int | None = None,
    address: str | None = None,
    labels: Labels | None = None,
    where: Where | None = None,
    baseline: Choice | None = None,
) -> Figure:
    """Plots the mean ratios with their 95% intervals, and the largest ratios, against a parameter.

    Args:
        run: A run or a release: its folder, its s3:// location, or what `run` returned.
        by: What goes on the horizontal axis: a parameter of the cells, or one that the strategies
            sweep. With two or more, like `["n", "classes"]`, each value of the others gets a row.
        strategies: The strategies to draw, by default all. There is room for ten lines.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        labels: Other names to show for strategies and baselines, like `{"rr2": "Round robin"}`.
        where: The part to take, like `{"classes": 5, "n": [8, 10]}`. A key is a parameter of the
            cells or of the strategies, or "strategy".
        baseline: One of the run's strategies, to take the ratios against in place of its baseline.

    Returns:
        A Matplotlib figure, with a row of two panels for each baseline. Its `savefig` embeds
        TrueType fonts, as publishers ask.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.plot(run, by="n").savefig("ratios.pdf")
    """
    with selected(run, where, baseline, workers, address) as source:
        plan = source.plan
        definitions = {name: plan.definitions[name] for name in chosen_names(plan, strategies)}
        swept = sweeps(definitions)
        keys = [key for key in cell_keys(plan) if key not in swept or key in CELL_PARAMETERS]
        by, within = across_and_within(by, keys, swept)
        sweep = None if by in keys else swept[by]
        shown = checked_labels(source.whole_plan, labels, sweep)
        gathered = {title: gather(part, Query()) for title, part in _parts(source, within).items()}
    trends = []
    read = 0
    for title, groups in gathered.items():
        for baseline, group in groups.items():
            read += sum(group.ratios[name].rows for name in plan.names if name in group.ratios)
            ratio = ratio_title(plan, baseline, group, shown)
            if trend := _trend(plan, ratio, group, definitions, by, sweep):
                trends.append(replace(trend, title=title))
    note_if_partial(source, read, plan.rows)
    if not trends:
        raise InputError(f"{source.folder} has no results yet; run the study first")
    _note_unreliable(trends)
    with style.styled():
        return charts.trends(*trends, labels=shown)


def _note_unreliable(trends: Sequence[charts.Trend]) -> None:
    names = [
        name
        for trend in trends
        for name in trend.looks
        if any(point.is_margin_unreliable for point in trend.lines[name].values())
    ]
    if names:
        log.warning(unreliable_intervals(list(dict.fromkeys(names))))


def _parts(source: Source, within: Sequence[str]) -> dict[str, Source]:
    """Splits a run by the values of some parameters, and gives each part a title."""
    plan = source.plan
    cells_by_values: dict[tuple[Any, ...], dict[str, CellPlan]] = defaultdict(dict)
    for label, cell in plan.cells.items():
        cells_by_values[tuple(value_of(cell.parameters, key) for key in within)][label] = cell
    if len(cells_by_values) > _MOST_ROWS:
        raise InputError(
            f"by: the figure would have {len(cells_by_values):,} rows for {' and '.join(within)}, "
            f"and there is room for {_MOST_ROWS}; choose some with where"
        )
    parts = {}
    for values in sorted(cells_by_values, key=lambda each: list(map(rank_under, within, each))):
        title = ", ".join(map(setting_text, within, values))
        parts[title] = replace(source, selection=replace(plan, cells=cells_by_values[values]))
    return parts


def _trend(
    plan: Plan, ratio: str, group: GroupTally, wanted: Collection[str], by: str, sweep: Sweep | None
) -> charts.Trend | None:
    """Returns one baseline's row of the figure, and warns of what that cannot show."""
    names = [name for name in wanted if name in group.ratios and group.ratios[name].count]
    if not names:
        return None
    trend: charts.Trend | None
    if sweep is None:
        looks = {name: index for index, name in enumerate(names[: charts.MOST_LINES])}
        trend = by_cells(plan, group, by, looks, ratio)
        odd = [] if by == "cell" else uneven(plan, group.cells, [by])
        if odd:
            log.warning(
                f"The values of {by} come with different mixes of {' and '.join(odd)}, so their "
                f"points are not directly comparable. Add {' and '.join(odd)} to by, or to where."
            )
    else:
        trend = by_sweep(group, by, sweep, names, ratio)
    if trend:
        lines = names if sweep is None else trend.lines
        values = {x for name in trend.looks for x in trend.lines[name]}
        _note_left_out("lines; choose with strategies=", lines, trend.looks)
        _note_left_out("values", values, trend.values)
    return trend


def _note_left_out(what: str, wanted: Collection[Any], drawn: Collection[Any]) -> None:
    if len(drawn) < len(wanted):
        log.warning(f"The figure has room for only {len(drawn)} of the {len(wanted)} {what}.")


def ratio_title(plan: Plan, baseline: str, group: GroupTally, labels: Labels) -> str:
    """Returns the title of an axis of ratios."""
    name = baseline if baseline in plan.digests else _BASELINES.get(baseline, baseline)
    title = f"Ratio to {printable(labels.get(baseline, name))}"
    if plan.is_lower_bound(baseline):
        title += " (upper bound)"
    if any(ratios.is_estimate for ratios in group.ratios.values()):
        title += " (estimated)"
    return title


def by_cells(
    plan: Plan, group: GroupTally, key: str, looks: dict[str, int], ratio: str
) -> charts.Trend:
    """Returns a line for each strategy, over a parameter of the cells."""
    lines = group.by(lambda cell: value_of(cell, key))
    alike = {} if key == "cell" else other_settings(plan, group.cells, [key])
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
