"""What a hunt says about its result: how far to trust it, and how it grows."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import tell
from ssclass.pipeline.hunts.robust import as_float, best_survivor, lowest_nudged
from ssclass.pipeline.hunts.trust import Trust, is_near
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.history import History
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.hunt import ASSESSMENT, ROBUST
from ssclass.workers.hunts import doubling
from ssclass.workers.hunts.nudges import is_collapse
from ssclass.workers.hunts.space import Space


@dataclass(frozen=True)
class Growth:
    """A family that grows out of a result, and its ratios."""

    family: str
    k: list[int]
    n: list[int]
    ratios: list[float]  # in doubles, and not certified
    guessed_limit: float | None

    @property
    def text(self) -> str:
        """The family, and then its ratios in words."""
        if len(self.k) < 2:
            return f"{self.family}\n  The ratio for k = 2 is out of reach."
        factors = ", ".join(map(str, self.k))
        ratios = ", ".join(f"{ratio:.6g}" for ratio in self.ratios)
        limit = "They allow no guess at a limit."
        if self.guessed_limit is not None:
            limit = f"A guess at their limit is {self.guessed_limit:.4g}."
        return f"{self.family}\n  At k = {factors} the ratios are {ratios}, in doubles. {limit}"


@dataclass(frozen=True)
class Assessment:
    """A hunt's result, and all that is said about it."""

    best: Certificate
    trust: Trust
    nudged_ratio: float
    survivor: Certificate | None  # of a nudge, if the best one collapses
    growths: list[Growth]

    @property
    def collapses(self) -> bool:
        """Whether a nudge makes a ratio above 1 collapse."""
        ratio = as_float(self.best)
        return ratio > 1 and is_collapse(ratio, self.nudged_ratio)

    @property
    def robust_ratio(self) -> float | None:
        """The best ratio that was found to survive a nudge."""
        if not self.collapses:
            return as_float(self.best)
        return as_float(self.survivor) if self.survivor else None

    @property
    def figures(self) -> dict[str, Any]:
        """Its single values, by name."""
        nudges = {
            "nudged_ratio": self.nudged_ratio,
            "collapses": self.collapses,
            "robust_ratio": self.robust_ratio,
        }
        return {"ratio": as_float(self.best)} | asdict(self.trust) | nudges

    def save(self, folder: Folder) -> None:
        """Writes it, and any survivor. In JSON, an infinite ratio is null as in a certificate."""
        fields = {key: None if value == math.inf else value for key, value in self.figures.items()}
        fields["families"] = [asdict(growth) for growth in self.growths]
        if self.survivor:
            folder.write(ROBUST, self.survivor.to_json().encode())
        folder.write(ASSESSMENT, (json.dumps(fields, indent=2) + "\n").encode())

    def report(self, folder: Folder, progress: bool) -> None:
        """Says it in words. Only a collapse with no equal survivor is a warning."""
        tell(progress, self.trust.text)
        if self.collapses:
            self._report_the_collapse(folder, progress)
        else:
            tell(progress, "The ratio survives a nudge of a billionth to the instance's numbers.")
        headings = "With its groups and cuts doubled again and again:", "It grows faster like this:"
        for heading, growth in zip(headings, self.growths, strict=False):
            tell(progress, f"{heading}\n  {growth.text}")

    def _report_the_collapse(self, folder: Folder, progress: bool) -> None:
        ratio = as_float(self.best)
        collapse = (
            f"A nudge of a billionth to the instance's numbers makes the ratio collapse, from "
            f"{ratio:.6g} to {self.nudged_ratio:.6g}."
        )
        advice = "To keep a hunt away from 0 and 1, give --floor and --cost-floor, like 1e-6."
        if self.robust_ratio is None:
            log.warning(f"{collapse} No instance was found that survives one. {advice}")
            return
        survivor = (
            f"The best instance that was found to survive one has the ratio "
            f"{self.robust_ratio:.7g}, and is in {folder}/{ROBUST}."
        )
        if is_near(self.robust_ratio, ratio):
            tell(progress, f"{collapse} But that is only a tie. {survivor}")
        else:
            log.warning(f"{collapse} {survivor} {advice}")


def assess(space: Space, history: History, best: Certificate, engine: Engine) -> Assessment:
    """Assesses the result of a hunt."""
    ratio = as_float(best)
    trust = Trust.of(history, ratio, has_starts=bool(space.question.starts))
    nudged_ratio = lowest_nudged(space, best)
    survivor = None
    if ratio > 1 and is_collapse(ratio, nudged_ratio):
        survivor = best_survivor(space, history, best, engine)
    growths = []
    if space.question.groups and 1 < ratio < math.inf:
        growths = [_growth(space, family) for family in doubling.families(space, best)]
    return Assessment(best, trust, nudged_ratio, survivor, growths)


def _growth(space: Space, family: doubling.Family) -> Growth:
    by_k = doubling.ratios_by_k(space, family)
    sizes = [family.member(k).n for k in by_k]
    ratios = list(by_k.values())
    return Growth(family.text, list(by_k), sizes, ratios, doubling.guess_limit(ratios))
