"""One strategy against another on the same instances, in sums that merge exactly."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssclass.pipeline.analysis.distribution import OPTIMAL
from ssclass.pipeline.analysis.sums import Z95, Sums
from ssclass.workers.batch import Floats, Ints


class Widest(NamedTuple):
    """The instance on which one strategy beats another by most. Wider ones sort first."""

    minus_size: float
    cell: str
    instance: int
    is_estimate: bool


NOWHERE = Widest(math.inf, "", 0, False)


@dataclass(frozen=True)
class Pair:
    """A gap is the first one's ratio less the second's."""

    count: int = 0
    wins: int = 0
    losses: int = 0
    sums: Sums = field(default_factory=Sums)  # of the gaps
    widest_win: Widest = NOWHERE
    widest_loss: Widest = NOWHERE

    @classmethod
    def of(
        cls, cell: str, indices: Ints, costs: Floats, ratios: Floats, is_estimate: bool = False
    ) -> "Pair":
        """From (2, instances) arrays, where a cost is NaN if it is absent."""
        if (is_absent := np.isnan(costs[0] + costs[1])).any():
            indices, costs, ratios = (
                indices[~is_absent],
                costs[:, ~is_absent],
                ratios[:, ~is_absent],
            )
        with np.errstate(invalid="ignore"):
            gaps = np.where(ratios[0] == ratios[1], 0, ratios[0] - ratios[1])
        counts, widest = [], []
        for first, sizes in enumerate([gaps, -gaps]):
            is_cheaper = costs[first] * OPTIMAL < costs[1 - first]
            counts.append(int(np.count_nonzero(is_cheaper)))
            at = np.where(is_cheaper, sizes, np.inf).argmin() if counts[-1] else None
            widest.append(
                NOWHERE
                if at is None
                else Widest(float(sizes[at]), cell, int(indices[at]), is_estimate)
            )
        return cls(len(gaps), counts[0], counts[1], Sums.of(gaps, 0), widest[0], widest[1])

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
        sums = Sums(-self.sums.total, self.sums.squares)
        return Pair(self.count, self.losses, self.wins, sums, self.widest_loss, self.widest_win)

    @property
    def _infinities(self) -> list[float]:
        ends = (self.widest_win[0], -math.inf), (self.widest_loss[0], math.inf)
        return [gap for size, gap in ends if size == -math.inf]

    @property
    def gap(self) -> float:
        """The mean."""
        return sum(self._infinities) or self.sums.mean(self.count)

    @property
    def gap_margin(self) -> float | None:
        return None if self._infinities else self.sums.margin(self.count, 0)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%, for the share of wins."""
        middle, size = self.wins + Z95**2 / 2, self.count + Z95**2
        half = Z95 * math.sqrt(self.wins * (1 - self.wins / self.count) + Z95**2 / 4)
        return max(middle - half, 0) / size, min((middle + half) / size, 1)
