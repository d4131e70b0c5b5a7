"""The next test of `thresholds`, `greedy` and `soft`, on instances without weights.

A rule's view of the untested tests is updated one test at a time, in either direction, so that a
walk through its decision tree takes far less than O(n) a step.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import allocating, inline
from ssclass.workers.kernels.basics.lanes import WIDTH, at_most, bit_count, get, least, put

_RULES = ("thresholds", "greedy", "soft")
_THRESHOLDS, _GREEDY, _SOFT = range(3)
_FREE = 1e200  # progress per cost of a free test: above any other, and far from overflow
_FREE_YIELD = 1e110  # the same for `soft`, which divides yields by each other
_NO_YIELD = 1e-190
_P0, _P1, _PC, _PLACE_IN_P0, _PLACE_IN_P1, _PLACE_IN_PC = range(6)  # the rows of `sequences`
_LENGTH, _UNTESTED = range(2)  # the entries of `extent`


class Tests(NamedTuple):
    """What the kernels need to know of a batch."""

    rule: int
    cuts: Ints  # (m, classes - 1)
    yields: Floats  # (m, 2, n): q / c and p / c
    sequences: Ints  # (m, 6, n): P0, P1, Pc, and each test's place in them


class View(NamedTuple):
    """What a rule knows of the untested tests of one instance."""

    untested: Flags  # (n,)
    yields: Floats  # (2, rows, WIDTH): 0 for a test that is taken. `soft` has them in Pc's order
    scores: Floats  # (rows, WIDTH): scratch, for minus each test's merit
    # These are for `thresholds`.
    window: Ints  # a bit, by place in P1, for each untested test in the first part of P0
    extent: Ints  # that part's length, and its number of untested tests
    # These are for `soft`.
    places: Ints  # (3, words): a bit for each untested test, by its place in P0, P1 and Pc
    bars: Floats  # (cuts, 2): scratch, for the highest prices of each cut's k-of-n moves


def describe(batch: Batch, name: str) -> Tests:
    """Returns what the kernels need to know of a batch, for the rule of this name."""
    chances = np.stack([batch.q, batch.p], axis=1)
    costs = batch.costs[:, None]
    yields = np.divide(chances, costs, out=np.full(chances.shape, _FREE), where=costs > 0)
    if name == "soft":
        yields = np.where(chances > 0, yields, 0).clip(_NO_YIELD, _FREE_YIELD)
    sorts = (orders.zeros_first, orders.ones_first, orders.cheapest_first)
    sequences = np.stack([sort(batch) for sort in sorts], axis=1)
    places = np.argsort(sequences)
    return Tests(_RULES.index(name), batch.cuts, yields, np.concatenate([sequences, places], 1))


@allocating
def new_view(tests: Tests) -> View:
    """Returns a view that `start` can set to any instance."""
    n = tests.yields.shape[2]
    rows = (n + WIDTH - 1) // WIDTH
    return View(
        np.empty(n, np.bool_),
        np.zeros((2, rows, WIDTH)),
        np.empty((rows, WIDTH)),
        np.empty(n // 64 + 1, np.int64),
        np.empty(2, np.int64),
        np.empty((3, n // 64 + 1), np.int64),
        np.empty((tests.cuts.shape[1], 2)),
    )


@inline
def start(tests: Tests, i: int, view: View) -> None:
    """Sets the view to instance i, with nothing tested."""
    view.window[:] = 0
    view.extent[:] = 0
    view.places[:] = 0
    for test in range(len(view.untested)):
        mark(tests, i, view, test, True)


@inline
def mark(tests: Tests, i: int, view: View, test: int, is_untested: bool) -> None:
    """Takes a test out of the view, or puts it back."""
    view.untested[test] = is_untested
    if tests.rule == _THRESHOLDS:
        if tests.sequences[i, _PLACE_IN_P0, test] < view.extent[_LENGTH]:
            _flip(view, tests.sequences[i, _PLACE_IN_P1, test], 1 if is_untested else -1)
        return
    place = test
    if tests.rule == _SOFT:
        for sequence in _P0, _P1, _PC:
            place = tests.sequences[i, _PLACE_IN_P0 + sequence, test]
            view.places[sequence, place >> 6] ^= 1 << (place & 63)
    for side in range(2):
        view.yields[side, place // WIDTH, place % WIDTH] = tests.yields[i, side, test] * is_untested


@inline
def _flip(view: View, place: int, change: int) -> None:
    """Adds a place of P1 to the window if `change` is 1, and removes it if that is -1."""
    view.window[place >> 6] ^= 1 << (place & 63)
    view.extent[_UNTESTED] += change


@inline
def next_test(tests: Tests, i: int, view: View, left: int, ones: int) -> int:
    """Returns the rule's next test, or -1 once the class is decided."""
    if tests.rule == _SOFT:
        return _most_votes(tests, i, view, left, ones)
    ones_missing = zeros_missing = 0
    for j in range(tests.cuts.shape[1]):
        missing = tests.cuts[i, j] - ones
        if 0 < missing <= left and (tests.rule == _GREEDY or not ones_missing):
            ones_missing += missing
            zeros_missing += left - missing + 1
    if not ones_missing:
        return -1
    if tests.rule == _GREEDY:
        return _most_progress(view, float(ones_missing), float(zeros_missing))
    return _k_of_n(tests, i, view, zeros_missing)


