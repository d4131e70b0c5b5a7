"""Families of instances that grow out of one in groups, and their ratios for k = 1, 2, 4, ..."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction
from functools import cache, partial
from itertools import product
from typing import NamedTuple

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance
from ssclass.schemas.numbers import plain
from ssclass.schemas.stored.hunt import Question
from ssclass.workers.functions.function import FunctionError, TimedOutError
from ssclass.workers.generate.batches import alone
from ssclass.workers.hunts.space import Space

_FACTORS = (1, 2, 4, 8, 16, 32, 64)
_MOST_TESTS = 2000
_SECONDS_FOR_A_MEMBER = 1
_SECONDS_FOR_A_TRIAL = 0.02  # of which there are about a hundred
_LEAST_GAIN = 1e-6


class GroupWay(Enum):
    """How a group grows. In all ways but the first, it has k times as many tests."""

    STAYS = auto()
    IS_COPIED = auto()
    SHARES_ITS_COST = auto()  # which is divided by k
    SHARES_ITS_ONES = auto()  # its cost and p are
    SHARES_ITS_ZEROS = auto()  # its cost and 1 - p are


class CutWay(Enum):
    """How a cut moves."""

    IS_SCALED = auto()
    IS_SCALED_FROM_BELOW = auto()  # the highest score below it is scaled
    FOLLOWS_THE_MEAN = auto()
    FOLLOWS_THE_TOP = auto()
    STAYS = auto()


class _Group(NamedTuple):
    size: int
    cost: Fraction
    p: Fraction
    weight: int
    way: GroupWay

    def at(self, k: int) -> "_Group":
        """Returns the group in the family's member k."""
        if self.way is GroupWay.STAYS:
            return self
        cost = self.cost if self.way is GroupWay.IS_COPIED else self.cost / k
        p = self.p
        if self.way is GroupWay.SHARES_ITS_ONES:
            p = self.p / k
        elif self.way is GroupWay.SHARES_ITS_ZEROS:
            p = 1 - (1 - self.p) / k
        return self._replace(size=self.size * k, cost=cost, p=p)

    def text(self, *, with_weight: bool) -> str:
        """Spells the group, like "6k tests of cost 3/k with p = 0.5"."""
        count = str(self.size) if self.way is GroupWay.STAYS else _linear(self.size, 0)
        cost = str(plain(self.cost))
        if self.cost and self.way not in (GroupWay.STAYS, GroupWay.IS_COPIED):
            cost = _over_k(self.cost)
        p = str(plain(self.p))
        if self.way is GroupWay.SHARES_ITS_ONES:
            p = _over_k(self.p)
        elif self.way is GroupWay.SHARES_ITS_ZEROS:
            p = f"1 - {_over_k(1 - self.p)}"
        tests = "test" if count == "1" else "tests"
        weight = f" and weight {self.weight}" if with_weight else ""
        return f"{count} {tests} of cost {cost}{weight} with p = {p}"


def _over_k(number: Fraction) -> str:
    text = str(plain(number))
    return f"({text})/k" if "/" in text else f"{text}/k"


def _linear(slope: int, constant: int) -> str:
    """Spells slope x k + constant."""
    if slope == 0:
        return str(constant)
    term = "k" if slope == 1 else f"{slope}k"
    if constant == 0:
        return term
    return f"{term} {'+' if constant > 0 else '-'} {abs(constant)}"


@dataclass(frozen=True)
class Family:
    """An instance for each whole k, of which the first is a hunt's result."""

    question: Question
    first: Instance  # in normal form
    group_ways: tuple[GroupWay, ...]
    cut_ways: tuple[CutWay, ...]

    @property
    def _groups(self) -> list[_Group]:
        first = self.first
        ones = (1,) * len(first.costs)
        weights = map(int, first.weights or ones)
        columns = first.counts or ones, first.costs, first.probs, weights, self.group_ways
        return [_Group(*row) for row in zip(*columns, strict=True)]

    @property
    def _slopes(self) -> list[int]:
        """How far each cut moves from one k to the next."""
        top = 0
        mean = Fraction(0)
        for one in self._groups:
            two = one.at(2)
            top += (two.size - one.size) * one.weight
            mean += (two.size * two.p - one.size * one.p) * one.weight
        slopes = []
        for cut, way in zip(self.first.cuts, self.cut_ways, strict=True):
            by_way = {
                CutWay.IS_SCALED: cut,
                CutWay.IS_SCALED_FROM_BELOW: cut - 1,
                CutWay.FOLLOWS_THE_MEAN: round(mean),
                CutWay.FOLLOWS_THE_TOP: top,
                CutWay.STAYS: 0,
            }
            slopes.append(by_way[way])
        return slopes

    def member(self, k: int) -> Instance:
        """Returns the instance for k, or raises `InputError` if its cuts are not valid."""
        counts, costs, probs, weights, _ = zip(*(g.at(k) for g in self._groups), strict=True)
        pairs = zip(self.first.cuts, self._slopes, strict=True)
        cuts = tuple(cut + slope * (k - 1) for cut, slope in pairs)
        if self.question.cuts:
            highest = sum(count * weight for count, weight in zip(counts, weights, strict=True))
            cuts = self.question.cuts_up_to(highest)
        return Instance(
            costs=costs,
            probs=probs,
            counts=counts,
            weights=weights if self.first.weights else None,
            cuts=cuts,
            setup=self.question.held_setup(sum(counts)) or self.first.setup,
        )

    @property
    def text(self) -> str:
        """The family in one sentence."""
        groups = [group.text(with_weight=bool(self.first.weights)) for group in self._groups]
        pairs = zip(self.first.cuts, self._slopes, strict=True)
        cuts = ", ".join(_linear(slope, cut - slope) for cut, slope in pairs)
        noun = "cut" if len(self.first.cuts) == 1 else "cuts"
        parts = [", ".join(groups), f"the {noun} {self.question.cuts or cuts}"]
        if self.question.setup:
            is_held = self.question.held_setup(1) is not None
            setup = self.question.setup if is_held else plain(self.first.setup)
            parts.append(f"the set-up cost {setup}")
        return f"For k = 1, 2, ...: {'; '.join(parts)}."


