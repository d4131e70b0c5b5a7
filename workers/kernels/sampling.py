"""Monte Carlo, with one bit per sample.

A test's outcomes in 1,024 samples are one row of lanes. A count per sample is a *counter*: a few
such rows, one for each binary digit. A counter that starts at 2^L - r, with 2^L above every score,
has its top row set in the samples that have counted r.
No floating-point work is done per sample.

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
    count_bits,
    get,
    put,
)
from ssclass.workers.kernels.basics.philox import random_words
from ssclass.workers.kernels.proofs import keep_later, needs

CHUNK = 64 * WIDTH
_ALL = np.uint64(2**64 - 1)
_CACHE_BYTES = 2**20
_FEWEST_DIGITS = 5  # of a counter. So many stay in the processor's registers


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
        self._weights = _weights_of_steps(batch)
        counter_rows = 2 * max(int(batch.totals.max()).bit_length() + 1, _FEWEST_DIGITS)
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
            _count(batch.cuts[rows], _rows_of(self._weights, rows), drawn)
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
    return _by_test_and_step(
        np.divide(higher, lower, out=np.zeros(higher.shape), where=higher > 0)
        for lower, higher in pairwise(at_least)
    )


def _weights_of_steps(batch: Batch) -> Ints | None:
    """Returns the points that each step adds, or None if they are all 1."""
    if not batch.outcomes:
        return batch.weights
    rises = np.diff(batch.outcome_points, axis=0)
    return None if (rises == 1).all() else _by_test_and_step(rises)


def _by_test_and_step(by_step: Iterable[NDArray[Any]]) -> NDArray[Any]:
    values = np.stack(list(by_step), axis=2)
    return values.reshape(len(values), -1)


def means_and_errors(tallies: Floats, samples: int) -> tuple[Floats, Floats]:
    """Returns the means and standard errors of some tallies, which lie along the last axis."""
    _, shift, total, squares = np.moveaxis(tallies, -1, 0)
    variance = np.maximum(squares - total * (total / samples), 0) / (samples - 1)
    return shift + total / samples, np.sqrt(variance / samples)


def _rows_of(weights: Ints | None, rows: slice) -> Ints | None:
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
def spread(number: int, digit: int) -> np.uint64:
    """Returns a word that has one binary digit of a number in every sample."""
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
def _full_adder(first: Lanes, second: Lanes, carry: Lanes) -> tuple[Lanes, Lanes]:
    """Returns one binary digit of a sum, and the carry to the next."""
    return first ^ second ^ carry, (first & second) | (carry & (first ^ second))


@inline
def _add(
    counters: Words, first: int, digits: int, where: Lanes, weights: Ints | None, i: int, test: int
) -> Lanes:
    """Adds the test's weight in some samples, and returns the counter's top row."""
    if weights is None:
        return _increment(counters, first, digits, where)
    top = carry = where ^ where
    for digit in range(digits):
        more = where & spread(weights[i, test], digit)
        top, carry = _full_adder(get(counters, first + digit), more, carry)
        put(counters, first + digit, top)
    return top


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
                among = numbers | _ALL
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
            _add(score, 0, digits - 1, get(outcomes, test), weights, i, test)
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
        ones, ones_carry = _full_adder(get(goals, row), digit, ones_carry)
        zeros, zeros_carry = _full_adder(get(goals, digits + row) ^ _ALL, digit, zeros_carry)
        zeros, total_carry = _full_adder(zeros, spread(-total, row), total_carry)
        put(spares, row, ones ^ _ALL)
        put(spares, digits + row, zeros)


@inline
def _set_goals(score: Words, cuts: Ints, total: int, goals: Words) -> None:
    """Sets each sample's two counters, from 0, to count the alpha and the beta of its class."""
    digits = len(goals) // 2
    top = 1 << (digits - 1)
    higher = get(score, 0) & 0  # the samples of the classes above
    for j in range(len(cuts), -1, -1):
        alpha, beta = needs(cuts, j, total)
        reached = higher | _ALL  # score >= alpha, judged from the lowest digit up
        for row in range(digits - 1):
            digit = get(score, row)
            reached = (reached & digit) | ((reached | digit) & (spread(alpha, row) ^ _ALL))
        inside = reached ^ higher
        higher = reached
        for row in range(digits):
            put(goals, row, get(goals, row) | (inside & spread(top - alpha, row)))
            put(goals, digits + row, get(goals, digits + row) | (inside & spread(top - beta, row)))


