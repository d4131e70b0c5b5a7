"""One statistic of a run, with strategies down and a parameter across."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from ssclass.pipeline.analysis.comparability import cell_keys
from ssclass.pipeline.analysis.grouping import across_and_within, rank, rank_under
from ssclass.pipeline.analysis.names import Labels, checked_labels, chosen_names, with_labels
from ssclass.pipeline.analysis.selection import Where, selected
from ssclass.pipeline.analysis.summary import summary_of
from ssclass.pipeline.analysis.sweeps import Sweep, sweeps
from ssclass.pipeline.display import booktabs, crosstabs, formats, latex
from ssclass.pipeline.display.crosstabs import Section
from ssclass.pipeline.plans.plan import Plan
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.naming.choices import Choice, Choices
from ssclass.schemas.paths import Place


@dataclass(frozen=True, eq=False)
class Table:
    """One statistic of the ratios, with a row for each strategy and a column for each value.

    Attributes:
        by: The parameter that goes across.
        statistic: The statistic in the table.
        entries: The summary's row behind each figure. It also has the heading of the figure's
            `column`, the `block` and `place` of its row, whether it `contends`
            for being the best, and whether it `is_noise`: an estimate that is below 1 where no true
            value can be.
        notes: Sentences that a reader of the table must know.
        within: Any further parameters. There is a block of rows for each of their values.
        labels: The labels that were given.
    """

    by: str
    statistic: str
    entries: pl.DataFrame
    notes: tuple[str, ...]
    within: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    def to_frame(self) -> pl.DataFrame:
        """Returns a row for each block, baseline and strategy, with columns such as "n=10"."""
        rows: dict[tuple[Any, ...], dict[str, Any]] = {}
        keys = (*self.within, "strategy", "baseline")
        for block in crosstabs.by_block(self.entries):
            for entry in block.sort("upper_bound", "place").to_dicts():
                flags = {key: entry[key] for key in (*keys, "upper_bound", "partial")}
                row = rows.setdefault(tuple(entry[key] for key in keys), flags)
                row[f"{self.by}={entry['column']}"] = entry[self.statistic]
                is_estimate = crosstabs.is_estimate(entry, self.statistic)
                row["estimate"] = row.get("estimate") or is_estimate
        schema: dict[str, Any] = {key: self.entries.schema[key] for key in keys}
        schema |= {f"{self.by}={heading}": pl.Float64 for heading in self.entries["column"]}
        schema |= dict.fromkeys(("estimate", "upper_bound", "partial"), pl.Boolean)
        return pl.DataFrame(list(rows.values()), schema=schema)

    def to_latex(self, *, digits: int = 3) -> str:
        """Returns LaTeX for one column of a two-column paper, with the best figures in bold.

        Args:
            digits: The number of decimals.
        """
        return latex.crosstab(*sections_and_notes(self, digits))

    def to_booktabs(self, *, digits: int = 3, raw_labels: bool = False) -> str:
        """Returns one plain tabular for the package booktabs, which is easy to edit.

        Args:
            digits: The number of decimals.
            raw_labels: Whether the labels are LaTeX. By default they are text.
        """
        raw = self.labels if raw_labels else ()
        return booktabs.table(*sections_and_notes(self, digits), raw)

    def __repr__(self) -> str:
        with pl.Config(tbl_rows=-1, tbl_cols=-1):
            return repr(self.to_frame())


def sections_and_notes(table: Table, digits: int) -> tuple[list[Section], list[str]]:
    """Spells a table's figures, and returns them with all that a reader must know."""
    sections, marks = crosstabs.blocks(
        table.entries, table.by, table.statistic, digits, table.within
    )
    return sections, [*marks, *table.notes]


