"""The chance of each class."""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, Outcomes
from ssclass.workers.kernels.basics.jit import kernel
from ssclass.workers.kernels.proofs import add_outcomes


def chances(batch: Batch) -> Floats:
    """Returns (m, classes) chances."""
    return _chances(batch.p, batch.q, batch.cuts, batch.points, batch.totals, batch.outcomes)


@kernel
def _chances(
    p: Floats, q: Floats, cuts: Ints, weights: Ints, totals: Ints, outcomes: Outcomes | None
) -> Floats:
    m, n = p.shape
    out = np.zeros((m, cuts.shape[1] + 1))
    for i in range(m):
        scores = np.empty(totals[i] + 1)
        scores[-1] = 1.0
        seen = 0
        for test in range(n):
            add_outcomes(scores, seen, p[i, test], q[i, test], weights[i, test], outcomes, i, test)
            seen += weights[i, test]
        j = 0
        for score in range(seen + 1):
            if j < cuts.shape[1] and cuts[i, j] == score:
                j += 1
            out[i, j] += scores[score]
    return out
