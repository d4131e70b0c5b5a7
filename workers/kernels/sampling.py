"""Monte Carlo, with one bit per sample.

A test's outcomes in 1,024 samples are one row of lanes, and `counters.py` counts them. No
floating-point work is done per sample.

A test with levels is taken as a run of *steps*, one for each rise from a level to the next. A step
is a test with that weight, which can come out 1 only if the step before it has.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.workers import streams
from ssclass.workers.batch import Batch, Floats, Ints, Words
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import (
    NARROW,
    WIDTH,
    Lanes,
    aligned,
    any_bit,
    get,
    put,
)
from ssclass.workers.kernels.basics.philox import random_words
from ssclass.workers.kernels.counters import ALL, add_weight, full_adder, spread
from ssclass.workers.kernels.proofs import needs

CHUNK = 64 * WIDTH
_CACHE_BYTES = 2**20
FEWEST_DIGITS = 5  # of a counter. So many stay in the processor's registers


class Samples(NamedTuple):
    """Up to CHUNK samples of each of a few instances."""

    outcomes: Words  # (instances, n x steps, WIDTH)
    goals: Words  # (instances, 2 (L + 1), WIDTH): counters set for each sample's alpha and beta
    spares: Words  # likewise, for one more than the ones and the zeros that its proof can spare
    counters: Words  # (2 (L + 1), WIDTH): scratch
    used: Words  # (1, WIDTH): a bit for each sample that counts
    size: int
    # If a trace is wanted, these are not empty, and the simulator of a rule fills them in.
    taken: Words  # (instances, n, WIDTH): a bit for each sample that takes the test
    paid: Floats  # (instances, size)
    steps: int  # for each test


def no_samples() -> Samples:
    """Returns samples of the size 0, for a kernel that then works exactly."""
    by_test = np.empty((0, 0, WIDTH), np.uint64)
    rows = np.empty((0, WIDTH), np.uint64)
    return Samples(by_test, by_test, by_test, rows, rows, 0, by_test, np.empty((0, 0)), 1)


# Runs a strategy on the samples of these rows of the batch, adding to their tallies.
Simulator: TypeAlias = Callable[[slice, Samples, Floats], None]


def estimate(batch: Batch, simulators: Sequence[Simulator], samples: int) -> tuple[Floats, Floats]:
    """Returns mean costs and their standard errors, (simulators, m) each, from the same samples."""
    sampler = Sampler(batch, simulators)
    for first in range(0, samples, CHUNK):
        sampler.add(min(CHUNK, samples - first))
    return sampler.means_and_errors()


class Sampler:
    """Takes strategies through the same samples, a chunk at a time."""

    def __init__(self, batch: Batch, simulators: Sequence[Simulator]) -> None:
        self._batch = batch
        self._simulators = simulators
        self._probs = _chances_of_steps(batch)
        self._weights = weights_of_steps(batch)
        counter_rows = 2 * max(int(batch.totals.max()).bit_length() + 1, FEWEST_DIGITS)
        tests = self._probs.shape[1]
        bytes_per_instance = 8 * WIDTH * (tests + 2 * counter_rows)
        at_a_time = min(len(batch), max(1, _CACHE_BYTES // bytes_per_instance))
        self._outcomes = aligned((at_a_time, tests, WIDTH), np.uint64)
        self._goals, self._spares = aligned((2, at_a_time, counter_rows, WIDTH), np.uint64)
        self._counters = aligned((counter_rows, WIDTH), np.uint64)
        self._tallies = np.zeros((len(simulators), len(batch), 4))
        self._count = 0

    def add(self, size: int) -> None:
        """Draws the next samples. Only the last chunk may have fewer than CHUNK."""
        self._simulate(size, are_drawn=True)

    def add_observed(self, points: Ints) -> None:
        """Takes (samples, n) points of the tests as the samples of every instance."""
        batch = self._batch
        assert len(batch) == 1
        for first in range(0, len(points), CHUNK):
            chunk = points[first : first + CHUNK]
            reached = np.zeros((self._probs.shape[1], CHUNK), np.bool_)
            by_step = chunk[:, :, None] >= batch.outcome_points[1:, 0].T
            reached[:, : len(chunk)] = by_step.reshape(len(chunk), -1).T
            self._outcomes[0] = np.packbits(reached, axis=1, bitorder="little").view(np.uint64)
            self._simulate(len(chunk), are_drawn=False)

    def _simulate(self, size: int, *, are_drawn: bool) -> None:
        batch, outcomes = self._batch, self._outcomes
        used = np.packbits(np.arange(CHUNK) < size, bitorder="little").view(np.uint64)[None]
        counters = (self._goals, self._spares, self._counters)
        no_trace = (outcomes[:0], np.empty((0, size)))
        drawn = Samples(outcomes, *counters, used, size, *no_trace, len(batch.chances) - 1)
        words = np.arange(WIDTH, dtype=np.uint64)[None] + np.uint64(self._count // 64)
        for start in range(0, len(batch), len(outcomes)):
            rows = slice(start, start + len(outcomes))
            if are_drawn:
                _draw(np.uint64(batch.key), batch.indices[rows], words, self._probs[rows], drawn)
            _count(batch.cuts[rows], rows_of(self._weights, rows), drawn)
            for simulate, tally in zip(self._simulators, self._tallies, strict=True):
                simulate(rows, drawn, tally[rows])
        self._count += size

    def means_and_errors(self) -> tuple[Floats, Floats]:
        """Returns the mean costs so far and their standard errors, (simulators, m) each."""
        return means_and_errors(self._tallies, self._count)


def _chances_of_steps(batch: Batch) -> Floats:
    """Returns the chance of each step, if the one before it is 1."""
    if not batch.outcomes:
        return batch.p
    at_least = list(accumulate(batch.chances[::-1]))[::-1]
    return by_test_and_step(
        np.divide(higher, lower, out=np.zeros(higher.shape), where=higher > 0)
        for lower, higher in pairwise(at_least)
    )


def weights_of_steps(batch: Batch) -> Ints | None:
    """Returns the points that each step adds, or None if they are all 1."""
    if not batch.outcomes:
        return batch.weights
    rises = np.diff(batch.outcome_points, axis=0)
    return None if (rises == 1).all() else by_test_and_step(rises)


def by_test_and_step(by_step: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """Joins (m, n) arrays, one for each step, into one in which a test's steps are adjacent."""
    values = np.stack(list(by_step), axis=2)
    return values.reshape(len(values), -1)