def table(
    run: Place,
    by: str | Sequence[str] = "n",
    *,
    statistic: str = "mean",
    strategies: Choices = (),
    labels: Labels | None = None,
    workers: int | None = None,
    address: str | None = None,
    where: Where | None = None,
    baseline: Choice | None = None,
) -> Table:
    """Tabulates one statistic of the ratios, with strategies down and a parameter across.

    Args:
        run: A run or a release: its folder, its s3:// location, or what `run` returned.
        by: What goes across: a parameter of the cells, or one that the strategies sweep. With
            two or more, like `["n", "classes"]`, each value of the others gets a block of rows.
        statistic: One of "mean", "median", "p90", "p99", "p999", "min", "max" and "optimal_share".
        strategies: The strategies to show, in the order of the rows. By default it is all of them.
        labels: Other names to show for strategies and baselines, like `{"rr2": "Round robin"}`.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        where: The part to take, like `{"classes": 5, "n": [8, 10]}`. A key is a parameter of the
            cells or of the strategies, or "strategy".
        baseline: One of the run's strategies, to take the ratios against in place of its baseline.

    Returns:
        A `Table`, whose methods give a data frame or LaTeX.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.table(run, by="n", statistic="max").to_frame().columns[:4]
        ['strategy', 'baseline', 'n=4', 'n=6']
    """
    if statistic not in tuple(crosstabs.STATISTICS):
        raise InputError(unknown("statistic", str(statistic), crosstabs.STATISTICS))
    with selected(run, where, baseline, workers, address) as source:
        plan = source.plan
        names = chosen_names(plan, strategies)
        swept = sweeps({name: plan.definitions[name] for name in names})
        keys = cell_keys(plan)
        by, within = across_and_within(by, keys, swept)
        sweep = {} if by in keys else swept[by]
        shown = checked_labels(source.whole_plan, labels, sweep)
        summary = summary_of(source, within if sweep else [by, *within])
    summary = summary.filter(pl.col("strategy").is_in(names))
    if summary.is_empty():
        raise InputError(f"{source.folder} has no results yet; run the study first")
    if sweep:
        rows = list(_across_a_sweep(summary, sweep))
    else:
        rows = [
            row | {"column": _heading(row[by]), "row": row["strategy"]}
            for row in summary.to_dicts()
        ]
    blocks = sorted({_ranks(row, within) for row in rows})
    rows = [row | {"block": blocks.index(_ranks(row, within))} for row in rows]
    entries = with_labels(_entries(plan, names, statistic, summary, rows), shown)
    summary = summary.drop("interval_unreliable")  # a table shows no intervals
    if plan.wants_the_best:  # which asks for the lower bound wherever opt is out of reach
        summary = summary.drop("past_budget")
    notes = formats.summary_notes(with_labels(summary, shown))
    if entries["is_noise"].any() and formats.BELOW_ONE not in notes:
        notes.append(formats.BELOW_ONE)
    notes += formats.filter_notes(plan.filters)
    return Table(by, statistic, entries, tuple(notes), tuple(within), tuple(shown.values()))


def _ranks(row: Mapping[str, Any], keys: Sequence[str]) -> tuple[Any, ...]:
    return tuple(rank_under(key, row[key]) for key in keys)


def _heading(value: object) -> str:
    if value is None:
        return "none"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _across_a_sweep(summary: pl.DataFrame, sweep: Sweep) -> Iterator[dict[str, Any]]:
    """Makes a row of each line of the sweep. Any other strategy repeats its one figure."""
    swept = {name for line in sweep.values() for name in line.values()}
    for value in sorted({value for line in sweep.values() for value in line}, key=rank):
        titles = {line[value]: title for title, line in sweep.items() if value in line}
        for row in summary.to_dicts():
            name = row["strategy"]
            if name in titles or name not in swept:
                yield row | {"column": _heading(value), "row": titles.get(name, name)}


def _entries(
    plan: Plan,
    names: Sequence[str],
    statistic: str,
    summary: pl.DataFrame,
    rows: Sequence[Mapping[str, Any]],
) -> pl.DataFrame:
    entries = [
        {
            **row,
            "strategy": row["row"],
            "place": names.index(row["strategy"]),
            "contends": plan.is_a_contender(row["strategy"]),
            "is_noise": plan.is_noise(row, statistic),
        }
        for row in rows
    ]
    added = {"column": pl.String, "place": pl.Int64, "contends": pl.Boolean, "is_noise": pl.Boolean}
    added["block"] = pl.Int64
    frame = pl.DataFrame(entries, schema={**summary.schema, **added})
    return frame.with_columns(pl.min("place").over("strategy"))
