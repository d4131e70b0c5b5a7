"""Makes a bad instance easy to read while its ratio holds.

Costs stay whole numbers, so their sums are exact in any arithmetic. An instance passes only if
its ratio holds both with exact ties and in plain doubles: it then rests on no accident of rounding.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import groupby, pairwise, product

from ssclass.schemas.hunt import Question
from ssclass.schemas.instance import Instance, points
from ssclass.workers import generate
from ssclass.workers.hunts.contest import Contest
from ssclass.workers.strategies.own import StrategyError

LOSS = 1e-5  # the share of the ratio that may be given up
_SIZES = (*range(1, 13), 20, 30, 60, *(10**digits for digits in range(2, 9)))


@dataclass(frozen=True)
class _Draft:
    tests: tuple[
        tuple[int, Fraction, int], ...
    ]  # (cost, probability, weight) of each of the n tests
    cuts: tuple[int, ...]

    @cached_property
    def runs(self) -> list[tuple[tuple[int, Fraction, int], int]]:
        return [(test, len(list(run))) for test, run in groupby(self.tests)]

    @cached_property
    def weight(self) -> int:
        return sum(a for *_, a in self.tests)

    @cached_property
    def size(self) -> tuple[int, ...]:
        """What simpler means: fewer tests, cuts, digits and groups, then smaller numbers."""
        digits = sum((_digits(c) + _decimals(p)) * count for (c, p, _), count in self.runs)
        total = sum(c * count for (c, *_), count in self.runs)
        return len(self.tests), len(self.cuts), digits, len(self.runs), total, self.weight

    def instance(self, *, in_groups: bool) -> Instance:
        runs = self.runs if in_groups else [(test, 1) for test in self.tests]
        counts = tuple(count for _, count in runs)
        return Instance(
            costs=tuple(Fraction(c) for (c, *_), _ in runs),
            probs=tuple(p for (_, p, _), _ in runs),
            weights=tuple(Fraction(a) for (*_, a), _ in runs)
            if self.weight > len(self.tests)
            else None,
            cuts=self.cuts,
            counts=counts if max(counts) > 1 else None,
        )

    def with_costs(self, new: Mapping[int, int]) -> "_Draft":
        return replace(self, tests=tuple((new.get(c, c), p, a) for c, p, a in self.tests))

    def with_probs(self, new: Mapping[Fraction, Fraction]) -> "_Draft":
        return replace(self, tests=tuple((c, new.get(p, p), a) for c, p, a in self.tests))

    def with_weights(self, new: Mapping[int, int]) -> Iterator["_Draft"]:
        """With the cuts where they are, or moved along."""
        tests = tuple((c, p, new.get(a, a)) for c, p, a in self.tests)
        fall = self.weight - sum(a for *_, a in tests)
        yield _Draft(tests, self.cuts)
        yield _Draft(tests, tuple(cut - fall for cut in self.cuts))
        yield _Draft(tests, tuple(cut - cut * fall // self.weight for cut in self.cuts))


def _digits(cost: int) -> int:
    """Zeros at the end count half."""
    return len(str(cost)) + len(str(cost).rstrip("0"))


def _decimals(p: Fraction) -> int:
    return next(d for d in range(30) if 10**d % p.denominator == 0)


def _smaller(draft: _Draft) -> Iterator[_Draft]:
    """Without some copies of one test, or without one cut."""
    tests, cuts, end = draft.tests, draft.cuts, 0
    for (_, p, a), count in draft.runs:
        end += count
        for gone in {count, count // 2, count // 8, 1, min(2, count)} - {0}:
            rest = tests[: end - gone] + tests[end:]
            for by in {0, gone * a, round(gone * a * p)}:
                for kept in range(len(cuts)):
                    yield _Draft(rest, cuts[:kept] + tuple(cut - by for cut in cuts[kept:]))
    for j in range(len(cuts)):
        yield _Draft(tests, cuts[:j] + cuts[j + 1 :])


def _rounder(draft: _Draft) -> Iterator[_Draft]:
    """With all costs in a coarser unit, or with one number rounded or made like another."""
    costs, probs = {c for c, *_ in draft.tests}, {p for _, p, _ in draft.tests}
    for unit, size in product(costs - {0}, _SIZES):
        for whole in round, math.floor, math.ceil:
            yield draft.with_costs({c: whole(Fraction(c * size, unit)) for c in costs})
    for old in costs:
        for new in {0, *costs, *(round(old, -digits) for digits in range(1, 9))}:
            yield draft.with_costs({old: new})
    for digits in range(9):
        yield draft.with_probs({p: round(p, digits) for p in probs})
        yield from (draft.with_probs({p: round(p, digits)}) for p in probs)
    for p, plain in product(probs, (Fraction(0), Fraction(1), Fraction(1, 2))):
        yield draft.with_probs({p: plain})
    weights = {a for *_, a in draft.tests}
    for unit in weights - {1}:
        yield from draft.with_weights({a: max(round(a / unit), 1) for a in weights})
        for lighter in {1, unit // 2, unit - 1, *weights}:
            yield from draft.with_weights({unit: lighter})
    yield replace(draft, tests=tuple(sorted(draft.tests, key=draft.tests.index)))


@dataclass(frozen=True)
class _Judge:
    question: Question
    contest: Contest
    enough: float

    def allows(self, draft: _Draft) -> bool:
        question, edges = self.question, (0, *draft.cuts, draft.weight + 1)
        return (
            bool(draft.cuts)
            and all(low < high for low, high in pairwise(edges))
            and question.classes in (None, len(draft.cuts) + 1)
            and all(min(p, 1 - p) >= question.floor for _, p, _ in draft.tests)
            and not (question.unit_costs and any(c != 1 for c, *_ in draft.tests))
        )

    def passes(self, draft: _Draft) -> bool:
        if not self.allows(draft):
            return False
        exact = generate.alone(draft.instance(in_groups=True))
        others = (replace(exact, orders={}, typed=(), q=q) for q in (exact.q, 1 - exact.p))
        try:
            return all(self.contest.ratios(batch)[0] >= self.enough for batch in (exact, *others))
        except StrategyError:  # a user's function need not work for fewer tests
            return False


def simplify(
    question: Question, contest: Contest, found: Instance, ratio: float
) -> Instance | None:
    """The simplest form that keeps the ratio, or None if the ratio was an accident."""
    judge = _Judge(question, contest, ratio * (1 - LOSS))
    found = found.normal
    tests = zip(found.tests, points(found), strict=True)
    draft = _Draft(tuple((int(c), p, a) for (c, p), a in tests), found.cuts)
    before = None
    while draft != before:
        before = draft
        for changes in _smaller, _rounder:
            while True:
                simpler = {each for each in changes(draft) if each.size < draft.size}
                ranked = sorted(simpler, key=lambda each: (each.size, each.tests, each.cuts))
                better = next(filter(judge.passes, ranked), None)
                if better is None:
                    break
                draft = better
    return draft.instance(in_groups=bool(question.groups)) if judge.passes(draft) else None
