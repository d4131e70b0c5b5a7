"""An order in rounds. A round is paid for whole, and the class is checked only between rounds."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, chain, groupby
from typing import TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact.scores import is_decided, price, total, with_points

Rounds: TypeAlias = list[list[int]]
OrderOrRounds: TypeAlias = list[int] | Rounds


def undecided(instance: Instance, order: Sequence[int]) -> list[Fraction]:
    """Returns, for each place in an order, the chance that the class is undecided before it."""
    result = []
    tested = 0
    chances = {0: Fraction(1)}
    for test in order:
        chances = {
            score: chance
            for score, chance in chances.items()
            if not is_decided(instance, tested, score)
        }
        result.append(total(chances.values()))
        tested += points(instance)[test]
        chances = with_points(instance, chances, test)
    return result


def cost(instance: Instance, rounds: Rounds) -> Fraction:
    """Sums each round's price times the chance that the class is undecided when it begins."""
    return _cost(instance, rounds, undecided(instance, list(chain(*rounds))))


def _cost(instance: Instance, rounds: Rounds, chances: Sequence[Fraction]) -> Fraction:
    places = accumulate(map(len, rounds[:-1]), initial=0)
    pairs = zip(places, rounds, strict=True)
    return total(chances[place] * price(instance, tests) for place, tests in pairs)


def best_split(instance: Instance, order: Sequence[int]) -> Rounds:
    """Cuts an order into the rounds that cost least. On a tie, the longer round comes first."""
    n = len(order)
    chances = undecided(instance, order)
    spent = list(accumulate((instance.tests[test][0] for test in order), initial=Fraction(0)))
    rest = {n: Fraction(0)}  # the least cost from each place on
    ends = {}
    for start in reversed(range(n)):
        costs = {
            end: chances[start] * (instance.setup + spent[end] - spent[start]) + rest[end]
            for end in range(n, start, -1)
        }
        ends[start] = min(costs, key=costs.__getitem__)
        rest[start] = costs[ends[start]]
    rounds = []
    start = 0
    while start < n:
        rounds.append(list(order[start : ends[start]]))
        start = ends[start]
    return rounds


def even_split(instance: Instance, order: Sequence[int], width: Fraction) -> Rounds:
    """Cuts an order where its running cost passes multiples of `width`, at the best offset.

    The rounds change only when the offset passes a running cost, so those are all that it tries.
    """
    spent = list(accumulate(instance.tests[test][0] for test in order))
    splits = []
    for offset in spent:
        numbers = (math.floor((running - offset) / width) for running in spent)
        by_test = dict(zip(order, numbers, strict=True))
        splits.append([list(tests) for _, tests in groupby(order, by_test.__getitem__)])
    chances = undecided(instance, order)
    return min(splits, key=lambda rounds: _cost(instance, rounds, chances))


def order_of(schedule: OrderOrRounds) -> list[int]:
    """Returns the tests of a schedule, one after another."""
    if isinstance(schedule[0], list):
        return list(chain(*schedule))
    return schedule


def rounds_of(instance: Instance, schedule: OrderOrRounds) -> Rounds | None:
    """Returns the rounds as given, or else the best ones. None means one test at a time."""
    if isinstance(schedule[0], list):
        return schedule
    return best_split(instance, order_of(schedule)) if instance.setup else None
