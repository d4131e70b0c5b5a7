"""Makes a bad instance easy to read while its ratio holds.

Costs stay whole numbers, so their sums are exact in any arithmetic. An instance passes only if
its ratio holds both with exact ties and in plain doubles: it then rests on no accident of rounding.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import groupby, pairwise, product
from typing import NamedTuple

import numpy as np

from ssclass.schemas.instance import Instance, points
from ssclass.schemas.stored.hunt import Question
from ssclass.workers.functions.function import FunctionError, TimedOutError
from ssclass.workers.generate.batches import alone
from ssclass.workers.hunts.objective import Objective
from ssclass.workers.hunts.steps import joined

LOSS = 1e-5  # the share of the ratio that may be given up
_ROUND_COSTS = (*range(1, 13), 20, 30, 60, *(10**digits for digits in range(2, 9)))
_HEAVY = 30
_PLAIN_PROBS = (Fraction(0), Fraction(1), Fraction(1, 2))


class _Test(NamedTuple):
    cost: int
    p: Fraction
    weight: int


@dataclass(frozen=True)
class _Draft:
    """An instance in the making, which need not be valid."""

    tests: tuple[_Test, ...]
    cuts: tuple[int, ...]
    setup: Fraction  # whole, unless all costs are held at 1

    @cached_property
    def runs(self) -> list[tuple[_Test, int]]:
        """The test of each run of equal tests, with the length of the run."""
        return [(test, len(list(run))) for test, run in groupby(self.tests)]

    @cached_property
    def weight(self) -> int:
        """The total weight."""
        return sum(test.weight for test in self.tests)

    @cached_property
    def size(self) -> tuple[int, ...]:
        """What simpler means: fewer tests, cuts, digits and groups, then smaller numbers."""
        digits = sum((_digits(test.cost) + _decimals(test.p)) * count for test, count in self.runs)
        total_cost = sum(test.cost * count for test, count in self.runs)
        if self.setup:
            digits += _digits(self.setup.numerator) + _digits(self.setup.denominator)
            total_cost += self.setup.numerator
        return len(self.tests), len(self.cuts), digits, len(self.runs), total_cost, self.weight

    def instance(self, question: Question, *, in_groups: bool) -> Instance:
        """Returns the instance, with each run of equal tests as a group or written out.

        A set-up cost that the question holds sets the unit of the costs.
        """
        held = question.held_setup(len(self.tests) // question.steps)
        unit = held / self.setup if held and not question.unit_costs else Fraction(1)
        runs = (
            self.runs if in_groups and question.steps == 1 else [(test, 1) for test in self.tests]
        )
        counts = tuple(count for _, count in runs)
        weights = None
        if self.weight > len(self.tests):
            weights = tuple(Fraction(test.weight) for test, _ in runs)
        steps = Instance(
            costs=tuple(test.cost * unit for test, _ in runs),
            probs=tuple(test.p for test, _ in runs),
            weights=weights,
            cuts=self.cuts,
            counts=counts if max(counts) > 1 else None,
            setup=held if held else self.setup,
        )
        return joined(steps, question.steps)

    def with_costs(self, new: Mapping[int, int]) -> "_Draft":
        """Returns a draft in which some costs are replaced, wherever they occur."""
        tests = tuple(_Test(new.get(cost, cost), p, weight) for cost, p, weight in self.tests)
        setup = self.setup
        if setup and setup.denominator == 1:
            setup = Fraction(new.get(setup.numerator, setup))
        return _Draft(tests, self.cuts, setup)

    def with_probs(self, new: Mapping[Fraction, Fraction]) -> "_Draft":
        """Returns a draft in which some probabilities are replaced, wherever they occur."""
        tests = tuple(_Test(cost, new.get(p, p), weight) for cost, p, weight in self.tests)
        return replace(self, tests=tests)

    def with_weights(self, new: Mapping[int, int]) -> Iterator["_Draft"]:
        """Yields drafts with some weights replaced, and the cuts kept, shifted or scaled."""
        tests = tuple(_Test(cost, p, new.get(weight, weight)) for cost, p, weight in self.tests)
        fall = self.weight - sum(test.weight for test in tests)
        yield _Draft(tests, self.cuts, self.setup)
        yield _Draft(tests, tuple(cut - fall for cut in self.cuts), self.setup)
        yield _Draft(tests, tuple(cut - cut * fall // self.weight for cut in self.cuts), self.setup)


def _digits(cost: int) -> int:
    """Measures the length of a cost. Each digit counts 2, but a zero at the end only 1."""
    return len(str(cost)) + len(str(cost).rstrip("0"))


def _decimals(p: Fraction) -> int:
    return next(places for places in range(30) if 10**places % p.denominator == 0)


def _smaller(steps: int, draft: _Draft) -> Iterator[_Draft]:
    """Yields drafts that lack some copies of one test, or one cut. A test has so many steps."""
    cuts = draft.cuts
    for first in range(0, len(draft.tests), steps) if steps > 1 else ():
        tests = draft.tests[:first] + draft.tests[first + steps :]
        for fall in range(draft.weight - sum(test.weight for test in tests) + 1):
            yield _Draft(tests, tuple(cut - fall for cut in cuts), draft.setup)
    end = 0
    for test, count in draft.runs:
        end += count
        for removed in {count, count // 2, count // 8, 1, min(2, count)} - {0}:
            tests = draft.tests[: end - removed] + draft.tests[end:]
            lost = removed * test.weight
            # The upper cuts move as if those tests had all been zeros, all ones, or average.
            for fall, kept in product({0, lost, round(lost * test.p)}, range(len(cuts))):
                lowered = tuple(cut - fall for cut in cuts[kept:])
                yield _Draft(tests, cuts[:kept] + lowered, draft.setup)
    for j in range(len(cuts)):
        yield replace(draft, cuts=cuts[:j] + cuts[j + 1 :])


def _rounder(draft: _Draft) -> Iterator[_Draft]:
    """Yields drafts with plainer numbers, and one with equal tests brought together."""
    yield from _rounder_costs(draft)
    yield from _rounder_probs(draft)
    yield from _lighter_weights(draft)
    for denominator in 1, 10, 100:
        yield replace(draft, setup=draft.setup.limit_denominator(denominator))
    yield replace(draft, tests=tuple(sorted(draft.tests, key=draft.tests.index)))


def _rounder_costs(draft: _Draft) -> Iterator[_Draft]:
    """Yields drafts with all costs in a coarser unit, or with one rounded or made like another."""
    costs = {test.cost for test in draft.tests}
    if draft.setup and draft.setup.denominator == 1:
        costs.add(draft.setup.numerator)
    for old, new in product(costs - {0}, _ROUND_COSTS):
        for to_whole in (round, math.floor, math.ceil):
            yield draft.with_costs({cost: to_whole(Fraction(cost * new, old)) for cost in costs})
    for old in costs:
        rounded = {round(old, -digits) for digits in range(1, 9)}
        for new in {0} | costs | rounded:
            yield draft.with_costs({old: new})


def _rounder_probs(draft: _Draft) -> Iterator[_Draft]:
    """Yields drafts with one or all probabilities rounded, or with one set to 0, 1 or 1/2."""
    probs = {test.p for test in draft.tests}
    for digits in range(9):
        yield draft.with_probs({p: round(p, digits) for p in probs})
        for p in probs:
            yield draft.with_probs({p: round(p, digits)})
    for p, plain in product(probs, _PLAIN_PROBS):
        yield draft.with_probs({p: plain})


def _lighter_weights(draft: _Draft) -> Iterator[_Draft]:
    """Yields drafts with all weights in a coarser unit, or one lowered or made like another."""
    weights = {test.weight for test in draft.tests}
    for old in weights - {1}:
        yield from draft.with_weights({weight: max(round(weight / old), 1) for weight in weights})
        lighter = {1, old // 2, old - 1}
        if old > _HEAVY:  # which would take hundreds of steps of 1
            lighter |= {old - (old >> shift) for shift in range(2, old.bit_length())}
        for new in lighter | weights:
            yield from draft.with_weights({old: new})


@dataclass(frozen=True)
class _Judge:
    """Decides which drafts still answer the question."""

    question: Question
    objective: Objective
    least_ratio: float

    def with_held_cuts(self, draft: _Draft) -> _Draft:
        """Gives a draft the cuts that the question holds, if it holds any."""
        if not self.question.cuts:
            return draft
        return replace(draft, cuts=self.question.cuts_up_to(draft.weight))

    def allows(self, draft: _Draft) -> bool:
        """Says whether a draft is a valid instance of the kind that was asked for."""
        question = self.question
        if (
            not draft.cuts
            or (question.setup and not draft.setup)
            or len(draft.tests) % question.steps
        ):
            return False
        if any(low >= high for low, high in pairwise([0, *draft.cuts, draft.weight + 1])):
            return False
        if question.held_classes not in (None, len(draft.cuts) + 1):
            return False
        if question.cuts and math.gcd(*(test.weight for test in draft.tests)) > 1:
            return False  # its normal form would have other cuts
        if question.unit_costs and any(test.cost != 1 for test in draft.tests):
            return False
        costs = [test.cost for test in draft.tests]
        if min(costs) < question.cost_floor * max(costs):
            return False
        return all(question.floor <= test.p <= 1 - question.floor for test in draft.tests)

    def passes(self, draft: _Draft) -> bool:
        """Says whether a draft is allowed, and keeps the ratio however its ties are judged."""
        if not self.allows(draft):
            return False
        exact_ties = alone(draft.instance(self.question, in_groups=True), settles_ties=True)
        in_doubles = replace(exact_ties, sequences={}, exact={})
        batches = [exact_ties, in_doubles]
        if not in_doubles.outcomes:
            with_rounded_q = np.stack([1 - in_doubles.p, in_doubles.p])
            batches.append(replace(in_doubles, sequences={}, chances=with_rounded_q))
        try:
            return all(self.objective.reaches(batch, self.least_ratio) for batch in batches)
        except TimedOutError:
            raise
        except FunctionError:  # a user's function need not work for fewer tests
            return False


def _descend(draft: _Draft, changes: Callable[[_Draft], Iterator[_Draft]], judge: _Judge) -> _Draft:
    """Takes the simplest of the changes that passes, again and again until none does."""
    while True:
        candidates = map(judge.with_held_cuts, changes(draft))
        simpler = {changed for changed in candidates if changed.size < draft.size}
        ranked = sorted(
            simpler, key=lambda changed: (changed.size, changed.tests, changed.cuts, changed.setup)
        )
        simplest = next(filter(judge.passes, ranked), None)
        if simplest is None:
            return draft
        draft = simplest


def simplify(
    question: Question, objective: Objective, found: Instance, least_ratio: float
) -> Instance | None:
    """Returns the simplest form that has this ratio or more, or None if that was an accident.

    With levels, `found` has the steps of the tests.
    """
    judge = _Judge(question, objective, least_ratio)
    normal = found.normal
    pairs = zip(normal.tests, points(normal), strict=True)
    tests = tuple(_Test(int(cost), p, weight) for (cost, p), weight in pairs)
    draft = _Draft(tests, normal.cuts, normal.setup)
    before = None
    while draft != before:
        before = draft
        draft = _descend(draft, partial(_smaller, question.steps), judge)
        draft = _descend(draft, _rounder, judge)
    if not judge.passes(draft):
        return None
    return draft.instance(question, in_groups=question.groups is not None)
