"""Two strategies of a run, paired on the same instances."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from ssclass.pipeline.analysis import grouping
from ssclass.pipeline.analysis.names import Labels, checked_labels, stored_name, with_labels
from ssclass.pipeline.analysis.selection import Where, selected
from ssclass.pipeline.tallies.pairs import TEST, Pair
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import InputError
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.results import COMPARISON


def compare(
    run: Place,
    a: Choice,
    b: Choice,
    *,
    by: str | Sequence[str] = (),
    workers: int | None = None,
    address: str | None = None,
    labels: Labels | None = None,
    where: Where | None = None,
    baseline: Choice | None = None,
) -> pl.DataFrame:
    """Compares two strategies of a run on the same instances.

    Args:
        run: A run or a release: its folder, its s3:// location, or what `run` returned.
        a: One of the run's strategies: its name, or the function that you ran.
        b: The strategy to compare it with.
        by: What to split the rows by: "cell", a parameter of the cells such as "n", or a list of
            these. By default all cells are taken together.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        labels: Other names to show for strategies and baselines, like `{"rr2": "Round robin"}`.
        where: The part to take, like `{"classes": 5, "n": [8, 10]}`. A key is a parameter of the
            cells or of the strategies, or "strategy".
        baseline: One of the run's strategies, to take the ratios against in place of its baseline.

    Returns:
        A data frame with a row for each baseline and value of `by`. `mean_difference` is the mean
        of a's ratio less b's, so it is negative if `a` is better. Its 95% interval goes from `low`
        to `high`, and `p_value` is that of a two-sided paired t-test. `wins`, `ties` and `losses`
        count the instances for `a`. The manual's page "Columns" defines the rest.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> row = pipeline.compare(run, "rr2", "rr3").row(0, named=True)
        >>> row["wins"] + row["ties"] + row["losses"]
        200
    """
    rows = []
    read = 0
    with selected(run, where, baseline, workers, address) as source:
        keys = grouping.group_keys(source.plan, by)
        shown = checked_labels(source.whole_plan, labels)
        first = stored_name(source.plan, a)
        second = stored_name(source.plan, b)
        if first == second:
            raise InputError(f"{first} against itself is always a tie; name two strategies")
        for values, tallies in grouping.by_group(source, Query(pairs=((first, second),)), keys):
            for baseline, tally in sorted(tallies.items()):
                sides = [tally.ratios[name] for name in (first, second) if name in tally.ratios]
                read += sum(side.rows for side in sides)
                if pair := tally.duel(first, second):
                    about = {
                        "strategy": first,
                        "other": second,
                        "baseline": baseline,
                        "estimate": any(side.is_estimate for side in sides),
                        "upper_bound": source.plan.is_lower_bound(baseline),
                    }
                    rows.append(values | about | _statistics(pair))
    is_partial = grouping.note_if_partial(source, read, 2 * source.plan.total)
    rows = [row | {"partial": is_partial} for row in rows]
    return grouping.noting_unreliable(with_labels(grouping.frame(rows, keys, COMPARISON), shown))


def _statistics(pair: Pair) -> dict[str, Any]:
    margin = pair.gap_margin
    row: dict[str, Any] = {
        "count": pair.count,
        "mean_difference": pair.gap,
        "low": None if margin is None else pair.gap - margin,
        "high": None if margin is None else pair.gap + margin,
        "interval_unreliable": pair.is_margin_unreliable,
        "wins": pair.wins,
        "ties": pair.count - pair.wins - pair.losses,
        "losses": pair.losses,
        "p_value": pair.p_value,
        "test": TEST,
    }
    for key, sign in ("widest_win", 1), ("widest_loss", -1):
        widest = getattr(pair, key)
        if widest.cell:
            row[key] = sign * widest.minus_size
            row[f"{key}_cell"] = widest.cell
            row[f"{key}_instance"] = widest.instance
            row[f"{key}_estimate"] = widest.is_estimate
    return row
