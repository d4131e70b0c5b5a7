"""Tests with several levels: each adds one of some numbers of points, with its chance."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from numbers import Number
from typing import Any, TypeAlias

from ssclass.schemas.errors import quote
from ssclass.schemas.limits import MAX_LEVELS
from ssclass.schemas.numbers import plain
from ssclass.schemas.scale import Scale

ByTest: TypeAlias = Sequence[Sequence[Fraction]]
Outcomes: TypeAlias = tuple[tuple[int, Fraction], ...]  # of one test: points, with their chance

SLACK = 1e-9  # by which chances may miss 1, as doubles such as 1 / 3 do


def _is_a_list(value: Any) -> bool:
    is_a_scalar = getattr(value, "shape", None) == ()
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping) and not is_a_scalar


def _is_nested(value: Any) -> bool:
    return _is_a_list(value) and any(map(_is_a_list, value))


def _without_levels(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Beside `probs`, keys of these names are refused, unless they hold something else."""
    chances: Any = fields.get("chances")
    levels: Any = fields.get("levels")
    are_points = _is_a_list(levels) and any(isinstance(each, Number) for each in levels)
    if _is_nested(chances) or _is_nested(levels) or are_points:
        raise ValueError("give either probs, or chances with their levels, but not both")
    for key in "chances", "levels":
        if fields.get(key) is not None:
            logging.getLogger("ssclass").warning(f"The key {key!r} is ignored beside probs.")
    return {key: value for key, value in fields.items() if key not in ("chances", "levels")}


def with_a_list_for_each_test(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Spells out `levels`, which may be one list for all tests, or be left out."""
    chances, levels, probs = (fields.get(key) for key in ("chances", "levels", "probs"))
    if probs is not None and (not _is_a_list(probs) or len(probs)):
        return _without_levels(fields)
    if chances is None:
        if "probs" not in fields and "costs" in fields:
            raise ValueError("probs is missing; add it, or chances for tests with several levels")
        return dict(fields)
    if fields.get("weights") is not None:
        raise ValueError("with chances, the points go under levels; leave out the weights")
    if not _is_a_list(chances) or not all(map(_is_a_list, chances)):
        raise ValueError(
            f"chances: found {quote(chances)}, but each test needs a list, like [[0.7, 0.2, 0.1]]"
        )
    if levels is None:
        levels = [range(len(row)) for row in chances]
    elif _is_a_list(levels) and not _is_nested(levels):
        levels = [levels] * len(chances)
    by_key = {"chances": chances, "levels": levels}
    lists = {
        key: [list(row) if _is_a_list(row) else row for row in rows] if _is_a_list(rows) else rows
        for key, rows in by_key.items()
    }
    return {**fields, **lists, "probs": ()}


def check_levels(chances: ByTest, levels: ByTest, names: Sequence[str] | None) -> None:
    """Raises `ValueError` unless each test has a chance for each level, and those add up to 1."""
    for test, (odds, points) in enumerate(zip(chances, levels, strict=True)):
        place = f"chances[{test}]" + (f", of {quote(names[test])}" if names else "")
        if len(odds) != len(points):
            raise ValueError(
                f"{place}: there are {len(odds)} chances for {len(points)} levels; give one each"
            )
        if len(odds) > MAX_LEVELS:
            raise ValueError(f"{place}: there are {len(odds):,} levels; the limit is {MAX_LEVELS}")
        if abs(float(sum(odds)) - 1) > SLACK:
            raise ValueError(
                f"{place}: {quote(list(map(plain, odds)))} add up to {float(sum(odds)):.10g}, but "
                "must add up to 1"
            )


def scale_of_levels(levels: ByTest, counts: Sequence[int] | None) -> Scale:
    """Returns the scale of a score whose tests have these levels."""
    steps = [Fraction(0)]
    copies = [1]
    lowest = Fraction(0)
    for points, count in zip(levels, counts or [1] * len(levels), strict=True):
        rises = [high - low for low, high in pairwise(sorted(points))]
        steps += rises
        copies += [count] * len(rises)
        lowest += count * min(points)
    if not any(steps):
        raise ValueError("no test has two different ones, so none tells anything")
    return replace(Scale.of(steps, copies), lowest=lowest)


def in_units(chances: Sequence[Fraction], levels: Sequence[Fraction], unit: Fraction) -> Outcomes:
    """Returns one test's different points above its least, rising. Their chances add up to 1."""
    merged: dict[int, Fraction] = defaultdict(Fraction)
    least = min(levels)
    total = sum(chances)
    for chance, level in zip(chances, levels, strict=True):
        merged[int((level - least) / unit)] += chance / total
    return tuple(sorted(merged.items()))


def mean_share(outcomes: Outcomes) -> Fraction:
    """Returns a test's mean points as a share of its most. With two outcomes, that is p."""
    most, _ = outcomes[-1]
    return sum((points * chance for points, chance in outcomes), Fraction(0)) / (most or 1)
