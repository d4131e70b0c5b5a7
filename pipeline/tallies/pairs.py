"""One strategy against another on the same instances, in sums that merge exactly."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssclass.pipeline.tallies.distribution import OPTIMAL
from ssclass.workers.batch import Flags, Floats, Ints
from ssclass.workers.intervals import Z95, Mean
from ssclass.workers.sums import Sums

TEST = "two-sided paired t-test"


class Widest(NamedTuple):
    """The instance on which one strategy beats another by most. Wider ones sort first."""

    minus_size: float
    cell: str
    instance: int
    is_estimate: bool


NOWHERE = Widest(math.inf, "", 0, False)


class Side(NamedTuple):
    """One strategy's numbers on some instances. The cost is NaN where it has none."""

    costs: Floats
    ratios: Floats
    is_estimate: Flags

    def take(self, rows: Flags) -> "Side":
        """Returns the numbers on some of the instances."""
        return Side(self.costs[rows], self.ratios[rows], self.is_estimate[rows])


@dataclass(frozen=True)
class Pair:
    """How often, and by how much, the first beats the second.

    A gap is the first one's ratio less the second's.
    """

    count: int = 0
    wins: int = 0
    losses: int = 0
    sums: Sums = field(default_factory=Sums)  # of the gaps
    widest_win: Widest = NOWHERE
    widest_loss: Widest = NOWHERE

    @classmethod
    def of(cls, cell: str, indices: Ints, first: Side, second: Side) -> "Pair":
        """Tallies up to a window of one cell's instances, as far as both sides have a cost."""
        has_both = ~np.isnan(first.costs + second.costs)
        if not has_both.all():
            indices = indices[has_both]
            first = first.take(has_both)
            second = second.take(has_both)
        with np.errstate(invalid="ignore"):
            gaps = np.where(first.ratios == second.ratios, 0, first.ratios - second.ratios)

        def widest(is_counted: Flags, minus_sizes: Floats) -> Widest:
            if not is_counted.any():
                return NOWHERE
            row = np.where(is_counted, minus_sizes, np.inf).argmin()
            is_estimate = bool(first.is_estimate[row] or second.is_estimate[row])
            return Widest(float(minus_sizes[row]), cell, int(indices[row]), is_estimate)

        is_win = first.costs * OPTIMAL < second.costs
        is_loss = second.costs * OPTIMAL < first.costs
        return cls(
            count=len(gaps),
            wins=int(np.count_nonzero(is_win)),
            losses=int(np.count_nonzero(is_loss)),
            sums=Sums.of(gaps, 0),
            widest_win=widest(is_win, gaps),
            widest_loss=widest(is_loss, -gaps),
        )

    def __add__(self, other: "Pair") -> "Pair":
        return Pair(
            self.count + other.count,
            self.wins + other.wins,
            self.losses + other.losses,
            self.sums + other.sums,
            min(self.widest_win, other.widest_win),
            min(self.widest_loss, other.widest_loss),
        )

    def swapped(self) -> "Pair":
        """Returns the second strategy against the first."""
        sums = Sums(-self.sums.total, self.sums.squares)
        return Pair(self.count, self.losses, self.wins, sums, self.widest_loss, self.widest_win)

    @property
    def _infinite_gaps(self) -> list[float]:
        gaps = []
        if self.widest_win.minus_size == -math.inf:
            gaps.append(-math.inf)
        if self.widest_loss.minus_size == -math.inf:
            gaps.append(math.inf)
        return gaps

    @property
    def gap(self) -> float:
        """The mean gap."""
        if self._infinite_gaps:
            return sum(self._infinite_gaps)
        return self.sums.mean(self.count)

    @property
    def _mean_gap(self) -> Mean:
        error = None if self._infinite_gaps else self.sums.error(self.count, 0)
        return Mean(self.gap, error, self.count)

    @property
    def gap_margin(self) -> float | None:
        """Half the width of the mean gap's 95% interval."""
        return self._mean_gap.margin

    @property
    def is_margin_unreliable(self) -> bool:
        """Whether that interval rests on too few instances."""
        gaps = []
        if self.wins:
            gaps.append(self.widest_win.minus_size)
        if self.losses:
            gaps.append(-self.widest_loss.minus_size)
        if gaps and self.wins + self.losses < self.count:
            gaps.append(0)
        return self._mean_gap.is_unreliable(*gaps)

    @property
    def p_value(self) -> float | None:
        """The p-value of `TEST`. If every instance is a tie, the gaps are mere rounding."""
        from scipy.special import stdtr

        error = self._mean_gap.error
        if error is None:
            return None
        if self.wins == self.losses == 0 or self.gap == 0:
            return 1.0
        t = abs(self.gap) / error if error else math.inf
        return float(2 * stdtr(self.count - 1, -t))

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's interval, at 95%, for the share of wins."""
        middle = self.wins + Z95**2 / 2
        size = self.count + Z95**2
        half = Z95 * math.sqrt(self.wins * (1 - self.wins / self.count) + Z95**2 / 4)
        return max(middle - half, 0) / size, min((middle + half) / size, 1)
