"""Prints for people where a strategy loses."""

import sys
from contextlib import redirect_stdout, suppress
from typing import Any

import polars as pl

from ssclass.pipeline.cli.layout import first_few, line, table
from ssclass.pipeline.instances.explaining import explain
from ssclass.schemas.errors import InputError
from ssclass.schemas.stored.certificate import Certificate

_SHOWN = 20
_SHOWN_AFTER_A_HUNT = 3
_MOST_WORK_AFTER_A_HUNT = 2**18  # sets times tests, which takes a few seconds
_MOST_TESTS_AFTER_A_HUNT = 40


def losses(frame: pl.DataFrame, most: int = _SHOWN) -> None:
    """Prints the largest losses of an explanation."""
    losing = frame.filter(pl.col("exact_loss") != "0/1")
    if losing.is_empty():
        line(
            f"The strategy loses nothing: its move is a best one in all of its {len(frame):,} "
            "states."
        )
        return
    line(
        f"The strategy costs {frame['loss'].sum():.7g} more than opt, and loses that in "
        f"{len(losing):,} of its {len(frame):,} states.",
        "bold",
    )
    table([_row(row) for row in losing.head(most).to_dicts()], right=["score", "chance"])
    if len(losing) > most:
        rest = losing["loss"][most:]
        line(f"The other {len(rest):,} lose {rest.sum():.4g}. explain --format csv lists them all.")
    line(
        "A state is the tests taken so far, with their score. Its loss is the chance of reaching "
        "it, times what the strategy's move costs more than the best move."
    )


def _row(row: dict[str, Any]) -> dict[str, str]:
    return {
        "loss": f"{row['loss']:.4g}",
        "chance": f"{row['chance']:.4g}",
        "move": row["move_name"],
        "best move": row["best_move_name"],
        "score": f"{row['score']:.7g}",
        "tested": first_few(row["tested_names"], ", ") if row["tested"] else "nothing",
    }


def after_a_hunt(best: Certificate, strategy: str) -> None:
    """Prints the top few losses on standard error, if the strategy has some and that is quick."""
    is_large = best.shape.states * best.n > _MOST_WORK_AFTER_A_HUNT
    with redirect_stdout(sys.stderr), suppress(InputError):  # a bound makes no moves
        if is_large or best.n > _MOST_TESTS_AFTER_A_HUNT:
            line("To see where a strategy loses on it, give best.json to ssclass explain.")
            return
        frame = explain(best, strategy=strategy)
        if frame["loss"].sum() > 0:
            line(f"Where {best.strategy} loses on this instance:")
            losses(frame, _SHOWN_AFTER_A_HUNT)
