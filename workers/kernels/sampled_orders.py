"""Takes an order, or one of the paper's verifiers, through the samples of `sampling.py`."""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, Words
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import Lanes, any_bit, count_bits, get, put
from ssclass.workers.kernels.counters import ALL, add_weight, increment, spread
from ssclass.workers.kernels.proofs import keep_later, needs
from ssclass.workers.kernels.sampling import (
    FEWEST_DIGITS,
    Samples,
    Simulator,
    by_test_and_step,
    record,
    rows_of,
    weights_of_steps,
)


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
    weights = weights_of_steps(batch)
    steps = len(batch.chances) - 1
    if steps > 1:
        # A test's first step is charged for it, so its other steps are free.
        costs = by_test_and_step([costs, *[np.zeros(costs.shape)] * (steps - 1)])
        order = by_test_and_step(steps * order + step for step in range(steps))

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        _follow(costs[rows], rows_of(weights, rows), order[rows], samples, tallies)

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
        if weights is None and len(samples.counters) == 2 * FEWEST_DIGITS:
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
        lacks_ones = add_weight(counters, 0, digits, ones, weights, i, order[t])
        lacks_zeros = add_weight(counters, digits, digits, ones ^ ALL, weights, i, order[t])
        stopped[t] = count_bits(((lacks_ones | lacks_zeros) ^ ALL) & get(samples.used, 0))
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
        for_zeros, lacks_zeros = _plus_one(for_zeros, ones ^ ALL)
        proved = proved & ((lacks_ones | lacks_zeros) ^ ALL)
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
        inside = inside & (get(goals, row) ^ spread(start, row) ^ ALL)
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
                increment(counters, 0, digits, get(outcomes, test))
                increment(counters, digits, digits, get(outcomes, test) ^ ALL)
                opening_cost += costs[i, test]
            record(tally, opening_cost, count_bits(inside & _proved(counters, digits)))
            # Phase 2 goes along P1 where ones are short (side 0), and along P0 where zeros are.
            for side in range(2):
                short = inside & (get(counters, (side + 1) * digits - 1) ^ ALL)
                left = keep_later((p1, p0)[side][i], place, alpha + beta, rest)
                paid = opening_cost
                for test in rest[:left]:
                    hits = get(outcomes, test) ^ spread(side, 0)
                    done = short & increment(counters, side * digits, digits, hits)
                    paid += costs[i, test]
                    record(tally, paid, count_bits(done))
                    short = short ^ done
