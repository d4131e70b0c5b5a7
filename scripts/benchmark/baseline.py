"""The fastest plain NumPy that we could write for the two main kernels."""

from functools import cache
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssclass.workers.batch import Batch, Floats, Ints


def monte_carlo(batch: Batch, orders: list[Ints], samples: int) -> tuple[Floats, Floats]:
    """One array of outcomes per instance, in narrow types, and a cumulative sum per order."""
    generator, n = np.random.default_rng(0), batch.n
    means, errors = np.empty((2, len(orders), len(batch)))
    narrow = np.int8 if batch.totals.max() < 127 else np.int16
    steps, scores = np.arange(1, n + 1, dtype=narrow)[:, None], np.arange(batch.totals.max() + 1)
    totals, weights = batch.totals.tolist(), batch.points.astype(narrow)[:, :, None]
    # For each rise from one level to the next: the chance of getting that far, and its points.
    tails = batch.chances[:0:-1].cumsum(axis=0)[::-1, :, :, None].astype(np.float32)
    rises = np.diff(batch.outcome_points, axis=0).astype(narrow)[:, :, :, None]
    are_unit = (rises == 1).all()
    for i, cuts in enumerate(batch.cuts):
        has_risen = (generator.random((n, samples), np.float32) < tails[:, i]).view(np.int8)
        gains = has_risen if are_unit else has_risen * rises[:, i]
        outcomes = gains[0] if len(gains) == 1 else gains.sum(axis=0, dtype=narrow)
        edges = np.array([0, *cuts, totals[i] + 1])
        class_of = np.searchsorted(cuts, scores, side="right")
        score = outcomes.sum(axis=0, dtype=narrow)
        alpha = edges[class_of].astype(narrow).take(score)
        beta = (totals[i] + 1 - edges[class_of + 1]).astype(narrow).take(score)
        for s, order in enumerate(orders):
            ones = np.cumsum(outcomes[order[i]], axis=0, dtype=narrow)
            if batch.weights is not None:
                steps = np.cumsum(weights[i, order[i]], axis=0, dtype=narrow)
            undecided = (ones < alpha) | (steps - ones < beta)
            stops = np.bincount(undecided.sum(axis=0, dtype=narrow), minlength=n)
            paid = np.cumsum(batch.costs[i, order[i]])
            means[s, i] = mean = stops @ paid / samples
            errors[s, i] = np.sqrt(stops @ (paid - mean) ** 2 / (samples - 1) / samples)
    return means, errors


def opt(batch: Batch) -> Floats:
    """The recursion over sets, vectorized over the batch and over the count of ones."""
    n, m = batch.n, len(batch)
    costs, p, q = (np.ascontiguousarray(array.T) for array in batch.arrays[:3])
    class_of = (np.arange(n + 1)[:, None, None] >= batch.cuts).sum(axis=2)
    later = {2**n - 1: np.zeros((n + 1, m))}
    for t in range(n - 1, -1, -1):
        undecided = (class_of[: t + 1] != class_of[n - t :]).astype(float)
        level, (option, other) = {}, np.empty((2, t + 1, m))
        for tested in combinations(range(n), t):
            code, best = sum(1 << i for i in tested), np.full((t + 1, m), np.inf)
            for i in range(n):
                if not code >> i & 1:
                    after = later[code | 1 << i]
                    np.multiply(after[:-1], q[i], out=option)
                    option += np.multiply(after[1:], p[i], out=other)
                    option += costs[i]
                    np.minimum(best, option, out=best)
            level[code] = np.multiply(best, undecided, out=best)
        later = level
    return later[0][0]


@cache
def _moves(n: int) -> list[tuple[Ints, Ints]]:
    """By the size of the set, (moves, sets) each: the test, and the set that it leads to."""
    sets = [[sum(1 << i for i in each) for each in combinations(range(n), t)] for t in range(n + 1)]
    ranks = {code: rank for level in sets for rank, code in enumerate(level)}
    pairs = (
        [[(i, ranks[s | 1 << i]) for i in range(n) if not s >> i & 1] for s in level]
        for level in sets[:-1]
    )
    return [tuple(np.array(level).T.copy()) for level in pairs]


def weighted_opt(batch: Batch) -> Floats:
    """One instance at a time, vectorized over all moves of all sets of a size, and over scores."""
    out = np.empty(len(batch))
    for i, (costs, p, q, cuts) in enumerate(zip(*batch.arrays, strict=True)):
        weights, total = batch.points[i], batch.totals[i]
        widths = np.minimum(np.cumsum([1, *np.sort(weights)[::-1]]), cuts[-1])
        scores = np.arange(cuts[-1])
        gaps = cuts[np.searchsorted(cuts, scores, side="right")] - scores
        later, left = np.zeros((1, total + 1 + weights.max())), np.zeros(1, np.int64)
        for t, (tests, to) in reversed(list(enumerate(_moves(batch.n)))):
            windows, width = sliding_window_view(later, widths[t], axis=1), widths[t]
            options, ones = windows[to, 0], windows[to, weights[tests]]
            options *= q[tests, None]
            ones *= p[tests, None]
            options += ones
            options += costs[tests, None]
            left = left[to[0]] + weights[tests[0]]
            later = np.zeros((len(left), width + weights.max()))
            np.multiply(options.min(axis=0), gaps[:width] <= left[:, None], out=later[:, :width])
        out[i] = later[0, 0]
    return out
