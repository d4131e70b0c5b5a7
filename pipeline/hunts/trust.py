"""How far the searches of a hunt agree on its best ratio, and whether that was still rising."""

from dataclasses import dataclass
from typing import Self

from ssclass.pipeline.storage.history import History
from ssclass.schemas.stored.hunt import GIVEN, RANDOM

NEAR = 0.01  # of the best ratio's excess over 1
_ENOUGH_NEAR = 3


def is_near(ratio: float, best: float) -> bool:
    """Says whether a ratio has all but a hundredth of the best one's excess over 1."""
    return ratio >= best or ratio >= best - NEAR * abs(best - 1) - 1e-9


@dataclass(frozen=True)
class Trust:
    """The evidence that a longer hunt would find no more."""

    start: str  # of the searches that are counted. Those from a smaller result are not independent
    searches: int
    near_the_best: int
    ratio_at_half: float  # the best of the first searches, which made half of the evaluations
    was_rising: bool

    @classmethod
    def of(cls, history: History, best: float, *, has_starts: bool) -> Self:
        """Judges a hunt's history by its best confirmed ratio."""
        start = GIVEN if has_starts else RANDOM
        outcomes = [history.done[index] for index in sorted(history.done)]
        ratios = [outcome.ratio for outcome in outcomes if outcome.start in (start, None)]
        ratio_at_half = 0.0
        spent = 0
        for outcome in outcomes:
            ratio_at_half = max(ratio_at_half, min(outcome.ratio, best))
            spent += outcome.evaluations
            if 2 * spent >= history.evaluations:
                break
        near_the_best = sum(is_near(ratio, best) for ratio in ratios)
        was_rising = not is_near(ratio_at_half, best)
        return cls(start, len(ratios), near_the_best, ratio_at_half, was_rising)

    @property
    def text(self) -> str:
        """The evidence in words."""
        searches = "independent searches" if self.start == RANDOM else "searches from your starts"
        sentences = [
            f"{self.near_the_best:,} of {self.searches:,} {searches} came near the best, within "
            f"{NEAR:.0%} of its excess over 1."
        ]
        if self.was_rising:
            sentences.append(
                f"The best was still rising: after half of the evaluations it was "
                f"{self.ratio_at_half:.6g}."
            )
        elif self.searches > 1:
            sentences.append("The best was no longer rising in the second half of the hunt.")
        if self.was_rising or self.near_the_best < _ENOUGH_NEAR:
            sentences.append("A longer hunt may well find more.")
        return " ".join(sentences)
