"""The rules that go by a test's gain: `dual-greedy`, and `greedy` with weights.

One walk through the decision tree gives the exact cost, or deals sampled outcomes to the leaves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Flags, Floats, Ints, Words
from ssclass.workers.exact import covers, rules
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.sampling import Samples, Simulator, record

_TIED = 1e-14  # of a test's cost: a smaller residual is rounding


class _Tests(NamedTuple):
    costs: Floats  # (m, n), like the next three
    p: Floats
    q: Floats
    weights: Floats
    cuts: Ints
    is_dual: bool


def _describe(batch: Batch, rows: slice, is_dual: bool) -> _Tests:
    costs, p, q, cuts = (array[rows] for array in batch.arrays)
    return _Tests(costs, p, q, batch.points[rows].astype(np.float64), cuts, is_dual)  # type: ignore[arg-type]


def exact_cost(batch: Batch, *, is_dual: bool) -> Floats:
    if batch.typed and batch.n <= 16:  # doubles lose a cheap test's share in a dear one's residual
        least = np.where(batch.costs > 0, batch.costs, np.inf).min(axis=1)
        if (is_wide := batch.costs.max(axis=1) > 1e6 * least).any():
            costs = exact_cost(replace(batch, typed=()), is_dual=is_dual)
            for row in np.flatnonzero(is_wide):
                rule = (covers.DualGreedy if is_dual else rules.greedy)(batch.typed[row])
                costs[row] = float(rules.rule_cost(batch.typed[row], rule))
            return costs
    nothing = np.empty((0, 0, 0), np.uint64)
    return _walk(_describe(batch, slice(None), is_dual), nothing, 0, np.empty((0, 4)))


def simulator(batch: Batch, *, is_dual: bool) -> Simulator:
    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        _walk(_describe(batch, rows, is_dual), samples.outcomes, samples.size, tallies)

    return simulate


@inline
def _gains(tests: _Tests, i: int, score: float, left: float, gains: Floats) -> int:
    """Fills in each test's expected fall of u v. Returns the lowest open cut, or -1."""
    lowest, weights, p, q = -1, tests.weights[i], tests.p[i], tests.q[i]
    for j in range(tests.cuts.shape[1]):
        u = tests.cuts[i, j] - score
        if 0 < u <= left and not (tests.is_dual and lowest >= 0):
            v, kept = left - u + 1, 1.0 * (lowest >= 0)
            for t in range(len(gains)):
                gain = p[t] * min(weights[t], u) * v + q[t] * u * min(weights[t], v)
                gains[t] = gains[t] * kept + gain
            lowest = j if lowest < 0 else lowest
    return lowest


@inline
def _choose(costs: Floats, before: Floats, gains: Floats, untested: Flags, after: Floats) -> int:
    """The first test with the least residual per gain. All residuals fall by that price."""
    price, chosen = np.inf, -1
    for t in range(len(costs)):
        price = min(price, before[t] / gains[t] if untested[t] else np.inf)
    for t in range(len(costs) - 1, -1, -1):
        rest = before[t] - price * gains[t]
        after[t] = rest if rest > _TIED * costs[t] else 0.0
        chosen = t if untested[t] and after[t] == 0 else chosen
    return chosen


@inline
def _part(outcomes: Words, samples: Ints) -> int:
    """Puts the samples in which a test is 0 first, and counts them."""
    zeros = 0
    for at in range(len(samples)):
        sample = samples[at]
        samples[at], samples[zeros] = samples[zeros], sample
        zeros += 1 - (np.int64(outcomes[sample >> 6]) >> (sample & 63) & 1)
    return zeros


@kernel
def _walk(tests: _Tests, outcomes: Words, size: int, tallies: Floats) -> Floats:
    """With `size` samples it adds to the tallies, and with none it returns the exact costs."""
    m, n = tests.costs.shape
    out, gains, residuals = np.zeros(m), np.zeros(n), np.empty((n + 1, n))
    untested, samples = np.ones(n, np.bool_), np.arange(size)
    # By depth. `turn` is the outcome to follow next, and `spans` cuts up the node's samples.
    score, left, mass, paid = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    taken, turn, cut = (
        np.empty(n + 1, np.int64),
        np.empty(n + 1, np.int64),
        np.empty(n + 1, np.int64),
    )
    spans = np.empty((n + 1, 3), np.int64)
    for i in range(m):
        costs, d = tests.costs[i], 0
        score[0], left[0], mass[0], paid[0], turn[0] = 0.0, tests.weights[i].sum(), 1.0, 0.0, -1
        spans[0, 0], spans[0, 2] = 0, size
        while d >= 0:
            if turn[d] < 0:
                cut[d] = _gains(tests, i, score[d], left[d], gains)
                if cut[d] < 0:
                    if size:
                        record(tallies[i], paid[d], spans[d, 2] - spans[d, 0])
                    d -= 1
                    continue
                goes_on = tests.is_dual and d > 0 and cut[d] == cut[d - 1]
                before = residuals[d - 1] if goes_on else costs
                test = taken[d] = _choose(costs, before, gains, untested, residuals[d])
                untested[test], turn[d] = False, 0
                out[i] += mass[d] * costs[test]
                if size:
                    here = samples[spans[d, 0] : spans[d, 2]]
                    spans[d, 1] = spans[d, 0] + _part(outcomes[i, test], here)
            test, outcome = taken[d], turn[d]
            turn[d] += 1
            if outcome == 2:
                untested[test] = True
                d -= 1
                continue
            chance, weight = (
                tests.p[i, test] if outcome else tests.q[i, test],
                tests.weights[i, test],
            )
            if spans[d, outcome] < spans[d, outcome + 1] if size else chance > 0:
                score[d + 1], left[d + 1] = score[d] + outcome * weight, left[d] - weight
                mass[d + 1], paid[d + 1] = mass[d] * chance, paid[d] + costs[test]
                spans[d + 1, 0], spans[d + 1, 2] = spans[d, outcome], spans[d, outcome + 1]
                d += 1
                turn[d] = -1
    return out
