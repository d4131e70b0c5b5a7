"""The decorators with which users say how their functions are to be called."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

MARKS = ("is_batched", "is_quantity")  # the attributes that the decorators set


def batched(function: Function) -> Function:
    """Marks a strategy that takes many instances at once: each argument gains a first axis."""
    function.__dict__["is_batched"] = True
    return function


def quantity(function: Function) -> Function:
    """Marks a function that returns a number for an instance, in place of an order.

    It can stand wherever a strategy or a baseline can. The number must be finite, and at least 0.

    >>> @quantity
    ... def cheapest(costs, probs, cuts):
    ...     return costs.min()
    """
    function.__dict__["is_quantity"] = True
    return function


def _has_mark(function: Any, mark: str) -> bool:
    if getattr(function, mark, False):
        return True
    return isinstance(function, partial) and _has_mark(function.func, mark)


def is_batched(function: Any) -> bool:
    """Says whether a function is marked `@batched`."""
    return _has_mark(function, "is_batched")


def is_quantity(function: Any) -> bool:
    """Says whether a function is marked `@quantity`."""
    return _has_mark(function, "is_quantity")
