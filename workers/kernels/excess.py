"""Monte Carlo on a rule's excess over the split bound, which varies far less than its cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssclass.workers.batch import Batch, Floats
from ssclass.workers.kernels import sampling, split, weighted_split
from ssclass.workers.kernels.sampling import Samples, Simulator

_UNSEEN = 2  # samples with a large excess, which the standard error allows for


def estimate(batch: Batch, simulators: Sequence[Simulator], samples: int) -> tuple[Floats, Floats]:
    """Returns mean costs and their standard errors, (simulators, m) each, from the same samples."""
    rules = [
        _OnTheExcess(batch, simulate, np.zeros((len(batch), 4)), np.zeros(len(batch)))
        for simulate in simulators
    ]
    means, errors = sampling.estimate(batch, rules, samples)
    unseen = np.array([rule.large_excess(samples) for rule in rules]) / samples
    return means, np.sqrt(errors * errors + _UNSEEN * unseen * unseen)


@dataclass
class _OnTheExcess:
    """A simulator that tallies the bound plus the excess, in place of a rule's cost."""

    batch: Batch
    simulate: Simulator  # of the rule
    cost_tallies: Floats  # (m, 4)
    largest: Floats  # (m,): of all the excesses, and the prices of the tests that were taken

    def __call__(self, rows: slice, samples: Samples, tallies: Floats) -> None:
        part = self.batch.take(np.arange(len(self.batch))[rows])
        taken = np.zeros_like(samples.outcomes[: len(part)])
        traced = samples._replace(taken=taken, paid=np.zeros((len(part), samples.size)))
        self.simulate(rows, traced, self.cost_tallies[rows])
        module = split if part.weights is None else weighted_split
        bounds, excesses = module.excesses(part, traced)
        sampling.record_each(tallies, bounds[:, None] + excesses)
        dearest = (part.prices * taken.any(axis=2)).max(axis=1)
        self.largest[rows] = np.max([self.largest[rows], abs(excesses).max(axis=1), dearest], 0)

    def large_excess(self, samples: int) -> Floats:
        """Returns the size of an excess that the samples could have missed."""
        _, errors = sampling.means_and_errors(self.cost_tallies, samples)
        return np.asarray(np.maximum(self.largest, errors * np.sqrt(samples)))
