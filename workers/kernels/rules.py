"""The adaptive rules `thresholds` and `greedy`: their next test, and their simulation.

A rule's view of the untested tests is updated one test at a time, in either direction, so that a
walk through its decision tree takes far less than O(n) a step.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.effort import model
from ssclass.workers.kernels import following, orders
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import WIDTH, any_bit, count_bits, get, put
from ssclass.workers.kernels.sampling import Samples, Simulator, record, spread
from ssclass.workers.states import Followed, Rule, States

_FREE = 1e200  # progress per cost of a free test: above any other, and far from overflow
_P0, _P1, _PLACE_IN_P0, _PLACE_IN_P1 = range(4)  # the rows of `sequences`
_LENGTH, _UNTESTED = range(2)  # the entries of `extent`


class _Tests(NamedTuple):
    is_greedy: bool
    cuts: Ints  # (m, classes - 1)
    gains: Floats  # (m, 2, n): minus q / c, and minus p / c
    sequences: Ints  # (m, 4, n): P0, P1, and each test's place in them


class _View(NamedTuple):
    """What a rule knows of the untested tests of one instance."""

    untested: Flags  # (n,)
    gains: Floats  # (2, rows, WIDTH): 0 for a test that is taken
    least: Floats  # (1, WIDTH): scratch
    window: Ints  # a bit, by place in P1, for each untested test in the first part of P0
    extent: Ints  # that part's length, and its number of untested tests


def describe(batch: Batch, *, is_greedy: bool) -> _Tests:
    """Returns what the kernels need to know of a batch, for `greedy` or else for `thresholds`."""
    chances = np.stack([batch.q, batch.p], axis=1)
    costs = batch.costs[:, None]
    gains = np.divide(-chances, costs, out=np.full(chances.shape, -_FREE), where=costs > 0)
    sequences = np.stack([orders.zeros_first(batch), orders.ones_first(batch)], axis=1)
    places = np.argsort(sequences)
    return _Tests(is_greedy, batch.cuts, gains, np.concatenate([sequences, places], axis=1))


@inline
def _new_view(n: int) -> _View:
    gains = np.zeros((2, (n + WIDTH - 1) // WIDTH, WIDTH))
    window = np.empty(n // 64 + 1, np.int64)
    return _View(np.empty(n, np.bool_), gains, np.empty((1, WIDTH)), window, np.empty(2, np.int64))


@inline
def _start(tests: _Tests, i: int, view: _View) -> None:
    """Sets the view to instance i, with nothing tested."""
    view.window[:] = 0
    view.extent[:] = 0
    for test in range(len(view.untested)):
        _mark(tests, i, view, test, True)


@inline
def _mark(tests: _Tests, i: int, view: _View, test: int, is_untested: bool) -> None:
    """Takes a test out of the view, or puts it back."""
    view.untested[test] = is_untested
    if tests.is_greedy:
        for side in range(2):
            view.gains[side, test // WIDTH, test % WIDTH] = tests.gains[i, side, test] * is_untested
    elif tests.sequences[i, _PLACE_IN_P0, test] < view.extent[_LENGTH]:
        _flip(view, tests.sequences[i, _PLACE_IN_P1, test], 1 if is_untested else -1)


@inline
def _flip(view: _View, place: int, change: int) -> None:
    """Adds a place of P1 to the window if `change` is 1, and removes it if that is -1."""
    view.window[place >> 6] ^= 1 << (place & 63)
    view.extent[_UNTESTED] += change


@inline
def _next_test(tests: _Tests, i: int, view: _View, left: int, ones: int) -> int:
    """Returns the rule's next test, or -1 once the class is decided."""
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
    """Returns the earliest in P1 of the first m - k + 1 untested tests in P0.

    With m tests left and k ones missing, it is always among the first k in P1.
    """
    while view.extent[_UNTESTED] != zeros_missing:
        change = 1 if view.extent[_UNTESTED] < zeros_missing else -1
        test = tests.sequences[i, _P0, view.extent[_LENGTH] + min(change, 0)]
        view.extent[_LENGTH] += change
        if view.untested[test]:
            _flip(view, tests.sequences[i, _PLACE_IN_P1, test], change)
    word = 0
    while not view.window[word]:
        word += 1
    place = 64 * word + trailing_zeros(view.window[word])
    return tests.sequences[i, _P1, place]  # type: ignore[no-any-return]


@inline
def _most_progress(view: _View, on_zero: float, on_one: float) -> int:
    """Returns the lowest index among the tests with the most (q on_zero + p on_one) / c."""
    zeros, ones, least = view.gains[0], view.gains[1], view.least
    lanes = get(zeros, 0) * 0.0
    for row in range(len(zeros)):
        lanes = min(lanes, get(zeros, row) * on_zero + get(ones, row) * on_one)
    put(least, 0, lanes)
    enough = 0.0
    for lane in range(WIDTH):
        enough = min(enough, least[0, lane] * orders.TIE)
    first = WIDTH * len(zeros)
    for lane in range(WIDTH):
        if least[0, lane] <= enough:
            row = 0
            while zeros[row, lane] * on_zero + ones[row, lane] * on_one > enough:
                row += 1
            first = min(first, row * WIDTH + lane)
    return first


