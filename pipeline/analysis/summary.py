"""Ratio distributions of a run, by strategy and by any of the cells' parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.analysis import grouping, sweeps
from ssclass.pipeline.analysis.comparability import cell_keys
from ssclass.pipeline.analysis.names import Labels, checked_labels, with_labels
from ssclass.pipeline.analysis.selection import Where, selected
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.storage.sources import Source
from ssclass.pipeline.tallies.distribution import Distribution, Extent
from ssclass.pipeline.tallies.tally import Query, Tally
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.paths import Place
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.results import FALLBACK, HISTOGRAM_EDGES, SUMMARY, WITH_A_BUDGET
from ssclass.workers.strategies.registry import BUILT_IN

_QUANTILES = {"median": 500, "p90": 900, "p99": 990, "p999": 999}  # in thousandths
_FEWEST_FOR_NORMAL = 60  # instances, with which the normal interval is 2% narrower than Student's


def summarize(
    location: Place,
    *,
    by: str | Sequence[str] = (),
    workers: int | None = None,
    address: str | None = None,
    labels: Labels | None = None,
    where: Where | None = None,
    baseline: Choice | None = None,
) -> pl.DataFrame:
    """Describes the distribution of each strategy's ratios in a run.

    Args:
        location: A run or a release: its folder, its s3:// location, or what `run` returned.
        by: What to split the rows by: "cell", a parameter of the cells such as "n", a parameter
            that the strategies sweep, or a list of these. By default all cells are taken together.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        labels: Other names to show for strategies and baselines, like `{"rr2": "Round robin"}`.
        where: The part to take, like `{"classes": 5, "n": [8, 10]}`. A key is a parameter of the
            cells or of the strategies, or "strategy".
        baseline: One of the run's strategies, to take the ratios against in place of its baseline.

    Returns:
        A data frame with a row for each strategy, baseline and value of `by`. The main columns are
        `count`, `mean` with its 95% interval from `mean_low` to `mean_high`, `median`, `p99`, `max`
        and the `proven` bound. The manual's page "Columns" defines them all.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> summary = pipeline.summarize(run, by="n")
        >>> summary.filter(strategy="rr2").select("n", "count", "proven").rows()
        [(4, 100, 2.0), (6, 100, 2.0)]
    """
    with selected(location, where, baseline, workers, address) as source:
        shown = checked_labels(source.whole_plan, labels)
        return grouping.noting_unreliable(with_labels(summary_of(source, by), shown))


def summary_of(source: Source, by: str | Sequence[str]) -> pl.DataFrame:
    """Reads an open run, and returns its summary."""
    plan = source.plan
    swept = sweeps.swept_values(plan.definitions)
    keys = grouping.group_keys(plan, by, swept)
    keys_of_cells = [key for key in keys if key in cell_keys(plan)]
    rows = [
        values | row
        for values, tallies in grouping.by_group(source, Query(), keys_of_cells)
        for row in summary_rows(plan, tallies)
    ]
    if keys_of_strategies := [key for key in keys if key not in keys_of_cells]:
        for row in rows:
            row.update({key: swept[key].get(row["strategy"]) for key in keys_of_strategies})
        rows.sort(key=lambda row: [grouping.rank_under(key, row[key]) for key in keys])
    return summary_frame(source, rows, keys)


def summary_rows(plan: Plan, tallies: Mapping[str, Tally]) -> list[dict[str, Any]]:
    """Returns a row for each baseline and strategy."""
    return [
        statistics(plan, name, baseline, tallies[baseline].ratios[name])
        for baseline in sorted(tallies)
        for name in plan.names
        if name in tallies[baseline].ratios
    ]


def summary_frame(source: Source, rows: list[dict[str, Any]], keys: Sequence[str]) -> pl.DataFrame:
    """Makes a table of the statistics of all of a run's rows, and warns if some are missing."""
    read = sum(row["rows"] for row in rows)
    is_partial = grouping.note_if_partial(source, read, source.plan.rows)
    return grouping.frame([row | {"partial": is_partial} for row in rows], keys, SUMMARY)


