"""The published algorithms `dual-greedy` and `knapsack`, as docs/weights.md states them."""

from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import count
from typing import Any

from ssclass.schemas.instance import Instance, points


def open_cuts(instance: Instance, untested: frozenset[int], score: int) -> list[tuple[int, int]]:
    """For each, the points u that it misses, and v whose loss would put it out of reach."""
    left = sum(points(instance)[test] for test in untested)
    return [(c - score, score + left - c + 1) for c in instance.cuts if score < c <= score + left]


def gain(instance: Instance, test: int, u: int, v: int) -> Fraction:
    """The expected fall of u v."""
    p, a = instance.tests[test][1], points(instance)[test]
    return u * v - p * max(u - a, 0) * v - (1 - p) * u * max(v - a, 0)


@dataclass(frozen=True)
class DualGreedy:
    """A rule with a memory: the cut that it is working on, and the tests' residuals."""

    instance: Instance

    def step(self, untested: frozenset[int], score: int, memory: Any) -> tuple[int, Hashable]:
        (u, v), *_ = open_cuts(self.instance, untested, score)
        residuals = {test: self.instance.tests[test][0] for test in sorted(untested)}
        if memory and memory[0] == score + u:
            residuals = dict(memory[1])
        gains = {test: gain(self.instance, test, u, v) for test in residuals}
        price, chosen = min((residuals[test] / gains[test], test) for test in residuals)
        rest = (
            (t, residual - price * gains[t]) for t, residual in residuals.items() if t != chosen
        )
        return chosen, (score + u, tuple(rest))


def knapsack(instance: Instance, constant: Fraction | int) -> list[int]:
    costs, weights = [c for c, _ in instance.tests], points(instance)
    order, heaviest = dict.fromkeys(t for t, cost in enumerate(costs) if cost == 0), max(weights)
    paying = [test for test in range(instance.n) if test not in order]

    def worth(test: int, outcome: int, scale: int) -> Fraction:
        p = instance.tests[test][1]
        return (p if outcome else 1 - p) * Fraction(min(weights[test], scale), scale) / costs[test]

    @cache
    def ranked(outcome: int, scale: int) -> list[int]:
        return sorted(paying, key=lambda test: -worth(test, outcome, scale))

    def one_list(outcome: int, budget: Fraction) -> list[int]:
        affordable = {test for test in paying if test not in order and costs[test] <= budget}
        for scale in (2**power for power in count()):
            prefix, paid = list[int](), Fraction(0)
            for test in filter(affordable.__contains__, ranked(outcome, min(scale, heaviest))):
                prefix.append(test)
                if (paid := paid + costs[test]) >= constant * budget:
                    break
            if len(prefix) == len(affordable) or worth(
                prefix[-1], outcome, scale
            ) * budget <= Fraction(15, 100):
                break
        return prefix

    budget = min((costs[test] for test in paying), default=Fraction(1))
    while len(order) < instance.n:
        for outcome in 0, 1:
            order |= dict.fromkeys(one_list(outcome, budget))
        budget *= 2
    return list(order)
