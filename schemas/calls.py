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

_CALL = re.compile(r"(?s)(.*?:\s*\w+|[\w-]+)\s*\((.*)\)")
_LONGEST = 2**20


@dataclass(frozen=True)
class Call:
    head: str
    args: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        """The one spelling. `sweep` reads it back as this call."""
        parts = [*map(_spelt, self.args)]
        parts += [f"{key}={_spelt(value)}" for key, value in sorted(self.keywords.items())]
        return f"{self.head}({', '.join(parts)})" if parts else self.head

    @property
    def is_users(self) -> bool:
        return ":" in self.head or self.head.endswith(".py")


def _is_literal(value: object) -> bool:
    if isinstance(value, dict):
        return _is_literal(list(value.items()))
    if isinstance(value, list | tuple):
        return all(map(_is_literal, value))
    is_number = type(value) is float and math.isfinite(value)
    return is_number or type(value) in (int, str, bool, type(None))


def _spelt(value: Any) -> str:
    value = value.item() if getattr(value, "shape", None) == () else value  # NumPy's scalars
    if not _is_literal(value):
        return "..."
    return repr([value] if isinstance(value, list) else value)


def head_of(text: str) -> str:
    found = _CALL.fullmatch(text.strip())
    return found[1] if found else text.strip()


def sweep(text: str) -> list[Call]:
    """A call for each combination of the values that are given as lists."""
    if not (found := _CALL.fullmatch(text.strip())):
        return [Call(text.strip())]
    try:
        node = ast.parse(f"f({found[2]})" * (len(text) <= _LONGEST), mode="eval").body
        if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
            raise ValueError
        keys = [each.arg for each in node.keywords if each.arg]
        values = [*map(ast.literal_eval, [*node.args, *(each.value for each in node.keywords)])]
        if len(set(keys)) < len(node.keywords) or not _is_literal(values):
            raise ValueError
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{quote(text)}: give each parameter once, as a plain number, a text in quotes, True, "
            "False, None or a list, like power(alpha=[0.5, 1])"
        ) from None
    choices = [value if isinstance(value, list) else [value] for value in values]
    if not 0 < (count := math.prod(map(len, choices))) <= MAX_STRATEGIES:
        raise InputError(f"{quote(text)} makes {count:,} combinations; give 1 to {MAX_STRATEGIES}")
    split = len(node.args)
    return [
        Call(found[1], picks[:split], dict(zip(keys, picks[split:], strict=True)))
        for picks in product(*choices)
    ]


def parameters(name: str) -> Call:
    """Of a name that was stored. It has none if a value was no literal."""
    try:
        return sweep(name)[0]
    except InputError:
        return Call(name)


def name_of(function: Callable[..., Any]) -> str:
    """What a function is called in results, unless it is given a label."""
    if isinstance(function, partial):
        return str(Call(head_of(name_of(function.func)), function.args, function.keywords))
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")
