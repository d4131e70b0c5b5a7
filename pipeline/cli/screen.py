"""What the commands print for people."""

import json
from collections.abc import Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from operator import itemgetter
from typing import Any

import polars as pl
from rich import filesize

from ssclass.pipeline.analysis.summary import is_lower_bound, proof_note
from ssclass.pipeline.cli.layout import line, table, whole_line, width
from ssclass.pipeline.display import formats
from ssclass.pipeline.display.formats import ratio_text
from ssclass.pipeline.display.messages import short_name, show_command
from ssclass.pipeline.hunts.certifying import Verdict, rounded_down
from ssclass.pipeline.storage.runs import Status
from ssclass.pipeline.studies.forecast import Forecast
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.instance import Instance, spelt
from ssclass.schemas.results import HISTOGRAM_EDGES

_BARS = " ▁▂▃▄▅▆▇█"
_BRIEF = ("mean", "median", "90%", "99%", "99.9%", "max", "proven", "histogram")
_FULL = ("count", "mean", "±95%", "min", *_BRIEF[1:-2], "optimal", *_BRIEF[-2:])
_MOST_NAMED = 20


def _bars(counts: Sequence[int]) -> str:
    return "".join(_BARS[-(-8 * count // max(counts))] for count in counts)


def _case(title: str, location: str, cell: str, instance: int) -> None:
    """With the cell's label if the line has room for it."""
    if len(text := f"  {title}: {show_command(location, cell, instance)}") > width():
        text = f"  {title}: {show_command(location, short_name(cell), instance)}"
    if len(text) > width() >= len(text) - len(title):
        whole_line(f"  {title}:")
        text = "    " + text.removeprefix(f"  {title}: ")
    whole_line(text)


def comparison(frame: pl.DataFrame, location: str) -> None:
    keys = ", ".join(formats.grouping(frame))
    for heading, rows in formats.comparison_groups(frame):
        line(heading, "bold")
        shown = [({keys: r["group"]} if keys else {}) | formats.comparison_cells(r) for r in rows]
        table(shown, right=formats.comparison_cells(rows[0]))
        for key, pick in ("widest_win", min), ("widest_loss", max):
            if row := pick(
                (r for r in rows if r[key] is not None), key=itemgetter(key), default=None
            ):
                title = (
                    f"{key.replace('_', ' ')}, {formats.gap_text(row[key], row[f'{key}_estimate'])}"
                )
                _case(title, location, row[f"{key}_cell"], row[f"{key}_instance"])
        line()
    if len(frame):
        line("Low to high is the mean difference's 95% interval. A win is a lower cost.")
    for note in formats.summary_notes(frame):
        line(note)


def summary(frame: pl.DataFrame, location: str, *, brief: bool = False) -> None:
    for heading, rows in formats.groups(frame, formats.grouping(frame)):
        line(heading + f" on {rows[0]['count']:,} instances" * brief, "bold")
        shown = []
        for row in rows:
            cells = formats.summary_cells(row) | {"histogram": _bars(row["histogram"] or ())}
            shown.append(
                {"strategy": row["strategy"]} | {k: cells[k] for k in (_BRIEF if brief else _FULL)}
            )
        table(shown, right={*cells} - {"histogram"})
        if not brief:
            line("Each maximum:")
            for row in (row for row in rows if row["count"]):
                _case(row["strategy"], location, row["max_cell"], row["max_instance"])
        line()
    edges = ", ".join(map(str, HISTOGRAM_EDGES))
    if len(frame):
        line(f"Bars: up to {edges}, and above.")
        line(proof_note(frame))
    for note in formats.summary_notes(frame):
        line(note)


def _cost(row: Mapping[str, Any]) -> str:
    if row["exact_cost"] is not None:
        return f"{row['exact_cost']:.7g}"
    return f"~{row['mc_cost']:.5g} ± {row['mc_stderr']:.2g}"


def evaluations(instances: Sequence[Instance], results: pl.DataFrame) -> None:
    parts = results.partition_by("index", maintain_order=True)
    for index, (instance, rows) in enumerate(zip(instances, parts, strict=True)):
        if index:
            line()
        _evaluation(instance, rows.to_dicts())


def _evaluation(instance: Instance, rows: Sequence[Mapping[str, Any]]) -> None:
    baseline = rows[0]["baseline"]
    tests = f"{instance.n} tests" + " with weights" * bool(instance.weights)
    line(f"{rows[0]['instance']}: {tests}, cuts {spelt(instance.cuts)}", "bold")
    firsts = {str(row["order"]): row["strategy"] for row in reversed(rows) if row["order"]}

    def order(row: Mapping[str, Any]) -> str:
        first = firsts.get(str(row["order"]), row["strategy"])
        return _some(row["order_names"] or (), ", ") if first == row["strategy"] else f"as {first}"

    shown = [
        {
            "strategy": row["strategy"],
            "cost": _cost(row),
            f"ratio to {baseline}": ratio_text(row["ratio"], row["exact_cost"] is None),
            "order": order(row),
        }
        for row in rows
    ]
    table(shown, right=["cost", f"ratio to {baseline}"])
    if isinstance(instance, Certificate):
        _sides(instance, rows)
    chances = zip(instance.class_names, rows[0]["class_probabilities"], strict=True)
    line("Classes: " + _some([f"{name}: {chance:.4g}" for name, chance in chances], "; "))
    if is_lower_bound(baseline):
        line(f"Ratios to {baseline}, a lower bound, only bound the true ratios from above.")
    if any(row["exact_cost"] is None for row in rows):
        line("~ marks a Monte Carlo estimate, with its standard error.")


def _sides(certificate: Certificate, rows: Sequence[Mapping[str, Any]]) -> None:
    """Prints the ratio that a certificate is about, if both of its sides are among the rows."""
    costs = {row["strategy"]: row["exact_cost"] for row in rows}
    ours, theirs = costs.get(certificate.strategy), costs.get(certificate.against)
    if ours is not None and theirs:
        ratio = ratio_text(ours / theirs)
        line(f"The certificate: {certificate.strategy} costs {ratio} times {certificate.against}.")


def _spaced(instance: str) -> str:
    """So that it can be wrapped."""
    return json.dumps(json.loads(instance), separators=(", ", ":"))


def _audited(row: Mapping[str, Any]) -> dict[str, object]:
    return {
        "claim": row["claim"],
        "ratio": row["statement"],
        "bound": row["bound"],
        "tightest": ratio_text(row["tightest"]),
        "verdict": "VIOLATED" if row["violated"] else "holds",
    }


def audit(findings: pl.DataFrame) -> None:
    """Prints a table of claims for each source, then the tightest case of each claim."""
    *claims, remark = findings.to_dicts()
    for source, rows in groupby(claims, itemgetter("source")):
        line(f"From {source}", "bold")
        table([_audited(row) for row in rows], right=["bound", "tightest"])
        line()
    line("E_j counts only the outcomes of class j. P is their chance, and V is E_j(OPT_j).")
    line()
    line("The tightest cases", "bold")
    for row in claims:
        line(f"{row['claim']}, {row['where']}: {_spaced(row['instance'])}")
    line()
    line("Is the order c/p the cheapest way to prove the ones of a class?", "bold")
    if remark["tightest"] > 1:
        line(f"No, by a factor of {remark['tightest']:.6g}: {remark['where']}")
        line(_spaced(remark["instance"]))
    else:
        line("On these instances no other order is cheaper.")


def verdict(file: str, found: Verdict) -> None:
    def both_ways(number: Fraction | None) -> str:
        if number is None:
            return "infinite"
        # Through Decimal, because str() refuses long integers.
        fraction = f"{Decimal(number.numerator):f}/{Decimal(number.denominator):f}"
        return f"{rounded_down(number, 15)} = {fraction}" if number.denominator > 1 else str(number)

    certificate = found.certificate
    line(f"{file}: {certificate.n} tests, cuts {spelt(certificate.cuts)}")
    line(f"{certificate.strategy} costs {rounded_down(found.cost)}")
    line(f"{certificate.against} costs {rounded_down(found.against_cost)}")
    if found.method:
        line(f"opt was found by {found.method}.")
    line(f"ratio: {both_ways(found.ratio)}")
    line("The certificate holds." if found.holds else f"FAILED: {found.problem}.", "bold")


def _some(names: Sequence[str], separator: str) -> str:
    more = [f"and {len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
    return separator.join([*names[:_MOST_NAMED], *more])


def forecast(found: Forecast) -> None:
    hours = f"{found.core_hours:,.0f}" if found.core_hours >= 100 else f"{found.core_hours:.2g}"
    line("Still to do" if found.shards else "Nothing is left to do", "bold")
    for name in "cells", "instances", "rows", "shards":
        line(f"{name}: {getattr(found, name):,}")
    line(f"core-hours: {hours} ({timedelta(seconds=round(found.core_hours * 3600))} on one core)")
    line(f"disk: {filesize.decimal(found.disk_bytes)}")
    line(f"memory: {filesize.decimal(found.worker_bytes)} for each worker")


def status(found: Status) -> None:
    done = found.shards - len(found.missing) - len(found.damaged)
    line(f"{found.location}: {'complete' if found.complete else 'not complete'}", "bold")
    line(f"done: {done:,} of {found.shards:,} shards, {found.rows_done:,} of {found.rows:,} rows")
    for kind in ("missing", "damaged", "unexpected"):
        if names := getattr(found, kind):
            line(f"{kind}: {len(names):,}")
            for name in _some(names, "\n").splitlines():
                whole_line(f"  {name}")
    if found.missing or found.damaged:
        line("Run the study again with the same --out to compute what is missing or damaged.")
    if found.unexpected:
        line("Move the unexpected files away: they would be read as results.")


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
        if "proven" in rows:
            line("A ratio against opt-verify holds against opt too.")
            line("With weighted scores, only those of greedy and dual-greedy hold.")
        line()
