"""Monte Carlo, with one bit per sample.

A test's outcomes in 1,024 samples are one row of lanes. A count per sample is a *counter*: a few
such rows, one for each binary digit. A counter that starts at 2^L - r, with 2^L above every score,
has its top row set in the samples that have counted r.
No floating-point work is done per sample.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ssclass.workers import streams
from ssclass.workers.batch import Batch, Floats, Ints, Words
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import (
    NARROW,
    WIDTH,
    Lanes,
    aligned,
    any_bit,
    count_bits,
    get,
    put,
)
from ssclass.workers.kernels.philox import random_words
from ssclass.workers.kernels.proofs import keep_later, needs

CHUNK = 64 * WIDTH
_ALL = np.uint64(2**64 - 1)
_CACHE_BYTES = 2**19


class Samples(NamedTuple):
    """Up to CHUNK samples of each of a few instances."""

    outcomes: Words  # (instances, n, WIDTH)
    goals: Words  # (instances, 2 (L + 1), WIDTH): counters set for each sample's alpha and beta
    counters: Words  # (2 (L + 1), WIDTH): scratch
    used: Words  # (1, WIDTH): a bit for each sample that counts
    size: int


# Runs a strategy on the samples of these rows of the batch, adding to their tallies.
Simulator: TypeAlias = Callable[[slice, Samples, Floats], None]


def estimate(batch: Batch, simulators: Sequence[Simulator], samples: int) -> tuple[Floats, Floats]:
    """Mean costs and their standard errors, (simulators, m) each, from the same samples."""
    rows_of_counters = 2 * (int(batch.totals.max()).bit_length() + 1)
    step = min(len(batch), max(1, _CACHE_BYTES // (8 * WIDTH * (batch.n + rows_of_counters))))
    outcomes = aligned((step, batch.n, WIDTH), np.uint64)
    goals = aligned((step, rows_of_counters, WIDTH), np.uint64)
    counters = aligned((rows_of_counters, WIDTH), np.uint64)
    tallies = np.zeros((len(simulators), len(batch), 4))
    for first in range(0, samples, CHUNK):
        size = min(CHUNK, samples - first)
        used = np.packbits(np.arange(CHUNK) < size, bitorder="little").view(np.uint64)[None]
        drawn = Samples(outcomes, goals, counters, used, size)
        words = np.arange(WIDTH, dtype=np.uint64)[None] + np.uint64(first // 64)
        for start in range(0, len(batch), step):
            rows = slice(start, start + step)
            key, indices = np.uint64(batch.key), batch.indices[rows]
            _draw(key, indices, words, batch.p[rows], batch.cuts[rows], _some(batch, rows), drawn)
            for simulate, tally in zip(simulators, tallies, strict=True):
                simulate(rows, drawn, tally[rows])
    _, shift, total, squares = np.moveaxis(tallies, 2, 0)
    variance = np.maximum(squares - total * (total / samples), 0) / (samples - 1)
    return shift + total / samples, np.sqrt(variance / samples)


def _some(batch: Batch, rows: slice) -> Ints | None:
    return None if batch.weights is None else batch.weights[rows]


@inline
def record(tally: Floats, cost: float, samples: int) -> None:
    """Adds samples of one cost to (count, shift, sum, sum of squares).

    The sums are taken around the first cost seen, so that the variance does not cancel away.
    """
    if tally[0] == 0:
        tally[1] = cost
    tally[0] += samples
    tally[2] += samples * (cost - tally[1])
    tally[3] += samples * (cost - tally[1]) * (cost - tally[1])


@kernel
def record_each(tallies: Floats, costs: Floats) -> None:
    """Adds (instances, samples) costs."""
    for i in range(len(costs)):
        for cost in costs[i]:
            record(tallies[i], cost, 1)


@inline
def spread(number: int, digit: int) -> np.uint64:
    """One binary digit of a number, in every sample."""
    return np.uint64(-(number >> digit & 1))


@inline
def _increment(counters: Words, first: int, digits: int, carry: Lanes) -> Lanes:
    """Adds 1 in the samples of `carry`, and returns the counter's top row."""
    top = carry
    for row in range(first, first + digits):
        top = get(counters, row) ^ carry
        carry = carry & (top ^ _ALL)
        put(counters, row, top)
    return top


@inline
def _add(
    counters: Words, first: int, digits: int, where: Lanes, weights: Ints | None, i: int, test: int
) -> Lanes:
    """Adds the test's weight in some samples, and returns the counter's top row."""
    if weights is None:
        return _increment(counters, first, digits, where)
    top = carry = where ^ where
    for digit in range(digits):
        old, more = get(counters, first + digit), where & spread(weights[i, test], digit)
        top = old ^ more ^ carry
        carry = (old & more) | (carry & (old ^ more))
        put(counters, first + digit, top)
    return top


@inline
def _bernoulli(key: np.uint64, index: int, test: int, words: Lanes, p: float) -> Lanes:
    """Compares each sample's uniform number with p, drawing only the digits that matter.

    Six binary digits, for all samples at once, leave one sample in 64 tied with p. Each of those
    gets 32 more. That takes about 8 random bits a sample, and is exact to 2^-38.
    """
    ones = words ^ words
    tied = ones ^ _ALL
    if p >= 1:
        return tied
    digits, draw = int(p * 2.0**38), test << 5
    for pair in range(3):
        first, second = random_words(key, index, streams.OUTCOMES, words, draw + pair)
        for random, place in ((first, 37 - 2 * pair), (second, 36 - 2 * pair)):
            differs = tied & (random ^ spread(digits, place))
            ones, tied = ones | (differs & spread(digits, place)), tied ^ differs
    for more in range(3, 3 + 16):
        first, second = random_words(key, index, streams.OUTCOMES, words, draw + more)
        for random in (first, first >> 32, second, second >> 32):
            others = tied & (tied - 1)  # all but the lowest tied sample of each word
            is_below = 0 - (((random & 0xFFFFFFFF) - (digits & 0xFFFFFFFF)) >> 63)
            ones, tied = ones | ((tied ^ others) & is_below), others
        if not any_bit(tied):
            break
    return ones


