"""Ratio distributions of a run, by strategy and by any of the cells' parameters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.analysis import sweeps
from ssclass.pipeline.analysis.distribution import Distribution
from ssclass.pipeline.analysis.mixes import cell_keys, uneven, value_of
from ssclass.pipeline.analysis.passes import by_cell
from ssclass.pipeline.analysis.tallies import Query, Tallies, Tally, merge
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.storage.sources import Source, opened
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.grid import CELL_PARAMETERS, Cell
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.paths import Place
from ssclass.schemas.results import FALLBACK, HISTOGRAM_EDGES, SUMMARY
from ssclass.schemas.study import Study
from ssclass.workers.strategies.registry import BUILT_IN, built_in
from ssclass.workers.strategies.strategy import Strategy

_QUANTILES = {"median": 500, "p90": 900, "p99": 990, "p999": 999}


def is_lower_bound(baseline: str) -> bool:
    return baseline in BUILT_IN and BUILT_IN[baseline].is_lower_bound


def stored_built_in(manifest: Provenance, name: str) -> Strategy | None:
    """What a name or label in a run stands for, unless that is the user's."""
    if name not in manifest.code:
        with suppress(InputError):
            return built_in(manifest.study.definitions.get(name, name), manifest.algorithms)
    return None


def is_opt(manifest: Provenance, name: str) -> bool:
    return getattr(stored_built_in(manifest, name), "name", None) == "opt"


def _proven_bound(strategy: Strategy | None, baseline: str, ratios: Distribution) -> float | None:
    """Returns the bound that holds for every instance of a distribution, if there is one."""
    if strategy is None or strategy.proven is None:
        return None
    if ratios.weight and not strategy.proven.holds_with_weights:
        return None
    if strategy.name == "opt" and baseline != strategy.proven.against:
        return None
    return strategy.proven.value(max(ratios.n, ratios.weight), ratios.classes)


def statistics(
    strategy: str, baseline: str, ratios: Distribution, manifest: Provenance
) -> dict[str, Any]:
    """One row of a summary."""
    fell_back = baseline == FALLBACK and manifest.study.baseline == "opt"
    row = {
        "strategy": strategy,
        "baseline": baseline,
        "count": ratios.count,
        "rows": ratios.count + ratios.unsolved,
        "estimate": ratios.is_estimate,
        "upper_bound": is_lower_bound(baseline),
        "past_budget": ratios.unsolved + ratios.count * fell_back,
    }
    if not ratios.count:
        return row
    mean, margin = ratios.mean()
    points, counts = ratios.points()
    bins = np.searchsorted(HISTOGRAM_EDGES, points)
    return (
        row
        | {name: ratios.quantile(share) for name, share in _QUANTILES.items()}
        | {
            "mean": mean,
            "mean_low": None if margin is None else mean - margin,
            "mean_high": None if margin is None else mean + margin,
            "min": ratios.minimum,
            "max": ratios.maximum,
            "max_cell": ratios.worst[0],
            "max_instance": ratios.worst[1],
            "optimal_share": None if ratios.is_estimate else ratios.optimal / ratios.count,
            "proven": _proven_bound(stored_built_in(manifest, strategy), baseline, ratios),
            "min_estimate": ratios.is_minimum_estimate,
            "max_estimate": ratios.is_maximum_estimate,
            "histogram": np.bincount(bins, counts, len(HISTOGRAM_EDGES) + 1).astype(int).tolist(),
        }
    )


def worst_rows(
    run: Source, cells: Sequence[Cell], strategy: str, count: int
) -> list[tuple[str, int]]:
    """The cells and instances of a strategy's largest ratios."""
    tallies = (
        each for _, found in by_cell(run, Query(worst=count), cells) for each in found.values()
    )
    cases = sorted(case for each in tallies for case in each.worst.get(strategy, ()))
    return [(case.cell, case.instance) for case in cases[:count]]


def _rank(value: Any) -> tuple[Any, ...]:
    """Sorts numbers first, then texts, then None."""
    return type(value) not in (int, float), value is None, value


def group_keys(study: Study, by: str | Sequence[str], more: Iterable[str] = ()) -> list[str]:
    """Checks the names in `by`: each is a parameter of the cells, or one of `more`."""
    choices = [*cell_keys(study), *(key for key in more if key not in SUMMARY.names)]
    wanted = dict.fromkeys(key if key in choices else key.lower() for key in map(str, as_list(by)))
    for key in (keys := [key for key in wanted if key not in ("strategy", "baseline")]):
        if key not in choices:
            raise InputError("by: " + unknown("column", key, choices))
    return keys