def statistics(plan: Plan, name: str, baseline: str, ratios: Distribution) -> dict[str, Any]:
    """Returns one row of a summary."""
    fell_back = baseline == FALLBACK and (plan.baseline in WITH_A_BUDGET or plan.wants_the_best)
    row: dict[str, Any] = {
        "strategy": name,
        "baseline": baseline,
        "count": ratios.count,
        "rows": ratios.rows,
        "estimate": ratios.is_estimate,
        "upper_bound": plan.is_lower_bound(baseline),
        "interval_unreliable": False,
        "past_budget": ratios.rows if fell_back else ratios.unsolved,
    }
    if not ratios.count:
        return row
    mean = ratios.mean()._replace(is_by_student=plan.algorithms.has_student_intervals)
    margin = mean.margin
    is_too_narrow = bool(margin) and not mean.is_by_student and mean.size < _FEWEST_FOR_NORMAL
    is_unreliable = is_too_narrow or mean.is_unreliable(ratios.minimum, ratios.maximum)
    points, counts = ratios.points()
    bins = np.searchsorted(HISTOGRAM_EDGES, points)
    for key, thousandths in _QUANTILES.items():
        row[key] = ratios.quantile(thousandths)
    return row | {
        "mean": mean.value,
        "mean_low": None if margin is None else mean.value - margin,
        "mean_high": None if margin is None else mean.value + margin,
        "interval_unreliable": is_unreliable and name != baseline,
        "min": ratios.minimum,
        "max": ratios.maximum,
        "max_cell": ratios.worst[0],
        "max_instance": ratios.worst[1],
        "optimal_share": None if ratios.is_estimate else ratios.optimal / ratios.count,
        "proven": _proven_bound(plan, name, baseline, ratios.extent),
        "min_estimate": ratios.is_minimum_estimate,
        "max_estimate": ratios.is_maximum_estimate,
        "histogram": np.bincount(bins, counts, len(HISTOGRAM_EDGES) + 1).astype(int).tolist(),
    }


def _proven_bound(plan: Plan, name: str, baseline: str, extent: Extent) -> float | None:
    """Returns the bound that holds for every instance within an extent, if there is one."""
    strategy = plan.built_in(name)
    if strategy is None:
        return None
    bounds = []
    for problem in extent.problems:
        guarantee = strategy.guarantee(problem)
        if guarantee is None or (plan.stands_for(name) == "opt" and baseline != guarantee.against):
            return None
        bounds.append(guarantee.value(extent.highest_score, extent.classes))
    return None if None in bounds else max(filter(None, bounds))


def proof_note(summary: pl.DataFrame) -> str:
    """Says what a summary's proven bounds are against, and where they improve on the paper."""
    proven = summary.drop_nulls("proven")
    plain = {name: BUILT_IN[name].guarantee(Problem.PLAIN) for name in BUILT_IN}
    in_rounds = {name: BUILT_IN[name].guarantee(Problem.ROUNDS) for name in BUILT_IN}
    names = []  # whose bounds are those without a set-up cost, as the rest of the note is
    for name, bound in proven.select("strategy", "proven").rows():
        other = in_rounds.get(name)
        if name in plain and name not in names and not (other and other.value(0, 0) == bound):
            names.append(name)
    note = "Proven bounds are against opt."
    if "opt-verify" in proven["baseline"]:
        guarantees = {name: plain[name] for name in names}
        stronger = [name for name, bound in guarantees.items() if bound and bound.against != "opt"]
        if stronger:
            note += f" For {', '.join(stronger)} they hold against opt-verify."
    if papers := [name for name in names if name in ("rr2", "rr3")]:
        note += f" For {' and '.join(papers)}, the paper proves 6."
    return note
