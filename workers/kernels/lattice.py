"""Every set of tests, listed by size, for the recursions that visit them all.

Equal tests are interchangeable, so a set is the count taken from each group. Its code is those
counts in mixed radix: with groups of one, a bit mask.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssclass.workers.batch import Ints
from ssclass.workers.kernels.jit import kernel
from ssclass.workers.sizes import level_sizes


class Lattice(NamedTuple):
    strides: Ints  # (groups,): what one more test of each group adds to a code
    starts: Ints  # (n + 2,): sets of size t are codes[starts[t] : starts[t + 1]]
    codes: NDArray[np.uint32]
    unfinished: NDArray[np.uint32]  # beside `codes`: a bit for each group with a test left
    ranks: NDArray[np.uint32]  # by code: the set's place among those of its size


def strides_of(counts: tuple[int, ...]) -> Ints:
    """The groups' strides, and then the number of sets."""
    return np.cumprod([1, *(count + 1 for count in counts)], dtype=np.int64)


@lru_cache(maxsize=1)
def lattice(counts: tuple[int, ...]) -> Lattice:
    starts = np.concatenate([[0], np.cumsum(level_sizes(counts))])
    codes, unfinished, ranks = np.empty((3, starts[-1]), np.uint32)
    sets = Lattice(strides_of(counts)[:-1], starts, codes, unfinished, ranks)
    _fill(sets, np.array(counts))
    return sets


@kernel
def _fill(sets: Lattice, counts: Ints) -> None:
    """Counts through the codes like an odometer."""
    taken, seen = np.zeros(len(counts), np.int64), np.zeros(len(sets.starts), np.int64)
    size, unfinished = 0, (1 << len(counts)) - 1
    for code in range(len(sets.codes)):
        place = sets.starts[size] + seen[size]
        sets.codes[place], sets.unfinished[place], sets.ranks[code] = code, unfinished, seen[size]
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
