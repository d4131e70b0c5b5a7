"""The two ways in which ssclass fails on purpose, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the value and the fix. Exit status 2."""


class RunError(RuntimeError):
    """Work that was accepted could not be finished. Exit status 1."""


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def unknown(what: str, name: str, choices: Iterable[str], separator: str = ", ") -> str:
    """The message for a name that is not among the choices."""
    choices = list(choices)
    close = get_close_matches(name.lower(), choices, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    listed = separator.join(["", *choices[:40], *["..."] * (len(choices) > 40)]).lstrip(",")
    return f"unknown {what} {quote(name)}.{guess} Choose from:{listed}"
