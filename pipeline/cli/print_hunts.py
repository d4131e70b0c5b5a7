"""Prints for people the ratios that hunts have found at several sizes."""

import csv
import io
from decimal import ROUND_FLOOR, Context, Decimal

from ssclass.pipeline.cli.layout import line, table
from ssclass.pipeline.hunts.sizes import TABLE
from ssclass.pipeline.storage.folder import Folder


def _ratio(text: str) -> str:
    """Spells a ratio of the stored table, rounded down so that it stays certified."""
    return str(Context(7, ROUND_FLOOR).plus(Decimal(text))) if text else "none found"


def by_size(out: str) -> None:
    """Prints the table in a hunt's folder."""
    folder = Folder.at(out)
    rows = [
        {
            "n": row["n"],
            "ratio": _ratio(row["ratio"]),
            "survives a nudge": _ratio(row["robust_ratio"]),
            "tests": row["tests"],
            "classes": row["classes"],
            "searches near it": f"{row['near_the_best']} of {row['searches']}",
            "still rising": "yes" if row["was_rising"] == "true" else "no",
        }
        for row in csv.DictReader(io.StringIO(folder.plain(TABLE).decode()))
    ]
    table(rows, right=rows[0])
    line(
        f"In {folder}, the certificate of each size is n-SIZE/best.json. The table is {TABLE}, and "
        "its figure is by-n.svg and by-n.pdf."
    )