@kernel
def _choose_all(tests: _Tests, states: States) -> Ints:
    """Returns the next test in each state. The view changes only where neighbours differ."""
    n = tests.gains.shape[2]
    out = np.empty(len(states.rows), np.int64)
    view = _new_view(n)
    viewed = np.empty(states.untested.shape[1], np.int64)  # the view's untested tests, as bits
    for s, i in enumerate(states.rows):
        if s == 0 or i != states.rows[s - 1]:
            _start(tests, i, view)
            viewed[:] = -1
            viewed[-1] = (2 << (n - 1) % 64) - 1
        for word in range(len(viewed)):
            bits = np.int64(states.untested[s, word])
            changed = bits ^ viewed[word]
            viewed[word] = bits
            while changed:
                bit = trailing_zeros(changed)
                _mark(tests, i, view, 64 * word + bit, bits >> bit & 1 == 1)
                changed &= changed - 1
        out[s] = _next_test(tests, i, view, states.left[s], states.scores[s])
    return out


def rule(batch: Batch, *, is_greedy: bool) -> Rule:
    """Returns `greedy`, or else `thresholds`, as a rule that can be followed."""
    return partial(_choose_all, describe(batch, is_greedy=is_greedy))


def follow(batch: Batch, *, is_greedy: bool) -> Followed:
    """Returns the expected cost of `greedy`, or else of `thresholds`.

    A small decision tree is walked whole. In a larger one, paths that meet are merged.
    """
    if batch.n <= model.MOST_TESTS_FOR_A_TREE:
        costs = tree_cost(describe(batch, is_greedy=is_greedy), batch.prices, batch.p, batch.q)
        return Followed(costs, np.full(len(batch), 2**batch.n))
    budget = model.budget_of_states(batch.shape, merges_groups=True)
    return following.exact_cost(batch, rule(batch, is_greedy=is_greedy), budget)


def simulator(batch: Batch, *, is_greedy: bool) -> Simulator:
    """Returns the simulator of `greedy`, or else of `thresholds`."""
    tests = describe(batch, is_greedy=is_greedy)

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        _walk(tests, batch.prices, rows.start, samples, tallies)

    return simulate


@kernel
def _walk(tests: _Tests, costs: Floats, first: int, samples: Samples, tallies: Floats) -> None:
    """Goes depth first through the part of each decision tree that the samples reach.

    `costs` is (m, n). The samples and the (instances, 4) tallies are of the rows from `first` on.
    """
    n = costs.shape[1]
    view = _new_view(n)
    # These describe the path to the current node, by depth.
    here = np.empty((n + 1, WIDTH), np.uint64)  # a bit for each sample that gets there
    paid = np.zeros(n + 1)
    taken = np.empty(n, np.int64)
    branch = np.zeros(n + 1, np.int64)  # the outcome to follow next, or 2 after both
    ones = np.zeros(n + 1, np.int64)
    for i in range(first, first + len(tallies)):
        outcomes, tally = samples.outcomes[i - first], tallies[i - first]
        _start(tests, i, view)
        put(here, 0, get(samples.used, 0))
        branch[0] = 0
        t = 0
        while t >= 0:
            if branch[t] == 0:
                test = _next_test(tests, i, view, n - t, ones[t])
                if test < 0:
                    record(tally, paid[t], count_bits(get(here, t)))
                    t -= 1
                    continue
                taken[t] = test
                paid[t + 1] = paid[t] + costs[i, test]
                _mark(tests, i, view, test, False)
            elif branch[t] == 2:
                _mark(tests, i, view, taken[t], True)
                t -= 1
                continue
            put(here, t + 1, get(here, t) & (get(outcomes, taken[t]) ^ spread(1 - branch[t], 0)))
            ones[t + 1] = ones[t] + branch[t]
            branch[t + 1] = 0
            branch[t] += 1
            t += 1 if any_bit(get(here, t + 1)) else 0


@kernel
def tree_cost(tests: _Tests, costs: Floats, p: Floats, q: Floats) -> Floats:
    """Sums each node's chance times its test's cost, depth first through the whole decision tree.

    `costs`, `p` and `q` are (m, n), and the result is (m,). The path is kept as in `_walk`.
    """
    m, n = costs.shape
    out = np.zeros(m)
    view = _new_view(n)
    chance = np.ones(n + 1)
    taken, branch, ones = np.zeros((3, n + 1), np.int64)
    for i in range(m):
        _start(tests, i, view)
        branch[0] = 0
        t = 0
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
            ones[t + 1] = ones[t] + branch[t]
            branch[t + 1] = 0
            branch[t] += 1
            t += 1 if chance[t + 1] > 0 else 0
    return out
