"""How well Monte Carlo agrees with the exact costs."""

from dataclasses import dataclass, field

import numpy as np

from ssclass.workers.batch import Floats, Ints
from ssclass.workers.intervals import Z95

Z_EDGES = np.arange(-20, 21) / 4


@dataclass
class Agreement:
    """A histogram of z = (estimate - exact) / standard error."""

    # The outer two count what lies beyond the edges.
    counts: Ints = field(default_factory=lambda: np.zeros(len(Z_EDGES) + 1, np.int64))
    covered: int = 0  # |z| is at most 1.96
    constant: int = 0  # all samples cost the same, so there is no z

    @classmethod
    def of(cls, estimates: Floats, exact: Floats, errors: Floats) -> "Agreement":
        """Tallies the rows that have both costs."""
        misses = estimates - exact
        has_both = ~np.isnan(misses)
        varies = has_both & (errors > 1e-9 * estimates)
        z = misses[varies] / errors[varies]
        bins = np.clip(np.floor(4 * z) + 21, 0, len(Z_EDGES)).astype(np.int64)
        return cls(
            counts=np.bincount(bins, minlength=len(Z_EDGES) + 1),
            covered=int((abs(z) <= Z95).sum()),
            constant=int(has_both.sum()) - len(z),
        )

    def __add__(self, other: "Agreement") -> "Agreement":
        return Agreement(
            self.counts + other.counts, self.covered + other.covered, self.constant + other.constant
        )

    @property
    def count(self) -> int:
        """The number of rows that have a z."""
        return int(self.counts.sum())
