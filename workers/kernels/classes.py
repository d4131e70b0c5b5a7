"""The chance of each class."""

import numpy as np

from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.jit import kernel
from ssclass.workers.kernels.orders import flush


@kernel
def chances(p: Floats, q: Floats, points: Ints, cuts: Ints) -> Floats:
    """Returns (m, classes) chances, from the distribution of the score.

    A test of a points takes that from D(s) to q D(s) + p D(s - a). The first arrays are (m, n).
    """
    m, n = p.shape
    out = np.zeros((m, cuts.shape[1] + 1))
    for i in range(m):
        scores = np.zeros(points[i].sum() + 1)
        scores[0] = 1
        highest = 0
        for test in range(n):
            weight = points[i, test]
            highest += weight
            for score in range(highest, -1, -1):
                from_below = scores[score - weight] if score >= weight else 0.0
                scores[score] = flush(q[i, test] * scores[score] + p[i, test] * from_below)
        j = 0
        for score in range(highest + 1):
            while j < cuts.shape[1] and cuts[i, j] <= score:
                j += 1
            out[i, j] += scores[score]
    return out