def means_and_errors(tallies: Floats, samples: int) -> tuple[Floats, Floats]:
    """Returns the means and standard errors of some tallies, which lie along the last axis."""
    _, shift, total, squares = np.moveaxis(tallies, -1, 0)
    variance = np.maximum(squares - total * (total / samples), 0) / (samples - 1)
    return shift + total / samples, np.sqrt(variance / samples)


def rows_of(weights: Ints | None, rows: slice) -> Ints | None:
    """Returns some rows of the weights, if there are any."""
    return None if weights is None else weights[rows]


@inline
def record(tally: Floats, cost: float, samples: int) -> None:
    """Adds samples of one cost to a tally: (count, shift, sum, sum of squares).

    The sums are taken around the first cost seen, so that the variance does not cancel away.
    """
    if tally[0] == 0:
        tally[1] = cost
    tally[0] += samples
    tally[2] += samples * (cost - tally[1])
    tally[3] += samples * (cost - tally[1]) * (cost - tally[1])


@kernel
def record_each(tallies: Floats, costs: Floats) -> None:
    """Adds (instances, samples) costs to the (instances, 4) tallies."""
    for i in range(len(costs)):
        for cost in costs[i]:
            record(tallies[i], cost, 1)


@inline
def bit_of(bits: Words, i: int, test: int, sample: int) -> int:
    """Returns one sample's bit in an array that is laid out like the outcomes."""
    return np.int64(bits[i, test, sample >> 6]) >> (sample & 63) & 1  # type: ignore[return-value]


@inline
def outcome_of(samples: Samples, i: int, test: int, sample: int) -> int:
    """Returns the index of a test's outcome in one sample: how many of its steps are 1."""
    outcome = bit_of(samples.outcomes, i, test * samples.steps, sample)
    for step in range(1, samples.steps):
        outcome += bit_of(samples.outcomes, i, test * samples.steps + step, sample)
    return outcome


@inline
def note_taken(samples: Samples, i: int, test: int, sample: int) -> None:
    """Enters into the trace that one sample takes a test."""
    samples.taken[i, test, sample >> 6] |= np.uint64(1) << np.uint64(sample & 63)


