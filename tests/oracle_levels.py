"""Tests with levels, from the definitions, by going through every outcome in rationals."""

import random
from bisect import bisect_right
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import prod

from ssclass.schemas import Instance


def awkward(seed, most=4):
    """Levels of any sign, in any order, some repeated and some without a chance."""
    dice = random.Random(f"levels {seed}")
    n = dice.randint(1, most)
    unit = dice.choice([1, 1, Fraction(1, 10), 3])
    levels = [[unit * dice.randint(-1, 4) for _ in range(dice.randint(1, 4))] for _ in range(n)]
    levels[0] += [max(levels[0]) + unit, max(levels[0]) + 3 * unit]
    shares = [[dice.choice([0, 1, 1, 2, 5]) for _ in points] for points in levels]
    for row in shares:
        row[dice.randrange(len(row))] += 10 - sum(row) % 10
    low, high = sum(map(min, levels)), sum(map(max, levels))
    cuts = {low + (high - low) * Fraction(dice.randint(1, 8), 8) for _ in range(dice.randint(1, 3))}
    return Instance(
        costs=[dice.choice([0, 1, 1, 2, 3, 7, "2.5"]) for _ in range(n)],
        chances=[[Fraction(share, sum(row)) for share in row] for row in shares],
        levels=levels,
        cuts=sorted(cuts),
        setup=dice.choice([0, 0, 1, 4]),
    )


def is_decided(instance, seen):
    """`seen` has the points of some tests, by their indices."""
    ends = [
        sum(seen.get(test, end(levels)) for test, levels in enumerate(instance.levels))
        for end in (min, max)
    ]
    return bisect_right(instance.cuts, ends[0]) == bisect_right(instance.cuts, ends[1])


def outcomes(instance, tests):
    for picks in product(*(range(len(instance.levels[test])) for test in tests)):
        pairs = list(zip(tests, picks, strict=True))
        chance = prod(instance.chances[test][pick] for test, pick in pairs)
        yield {test: instance.levels[test][pick] for test, pick in pairs}, chance


def telling(instance):
    return [test for test, levels in enumerate(instance.levels) if len(set(levels)) > 1]


def paid_on(instance, rounds, answers):
    """What some rounds cost on one case."""
    paid = 0
    seen = {}
    for tests in rounds:
        if is_decided(instance, seen):
            break
        paid += instance.setup + sum(instance.costs[test] for test in tests)
        seen |= {test: answers[test] for test in tests}
    return paid


def rounds_cost(instance, rounds):
    cases = outcomes(instance, range(instance.n))
    return sum(chance * paid_on(instance, rounds, answers) for answers, chance in cases)


def best_order(instance):
    return min(
        rounds_cost(instance, [[t] for t in order]) for order in permutations(telling(instance))
    )


def opt(instance):
    @cache
    def to_come(seen):
        known = dict(seen)
        if is_decided(instance, known):
            return 0
        left = [test for test in range(instance.n) if test not in known]
        sizes = range(1, len(left) + 1) if instance.setup else [1]
        return min(
            instance.setup
            + sum(instance.costs[test] for test in tests)
            + sum(
                chance * to_come(frozenset((known | points).items()))
                for points, chance in outcomes(instance, tests)
            )
            for size in sizes
            for tests in combinations(left, size)
        )

    return to_come(frozenset())
