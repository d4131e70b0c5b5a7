"""Names with parameters, like power(alpha=[0.5, 1]). The values are literals: nothing is run."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.limits import MAX_STRATEGIES

_CALL = re.compile(r"(?s)(?P<head>.*?:\s*\w+|[\w-]+)\s*\((?P<arguments>.*)\)")
_LONGEST = 2**20  # characters of a call


@dataclass(frozen=True)
class Call:
    """A name, the `head`, with the values of its parameters."""

    head: str
    args: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        """Returns the call's one spelling, which `sweep` reads back as this call."""
        parts = [_as_text(value) for value in self.args]
        parts += [f"{key}={_as_text(value)}" for key, value in sorted(self.keywords.items())]
        if not parts:
            return self.head
        return f"{self.head}({', '.join(parts)})"

    @property
    def is_users(self) -> bool:
        """Whether the head names a user's own code, like mine.py:order."""
        return ":" in self.head or self.head.endswith(".py")


def _is_literal(value: object) -> bool:
    if isinstance(value, dict):
        return _is_literal(list(value.items()))
    if isinstance(value, list | tuple):
        return all(map(_is_literal, value))
    if type(value) is float:
        return math.isfinite(value)
    return type(value) in (int, str, bool, type(None))


def _as_text(value: Any) -> str:
    if getattr(value, "shape", None) == ():  # one of NumPy's scalars
        value = value.item()
    if not _is_literal(value):
        return "..."
    if isinstance(value, list):
        return repr([value])  # a bare list would be read back as a sweep
    return repr(value)


def head_of(text: str) -> str:
    """Returns a name without its parameters."""
    text = text.strip()
    match = _CALL.fullmatch(text)
    return match["head"] if match else text


def _read_arguments(arguments: str) -> tuple[list[Any], dict[str, Any]]:
    """Reads what stands between a call's brackets, as positional values and keywords."""
    node = ast.parse(f"f({arguments})", mode="eval").body
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
        raise ValueError("not a single call")
    args = [ast.literal_eval(argument) for argument in node.args]
    keywords = {}
    for keyword in node.keywords:
        if keyword.arg is None or keyword.arg in keywords:
            raise ValueError("a keyword is unpacked or repeated")
        keywords[keyword.arg] = ast.literal_eval(keyword.value)
    if not _is_literal([*args, *keywords.values()]):
        raise ValueError("not a plain value")
    return args, keywords


def sweep(text: str) -> list[Call]:
    """Returns a call for each combination of the values that are given as lists."""
    match = _CALL.fullmatch(text.strip())
    if match is None:
        return [Call(text.strip())]
    try:
        if len(text) > _LONGEST:
            raise ValueError("too long to parse")
        args, keywords = _read_arguments(match["arguments"])
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        if head_of(text).lower() == "order":
            raise InputError(
                f"{quote(text)}: list the tests by their places, counted from 0, "
                "like order(2, 0, 1)"
            ) from None
        raise InputError(
            f"{quote(text)}: give each parameter once, as a plain number, a text in quotes, True, "
            "False, None or a list, like power(alpha=[0.5, 1])"
        ) from None

    values = [*args, *keywords.values()]
    choices = [value if isinstance(value, list) else [value] for value in values]
    count = math.prod(map(len, choices))
    if not 0 < count <= MAX_STRATEGIES:
        raise InputError(f"{quote(text)} makes {count:,} combinations; give 1 to {MAX_STRATEGIES}")
    calls = []
    for picks in product(*choices):
        picked_args = picks[: len(args)]
        picked_keywords = dict(zip(keywords, picks[len(args) :], strict=True))
        calls.append(Call(match["head"], picked_args, picked_keywords))
    return calls


def parameters(name: str) -> Call:
    """Reads a stored name as a call. The call has no parameters if a value was not a literal."""
    try:
        return sweep(name)[0]
    except InputError:
        return Call(name)


def name_of(function: Callable[..., Any]) -> str:
    """Returns what a function is called in results, unless it is given a label."""
    if isinstance(function, partial):
        head = head_of(name_of(function.func))
        return str(Call(head, function.args, function.keywords))
    name = getattr(function, "__name__", type(function).__name__)
    return str(name).strip("<>")
