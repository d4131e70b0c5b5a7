"""The split bound and a strategy's excess over it, as in docs/mathematics/split-bound.md."""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.constants import HIGHEST_MARKUP, THETA_STEPS
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import get
from ssclass.workers.kernels.orders import flush
from ssclass.workers.kernels.proofs import needs
from ssclass.workers.kernels.sampling import Samples, bit_of

_SURCHARGE, _AS_A_ONE, _AS_A_ZERO = range(3)


class _Split(NamedTuple):
    bounds: Floats  # (m,)
    steps: Ints  # (m, n): the best theta for each sum of the other tests, times THETA_STEPS
    sequences: Ints  # (THETA_STEPS + 1, m, n): the tests by rising c / d


def bound(batch: Batch) -> Floats:
    """Returns the (m,) bounds."""
    return _split(batch).bounds


def excesses(batch: Batch, samples: Samples) -> tuple[Floats, Floats]:
    """Returns the (m,) bounds, and the (m, samples) excesses of the strategy that left a trace."""
    split = _split(batch)
    return split.bounds, _excesses(*batch.arrays, split, samples)


def _split(batch: Batch) -> _Split:
    thetas = np.arange(THETA_STEPS + 1)[:, None, None] / THETA_STEPS
    divisors = thetas * batch.p + (1 - thetas) * batch.q
    costs = np.broadcast_to(batch.costs, divisors.shape)
    sequences = orders.by_ratio(costs.reshape(-1, batch.n), divisors.reshape(-1, batch.n))
    sequences = sequences.reshape(divisors.shape)
    return _Split(*_best_terms(*batch.arrays, sequences), sequences)


@inline
def _share(theta: float, p: float, q: float) -> float:
    """Returns the share of a test's cost that it is charged through its ones: theta p / d."""
    divisor = theta * p + (1 - theta) * q
    return theta * p / divisor if divisor > 0 else theta


@kernel
def _best_terms(
    costs: Floats, p: Floats, q: Floats, cuts: Ints, sequences: Ints
) -> tuple[Floats, Ints]:
    """Returns the bounds and the steps of `_Split`. The zeros' part mirrors that of the ones."""
    m, n = costs.shape
    bounds = np.zeros(m)
    steps = np.zeros((m, n), np.int64)
    best = np.empty(n)
    is_cut, parts = np.empty((2, n + 1)), np.empty((2, n))
    tables = np.empty((3, n + 2))
    for i in range(m):
        best[:] = 0.0
        is_cut[:] = 0.0
        for cut in cuts[i]:
            is_cut[0, n + 1 - cut] = is_cut[1, cut] = 1.0
        for step in range(THETA_STEPS + 1):
            for side in range(2):
                theta = (step if side else THETA_STEPS - step) / THETA_STEPS
                hit, miss = (p[i], q[i]) if side else (q[i], p[i])
                order = sequences[step, i]
                _ones_of_the_proof(
                    costs[i], hit, miss, theta, order, is_cut[side], tables, parts[side]
                )
            for s in range(n):
                term = parts[1, s] + parts[0, n - 1 - s]
                if term > best[s]:
                    best[s], steps[i, s] = term, step
        for s in range(n):
            bounds[i] += best[s]
    return bounds, steps


