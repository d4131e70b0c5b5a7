"""Two strategies of a run, paired on the same instances."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ssclass.pipeline.analysis import summary
from ssclass.pipeline.analysis.tallies import Query, Tally
from ssclass.pipeline.storage.sources import opened
from ssclass.schemas import calls
from ssclass.schemas.choices import Choice, definition
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.paths import Place
from ssclass.schemas.results import COMPARISON
from ssclass.workers.strategies.own import Own
from ssclass.workers.strategies.registry import built_in


def stored_name(manifest: Provenance, choice: Choice) -> str:
    """The name in the run of a strategy, however it is spelt. No file is read."""
    names, text = manifest.study.strategies, definition(choice)
    if callable(text):
        digest = Own.of(text).digest()
        same = (name for name in names if manifest.code.get(name) == digest)
        if found := next(same, None):
            return found
        raise InputError(
            f"the run was not made with this {calls.name_of(text)}, or it has changed since; "
            f"give one of the run's names: {'; '.join(names)}"
        )
    if text in names:
        return text
    call, *others = calls.sweep(text)
    try:
        spelt = built_in(text).name
    except InputError:
        spelt = str(calls.Call(Path(call.head).name, call.args, call.keywords))
    for name in () if others else names:
        if spelt in (name, manifest.study.definitions.get(name)):
            return name
    raise InputError(unknown("strategy", text, names, "\n  "))


def _row(a: str, b: str, baseline: str, tally: Tally) -> dict[str, Any] | None:
    if not (pair := tally.duel(a, b)):
        return None
    gap, margin = pair.gap, pair.gap_margin
    row = {
        "strategy": a,
        "other": b,
        "baseline": baseline,
        "count": pair.count,
        "mean_difference": gap,
        "low": None if margin is None else gap - margin,
        "high": None if margin is None else gap + margin,
        "wins": pair.wins,
        "ties": pair.count - pair.wins - pair.losses,
        "losses": pair.losses,
        "estimate": tally.ratios[a].is_estimate or tally.ratios[b].is_estimate,
        "upper_bound": summary.is_lower_bound(baseline),
    }
    for key, sign in ("widest_win", 1), ("widest_loss", -1):
        size, cell, instance, is_estimate = getattr(pair, key)
        if cell:
            row |= {key: sign * size, f"{key}_cell": cell, f"{key}_instance": instance}
            row[f"{key}_estimate"] = is_estimate
    return row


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
    rows, found = [], 0
    with opened(run, workers, address) as source:
        keys = summary.group_keys(source.manifest.study, by)
        a, b = (stored_name(source.manifest, each) for each in (a, b))
        if a == b:
            raise InputError(f"{a} against itself is always a tie; name two strategies")
        for values, tallies in summary.by_group(source, Query(pairs=((a, b),)), keys):
            for baseline, tally in sorted(tallies.items()):
                ratios = (tally.ratios[name] for name in (a, b) if name in tally.ratios)
                found += sum(each.count + each.unsolved for each in ratios)
                if row := _row(a, b, baseline, tally):
                    rows.append(values | row)
    is_partial = summary.note_if_partial(source, found, 2 * source.manifest.study.total)
    return summary.frame([row | {"partial": is_partial} for row in rows], keys, COMPARISON)
