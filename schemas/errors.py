"""The two ways in which ssclass fails on purpose, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches

_EXAMPLE = "\nFor example: "
_MOST_CHOICES = 40  # that a message lists


class InputError(ValueError):
    """Raised for bad input. The message says what is wrong, where, and what to do."""


class RunError(RuntimeError):
    """Raised when work that was accepted cannot be finished. What is finished is kept."""


class CannotCheckError(InputError):
    """Raised when a claim cannot be checked here. That does not say that it is wrong."""


def quote(value: object) -> str:
    """Spells a user's value, short enough for a message."""
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Returns the choice that is most like a name, unless their likeness is below `cutoff`."""
    matches = get_close_matches(name.lower()[:200], list(choices), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(what: str, name: str, choices: Iterable[str], separator: str = ", ") -> str:
    """Returns the message for a name that is not among the choices."""
    choices = list(choices)
    message = f"unknown {what} {quote(name)}."
    guess = nearest(name, choices)
    if guess:
        message += f" Did you mean {guess!r}?"
    if len(choices) > _MOST_CHOICES:
        choices = [*choices[:_MOST_CHOICES], "..."]
    # The first choice gets the separator's space or line break, but not its comma.
    listed = "".join(separator + choice for choice in choices).lstrip(",")
    return f"{message} Choose from:{listed}"


def with_example(message: object, line: str) -> str:
    """Adds a line that would work to a message, unless the message has one."""
    if _EXAMPLE in str(message):
        return str(message)
    return f"{message}{_EXAMPLE}{line}"
