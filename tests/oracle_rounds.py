"""Costs with a set-up cost, straight from the definitions, in the instance's own units."""

import random
from fractions import Fraction
from functools import cache
from itertools import combinations, pairwise, permutations, product

import oracle

from ssclass.schemas import Instance


def policy_cost(instance, next_round):
    """`next_round` gets the outcomes seen so far, by test, and returns the tests of a round."""
    total = Fraction(0)
    for x, chance in oracle.outcomes(instance):
        seen = {}
        while not oracle.proves(instance, x, seen):
            tests = next_round(seen)
            total += chance * (instance.setup + oracle.price(instance, tests))
            seen |= {test: x[test] for test in tests}
    return total


def rounds_cost(instance, rounds):
    return policy_cost(instance, lambda seen: next(r for r in rounds if r[0] not in seen))


def splits(order):
    n = len(order)
    for count in range(n):
        for inner in combinations(range(1, n), count):
            yield [order[a:b] for a, b in pairwise([0, *inner, n])]


def order_cost(instance, order):
    return min(rounds_cost(instance, rounds) for rounds in splits(order))


def opt_nonadaptive(instance):
    orders = permutations(range(instance.n))
    plans = {tuple(tuple(sorted(r)) for r in rounds) for o in orders for rounds in splits(o)}
    return min(rounds_cost(instance, rounds) for rounds in plans)


def opt(instance):
    @cache
    def value(seen):
        if oracle.proves(instance, dict(seen), dict(seen)):
            return Fraction(0)
        left = sorted(set(range(instance.n)) - set(dict(seen)))
        rounds = (r for size in range(len(left)) for r in combinations(left, size + 1))
        return min(instance.setup + oracle.price(instance, r) + mean(seen, r) for r in rounds)

    def mean(seen, tests):
        total = Fraction(0)
        for bits in product((0, 1), repeat=len(tests)):
            chance = Fraction(1)
            for test, bit in zip(tests, bits, strict=True):
                p = instance.tests[test][1]
                chance *= p if bit else 1 - p
            total += chance * value(seen | set(zip(tests, bits, strict=True)))
        return total

    return value(frozenset())


def awkward(seed, most=5):
    """Every other one has weights, which may be negative or 0."""
    base = oracle.weighted(seed, most) if seed % 2 else oracle.awkward(seed, most)
    setup = random.Random(f"setup {seed}").choice(["0.01", "1/3", 1, 2, 7, 50, 10**4])
    return Instance(**base.model_dump(exclude_none=True), setup=setup)
