"""Arguments that several commands share."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ssclass.pipeline.display.messages import REDO_GOES_ON, log
from ssclass.schemas.calls import head_of
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.paths import expanded

Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder or s3:// location.")]
Workers = Annotated[int | None, typer.Option(help="Cores to use.  [default: all]")]
Address = Annotated[
    str | None,
    typer.Option(
        help="HOST:PORT of a Ray cluster to join.  [default: RAY_ADDRESS, else this machine]"
    ),
]
Cuts = Annotated[
    list[str] | None, typer.Option(help="The lowest score of every class but the first, like 2,4.")
]
Code = Annotated[
    list[str] | None,
    typer.Option(help="A Python file that you trust, for a strategy that is not built in."),
]
Encoding = Annotated[str | None, typer.Option(help="The file's code page, like cp1250.")]


class Command(TyperCommand):
    """Says so when an option that takes one value is given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for each in dict.fromkeys(order):
            is_plain_flag = getattr(each, "is_flag", False) and not each.secondary_opts
            if order.count(each) > 1 and not each.multiple and not is_plain_flag:
                flags, last = "/".join(each.opts + each.secondary_opts), values[str(each.name)]
                log.warning(f"{flags} is given more than once; only the last counts: {last}")
        return super().parse_args(ctx, args)


def note_unused(why: str, **given: object) -> None:
    for name in filter(given.get, given):
        log.warning(f"--{name} is not used {why}.")


def _split(text: str) -> list[str]:
    parts, depth = [""], 0
    for piece in re.findall(r"""(?s)(?<=[=(\[ ,])(?:"[^"]*"|'[^']*')|.""", text):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def listed(texts: list[str] | None) -> list[str]:
    """Splits each at its commas, but not inside brackets or the name of a file."""
    found: list[str] = []
    for text in texts or ():
        is_file = os.path.isfile(expanded(head_of(text).rpartition(":")[0]))  # noqa: PTH113
        found += [text] if is_file and "," in head_of(text).rpartition(":")[0] else _split(text)
    return [part.strip() for part in found if part.strip()] or list(texts or ())


def cuts(texts: list[str] | None) -> list[Any] | None:
    """The cuts of a repeated option are put together."""
    from ssclass.schemas.numbers import cut

    numbers = []
    for text in texts or ():
        try:
            numbers += [cut(part) for part in text.strip("[] ").replace(",", " ").split()]
        except ValueError:
            raise InputError(f"--cuts: {quote(text)} must be numbers, like 2,4") from None
    return None if not texts else numbers if len(texts) == 1 else sorted(set(numbers))


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        words = sys.argv[1:]
        if REDO_GOES_ON in getattr(interrupt, "__notes__", ()):
            pairs = zip(["", *words], words, strict=False)
            words = [w for last, w in pairs if last != "--redo" and not w.startswith("--redo")]
        command = shlex.join(["ssclass", *words])
        print(f"Interrupted. Finished work is kept; to resume: {command}", file=sys.stderr)
        raise typer.Exit(130) from None