@inline
def _restart(counters: Words, goals: Words) -> None:
    for row in range(len(counters)):
        put(counters, row, get(goals, row))


@inline
def _proved(counters: Words, digits: int) -> Lanes:
    """Returns the samples that have counted both their ones and their zeros."""
    return get(counters, digits - 1) & get(counters, 2 * digits - 1)


def order_simulator(batch: Batch, order: Ints) -> Simulator:
    """Returns the simulator of (m, n) orders."""
    costs = batch.costs
    weights = _weights_of_steps(batch)
    steps = len(batch.chances) - 1
    if steps > 1:
        # A test's first step is charged for it, so its other steps are free.
        costs = _by_test_and_step([costs, *[np.zeros(costs.shape)] * (steps - 1)])
        order = _by_test_and_step(steps * order + step for step in range(steps))

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        _follow(costs[rows], _rows_of(weights, rows), order[rows], samples, tallies)

    return simulate


@kernel
def _follow(
    costs: Floats, weights: Ints | None, order: Ints, samples: Samples, tallies: Floats
) -> None:
    """Follows an order. A sample stops once it has shown the ones and zeros that prove its class.

    It is quicker to go backwards, and drop tests for as long as some sample can spare them.
    `tallies` is (instances, 4), and the other arrays are (instances, n).
    """
    n = costs.shape[1]
    stopped = np.empty(n + 1, np.int64)  # how many samples need at most so many tests
    stopped[n] = samples.size
    for i in range(len(costs)):
        tally = tallies[i]
        if weights is None and len(samples.counters) == 2 * _FEWEST_DIGITS:
            fewest = _drop_in_registers(order[i], samples, i, stopped)
        else:
            fewest = _drop_tests(order[i], weights, samples, i, stopped)
        paid = 0.0
        for t in range(fewest):
            paid += get(costs[i], order[i, t])
        record(tally, paid, stopped[fewest])
        shift, total, squares = tally[1], tally[2], tally[3]  # as in `record`, but in registers
        for t in range(fewest, n):
            paid += get(costs[i], order[i, t])
            term = (stopped[t + 1] - stopped[t]) * (paid - shift)
            total += term
            squares += term * (paid - shift)
        tally[0] += samples.size - stopped[fewest]
        tally[2], tally[3] = total, squares


@inline
def _drop_tests(order: Ints, weights: Ints | None, samples: Samples, i: int, stopped: Ints) -> int:
    """Fills in `stopped` from its end, and returns the fewest tests that any sample needs."""
    counters = samples.counters
    digits = len(counters) // 2
    _restart(counters, samples.spares[i])
    for t in range(len(order) - 1, -1, -1):
        ones = get(samples.outcomes[i], order[t])
        lacks_ones = _add(counters, 0, digits, ones, weights, i, order[t])
        lacks_zeros = _add(counters, digits, digits, ones ^ _ALL, weights, i, order[t])
        stopped[t] = count_bits(((lacks_ones | lacks_zeros) ^ _ALL) & get(samples.used, 0))
        if not stopped[t]:
            return t + 1
    return 0


@inline
def _plus_one(digits: tuple[Lanes, ...], where: Lanes) -> tuple[tuple[Lanes, ...], Lanes]:
    """Adds 1 to a number of four digits in some samples, and also returns where that overflows."""
    a, b, c, d = digits
    to_b = a & where
    to_c = b & to_b
    to_d = c & to_c
    return (a ^ where, b ^ to_b, c ^ to_c, d ^ to_d), d & to_d