def by_group(
    run: Source, query: Query, keys: Sequence[str]
) -> Iterator[tuple[dict[str, Any], Tallies]]:
    """One group at a time, so that memory does not grow with the number of groups."""
    if keys and "cell" not in keys:
        _note_uneven_groups(run, keys)

    def group(cell: Cell) -> tuple[Any, ...]:
        order = (cell.n, cell.classes) if "cell" in keys else ()
        values = [value_of(cell, key) for key in keys]
        return *order, *map(_rank, values)

    cells = by_cell(run, query, sorted(run.manifest.study.cells, key=group))
    for values, members in groupby(cells, lambda item: group(item[0])):
        found: Tallies = {}
        for _, tallies in members:
            merge(found, tallies)
        yield (
            {k: v[-1] for k, v in zip(keys, values[len(values) - len(keys) :], strict=True)},
            found,
        )


def summary_rows(manifest: Provenance, tallies: Mapping[str, Tally]) -> list[dict[str, Any]]:
    return [
        statistics(name, baseline, tallies[baseline].ratios[name], manifest)
        for baseline in sorted(tallies)
        for name in manifest.study.strategies
        if name in tallies[baseline].ratios
    ]


def summarize(
    location: Place,
    *,
    by: str | Sequence[str] = (),
    workers: int | None = None,
    address: str | None = None,
) -> pl.DataFrame:
    """A row for each strategy, baseline and value of the `by` columns. See docs/results.md.

    `by` names parameters of the cells, or ones that the strategies sweep.
    """
    with opened(location, workers, address) as run:
        study = run.manifest.study
        swept = sweeps.swept_values(study)
        keys = group_keys(study, by, swept)
        of_cells = [key for key in keys if key in cell_keys(study)]
        rows = [
            values | row
            for values, tallies in by_group(run, Query(), of_cells)
            for row in summary_rows(run.manifest, tallies)
        ]
    if of_cells != keys:
        for row in rows:
            row.update(
                {key: swept[key].get(row["strategy"]) for key in keys if key not in of_cells}
            )
        rows.sort(key=lambda row: [_rank(row[key]) for key in keys])
    return summary_frame(run, rows, keys)


def _note_uneven_groups(run: Source, keys: Sequence[str]) -> None:
    baselines = run.manifest.baselines
    for baseline in dict.fromkeys(baselines.values()):
        cells = (cell for cell in run.manifest.study.cells if baselines[cell.label] == baseline)
        if odd := uneven(cells, keys):
            log.warning(
                f"Against {baseline}, the groups by {' and '.join(keys)} hold different mixes of "
                f"{' and '.join(odd)}. To compare like with like, add --by {','.join(odd)}."
            )


def note_if_partial(run: Source, found: int, planned: int) -> bool:
    if found < planned:
        damage = f" ({len(run.damaged)} damaged shards are left out)" if run.damaged else ""
        log.warning(
            f"This summary is partial: it has {found:,} of {planned:,} rows{damage}. "
            "Run the study again to complete it."
        )
    return found < planned


def frame(rows: list[dict[str, Any]], keys: Sequence[str], columns: Any) -> pl.DataFrame:
    def kind(key: str) -> Any:
        if key in ("cell", *CELL_PARAMETERS):
            return pl.Int64 if key in ("n", "classes") else pl.String
        return pl.String if any(isinstance(row[key], str) for row in rows) else pl.Float64

    schema = {key: kind(key) for key in keys}
    return pl.DataFrame(
        rows, schema={**schema, **pl.DataFrame(columns.empty_table()).schema}, strict=False
    )


def summary_frame(run: Source, rows: list[dict[str, Any]], keys: Sequence[str]) -> pl.DataFrame:
    """From the statistics of all of a run's rows. Warns if some are missing."""
    is_partial = note_if_partial(run, sum(row["rows"] for row in rows), run.manifest.study.rows)
    return frame([row | {"partial": is_partial} for row in rows], keys, SUMMARY)


def proof_note(summary: pl.DataFrame) -> str:
    """Says what a summary's proven bounds are against, and where they improve on the paper."""
    proven = summary.drop_nulls("proven")
    names = [name for name in proven["strategy"].unique(maintain_order=True) if name in BUILT_IN]
    note = "Proven bounds are against opt."
    if "opt-verify" in proven["baseline"]:
        guarantees = {name: BUILT_IN[name].proven for name in names}
        stronger = [name for name, bound in guarantees.items() if bound and bound.against != "opt"]
        if stronger:
            note += f" For {', '.join(stronger)} they hold against opt-verify."
    if papers := [name for name in names if name in ("rr2", "rr3")]:
        note += f" For {' and '.join(papers)}, the paper proves 6."
    return note
