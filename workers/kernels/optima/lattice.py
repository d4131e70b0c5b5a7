"""Every set of tests, listed by size, for the recursions that visit them all.

Equal tests are interchangeable, so a set is the count taken from each group. Its code is those
counts in mixed radix: with groups of one, a bit mask.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import get, put
from ssclass.workers.sizes import level_sizes


class Lattice(NamedTuple):
    """All the sets of tests. A set's place is its index in `codes`."""

    strides: Ints  # (groups,): what one more test of each group adds to a code
    starts: Ints  # (n + 2,): sets of size t are codes[starts[t] : starts[t + 1]]
    codes: NDArray[np.uint32]
    unfinished: NDArray[np.uint32]  # beside `codes`: a bit for each group with a test left
    ranks: NDArray[np.uint32]  # by code: the set's place among those of its size


@lru_cache(maxsize=1)
def lattice(counts: tuple[int, ...]) -> Lattice:
    """Returns the sets that can be taken from groups of these sizes."""
    radices = [count + 1 for count in counts]
    strides = np.cumprod([1, *radices[:-1]], dtype=np.int64)
    starts = np.concatenate([[0], np.cumsum(level_sizes(counts))])
    codes, unfinished, ranks = np.empty((3, starts[-1]), np.uint32)
    sets = Lattice(strides, starts, codes, unfinished, ranks)
    _fill(sets, np.array(counts))
    return sets


@kernel
def _fill(sets: Lattice, counts: Ints) -> None:
    """Fills in `codes`, `unfinished` and `ranks`, counting through the codes like an odometer."""
    taken = np.zeros(len(counts), np.int64)  # by group
    seen = np.zeros(len(sets.starts), np.int64)  # sets so far, by size
    size = 0
    unfinished = (1 << len(counts)) - 1
    for code in range(len(sets.codes)):
        place = sets.starts[size] + seen[size]
        sets.codes[place] = code
        sets.unfinished[place] = unfinished
        sets.ranks[code] = seen[size]
        seen[size] += 1
        for g in range(len(counts)):
            if taken[g] < counts[g]:
                taken[g] += 1
                size += 1
                if taken[g] == counts[g]:
                    unfinished ^= 1 << g
                break
            size -= taken[g]
            taken[g] = 0
            unfinished |= 1 << g


@inline
def successor(sets: Lattice, place: int, groups: np.int64) -> tuple[int, int]:
    """Returns the first of some groups, and the rank of the set with one more of its tests.

    `groups` has a bit for each group, like `unfinished`.
    """
    g = trailing_zeros(groups)
    code = np.int64(get(sets.codes, place)) + get(sets.strides, g)
    return g, int(np.int64(get(sets.ranks, code)))


@inline
def successors(sets: Lattice, place: int, stride: int, groups: Ints, rows: Ints) -> int:
    """Lists the groups with a test left, and returns their number.

    For each, `rows` gets the rank of the set with one more of its tests, times `stride`.
    """
    bits = np.int64(sets.unfinished[place])
    count = 0
    while bits:
        g, rank = successor(sets, place, bits)
        put(groups, count, g)
        put(rows, count, rank * stride)
        bits &= bits - 1
        count += 1
    return count


@inline
def walk_back(
    sets: Lattice,
    counts: Ints,
    length: Floats,
    waiting: Floats,
    costs: Floats,
    lane: int,
    slack: float,
    order: Ints,
) -> None:
    """Reads one lane's shortest path from its end, giving each group's tests in index order.

    `length` and `waiting` are (sets, lanes), as in `optimum._best_order`. `costs` is
    (groups, lanes), and `order` is (n,). On a tie, the higher index comes later.
    """
    n = len(order)
    code = 0
    for left in range(n):
        least, chosen = np.inf, 0
        end = 0
        for g in range(len(counts)):
            end += counts[g]
            untested = code // sets.strides[g] % (counts[g] + 1)
            if untested < counts[g]:
                to = sets.starts[left + 1] + np.int64(sets.ranks[code + sets.strides[g]])
                total = length[to, lane] + costs[g, lane] * waiting[to, lane]
                if total * (1 - slack) <= least:
                    least, chosen = min(total, least), g
                    order[n - 1 - left] = end - 1 - untested
        code += sets.strides[chosen]
