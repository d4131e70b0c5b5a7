"""Arguments that several commands share."""

import os
import re
import shlex
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from ssclass.pipeline.display.messages import REDO_GOES_ON, log
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.naming.calls import head_of
from ssclass.schemas.paths import expanded

Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder or s3:// location.")]
Study = Annotated[str, typer.Argument(help="A study's TOML file, or a built-in study's name.")]
Workers = Annotated[int | None, typer.Option(help="Cores to use.  [default: all]")]
Address = Annotated[
    str | None,
    typer.Option(
        help="HOST:PORT of a Ray cluster to join, or slurm for the nodes of this Slurm job.  "
        "[default: RAY_ADDRESS, else this machine]"
    ),
]
Timeout = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Stop if one call of your own function takes longer."),
]
Cuts = Annotated[
    list[str] | None, typer.Option(help="The lowest score of every class but the first, like 2,4.")
]
Setup = Annotated[
    str | None,
    typer.Option(
        help="The set-up cost of each round: a number, or a multiple of n like per-test(0.5)."
    ),
]
Code = Annotated[
    list[str] | None,
    typer.Option(help="A Python file that you trust, for a strategy that is not built in."),
]
Extend = Annotated[
    str | None,
    typer.Option(
        metavar="RELEASE", help="A release or a run to start from. The study names what it adds."
    ),
]
Label = Annotated[
    list[str] | None,
    typer.Option(help="Another name to print, like 'rr2=Round robin'. Can be repeated."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(help="Take only a part, like classes=5 or n=8,10. Can be repeated."),
]
Baseline = Annotated[
    str | None,
    typer.Option(
        help="One of the run's strategies, to take the ratios against.  [default: its own]"
    ),
]
Format = Annotated[
    Literal["table", "csv", "json", "latex", "booktabs"],
    typer.Option(help="How to print the result."),
]
RawLabels = Annotated[
    bool, typer.Option("--raw-labels", help="In booktabs, take the labels as LaTeX, not as text.")
]
Encoding = Annotated[str | None, typer.Option(help="The file's text encoding, like cp1250.")]

# A quoted text where a value can begin, or else any one character.
_TOKEN = re.compile(r"""(?s)(?<=[=(\[ ,])(?:"[^"]*"|'[^']*')|.""")


class Command(TyperCommand):
    """A command that says so when an option that takes one value is given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warns of repeated options, and then parses as usual."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            is_plain_flag = getattr(option, "is_flag", False) and not option.secondary_opts
            if count > 1 and not option.multiple and not is_plain_flag:
                flags = "/".join(option.opts + option.secondary_opts)
                last = values[str(option.name)]
                log.warning(f"{flags} is given more than once; only the last counts: {last}")
        return super().parse_args(ctx, args)


def note_unused(why: str, **given: object) -> None:
    """Warns of each of these options that was given, since it has no effect."""
    for name, value in given.items():
        if value:
            log.warning(f"--{name} is not used {why}.")


def repeated(texts: list[str] | None) -> Sequence[str]:
    """Returns the values of an option that can be repeated. Typer gives None if there are none."""
    return () if texts is None else texts


def _split(text: str, separator: str = ",") -> list[str]:
    """Splits a text at the separators that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _names_file_with_comma(text: str) -> bool:
    file = head_of(text).rpartition(":")[0]
    is_file = os.path.isfile(expanded(file))  # noqa: PTH113  Path's own fails on a long name
    return is_file and "," in file


def listed(texts: list[str] | None) -> list[str]:
    """Splits an option's values at their commas, but not inside brackets or the name of a file."""
    if not texts:
        return []
    parts = []
    for text in texts:
        if _names_file_with_comma(text):
            parts.append(text)
        else:
            parts += _split(text)
    names = [part.strip() for part in parts if part.strip()]
    if not names:  # a blank value must be refused, not taken for the default
        return list(texts)
    return names


def labels(texts: list[str] | None) -> dict[str, str]:
    """Reads the values of --label. A name ends at its first = that is outside brackets."""
    pairs = {}
    for text in repeated(texts):
        name = _split(text, "=")[0]
        if name == text:
            raise InputError(f"--label {quote(text)} needs a name and a label, like rr2=Ours")
        if name.strip() in pairs:
            raise InputError(f"{name.strip()} is given two labels; keep one")
        pairs[name.strip()] = text.removeprefix(f"{name}=").strip()
    return pairs


def where(texts: list[str] | None, option: str = "--where") -> dict[str, list[str]]:
    """Reads the values of --where. A part without = is another value of the column before it."""
    wanted: dict[str, list[str]] = {}
    for text in repeated(texts):
        key = ""
        for part in _split(text):
            head, *rest = _split(part, "=")
            if rest:
                key = head.strip()
            value = ("=".join(rest) if rest else head).strip()
            if not key or not value:
                raise InputError(
                    f"{option} {quote(text)} needs a column, = and its values, like n=8,12"
                )
            wanted.setdefault(key, []).append(value)
    return wanted


def for_all_or_by_column(texts: list[str] | None, option: str) -> Any:
    """Reads a list like 0,1,2, or lists by column like q1=0,1,2. Without any it gives None."""
    if any("=" in text for text in repeated(texts)):
        return where(texts, option)
    return listed(texts) or None


def raw_labels(is_asked: bool, format: str, given: Mapping[str, str]) -> list[str]:
    """Returns the labels that are to be taken as LaTeX."""
    if is_asked and (format != "booktabs" or not given):
        log.warning("--raw-labels is not used without --format booktabs and a --label.")
    return list(given.values()) if is_asked else []


def cuts(texts: list[str] | None) -> list[Any] | None:
    """Reads the values of --cuts. If the option is repeated, its cuts are put together."""
    from ssclass.schemas.numbers import cut

    if not texts:
        return None
    numbers = []
    for text in texts:
        parts = text.strip("[] ").replace(",", " ").split()
        try:
            numbers += [cut(part) for part in parts]
        except ValueError:
            raise InputError(f"--cuts: {quote(text)} must be numbers, like 2,4") from None
    if len(texts) > 1:
        return sorted(set(numbers))
    return numbers


def sizes(text: str) -> int | list[int]:
    """Reads the value of --n: one whole number, or several with commas between them."""
    try:
        numbers = [int(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(
            f"--n: {quote(text)} must be a whole number, or several like 3,4,6,12"
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]


def _without_redo(words: list[str]) -> list[str]:
    """Drops every --redo and its value from a command line."""
    kept = []
    for previous, word in pairwise(["", *words]):
        if previous != "--redo" and not word.startswith("--redo"):
            kept.append(word)
    return kept


@contextmanager
def resumable() -> Iterator[None]:
    """On Ctrl-C, prints the command that resumes the work, and exits with status 130."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        words = sys.argv[1:]
        if REDO_GOES_ON in getattr(interrupt, "__notes__", ()):
            words = _without_redo(words)
        command = shlex.join(["ssclass", *words])
        print(f"Interrupted. Finished work is kept; to resume: {command}", file=sys.stderr)
        raise typer.Exit(130) from None