@inline
def _ones_of_the_proof(
    costs: Floats,
    p: Floats,
    q: Floats,
    theta: float,
    order: Ints,
    is_cut: Floats,
    tables: Floats,
    out: Floats,
) -> None:
    """Sets out[s] to the part of B_s that comes from the ones, for all classes in one pass.

    A one is in the proof if the count k of the other ones reaches a cut after it. Its mean charge x
    is *pending* until then, and *counted* from then on. With `cut` for whether k is one,

        counted'(k) = q counted(k) + p counted(k - 1) + p cut pending(k - 1)
        pending'(k) = q pending(k) + p (1 - cut) pending(k - 1) + x P(k)

    `tables` is (3, n + 2), and holds these two and P. They grow downwards, as in `add_test`.
    """
    n = len(order)
    tables[:] = 0.0
    tables[2, n] = 1.0
    for t, test in enumerate(order):
        one, zero = p[test], q[test]
        charge = costs[test] * _share(theta, one, zero)
        start = n - 1 - t
        counted, pending, chances = tables[0, start:], tables[1, start:], tables[2, start:]
        for k in range(t + 2):
            counted[k] = flush(
                zero * get(counted, k + 1) + one * (counted[k] + is_cut[k] * pending[k])
            )
        for k in range(t + 2):
            carried = zero * get(pending, k + 1) + one * (1 - is_cut[k]) * pending[k]
            pending[k] = flush(carried + charge * get(chances, k + 1))
        for k in range(t + 2):
            chances[k] = flush(zero * get(chances, k + 1) + one * chances[k])
    for s in range(n):
        out[s] = tables[0, s] + is_cut[s + 1] * tables[1, s]


@inline
def _fill_charges(
    costs: Floats, p: Floats, q: Floats, theta: float, order: Ints, charges: Floats
) -> None:
    """Fills a (2, n, 3) table, by outcome and place in the order.

    It has what a taken test is charged beyond its cost, and what it adds to the proof if the ones
    before it are too few, and if the zeros are. A test with a high markup gets the means of these.
    """
    for place, test in enumerate(order):
        cost = costs[test]
        divisor = theta * p[test] + (1 - theta) * q[test]
        for outcome in range(2):
            entry = charges[outcome, place]
            if divisor * HIGHEST_MARKUP < max(theta, 1 - theta):
                entry[_SURCHARGE] = 0.0
                entry[_AS_A_ONE] = cost * _share(theta, p[test], q[test])
                entry[_AS_A_ZERO] = cost - entry[_AS_A_ONE]
            else:
                charge = cost * (theta if outcome else 1 - theta) / divisor
                entry[_SURCHARGE] = charge - cost
                entry[_AS_A_ONE] = charge if outcome else 0.0
                entry[_AS_A_ZERO] = 0.0 if outcome else charge


@kernel
def _excesses(
    costs: Floats, p: Floats, q: Floats, cuts: Ints, split: _Split, samples: Samples
) -> Floats:
    """Returns what each sample is charged, less its cheapest proof, as (m, samples)."""
    m, n = costs.shape
    out = samples.paid.copy()
    charges = np.empty((THETA_STEPS + 1, 2, n, 3))
    outcomes, taken = np.empty(n, np.int64), np.empty(n)
    for i in range(m):
        for step in range(THETA_STEPS + 1):
            order = split.sequences[step, i]
            _fill_charges(costs[i], p[i], q[i], step / THETA_STEPS, order, charges[step])
        for sample in range(samples.size):
            score = 0
            for test in range(n):
                outcomes[test] = bit_of(samples.outcomes, i, test, sample)
                taken[test] = bit_of(samples.taken, i, test, sample)
                score += outcomes[test]
            j = 0
            while j < cuts.shape[1] and cuts[i, j] <= score:
                j += 1
            alpha, beta = needs(cuts[i], j, n)
            for side in range(2):
                change = 0.0
                if (score == alpha) if side else (n - score == beta):  # these are all pivotal
                    for test in range(n):
                        change -= costs[i, test] * (outcomes[test] == side)
                else:
                    step = split.steps[i, score - side]
                    ones = 0
                    for place in range(n):
                        test = split.sequences[step, i, place]
                        term = get(taken, test) * charges[step, side, place, _SURCHARGE]
                        term -= (ones < alpha) * charges[step, side, place, _AS_A_ONE]
                        term -= (place - ones < beta) * charges[step, side, place, _AS_A_ZERO]
                        change += term * (get(outcomes, test) == side)
                        ones += get(outcomes, test)
                out[i, sample] += change
    return out
