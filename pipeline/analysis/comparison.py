"""Two strategies of a run, paired on the same instances."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ssclass.pipeline.analysis import grouping
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.storage.sources import opened
from ssclass.pipeline.tallies.pairs import Pair
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas import calls
from ssclass.schemas.choices import Choice, definition
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.paths import Place
from ssclass.schemas.results import COMPARISON
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.strategies.registry import built_in, is_lower_bound


def compare(
    run: Place,
    a: Choice,
    b: Choice,
    *,
    by: str | Sequence[str] = (),
    workers: int | None = None,
    address: str | None = None,
) -> pl.DataFrame:
    """A row for each baseline and value of the `by` columns. A negative difference favours `a`."""
    rows = []
    read = 0
    with opened(run, workers, address) as source:
        keys = grouping.group_keys(source.plan, by)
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
                        "upper_bound": is_lower_bound(baseline),
                    }
                    rows.append(values | about | _statistics(pair))
    is_partial = grouping.note_if_partial(source, read, 2 * source.plan.total)
    return grouping.frame([row | {"partial": is_partial} for row in rows], keys, COMPARISON)


def _statistics(pair: Pair) -> dict[str, Any]:
    margin = pair.gap_margin
    row: dict[str, Any] = {
        "count": pair.count,
        "mean_difference": pair.gap,
        "low": None if margin is None else pair.gap - margin,
        "high": None if margin is None else pair.gap + margin,
        "wins": pair.wins,
        "ties": pair.count - pair.wins - pair.losses,
        "losses": pair.losses,
    }
    for key, sign in ("widest_win", 1), ("widest_loss", -1):
        widest = getattr(pair, key)
        if widest.cell:
            row[key] = sign * widest.minus_size
            row[f"{key}_cell"] = widest.cell
            row[f"{key}_instance"] = widest.instance
            row[f"{key}_estimate"] = widest.is_estimate
    return row


def stored_name(plan: Plan, choice: Choice) -> str:
    """Returns a strategy's name in the run, however it is spelt. No file is read."""
    wanted = definition(choice)
    if callable(wanted):
        digest = plan.edition.digest(UserFunction.of(wanted))
        for name in plan.names:
            if plan.digests.get(name) == digest:
                return name
        raise InputError(
            f"the run was not made with this {calls.name_of(wanted)}, or it has changed since; "
            f"give one of the run's names: {'; '.join(plan.names)}"
        )
    if wanted in plan.names:
        return wanted
    spelling = _usual_spelling(wanted)
    for name, defined_as in plan.definitions.items():
        if spelling in (name, defined_as):
            return name
    raise InputError(unknown("strategy", wanted, plan.names, "\n  "))


def _usual_spelling(text: str) -> str | None:
    sweep = calls.sweep(text)
    if len(sweep) > 1:
        return None
    try:
        return built_in(text).name
    except InputError:
        call = sweep[0]
        return str(calls.Call(Path(call.head).name, call.args, call.keywords))
