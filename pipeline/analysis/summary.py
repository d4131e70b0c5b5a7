"""Ratio distributions of a run, by strategy and by any of the cells' parameters."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.distribution import Distribution
from ssclass.pipeline.analysis.mixes import uneven
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.storage.runs import Source, in_threads, open_source
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.paths import Place
from ssclass.schemas.results import FALLBACK, HISTOGRAM_EDGES, SUMMARY
from ssclass.schemas.study import CELL_PARAMETERS, Cell
from ssclass.workers.strategies.registry import BUILT_IN, built_ins

_READ = ["instance", "strategy", "baseline", "exact_cost", "ratio"]
_QUANTILES = {"median": 500, "p90": 900, "p99": 990, "p999": 999}


def is_lower_bound(baseline: str) -> bool:
    return baseline in BUILT_IN and BUILT_IN[baseline].is_lower_bound


def distributions(cell: Cell, window: pa.Table) -> dict[tuple[str, str], Distribution]:
    """By baseline and strategy."""
    frame, found = pl.DataFrame(window), {}
    is_plain = all(len(chunk.dictionary) == 1 for chunk in window["baseline"].chunks)
    baselines = (
        [frame]
        if is_plain and window["baseline"].num_chunks == 1
        else frame.partition_by("baseline")
    )
    for part in baselines:
        for rows in part.partition_by("strategy"):
            found[rows["baseline"][0], rows["strategy"][0]] = Distribution.of(rows, cell)
    return found


def statistics(
    strategy: str, baseline: str, ratios: Distribution, manifest: Provenance
) -> dict[str, Any]:
    """One row of a summary."""
    fell_back = baseline == FALLBACK and manifest.study.baseline == "opt"
    row = {
        "strategy": strategy,
        "baseline": baseline,
        "count": ratios.count,
        "estimate": ratios.is_estimate,
        "upper_bound": is_lower_bound(baseline),
        "past_budget": ratios.unsolved + ratios.count * fell_back,
    }
    if not ratios.count:
        return row
    mean, margin = ratios.mean()
    points, counts = ratios.points()
    bins = np.searchsorted(HISTOGRAM_EDGES, points)
    proven = built_ins(manifest.algorithms)[strategy].proven if strategy in BUILT_IN else None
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
            "proven": proven.value(ratios.n, ratios.classes) if proven else None,
            "histogram": np.bincount(bins, counts, len(HISTOGRAM_EDGES) + 1).astype(int).tolist(),
        }
    )


def worst_rows(
    run: Source, cells: Iterable[Cell], strategy: str, count: int
) -> list[tuple[str, int]]:
    """The cells and instances of a strategy's largest ratios."""
    worst: list[tuple[float, str, int]] = []
    for cell in cells:
        for window in run.windows(cell, _READ):
            rows = pl.DataFrame(window).filter(strategy=strategy).drop_nulls("ratio")
            top = rows.top_k(count, by=["ratio", -pl.col("instance")]).select("ratio", "instance")
            worst = sorted(worst + [(-ratio, cell.label, i) for ratio, i in top.rows()])[:count]
    return [(label, index) for _, label, index in worst]


def summarize(location: Place, *, by: str | Sequence[str] = ()) -> pl.DataFrame:
    """A row for each strategy, baseline and value of the `by` columns. See docs/results.md."""
    return summarize_run(open_source(location), [by] if isinstance(by, str) else by)


def summarize_run(run: Source, by: Sequence[str]) -> pl.DataFrame:
    keys = [key for key in dict.fromkeys(map(str.lower, by)) if key not in ("strategy", "baseline")]
    for key in keys:
        if key not in ("cell", *CELL_PARAMETERS):
            raise InputError("by: " + unknown("column", key, ("cell", *CELL_PARAMETERS)))
    study, rows = run.manifest.study, []
    if keys and "cell" not in keys:
        _note_uneven_groups(run, keys)

    def value(cell: Cell, key: str) -> Any:
        return cell.label if key == "cell" else getattr(cell, key)

    def group(cell: Cell) -> tuple[Any, ...]:
        order = (cell.n, cell.classes) if "cell" in keys else ()
        return *order, *(value(cell, key) for key in keys)

    # One group at a time, so that memory does not grow with the number of groups either.
    for _, members in groupby(sorted(study.cells, key=group), group):
        ratios: dict[tuple[str, str], Distribution] = defaultdict(Distribution)
        cells = list(members)
        windows = ((cell, window) for cell in cells for window in run.windows(cell, _READ))
        for _, parts in in_threads(lambda pair: distributions(*pair), windows):
            for name, part in parts.items():
                ratios[name].add(part)
        values = {key: value(cells[0], key) for key in keys}
        rows += [
            values | statistics(s, baseline, ratios[baseline, s], run.manifest)
            for baseline in sorted({baseline for baseline, _ in ratios})
            for s in study.strategies
            if (baseline, s) in ratios
        ]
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


def summary_frame(run: Source, rows: list[dict[str, Any]], keys: Sequence[str]) -> pl.DataFrame:
    """From the statistics of all of a run's rows. Warns if some are missing."""
    found = sum(row["count"] + row["past_budget"] * (row["strategy"] == "opt") for row in rows)
    planned = run.manifest.study.rows
    if found < planned:
        damage = f" ({len(run.damaged)} damaged shards are left out)" if run.damaged else ""
        log.warning(
            f"This summary is partial: it has {found:,} of {planned:,} rows{damage}. "
            "Run the study again to complete it."
        )
    schema = {key: pl.Int64 if key in ("n", "classes") else pl.String for key in keys}
    rows = [row | {"partial": found < planned} for row in rows]
    return pl.DataFrame(rows, schema={**schema, **pl.DataFrame(SUMMARY.empty_table()).schema})
