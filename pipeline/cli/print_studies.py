"""Prints for people what a study can hold, what it will need, and how far its run has got."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

import polars as pl
from rich import filesize

from ssclass.pipeline.cli.layout import first_few, line, table, whole_line
from ssclass.pipeline.storage.checking import Status
from ssclass.pipeline.studies.measuring.forecast import Forecast

_NOTES = {
    "Strategies": (
        "c is a test's cost, and p is its chance of coming out 1.",
        "P0, P1 and Pc are the orders zeros-first, ones-first and cheapest-first.",
        "A cut is open while the tests so far leave it unknown whether the score reaches it.",
        "A strategy that knows the class is told the true class, and only has to prove it.",
        "The paper is Naifeng Liu's Two 6-approximation Algorithms for the Stochastic Score "
        "Classification Problem.",
    ),
    "Proven ratios": (
        "A ratio against opt-verify holds against opt too.",
        "With weighted scores, only those of two-covers, greedy and dual-greedy hold. With several "
        "levels, none does.",
        "The column earlier has the bound that was known before.",
        "Q is the sum of k (n + 1 - k) over the cuts k.",
    ),
}


def catalog(tables: Mapping[str, pl.DataFrame]) -> None:
    """Prints the strategies, what is proven of them, the families and the built-in studies."""
    strategies = tables["strategies"]
    sections = {
        "Strategies": strategies.select("name", "kind", "about"),
        "Proven ratios": strategies.drop_nulls("proven").drop("kind", "about"),
        "Families": tables["families"],
        "Studies": tables["studies"],
    }
    for title, rows in sections.items():
        line(title, "bold")
        table(rows.to_dicts(), right=["cells", "instances"])
        for note in _NOTES.get(title, ()):
            line(note)
        line()


def forecast(needs: Forecast) -> None:
    """Prints what is left of a study, and the time, disk and memory that it needs."""
    if not needs.shards:
        line("Nothing is left to do", "bold")
        return
    hours = f"{needs.core_hours:,.0f}" if needs.core_hours >= 100 else f"{needs.core_hours:.2g}"
    on_one_core = timedelta(seconds=round(needs.core_hours * 3600))
    line("Still to do", "bold")
    line(f"cells: {needs.cells:,}")
    line(f"instances: {needs.instances:,}")
    line(f"rows: {needs.rows:,}")
    line(f"shards: {needs.shards:,}")
    line(f"core-hours: {hours} ({on_one_core} on one core)")
    line(f"disk: {filesize.decimal(needs.disk_bytes)}")
    line(f"memory: {filesize.decimal(needs.worker_bytes)} for each worker")
    line(
        f"dearest strategy: {needs.dearest_strategy} ({needs.dearest_strategy_share:.0%} of it all)"
    )
    whole_line(f"dearest cell: {needs.dearest_cell} ({needs.dearest_cell_share:.0%})")


def _print_files(kind: str, names: Sequence[str]) -> None:
    if not names:
        return
    line(f"{kind}: {len(names):,}")
    for name in first_few(names, "\n").splitlines():
        whole_line(f"  {name}")


def status(run: Status) -> None:
    """Prints how much of a run is done, which files are wrong, and what to do about them."""
    done = run.shards - len(run.missing) - len(run.damaged)
    line(f"{run.location}: {'complete' if run.complete else 'not complete'}", "bold")
    line(f"done: {done:,} of {run.shards:,} shards, {run.rows_done:,} of {run.rows:,} rows")
    _print_files("missing", run.missing)
    _print_files("damaged", run.damaged)
    _print_files("unexpected", run.unexpected)
    if run.missing or run.damaged:
        line("Run the study again with the same --out to compute what is missing or damaged.")
    if run.unexpected:
        line("Move the unexpected files away: they would be read as results.")
