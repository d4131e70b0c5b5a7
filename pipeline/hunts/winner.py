"""Picks a hunt's winner: the first leader that survives simplifying and exact arithmetic."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, TypeAlias

from ssclass.pipeline.hunts.certifying import Verdict, make_certificate
from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.numbers import exact
from ssclass.workers.hunts.simplify import LOSS, simplify
from ssclass.workers.hunts.space import Space

Rows: TypeAlias = Sequence[dict[str, Any]]  # of a history, by falling ratio

_FINALISTS = 4  # leaders of nearly equal ratio, of which the simplest wins
_AS_GOOD_AS_INFINITE = 1e200  # where a cost in doubles has underflowed to 0
_ROUNDING = 1e-13  # by which a ratio in doubles may lie below the true one


def as_target(target: object) -> Fraction | None:
    """Returns a target as it was typed, and refuses one that is no ratio."""
    if target is None:
        return None
    if isinstance(target, bool) or not isinstance(target, Real) or not 0 < float(target) < math.inf:
        raise InputError(f"target is {quote(target)}; give a ratio above 0, like 1.5")
    return exact(target)


def as_instance(row: dict[str, Any]) -> Instance:
    """Returns the instance in a row of a history."""
    return Instance(**{key: row[key] for key in row if key in Instance.model_fields})


class WinnerSelection:
    """Judges the leaders of one hunt."""

    def __init__(self, space: Space, target: Fraction | None) -> None:
        self._space = space
        self._target = target
        self._tried: set[int] = set()  # the searches that have been held against the target
        self.on_target: Verdict | None = None

    def try_for_the_target(self, leaders: Rows) -> None:
        """Certifies the leaders that newly seem to reach the target, until one really does."""
        if self._target is None:
            return
        bar = float(self._target) * (1 - _ROUNDING)
        for row in leaders:
            if self.on_target or row["ratio"] < bar:
                return
            if row["search"] not in self._tried:
                self._tried.add(row["search"])
                nearly = row["ratio"] * (1 - LOSS)
                least_claim = max(nearly * (1 - LOSS), self._target)
                self.on_target = self._simplest([row], max(nearly, bar), least_claim)

    def winner(self, leaders: Rows) -> Verdict:
        """Returns the instance that reached the target, or else the best one."""
        if self.on_target:
            return self.on_target
        waiting = [row for row in leaders if row["ratio"] >= 0]
        while waiting:
            ratio = waiting[0]["ratio"]
            nearly = ratio * (1 - LOSS)
            finalists = [row for row in waiting[:_FINALISTS] if row["ratio"] >= nearly]
            waiting = waiting[len(finalists) :]
            if best := self._simplest(finalists, nearly, ratio * (1 - 2 * LOSS)):
                return best
        raise RunError(
            "none of the ratios that the search found could be confirmed in exact arithmetic; "
            "search longer"
        )

    def _simplest(
        self, rows: Rows, least_ratio: float, least_claim: Fraction | float
    ) -> Verdict | None:
        """Simplifies down to a ratio in doubles, and then checks the claim in fractions."""
        question = self._space.question
        objective = self._space.objective
        name = f"{question.strategy} against {question.against}"
        forms = [simplify(question, objective, as_instance(row), least_ratio) for row in rows]
        for form in sorted(filter(None, forms), key=lambda form: (form.n, len(form.to_json()))):
            verdict = make_certificate(form.model_copy(update={"name": name}), objective)
            claim = verdict.certificate.ratio
            if claim is None and objective.counts_infinity:
                return verdict
            if claim is not None and claim >= min(least_claim, _AS_GOOD_AS_INFINITE):
                return verdict
        return None
