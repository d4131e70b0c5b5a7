"""Answers that name several tests at once: an order in rounds, or a rule's next round.

As arrays they are longer than plain answers. An order in rounds is followed by a 1 for each place
where a round starts, and a round lists its tests. A shorter answer beside them is filled with GAP.
"""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssclass.workers.batch import Ints

GAP = np.iinfo(np.int64).min


def is_collection(value: object) -> bool:
    """Says whether a value holds several things, and is no text or mapping."""
    has_items = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    return has_items and not isinstance(value, str | bytes | Mapping)


def _indices(tests: Any) -> list[int] | None:
    if isinstance(tests, set | frozenset):
        tests = sorted(tests)
    tests = list(tests) if is_collection(tests) else [tests]
    for test in tests:
        if isinstance(test, bool) or not isinstance(test, Integral) or abs(int(test)) >= 2**63:
            return None
    return list(map(int, tests))


def read_round(answer: Any, n: int) -> Ints | None:
    """Reads one test, several, or a Boolean mask of them. None means that it is none of these."""
    if getattr(answer, "dtype", None) == np.bool_ and answer.shape == (n,):
        answer = np.flatnonzero(answer)
    tests = _indices(answer)
    return np.array(tests, np.int64) if tests else None


def read_schedule(answer: Any, n: int) -> Ints | None:
    """Reads an order, or a list of rounds. An empty round is skipped, so it costs nothing."""
    if not is_collection(answer) or isinstance(answer, set | frozenset):  # a set has no order
        return None
    parts = list(answer)
    order = []
    starts = []
    for part in parts:
        tests = _indices(part)
        if tests is None:
            return None
        order += tests
        starts += [int(place == 0) for place in range(len(tests))]
    if len(order) != n:
        return None
    return np.array(order + starts if any(map(is_collection, parts)) else order, np.int64)


def stacked(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Joins arrays that have a row for each answer, and fills the shorter rows."""
    if len({part.shape[1:] for part in parts}) == 1:
        return np.concatenate(parts)
    tables = [part.reshape(len(part), -1) for part in parts]
    whole = np.full((sum(map(len, tables)), max(table.shape[1] for table in tables)), GAP)
    row = 0
    for table in tables:
        whole[row : row + len(table), : table.shape[1]] = table
        row += len(table)
    return whole
