"""The optimum with a set-up cost, against NumPy and against a plain Numba loop."""

from functools import partial
from pathlib import Path

import numba
import numpy as np
from racing import best_times, draw

from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Floats, Ints


def numpy_opt(batch: Batch) -> Floats:
    """For each set, all rounds that end there at once: vectorized over them, scores and batch."""
    n = batch.n
    costs, p, q = (np.ascontiguousarray(array.T) for array in batch.arrays[:3])
    class_of = (np.arange(n + 1)[:, None, None] >= batch.cuts).sum(axis=2)
    values = np.full((2**n, n + 1, len(batch)), np.inf)
    for tested in range(2**n - 1, -1, -1):
        size = tested.bit_count()
        is_undecided = class_of[: size + 1] != class_of[n - size :]
        means = np.where(is_undecided, values[tested, : size + 1], 0)[None]
        if tested == 0:
            return np.asarray(means[0, 0])
        beginnings = np.array([tested])
        prices = batch.setups[None]
        for test in (test for test in range(n) if tested >> test & 1):
            with_it = q[test] * means
            with_it[:, :-1] += p[test] * means[:, 1:]
            means = np.concatenate([means, with_it])
            beginnings = np.concatenate([beginnings, beginnings ^ 1 << test])
            prices = np.concatenate([prices, prices + costs[test]])
        offers = means[1:, :size] + prices[1:, None]
        values[beginnings[1:], :size] = np.minimum(values[beginnings[1:], :size], offers)
    raise AssertionError("the loop ends at the empty set")


@numba.njit
def _plain_opt(costs: Floats, p: Floats, cuts: Ints, setup: float) -> float:
    """Walks the rounds that end at each set depth first, one score at a time."""
    n = len(costs)
    class_of = np.searchsorted(cuts, np.arange(n + 1), side="right")
    values = np.full((1 << n, n + 1), np.inf)
    means = np.empty((n + 1, n + 1))
    sets = np.empty(n + 1, np.int64)
    next_test = np.empty(n + 1, np.int64)
    prices = np.empty(n + 1)
    for tested in range((1 << n) - 1, -1, -1):
        size = 0
        for test in range(n):
            size += tested >> test & 1
        for k in range(size + 1):
            means[0, k] = values[tested, k] if class_of[k] != class_of[k + n - size] else 0.0
        depth = 0
        sets[0], next_test[0], prices[0] = tested, 0, setup
        while depth >= 0:
            test = next_test[depth]
            while test < n and not tested >> test & 1:
                test += 1
            if test == n:
                depth -= 1
                continue
            next_test[depth] = next_test[depth + 1] = test + 1
            sets[depth + 1] = beginning = sets[depth] ^ 1 << test
            prices[depth + 1] = price = prices[depth] + costs[test]
            for k in range(size - depth):
                mean = p[test] * means[depth, k + 1] + (1 - p[test]) * means[depth, k]
                means[depth + 1, k] = mean
                values[beginning, k] = min(values[beginning, k], price + mean)
            depth += 1
    return means[0, 0]


def plain_opt(batch: Batch) -> Floats:
    """Returns the optima from the plain loop, one instance at a time."""
    rows = zip(batch.costs, batch.p, batch.cuts, batch.setups, strict=True)
    return np.array([_plain_opt(*row) for row in rows])


def race(_: Path) -> None:
    """All sides get the same instances, and must agree before they are timed."""
    ours = kernels.optima.in_rounds.opt
    for n, count in (10, 64), (12, 16), (15, 6), (18, 1):
        others = [side for side, most in ((plain_opt, 15), (numpy_opt, 12)) if n <= most]
        batch = draw(n, count, setup="per-test(5)")
        sides = (ours, *others)
        assert all(np.allclose(side(batch), ours(batch), rtol=1e-12) for side in others)
        our_time, *times = best_times(*((partial(side, batch), count) for side in sides))
        ratios = [
            f"{side.__name__} {time * 1e3:.3g} ms, {time / our_time:.1f} x"
            for side, time in zip(others, times, strict=True)
        ]
        print(f"opt in rounds, n = {n}: {our_time * 1e3:.3g} ms", *ratios, sep="; ")