@inline
def _drop_in_registers(order: Ints, samples: Samples, i: int, stopped: Ints) -> int:
    """Does what `_drop_tests` does, for up to 15 tests without weights."""
    spares = samples.spares[i]
    for_ones: tuple[Lanes, ...] = get(spares, 0), get(spares, 1), get(spares, 2), get(spares, 3)
    for_zeros: tuple[Lanes, ...] = get(spares, 5), get(spares, 6), get(spares, 7), get(spares, 8)
    proved = get(samples.used, 0)
    for t in range(len(order) - 1, -1, -1):
        ones = get(samples.outcomes[i], order[t])
        for_ones, lacks_ones = _plus_one(for_ones, ones)
        for_zeros, lacks_zeros = _plus_one(for_zeros, ones ^ _ALL)
        proved = proved & ((lacks_ones | lacks_zeros) ^ _ALL)
        stopped[t] = count_bits(proved)
        if not stopped[t]:
            return t + 1
    return 0


def verifier_simulator(batch: Batch, opening: Ints) -> Simulator:
    """Returns the simulator of the paper's Algorithm 1, whose phase 1 follows `opening`."""
    p1 = orders.ones_first(batch)
    p0 = orders.zeros_first(batch)

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        costs = batch.costs[rows]
        _verify(costs, batch.cuts[rows], opening[rows], p1[rows], p0[rows], samples, tallies)

    return simulate


@inline
def _in_class(goals: Words, used: Lanes, alpha: int) -> Lanes:
    """Returns the samples whose goal is alpha ones."""
    digits = len(goals) // 2
    start = (1 << (digits - 1)) - alpha
    inside = used
    for row in range(digits):
        inside = inside & (get(goals, row) ^ spread(start, row) ^ _ALL)
    return inside


@kernel
def _verify(
    costs: Floats, cuts: Ints, opening: Ints, p1: Ints, p0: Ints, samples: Samples, tallies: Floats
) -> None:
    """Runs Algorithm 1 of the paper on the samples of each class in turn.

    `cuts` is (instances, classes - 1), `tallies` is (instances, 4), and the rest (instances, n).
    """
    n = costs.shape[1]
    counters = samples.counters
    digits = len(counters) // 2
    place = np.empty(n, np.int64)
    rest = np.empty(n, np.int64)
    for i in range(len(costs)):
        outcomes, goals, tally = samples.outcomes[i], samples.goals[i], tallies[i]
        for t in range(n):
            place[opening[i, t]] = t
        for j in range(cuts.shape[1] + 1):
            alpha, beta = needs(cuts[i], j, n)
            inside = _in_class(goals, get(samples.used, 0), alpha)
            if not any_bit(inside):
                continue
            # Phase 1 takes the first alpha + beta tests.
            _restart(counters, goals)
            opening_cost = 0.0
            for test in opening[i, : alpha + beta]:
                _increment(counters, 0, digits, get(outcomes, test))
                _increment(counters, digits, digits, get(outcomes, test) ^ _ALL)
                opening_cost += costs[i, test]
            record(tally, opening_cost, count_bits(inside & _proved(counters, digits)))
            # Phase 2 goes along P1 where ones are short (side 0), and along P0 where zeros are.
            for side in range(2):
                short = inside & (get(counters, (side + 1) * digits - 1) ^ _ALL)
                left = keep_later((p1, p0)[side][i], place, alpha + beta, rest)
                paid = opening_cost
                for test in rest[:left]:
                    hits = get(outcomes, test) ^ spread(side, 0)
                    done = short & _increment(counters, side * digits, digits, hits)
                    paid += costs[i, test]
                    record(tally, paid, count_bits(done))
                    short = short ^ done
