"""Arguments that several commands share."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from ssclass.schemas.errors import InputError, quote

Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder or s3:// location.")]
Workers = Annotated[int | None, typer.Option(help="Cores to use.  [default: all]")]
Address = Annotated[
    str | None,
    typer.Option(help="HOST:PORT of a Ray cluster to join.  [default: RAY_ADDRESS, else private]"),
]
Cuts = Annotated[
    str | None, typer.Option(help="The lowest score of every class but the first, like 2,4.")
]
Code = Annotated[
    list[str] | None,
    typer.Option(help="A Python file that you trust, for a strategy that is not built in."),
]
Encoding = Annotated[str | None, typer.Option(help="The file's code page, like cp1250.")]


def whole_numbers(option: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    try:
        return [int(part) for part in text.strip("[] ").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{option}: {quote(text)} must be whole numbers, like 2,4") from None


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        command = shlex.join(["ssclass", *sys.argv[1:]])
        print(f"Interrupted. Finished work is kept; to resume: {command}", file=sys.stderr)
        raise typer.Exit(130) from None