@inline
def _k_of_n(tests: Tests, i: int, view: View, zeros_missing: int) -> int:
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
def _most_progress(view: View, on_zero: float, on_one: float) -> int:
    """Returns the lowest index among the tests with the most (q on_zero + p on_one) / c."""
    zeros, ones = view.yields[0], view.yields[1]
    lowest = get(zeros, 0) * 0.0
    for row in range(len(zeros)):
        scores = 0.0 - (get(zeros, row) * on_zero + get(ones, row) * on_one)
        put(view.scores, row, scores)
        lowest = min(lowest, scores)
    return _first_at_most(view.scores, 0, least(lowest) * orders.TIE)


@inline
def _first_at_most(scores: Floats, row: int, bar: float) -> int:
    """Returns the first place, from this row on, whose score is at most the bar."""
    while not at_most(get(scores, row), bar):
        row += 1
    return row * WIDTH + trailing_zeros(at_most(get(scores, row), bar))  # type: ignore[no-any-return]


@inline
def _place_of_bit(words: Ints, row: int, rank: int) -> int:
    """Returns the place of the `rank`-th set bit in a row of words, counting the bits from 1."""
    word = 0
    while bit_count(words[row, word]) < rank:
        rank -= bit_count(words[row, word])
        word += 1
    place = 0
    for half in range(5, -1, -1):
        below = words[row, word] & ((1 << (place + (1 << half))) - 1)
        place += (bit_count(below) < rank) << half
    return 64 * word + place


@inline
def _most_votes(tests: Tests, i: int, view: View, left: int, ones: int) -> int:
    """Returns the earliest in Pc of the tests with the most votes, or -1 if no cut is open.

    Each open cut gives a test the product, over both outcomes, of min(1, bar / its price).
    """
    open_cuts = 0
    for j in range(tests.cuts.shape[1]):
        missing = tests.cuts[i, j] - ones
        if 0 < missing <= left:
            for side in _P0, _P1:
                place = _place_of_bit(view.places, side, missing if side else left + 1 - missing)
                view.bars[open_cuts, side] = (
                    1 / tests.yields[i, side, tests.sequences[i, side, place]]
                )
            open_cuts += 1
    if not open_cuts:
        return -1
    word = 0
    while not view.places[_PC, word]:
        word += 1
    first = (64 * word + trailing_zeros(view.places[_PC, word])) // WIDTH
    for_zeros, for_ones = view.yields[0], view.yields[1]
    lowest = none = get(for_zeros, 0) * 0.0
    for row in range(first, len(for_zeros)):
        scores = none
        for j in range(open_cuts):
            fit_in_p0 = min(none + 1.0, get(for_zeros, row) * view.bars[j, _P0])
            fit_in_p1 = min(none + 1.0, get(for_ones, row) * view.bars[j, _P1])
            scores = scores - fit_in_p0 * fit_in_p1
        with_every_vote = at_most(scores, -open_cuts * orders.TIE)
        if with_every_vote:
            return tests.sequences[i, _PC, row * WIDTH + trailing_zeros(with_every_vote)]  # type: ignore[no-any-return]
        put(view.scores, row, scores)
        lowest = min(lowest, scores)
    place = _first_at_most(view.scores, first, least(lowest) * orders.TIE)
    return tests.sequences[i, _PC, place]  # type: ignore[no-any-return]
