"""Prints for people what strategies cost on a user's own instances."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

import polars as pl

from ssclass.pipeline.cli.layout import first_few, line, table
from ssclass.pipeline.display.formats import ratio_text
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import Instances
from ssclass.pipeline.inputs.trusted import Code
from ssclass.schemas.instance import Instance, as_text, has_own_units
from ssclass.schemas.naming.choices import Choices
from ssclass.schemas.numbers import plain
from ssclass.schemas.stored.certificate import Certificate
from ssclass.workers.strategies.registry import is_lower_bound

_BY_COST_PER_POINT = ("zeros-first", "ones-first", "cheapest-first")
_SCREEN_PIXELS = 1920


def evaluations(instances: Sequence[Instance], results: pl.DataFrame, *, is_brief: bool) -> None:
    """Prints a table of the strategies' costs for each instance: of all, or of the few best."""
    parts = results.partition_by("index", maintain_order=True)
    for index, (instance, rows) in enumerate(zip(instances, parts, strict=True)):
        if index > 0:
            line()
        shown = _to_choose_from(rows.to_dicts()) if is_brief else rows.to_dicts()
        _print_evaluation(instance, shown)
        if len(shown) < len(rows):
            line(f"--all shows {len(rows) - len(shown)} more strategies and bounds.")


