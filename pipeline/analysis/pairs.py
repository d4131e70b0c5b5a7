"""One strategy against another on the same instances, in sums that merge exactly."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ssclass.pipeline.analysis.distribution import OPTIMAL, Z95
from ssclass.workers.batch import Floats, Ints

_HIGH, _LOW = 30, 40  # binary places, in two limbs that a window's sum cannot overflow
_NOWHERE = (math.inf, "", 0)


def _exact_sum(values: Floats) -> int:
    """In units of 2^-70, so that it does not depend on the order."""
    scaled, total = values * 2.0**_HIGH, 0
    if (is_large := abs(scaled) >= 2.0**44).any():
        total, scaled = (
            sum(int(Fraction(x) * 2**_HIGH * 2**_LOW) for x in values[is_large]),
            scaled[~is_large],
        )
    high = np.rint(scaled)
    low = np.rint((scaled - high) * 2.0**_LOW)
    return total + (int(high.astype(np.int64).sum()) << _LOW) + int(low.astype(np.int64).sum())


@dataclass(frozen=True)
class Pair:
    """A gap is the first one's ratio less the second's."""

    count: int = 0
    wins: int = 0
    losses: int = 0
    total: int = 0  # of the finite gaps, like `squares`
    squares: int = 0
    widest_win: tuple[float, str, int] = _NOWHERE  # minus its size, its cell and its instance
    widest_loss: tuple[float, str, int] = _NOWHERE

    @classmethod
    def of(cls, cell: str, indices: Ints, costs: Floats, ratios: Floats) -> "Pair":
        """From (2, instances) arrays, where a cost is NaN if it is absent."""
        if (is_absent := np.isnan(costs[0] + costs[1])).any():
            indices, costs, ratios = (
                indices[~is_absent],
                costs[:, ~is_absent],
                ratios[:, ~is_absent],
            )
        with np.errstate(invalid="ignore"):
            gaps = np.where(ratios[0] == ratios[1], 0, ratios[0] - ratios[1])
        finite = np.where(np.isfinite(gaps), gaps, 0)
        counts, widest = [], []
        for first, sizes in enumerate([gaps, -gaps]):
            is_cheaper = costs[first] * OPTIMAL < costs[1 - first]
            counts.append(int(np.count_nonzero(is_cheaper)))
            at = np.where(is_cheaper, sizes, np.inf).argmin() if counts[-1] else None
            widest.append(_NOWHERE if at is None else (float(sizes[at]), cell, int(indices[at])))
        sums = _exact_sum(finite), _exact_sum(np.square(finite.clip(-1e140, 1e140)))
        return cls(len(gaps), counts[0], counts[1], *sums, widest[0], widest[1])

    def __add__(self, other: "Pair") -> "Pair":
        return Pair(
            self.count + other.count,
            self.wins + other.wins,
            self.losses + other.losses,
            self.total + other.total,
            self.squares + other.squares,
            min(self.widest_win, other.widest_win),
            min(self.widest_loss, other.widest_loss),
        )

    def swapped(self) -> "Pair":
        sums = -self.total, self.squares
        return Pair(self.count, self.losses, self.wins, *sums, self.widest_loss, self.widest_win)

    @property
    def _infinities(self) -> list[float]:
        ends = (self.widest_win[0], -math.inf), (self.widest_loss[0], math.inf)
        return [gap for size, gap in ends if size == -math.inf]

    @property
    def gap(self) -> float:
        """The mean."""
        return sum(self._infinities) or self.total / (self.count << _HIGH + _LOW)

    @property
    def gap_margin(self) -> float | None:
        """Half the width of the mean's 95% interval."""
        if self.count < 2 or self._infinities:
            return None
        unit = 1 << _HIGH + _LOW
        spread = max(self.squares * unit * self.count - self.total**2, 0)
        return Z95 * math.sqrt(spread / (unit**2 * self.count**2 * (self.count - 1)))

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%, for the share of wins."""
        middle, size = self.wins + Z95**2 / 2, self.count + Z95**2
        half = Z95 * math.sqrt(self.wins * (1 - self.wins / self.count) + Z95**2 / 4)
        return max(middle - half, 0) / size, min((middle + half) / size, 1)
