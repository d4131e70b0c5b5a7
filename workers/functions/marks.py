"""The decorators with which users say how their functions are to be called."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

MARKS = ("is_batched", "is_quantity")  # the attributes that the decorators set


def batched(function: Function) -> Function:
    """Marks a function of your own that takes many instances at once, which is faster.

    Args:
        function: An order, a rule or a quantity. Each of its arguments, and its answer, has a first
            axis with a row for each instance, or for each state of a rule. A rule's `untested` is
            then a Boolean mask.

    Returns:
        The same function, marked.

    Example:
        >>> from ssclass import pipeline
        >>> from ssclass.workers import batched
        >>> @batched
        ... def dearest_first(costs, probs, cuts):
        ...     return (-costs).argsort(axis=1, kind="stable")
        >>> two = {"costs": [1, 3], "probs": [0.5, 0.9], "cuts": [1]}
        >>> pipeline.evaluate(two, strategies=dearest_first)["order"].to_list()
        [[1, 0]]
    """
    function.__dict__["is_batched"] = True
    return function


def quantity(function: Function) -> Function:
    """Marks a function of your own that returns a number for an instance, such as a bound.

    It can then stand wherever a strategy or a baseline can, and its number counts as its cost.

    Args:
        function: It takes any of `costs`, `probs`, `cuts`, `weights` and `setup`, by these names.
            Its number must be finite, and at least 0.

    Returns:
        The same function, marked.

    Example:
        >>> from ssclass import pipeline
        >>> from ssclass.workers import quantity
        >>> @quantity
        ... def cheapest(costs):
        ...     return costs.min()
        >>> two = {"costs": [1, 3], "probs": [0.5, 0.9], "cuts": [1]}
        >>> pipeline.evaluate(two, strategies=cheapest).select("exact_cost", "baseline_cost").row(0)
        (1.0, 2.5)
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
