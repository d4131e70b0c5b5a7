"""The two ways in which ssclass fails on purpose, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches

_EXAMPLE = "\nFor example: "


class InputError(ValueError):
    """Bad input. The message names the place, the value and the fix. Exit status 2."""


class RunError(RuntimeError):
    """Work that was accepted could not be finished. Exit status 1."""


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    return next(iter(get_close_matches(name.lower()[:200], list(choices), 1, cutoff)), None)


def unknown(what: str, name: str, choices: Iterable[str], separator: str = ", ") -> str:
    """The message for a name that is not among the choices."""
    choices = list(choices)
    guess = f" Did you mean {close!r}?" if (close := nearest(name, choices)) else ""
    listed = separator.join(["", *choices[:40], *["..."] * (len(choices) > 40)]).lstrip(",")
    return f"unknown {what} {quote(name)}.{guess} Choose from:{listed}"


def with_example(message: object, line: str) -> str:
    """Adds a line that would work, unless there is one."""
    return str(message) if _EXAMPLE in str(message) else f"{message}{_EXAMPLE}{line}"
