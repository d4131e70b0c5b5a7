"""The split bound, as docs/mathematics/split-bound.md states it."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import accumulate
from math import inf

from ssclass.schemas.instance import Instance, outcomes, points, scale_of
from ssclass.workers.constants import NEGLIGIBLE_SCORE, SPARE_ROOM, SWEEPS, THETA_STEPS
from ssclass.workers.exact.scores import class_of, gains, requirements, total, with_points


def bound(instance: Instance) -> Fraction:
    """Returns the sum, over the sums s of the other tests, of the largest B_s(theta)."""
    if not instance.cuts:
        return Fraction(0)
    by_theta = [terms(instance, Fraction(step, THETA_STEPS)) for step in range(THETA_STEPS + 1)]
    return total(max(candidates) for candidates in zip(*by_theta, strict=True))


def terms(instance: Instance, theta: Fraction) -> list[Fraction]:
    """Returns B_s(theta) for each s from 0 to n - 1."""

    def divisor(test: int) -> Fraction:
        _, p = instance.tests[test]
        return theta * p + (1 - theta) * (1 - p)

    def price(test: int) -> Fraction | float:
        return instance.tests[test][0] / divisor(test) if divisor(test) else inf

    order = sorted(range(instance.n), key=price)
    extend = partial(with_points, instance)
    prefixes = accumulate(order[:-1], extend, initial={0: Fraction(1)})
    suffixes = list(accumulate(reversed(order[1:]), extend, initial={0: Fraction(1)}))
    needs = requirements(instance)
    sums = [Fraction(0)] * instance.n
    for place, (test, before) in enumerate(zip(order, prefixes, strict=True)):
        cost, p = instance.tests[test]
        on_one = cost * (theta * p / divisor(test) if divisor(test) else theta)
        for earlier, chance in before.items():
            for later, odds in suffixes[-1 - place].items():
                s = earlier + later
                alpha, beta = needs[class_of(instance, s)]
                is_pivotal = s + 1 in instance.cuts
                charge = on_one if is_pivotal or earlier < alpha else 0
                if is_pivotal or place - earlier < beta:
                    charge += cost - on_one
                sums[s] += chance * odds * charge
    return sums


def weighted_bound(instance: Instance) -> Fraction:
    """Returns the dual of the linear program, at the prices that a few sweeps lead to."""
    program = _Program(instance)
    for _ in range(SWEEPS):
        for outcome in 1, 0:
            program.set_prices(outcome)
    return program.dual()


class _Program:
    """Has a price for each outcome and score: that of a point which a skipped test holds."""

    def __init__(self, instance: Instance) -> None:
        tests = range(instance.n)
        self._instance = instance
        self._chances = gains(instance, tests)
        self._classes = {score: class_of(instance, score) for score in self._chances}
        self._weights = points(instance)
        # For each test, the chance of each outcome with its points of either kind: lost and won.
        self._outcomes = [
            [(chance, (weight - won, won)) for won, chance in own]
            for weight, own in zip(self._weights, outcomes(instance), strict=True)
        ]
        self._others = [gains(instance, set(tests) - {test}) for test in tests]
        self._prices: dict[tuple[int, int], Fraction] = defaultdict(Fraction)

    def _can_be_skipped(self, test: int, others: int) -> bool:
        return self._classes[others] == self._classes[others + self._weights[test]]

    def _worth(self, test: int, others: int, outcome: int) -> Fraction:
        """Returns the mean price of a test's points of one kind."""
        return total(
            chance * held[outcome] * self._prices[outcome, others + held[1]]
            for chance, held in self._outcomes[test]
        )

    def _room(self, outcome: int, score: int) -> Fraction:
        """Returns the points of this outcome that the proof can spare, times the score's chance."""
        alpha, beta = requirements(self._instance)[self._classes[score]]
        spare = score - alpha if outcome else scale_of(self._instance).total - score - beta
        return spare * self._chances[score]

    def set_prices(self, outcome: int) -> None:
        """Gives one outcome the best prices that go with those of the other."""
        for score in (s for s, chance in self._chances.items() if chance > NEGLIGIBLE_SCORE):
            bids = []
            for test, (cost, _) in enumerate(self._instance.tests):
                mean_points = total(odds * held[outcome] for odds, held in self._outcomes[test])
                for odds, held in self._outcomes[test]:
                    others = score - held[1]
                    demand = self._others[test].get(others, 0) * odds * held[outcome]
                    if demand and self._can_be_skipped(test, others):
                        saving = cost - self._worth(test, others, 1 - outcome)
                        bids.append((saving / mean_points, demand))
            self._prices[outcome, score] = _clearing_price(bids, self._room(outcome, score))

    def dual(self) -> Fraction:
        """Returns the lower bound that the prices prove."""
        paid = Fraction(0)
        for test, (cost, _) in enumerate(self._instance.tests):
            for others, chance in self._others[test].items():
                worth = cost
                if self._can_be_skipped(test, others):
                    worth = self._worth(test, others, 0) + self._worth(test, others, 1)
                paid += chance * min(cost, worth)
        for (outcome, score), price in self._prices.items():
            paid -= price * self._room(outcome, score)
        return paid


def _clearing_price(bids: Sequence[tuple[Fraction, Fraction]], room: Fraction) -> Fraction:
    """Returns the least price at which the demands of the higher bids fit into the room."""
    demanded = Fraction(0)
    for bid, demand in sorted(bids, reverse=True):
        demanded += demand
        if demanded > room * SPARE_ROOM:
            return max(bid, Fraction(0))
    return Fraction(0)