def _ratio(space: Space, k: int, seconds: float, family: Family) -> float:
    """Returns a member's ratio in doubles, or 0 if it has none or that would take too long."""
    try:
        member = family.member(k)
    except InputError:
        return 0
    if member.n > _MOST_TESTS or space.objective.seconds(member.shape) > seconds:
        return 0
    try:
        return float(space.objective.ratios(alone(member, settles_ties=True))[0])
    except TimedOutError:
        raise
    except FunctionError:  # a user's function need not work for more tests
        return 0


def ratios_by_k(space: Space, family: Family) -> dict[int, float]:
    """Returns the ratios of the members 1, 2, 4 and so on, as far as they are within reach."""
    ratios = {}
    for k in _FACTORS:
        ratio = _ratio(space, k, math.inf if k == 1 else _SECONDS_FOR_A_MEMBER, family)
        if not 0 < ratio < math.inf:
            break
        ratios[k] = ratio
    return ratios


def _group_ways(question: Question) -> list[GroupWay]:
    """Returns the ways that keep to what the question holds."""
    if question.unit_costs or question.cost_floor:
        return [GroupWay.STAYS, GroupWay.IS_COPIED]
    if question.floor:
        return [GroupWay.STAYS, GroupWay.IS_COPIED, GroupWay.SHARES_ITS_COST]
    return list(GroupWay)


def _uniform_families(doubled: Family) -> Iterator[Family]:
    """Yields families in which all cuts go one way, and all groups but single tests another."""
    counts = doubled.first.counts or (1,) * doubled.first.n
    for group_way, cut_way in product(_group_ways(doubled.question)[1:], CutWay):
        yield replace(
            doubled,
            group_ways=tuple(group_way if count > 1 else GroupWay.STAYS for count in counts),
            cut_ways=(cut_way,) * len(doubled.cut_ways),
        )


def _neighbours(family: Family) -> Iterator[Family]:
    """Yields the families in which one group, or one cut, goes another way."""
    groups = family.group_ways
    for g, group_way in product(range(len(groups)), _group_ways(family.question)):
        yield replace(family, group_ways=(*groups[:g], group_way, *groups[g + 1 :]))
    cuts = family.cut_ways
    for j, cut_way in product(range(len(cuts)), CutWay):
        yield replace(family, cut_ways=(*cuts[:j], cut_way, *cuts[j + 1 :]))


def families(space: Space, result: Instance) -> list[Family]:
    """Returns the family in which all is doubled, and the best other one if it does better."""
    first = result.normal
    doubled = Family(
        space.question,
        first,
        (GroupWay.IS_COPIED,) * len(first.costs),
        (CutWay.IS_SCALED,) * len(first.cuts),
    )
    k = 4 if _ratio(space, 4, _SECONDS_FOR_A_TRIAL, doubled) else 2
    ratio_of = cache(partial(_ratio, space, k, _SECONDS_FOR_A_TRIAL))
    best = doubled
    candidates = [*_uniform_families(doubled), *_neighbours(doubled)]
    while True:
        before = best
        for candidate in candidates:
            if ratio_of(candidate) > ratio_of(best) * (1 + _LEAST_GAIN):
                best = candidate
        if best is before:
            break
        candidates = list(_neighbours(best))
    has_grown = ratio_of(best) > _ratio(space, 1, math.inf, doubled) * (1 + _LEAST_GAIN)
    return [doubled, best] if has_grown and best is not doubled else [doubled]


def guess_limit(ratios: Sequence[float]) -> float | None:
    """Guesses where ratios go, if their last steps shrink like those of a geometric series."""
    if len(ratios) < 3:
        return None
    earlier = ratios[-2] - ratios[-3]
    last = ratios[-1] - ratios[-2]
    if abs(last) <= _LEAST_GAIN * ratios[-1]:
        return ratios[-1]
    shrinking = last / earlier if earlier else -1
    if 0 <= shrinking < 0.9:
        return ratios[-1] + last * shrinking / (1 - shrinking)
    return None
