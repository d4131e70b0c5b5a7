"""Prints for people the outcome of an exact check: an audit, or a certificate's verdict."""

import json
from collections.abc import Mapping
from fractions import Fraction
from itertools import groupby
from operator import itemgetter
from typing import Any

import polars as pl

from ssclass.pipeline.cli.layout import line, table
from ssclass.pipeline.cli.print_costs import described
from ssclass.pipeline.display.formats import fraction_text, ratio_text
from ssclass.pipeline.hunts.certifying import Verdict, rounded_down


def _spaced(instance: str) -> str:
    """Puts a space after each comma of an instance's JSON, so that it can be wrapped."""
    return json.dumps(json.loads(instance), separators=(", ", ":"))


def _claim_row(row: Mapping[str, Any]) -> dict[str, object]:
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
        table([_claim_row(row) for row in rows], right=["bound", "tightest"])
        line()
    line(
        "A claim holds if its tightest (largest) ratio is at most its bound. E is an expected "
        "cost, and E_j counts only the outcomes of class j. P is their chance, and V is "
        "E_j(OPT_j). The true class's verifier takes a test with the chance t, and 1 - e is the "
        "largest P."
    )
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


def _exact_ratio_text(ratio: Fraction | None) -> str:
    """Spells a ratio as a decimal and as a fraction."""
    if ratio is None:
        return "infinite"
    if ratio.denominator == 1:
        return str(ratio)
    return f"{rounded_down(ratio, 15)} = {fraction_text(ratio)}"


def verdict(file: str, outcome: Verdict) -> None:
    """Prints the exact costs of a certificate's two sides, and whether its claim holds."""
    certificate = outcome.certificate
    line(f"{file}: {described(certificate)}")
    if certificate.in_class is not None:
        name = certificate.class_names[certificate.in_class]
        line(f"Costs count only on the outcomes of class {certificate.in_class}, {name}.")
    line(f"{certificate.strategy} costs {rounded_down(outcome.cost)}")
    line(f"{certificate.against} costs {rounded_down(outcome.against_cost)}")
    if outcome.method:
        line(f"opt was found by {outcome.method}.")
    if outcome.caveat and outcome.ratio is not None:
        line(f"ratio: about {rounded_down(outcome.ratio, 15)}")
    else:
        line(f"ratio: {_exact_ratio_text(outcome.ratio)}")
    if not outcome.holds:
        line(f"FAILED: {outcome.problem}.", "bold")
    elif outcome.caveat:
        line("The claim holds in floating point, so the proof is not exact.", "bold")
    else:
        line("The certificate holds.", "bold")
    if outcome.caveat:
        line(f"Floating point was used because {outcome.caveat}.")