@kernel
def _draw(
    key: np.uint64,
    indices: Ints,
    words: Words,
    p: Floats,
    cuts: Ints,
    weights: Ints | None,
    samples: Samples,
) -> None:
    n, score, digits = p.shape[1], samples.counters, len(samples.counters) // 2
    top, parts = 1 << digits - 1, WIDTH // NARROW
    narrow_words, narrow = words.reshape(-1, 1, NARROW), samples.outcomes.reshape(-1, 1, NARROW)
    for i in range(len(indices)):
        outcomes, goals = samples.outcomes[i], samples.goals[i]
        for row in range(2 * digits):
            put(score, row, 0)
            put(goals, row, 0)
        total = 0
        for test in range(n):
            total += orders.weight_of(weights, i, test)
            for part in range(parts):
                ones = _bernoulli(key, indices[i], test, get(narrow_words, part), p[i, test])
                put(narrow, (i * n + test) * parts + part, ones)
            _add(score, 0, digits - 1, get(outcomes, test), weights, i, test)
        higher = get(words, 0) & 0
        for j in range(cuts.shape[1], -1, -1):
            alpha, beta = needs(cuts[i], j, total)
            reached = higher | _ALL  # score >= alpha, judged from the lowest digit up
            for row in range(digits - 1):
                digit = get(score, row)
                reached = (reached & digit) | ((reached | digit) & (spread(alpha, row) ^ _ALL))
            inside, higher = reached ^ higher, reached
            for row in range(digits):
                put(goals, row, get(goals, row) | (inside & spread(top - alpha, row)))
                zeros = get(goals, digits + row) | (inside & spread(top - beta, row))
                put(goals, digits + row, zeros)


def order_simulator(batch: Batch, order: Ints) -> Simulator:
    return lambda rows, samples, tallies: _follow(
        batch.costs[rows], _some(batch, rows), order[rows], samples, tallies
    )


@kernel
def _follow(
    costs: Floats, weights: Ints | None, order: Ints, samples: Samples, tallies: Floats
) -> None:
    """A sample stops once it has shown the ones and the zeros that prove its class."""
    counters, digits = samples.counters, len(samples.counters) // 2
    for i in range(len(costs)):
        outcomes, goals, tally = samples.outcomes[i], samples.goals[i], tallies[i]
        for row in range(2 * digits):
            put(counters, row, get(goals, row))
        proved = get(counters, digits - 1) & get(counters, 2 * digits - 1)
        paid, stopped = 0.0, count_bits(proved & get(samples.used, 0))
        record(tally, paid, stopped)
        for test in order[i]:
            if stopped == samples.size:
                break
            ones = get(outcomes, test)
            proved = _add(counters, 0, digits, ones, weights, i, test)
            proved = proved & _add(counters, digits, digits, ones ^ _ALL, weights, i, test)
            paid += costs[i, test]
            now = count_bits(proved & get(samples.used, 0))
            record(tally, paid, now - stopped)
            stopped = now


def verifier_simulator(batch: Batch, opening: Ints) -> Simulator:
    arrays = batch.costs, batch.cuts, opening, orders.ones_first(batch), orders.zeros_first(batch)

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        costs, cuts, first, p1, p0 = (array[rows] for array in arrays)
        _verify(costs, cuts, first, p1, p0, samples, tallies)  # type: ignore[arg-type]

    return simulate


@kernel
def _verify(
    costs: Floats, cuts: Ints, opening: Ints, p1: Ints, p0: Ints, samples: Samples, tallies: Floats
) -> None:
    """Algorithm 1 of the paper, on the samples of each class in turn."""
    n, counters, digits = costs.shape[1], samples.counters, len(samples.counters) // 2
    place, rest = np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(len(costs)):
        outcomes, goals, tally = samples.outcomes[i], samples.goals[i], tallies[i]
        for t in range(n):
            place[opening[i, t]] = t
        for j in range(cuts.shape[1] + 1):
            alpha, beta = needs(cuts[i], j, n)
            inside = get(samples.used, 0)
            for row in range(digits):
                inside = inside & (get(goals, row) ^ spread((1 << digits - 1) - alpha, row) ^ _ALL)
            if not any_bit(inside):
                continue
            for row in range(2 * digits):
                put(counters, row, get(goals, row))
            opening_cost = 0.0
            for test in opening[i, : alpha + beta]:
                _increment(counters, 0, digits, get(outcomes, test))
                _increment(counters, digits, digits, get(outcomes, test) ^ _ALL)
                opening_cost += costs[i, test]
            proved = get(counters, digits - 1) & get(counters, 2 * digits - 1)
            record(tally, opening_cost, count_bits(inside & proved))
            for side in range(2):  # short of ones, then of zeros
                short = inside & (get(counters, (side + 1) * digits - 1) ^ _ALL)
                paid, left = opening_cost, keep_later((p1, p0)[side][i], place, alpha + beta, rest)
                for test in rest[:left]:
                    found = get(outcomes, test) ^ spread(side, 0)
                    done = short & _increment(counters, side * digits, digits, found)
                    paid += costs[i, test]
                    record(tally, paid, count_bits(done))
                    short = short ^ done