@inline
def _bernoulli(
    key: np.uint64, index: int, test: int, words: Lanes, p: float, among: Lanes
) -> Lanes:
    """Compares some samples' uniform numbers with p, drawing only the digits that matter.

    Six binary digits, for all samples at once, leave one sample in 64 tied with p. Each of those
    gets 32 more. That takes about 8 random bits a sample, and is exact to 2^-38.
    """
    ones = words ^ words
    tied = among
    if p >= 1:
        return tied
    digits = int(p * 2.0**38)
    draw = test << 5
    for pair in range(3):
        first, second = random_words(key, index, streams.OUTCOMES, words, draw + pair)
        for random, place in ((first, 37 - 2 * pair), (second, 36 - 2 * pair)):
            differs = tied & (random ^ spread(digits, place))
            ones = ones | (differs & spread(digits, place))
            tied = tied ^ differs
    for more in range(3, 3 + 16):
        first, second = random_words(key, index, streams.OUTCOMES, words, draw + more)
        for random in (first, first >> 32, second, second >> 32):
            others = tied & (tied - 1)  # all but the lowest tied sample of each word
            is_below = 0 - (((random & 0xFFFFFFFF) - (digits & 0xFFFFFFFF)) >> 63)
            ones = ones | ((tied ^ others) & is_below)
            tied = others
        if not any_bit(tied):
            break
    return ones


@kernel
def _draw(key: np.uint64, indices: Ints, words: Words, p: Floats, samples: Samples) -> None:
    """Fills in the outcomes of `samples`.

    `indices` is (instances,), and `p` is (instances, n x steps). `words` is (1, WIDTH), and numbers
    the words of 64 samples.
    """
    n = p.shape[1]
    parts = WIDTH // NARROW
    narrow_words, narrow = words.reshape(-1, 1, NARROW), samples.outcomes.reshape(-1, 1, NARROW)
    for i in range(len(indices)):
        step = 0
        for test in range(n):
            for part in range(parts):
                numbers = get(narrow_words, part)
                among = numbers | ALL
                if step:
                    among = get(narrow, (i * n + test - 1) * parts + part)
                ones = _bernoulli(key, indices[i], test, numbers, p[i, test], among)
                put(narrow, (i * n + test) * parts + part, ones)
            step = step + 1 if step + 1 < samples.steps else 0


@kernel
def _count(cuts: Ints, weights: Ints | None, samples: Samples) -> None:
    """Fills in the goals and the spares of `samples`, from their outcomes."""
    score = samples.counters
    digits = len(samples.counters) // 2
    for i in range(len(cuts)):
        outcomes, goals = samples.outcomes[i], samples.goals[i]
        for row in range(2 * digits):
            put(score, row, 0)
            put(goals, row, 0)
        total = 0
        for test in range(len(outcomes)):
            total += orders.weight_of(weights, i, test)
            add_weight(score, 0, digits - 1, get(outcomes, test), weights, i, test)
        _set_goals(score, cuts[i], total, goals)
        _set_spares(score, goals, total, samples.spares[i])


@inline
def _set_spares(score: Words, goals: Words, total: int, spares: Words) -> None:
    """Sets the counters to the complements of what the goals' counters hold after every test.

    For the ones that is not (goal + score), and for the zeros (not goal) + score - total.
    """
    digits = len(goals) // 2
    ones_carry = zeros_carry = total_carry = get(score, 0) & 0
    for row in range(digits):
        digit = get(score, row)
        ones, ones_carry = full_adder(get(goals, row), digit, ones_carry)
        zeros, zeros_carry = full_adder(get(goals, digits + row) ^ ALL, digit, zeros_carry)
        zeros, total_carry = full_adder(zeros, spread(-total, row), total_carry)
        put(spares, row, ones ^ ALL)
        put(spares, digits + row, zeros)


@inline
def _set_goals(score: Words, cuts: Ints, total: int, goals: Words) -> None:
    """Sets each sample's two counters, from 0, to count the alpha and the beta of its class."""
    digits = len(goals) // 2
    top = 1 << (digits - 1)
    higher = get(score, 0) & 0  # the samples of the classes above
    for j in range(len(cuts), -1, -1):
        alpha, beta = needs(cuts, j, total)
        reached = higher | ALL  # score >= alpha, judged from the lowest digit up
        for row in range(digits - 1):
            digit = get(score, row)
            reached = (reached & digit) | ((reached | digit) & (spread(alpha, row) ^ ALL))
        inside = reached ^ higher
        higher = reached
        for row in range(digits):
            put(goals, row, get(goals, row) | (inside & spread(top - alpha, row)))
            put(goals, digits + row, get(goals, digits + row) | (inside & spread(top - beta, row)))