def _to_choose_from(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Returns the best rule, the best order, and the order that is the easiest to explain."""

    def rank(row: Mapping[str, Any]) -> tuple[bool, float]:
        cost = row["mc_cost"] if row["exact_cost"] is None else row["exact_cost"]
        return not row["strategy"].startswith("opt"), cost

    usable = [row for row in rows if row["can_be_run"] and rank(row)[1] is not None]
    orders = [row for row in usable if row["order"]]
    rules = [row for row in usable if not row["order"]]
    best = [min(kind, key=rank) for kind in (rules, orders) if kind]
    return best + [row for row in orders if row["strategy"] == "cheapest-first" and row not in best]


def trees(instances: Instances, strategies: Choices, code: Code, format: str) -> None:
    """Prints decision trees as text, for Graphviz, or as one SVG picture."""
    from ssclass.pipeline.instances.trees import as_one_picture, decision_trees

    drawn = decision_trees(instances, strategies, code)
    if format == "svg":
        picture = as_one_picture(drawn)
        print(picture, end="")
        pixels = int(ElementTree.fromstring(picture).attrib["width"])
        if pixels > _SCREEN_PIXELS:
            log.warning(
                f"The picture is {pixels:,} pixels across, which is wider than a screen. "
                "--tree text is easier to follow."
            )
        return
    for tree in drawn:
        print(tree.to_text() if format == "text" else tree.to_dot(), end="")


def by_class(results: pl.DataFrame) -> None:
    """Prints a table of the strategies' costs for each instance and class."""
    for part in results.partition_by("index", "class", maintain_order=True):
        rows = part.to_dicts()
        heading = "{instance}, class {class}: {class_name}, with chance {chance:.4g}"
        line(heading.format_map(rows[0]), "bold")
        _print_apart(rows, [_cells(row) for row in rows])
        line()
    line(
        "Each cost counts only the outcomes of its class, so a strategy's costs add up to its "
        "expected cost."
    )


def overview(results: pl.DataFrame) -> None:
    """Prints each strategy's mean and largest ratio, where there are too many instances to list."""
    ratios = results.group_by("strategy", "baseline", maintain_order=True).agg(
        count=pl.col("ratio").count(),
        mean=pl.mean("ratio"),
        largest=pl.max("ratio"),
        row=pl.col("index")
        .sort_by("ratio", descending=True, nulls_last=True, maintain_order=True)
        .first(),
        is_estimate=pl.col("mc_cost").is_not_null().any(),
    )
    shown = [
        {
            "strategy": row["strategy"],
            "against": row["baseline"],
            "instances": f"{row['count']:,}",
            "mean ratio": ratio_text(row["mean"], is_estimate=row["is_estimate"]),
            "largest": ratio_text(row["largest"], is_estimate=row["is_estimate"]),
            "in row": str(row["row"]),
        }
        for row in ratios.filter(pl.col("count") > 0).to_dicts()
    ]
    table(shown, right=["instances", "mean ratio", "largest", "in row"])
    for baseline in filter(is_lower_bound, ratios["baseline"].unique(maintain_order=True)):
        line(f"Ratios to {baseline}, a lower bound, only bound the true ratios from above.")
    if ratios["is_estimate"].any():
        line("~ marks a figure that rests on Monte Carlo estimates.")
    line("For every instance's rows, add --format csv or --format json.")


def described(instance: Instance) -> str:
    """Says which problem an instance poses, like "4 tests with weights, cuts [3]"."""
    tests = f"{instance.n} tests"
    if instance.weights:
        tests += " with weights"
    elif instance.levels:
        tests += " with levels"
    setup = f", set-up cost {plain(instance.setup)}" if instance.setup else ""
    return f"{tests}, cuts {as_text(instance.cuts)}{setup}"


def _print_evaluation(instance: Instance, rows: Sequence[Mapping[str, Any]]) -> None:
    line(f"{rows[0]['instance']}: {described(instance)}", "bold")

    baseline = rows[0]["baseline"]
    _print_apart(rows, [_cells(row) | {"order": _order_text(row, rows)} for row in rows])
    if any(row.get("rounds") for row in rows):
        line("In an order, | ends a round. Each round pays the set-up cost.")
    if has_own_units(instance) and any(row["strategy"] in _BY_COST_PER_POINT for row in rows):
        points = "levels" if instance.levels else "weights"
        line(f"With {points}, the orders that end in -first go by the cost per point.")
    _print_saving(rows)
    if isinstance(instance, Certificate):
        _print_claimed_ratio(instance, rows)

    chances = zip(instance.class_names, rows[0]["class_probabilities"], strict=True)
    if observed := rows[0].get("observed_class_shares"):
        shares = [
            {"class": name, "predicted": f"{chance:.2%}", "observed": f"{share:.2%}"}
            for (name, chance), share in zip(chances, observed, strict=True)
        ]
        line()
        table(shares, right=["predicted", "observed"])
        line(f"Observed is on {rows[0]['observed_rows']:,} rows, with the standard error.")
    else:
        line("Classes: " + first_few([f"{name}: {chance:.4g}" for name, chance in chances], "; "))
    if is_lower_bound(baseline):
        line(f"Ratios to {baseline}, a lower bound, only bound the true ratios from above.")
    if any(row["exact_cost"] is None for row in rows):
        line("~ marks a Monte Carlo estimate, with its standard error.")


def _cells(row: Mapping[str, Any]) -> dict[str, str]:
    cells = {"strategy": row["strategy"], "cost": _cost_text(row)}
    if "observed_cost" in row:
        cells["observed"] = _observed_text(row["observed_cost"], row["observed_stderr"])
    if row["baseline"] is not None:
        is_estimate = row["exact_cost"] is None
        cells[f"ratio to {row['baseline']}"] = ratio_text(row["ratio"], is_estimate)
    return cells


def _print_apart(rows: Sequence[Mapping[str, Any]], cells: Sequence[Mapping[str, str]]) -> None:
    """Prints the strategies that one can run, and then the others."""
    pairs = list(zip(rows, cells, strict=True))
    figures = [key for key in cells[0] if key not in ("strategy", "order")]
    table([shown for row, shown in pairs if row["can_be_run"]], right=figures)
    others = [
        {"cannot be run": shown["strategy"]} | {key: shown[key] for key in figures}
        for row, shown in pairs
        if not row["can_be_run"]
    ]
    if others:
        line()
        table(others, right=figures)


def _print_saving(rows: Sequence[Mapping[str, Any]]) -> None:
    """Holds the cheapest strategy that one can run against taking every test."""
    costs = {
        row["strategy"]: row["mc_cost"] if row["exact_cost"] is None else row["exact_cost"]
        for row in rows
        if row["can_be_run"]
    }
    if rows[0]["baseline"] == "opt":
        costs["opt"] = rows[0]["baseline_cost"]
    whole = rows[0]["cost_of_all_tests"]
    if not costs or whole == 0:
        return
    if costs.get("opt") is not None:
        best = "opt"
        who = "The best strategy, opt,"
    else:
        best = min((name for name in costs if costs[name] is not None), key=costs.__getitem__)
        who = f"The best of these, {best},"
    saving = max(whole - costs[best], 0)
    line(f"Taking every test costs {whole:.7g}. {who} saves {saving:.4g}, or {saving / whole:.1%}.")


def _observed_text(cost: float | None, error: float | None) -> str:
    if cost is None:
        return ""
    return f"{cost:.5g}" if error is None else f"{cost:.5g} ± {error:.2g}"


def _cost_text(row: Mapping[str, Any]) -> str:
    if row["exact_cost"] is not None:
        return f"{row['exact_cost']:.7g}"
    return f"~{row['mc_cost']:.5g} ± {row['mc_stderr']:.2g}"


def _order_text(row: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> str:
    """Spells a row's order, or names an earlier strategy that has the same order."""
    if not row["order"]:
        return ""
    first = next(
        other
        for other in rows
        if other["order"] == row["order"] and other.get("rounds") == row.get("rounds")
    )
    if first["strategy"] != row["strategy"]:
        return f"as {first['strategy']}"
    if not row.get("rounds"):
        return first_few(row["order_names"], ", ")
    names = dict(zip(row["order"], row["order_names"], strict=True))
    rounds = [first_few([names[test] for test in tests], ", ") for tests in row["rounds"]]
    return first_few(rounds, " | ")


def _print_claimed_ratio(certificate: Certificate, rows: Sequence[Mapping[str, Any]]) -> None:
    """Prints the ratio that a certificate is about, if both of its sides are among the rows."""
    costs = {row["strategy"]: row["exact_cost"] for row in rows}
    cost = costs.get(certificate.strategy)
    against_cost = costs.get(certificate.against)
    if certificate.in_class is not None:
        line(f"The certificate is about class {certificate.in_class} alone; see --by-class.")
        return
    if cost is None or against_cost is None or against_cost == 0:
        return
    ratio = ratio_text(cost / against_cost)
    line(f"The certificate: {certificate.strategy} costs {ratio} times {certificate.against}.")
