"""The adaptive rules `thresholds` and `greedy`: their next test, and their simulation.

A rule's view of the untested tests is updated one test at a time, in either direction, so that a
walk through its decision tree takes far less than O(n) a step.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import WIDTH, any_bit, count_bits, get, put
from ssclass.workers.kernels.sampling import Samples, Simulator, record, spread

_FREE = 1e200  # progress per cost of a free test: above any other, and far from overflow


class _Tests(NamedTuple):
    is_greedy: bool
    cuts: Ints
    gains: Floats  # (m, 2, n): minus q / c, and minus p / c
    sequences: Ints  # (m, 4, n): P0, P1, and each test's place in them


class _View(NamedTuple):
    untested: Flags
    gains: Floats  # (2, rows, WIDTH): 0 for a test that is taken
    least: Floats  # (1, WIDTH): scratch
    window: Ints  # a bit, by place in P1, for each untested test in the first part of P0
    extent: Ints  # that part's length, and its number of untested tests


def describe(batch: Batch, *, is_greedy: bool) -> _Tests:
    chances, costs = np.stack([batch.q, batch.p], axis=1), batch.costs[:, None]
    gains = np.divide(-chances, costs, out=np.full(chances.shape, -_FREE), where=costs > 0)
    both = np.stack([orders.zeros_first(batch), orders.ones_first(batch)], axis=1)
    return _Tests(is_greedy, batch.cuts, gains, np.concatenate([both, np.argsort(both)], axis=1))


@inline
def _new_view(n: int) -> _View:
    gains, window = np.zeros((2, (n + WIDTH - 1) // WIDTH, WIDTH)), np.empty(n // 64 + 1, np.int64)
    return _View(np.empty(n, np.bool_), gains, np.empty((1, WIDTH)), window, np.empty(2, np.int64))


@inline
def _start(tests: _Tests, i: int, view: _View) -> None:
    view.window[:], view.extent[:] = 0, 0
    for test in range(len(view.untested)):
        _mark(tests, i, view, test, True)


@inline
def _mark(tests: _Tests, i: int, view: _View, test: int, is_untested: bool) -> None:
    view.untested[test] = is_untested
    if tests.is_greedy:
        for side in range(2):
            view.gains[side, test // WIDTH, test % WIDTH] = tests.gains[i, side, test] * is_untested
    elif tests.sequences[i, 2, test] < view.extent[0]:
        _flip(view, tests.sequences[i, 3, test], 1 if is_untested else -1)


@inline
def _flip(view: _View, place: int, change: int) -> None:
    view.window[place >> 6] ^= 1 << (place & 63)
    view.extent[1] += change


@inline
def _next_test(tests: _Tests, i: int, view: _View, left: int, ones: int) -> int:
    """-1 once the class is decided."""
    ones_missing = zeros_missing = 0
    for j in range(tests.cuts.shape[1]):
        missing = tests.cuts[i, j] - ones
        if 0 < missing <= left and (tests.is_greedy or not ones_missing):
            ones_missing += missing
            zeros_missing += left - missing + 1
    if not ones_missing:
        return -1
    if tests.is_greedy:
        return _most_progress(view, float(ones_missing), float(zeros_missing))
    return _k_of_n(tests, i, view, zeros_missing)


@inline
def _k_of_n(tests: _Tests, i: int, view: _View, zeros_missing: int) -> int:
    """Of the first m - k + 1 in P0, the earliest in P1. It is always among the first k there."""
    while view.extent[1] != zeros_missing:
        change = 1 if view.extent[1] < zeros_missing else -1
        test = tests.sequences[i, 0, view.extent[0] + min(change, 0)]
        view.extent[0] += change
        if view.untested[test]:
            _flip(view, tests.sequences[i, 3, test], change)
    word = 0
    while not view.window[word]:
        word += 1
    return tests.sequences[i, 1, 64 * word + trailing_zeros(view.window[word])]  # type: ignore[no-any-return]


@inline
def _most_progress(view: _View, on_zero: float, on_one: float) -> int:
    """The lowest index among the tests with the most (q on_zero + p on_one) / c."""
    zeros, ones, least = view.gains[0], view.gains[1], view.least
    lanes = get(zeros, 0) * 0.0
    for row in range(len(zeros)):
        lanes = min(lanes, get(zeros, row) * on_zero + get(ones, row) * on_one)
    put(least, 0, lanes)
    enough, first = 0.0, WIDTH * len(zeros)
    for lane in range(WIDTH):
        enough = min(enough, least[0, lane] * orders.TIE)
    for lane in range(WIDTH):
        if least[0, lane] <= enough:
            row = 0
            while zeros[row, lane] * on_zero + ones[row, lane] * on_one > enough:
                row += 1
            first = min(first, row * WIDTH + lane)
    return first


@kernel
def choose(tests: _Tests, rows: Ints, untested: Flags, ones: Ints) -> Ints:
    """The next test in each of these states. States of one instance should be neighbours."""
    out, view = np.empty(len(rows), np.int64), _new_view(untested.shape[1])
    for s, i in enumerate(rows):
        if s == 0 or i != rows[s - 1]:
            _start(tests, i, view)
        left = 0
        for test in range(untested.shape[1]):
            left += untested[s, test]
            if untested[s, test] != view.untested[test]:
                _mark(tests, i, view, test, untested[s, test])
        out[s] = _next_test(tests, i, view, left, ones[s])
    return out


def simulator(batch: Batch, *, is_greedy: bool) -> Simulator:
    tests = describe(batch, is_greedy=is_greedy)
    return lambda rows, samples, tallies: _walk(tests, batch.costs, rows.start, samples, tallies)


@kernel
def _walk(tests: _Tests, costs: Floats, first: int, samples: Samples, tallies: Floats) -> None:
    """Depth first through the part of the decision tree that the samples reach."""
    n = costs.shape[1]
    view, here, paid = _new_view(n), np.empty((n + 1, WIDTH), np.uint64), np.zeros(n + 1)
    taken, branch, ones = (
        np.empty(n, np.int64),
        np.zeros(n + 1, np.int64),
        np.zeros(n + 1, np.int64),
    )
    for i in range(first, first + len(tallies)):
        outcomes, tally = samples.outcomes[i - first], tallies[i - first]
        _start(tests, i, view)
        put(here, 0, get(samples.used, 0))
        t, branch[0] = 0, 0
        while t >= 0:
            if branch[t] == 0:
                test = _next_test(tests, i, view, n - t, ones[t])
                if test < 0:
                    record(tally, paid[t], count_bits(get(here, t)))
                    t -= 1
                    continue
                taken[t], paid[t + 1] = test, paid[t] + costs[i, test]
                _mark(tests, i, view, test, False)
            elif branch[t] == 2:
                _mark(tests, i, view, taken[t], True)
                t -= 1
                continue
            put(here, t + 1, get(here, t) & (get(outcomes, taken[t]) ^ spread(1 - branch[t], 0)))
            ones[t + 1], branch[t + 1] = ones[t] + branch[t], 0
            branch[t] += 1
            t += any_bit(get(here, t + 1))


@kernel
def tree_cost(tests: _Tests, costs: Floats, p: Floats, q: Floats) -> Floats:
    """Each node's chance times its test's cost, depth first through the whole decision tree."""
    m, n = costs.shape
    out, view, chance = np.zeros(m), _new_view(n), np.ones(n + 1)
    taken, branch, ones = np.zeros((3, n + 1), np.int64)
    for i in range(m):
        _start(tests, i, view)
        t, branch[0] = 0, 0
        while t >= 0:
            if branch[t] == 0:
                taken[t] = _next_test(tests, i, view, n - t, ones[t])
                if taken[t] < 0:
                    t -= 1
                    continue
                out[i] += chance[t] * costs[i, taken[t]]
                _mark(tests, i, view, taken[t], False)
            elif branch[t] == 2:
                _mark(tests, i, view, taken[t], True)
                t -= 1
                continue
            chance[t + 1] = chance[t] * (p[i, taken[t]] if branch[t] else q[i, taken[t]])
            ones[t + 1], branch[t + 1] = ones[t] + branch[t], 0
            branch[t] += 1
            t += chance[t + 1] > 0
    return out
