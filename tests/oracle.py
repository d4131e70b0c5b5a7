"""Costs straight from the definitions, by enumerating outcomes in rationals. For n up to 6."""

import random
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import prod

from ssclass.schemas import Instance


def weights(instance):
    return instance.weights or [1] * instance.n


def class_of(instance, score):
    return sum(score >= cut for cut in instance.cuts)


def class_on(instance, x):
    return class_of(instance, sum(a * bit for a, bit in zip(weights(instance), x, strict=True)))


def outcomes(instance):
    for x in product((0, 1), repeat=instance.n):
        yield x, prod(p if bit else 1 - p for bit, (_, p) in zip(x, instance.tests, strict=True))


def proves(instance, x, tests):
    ends = (
        sum(a * x[i] if i in tests else end(a, 0) for i, a in enumerate(weights(instance)))
        for end in (min, max)
    )
    return len({class_of(instance, score) for score in ends}) == 1


def price(instance, tests):
    return sum((instance.tests[i][0] for i in tests), Fraction(0))


def expected(instance, tests_on):
    return sum(chance * price(instance, tests_on(x)) for x, chance in outcomes(instance))


def follow(instance, x, order):
    return next(order[:t] for t in range(instance.n + 1) if proves(instance, x, order[:t]))


def order_cost(instance, order):
    return expected(instance, lambda x: follow(instance, x, order))


def rule_cost(instance, rule):
    def tests_on(x):
        tests = []
        while not proves(instance, x, tests):
            untested = frozenset(range(instance.n)) - set(tests)
            tests.append(rule(untested, sum(x[i] for i in tests)))
        return tests

    return expected(instance, tests_on)


def by_ratio(instance, of_ones):
    def key(i):
        c, p = instance.tests[i]
        chance = p if of_ones else 1 - p
        return c / chance if chance else float("inf")

    return sorted(range(instance.n), key=key)


def verifier_cost(instance, opening):
    def tests_on(x):
        edges, j = [0, *instance.cuts, instance.n + 1], class_of(instance, sum(x))
        alpha, beta = edges[j], instance.n + 1 - edges[j + 1]
        first = list(opening[: alpha + beta])
        rest = by_ratio(instance, of_ones=sum(x[i] for i in first) < alpha)
        return follow(instance, x, first + [i for i in rest if i not in first])

    return expected(instance, tests_on)


def certificate(instance):
    sets = [s for size in range(instance.n + 1) for s in combinations(range(instance.n), size)]
    sets.sort(key=lambda tests: price(instance, tests))
    return expected(instance, lambda x: next(s for s in sets if proves(instance, x, s)))


def best_tree(instance, counted):
    """The cheapest decision tree, paying only on the outcomes that are counted."""
    weights = [(x, chance * counted(x)) for x, chance in outcomes(instance)]

    @cache
    def value(seen):
        if proves(instance, dict(seen), dict(seen)):
            return Fraction(0)
        mass = sum(w for x, w in weights if all(x[i] == bit for i, bit in seen))
        return min(
            instance.tests[i][0] * mass + value(seen | {(i, 0)}) + value(seen | {(i, 1)})
            for i in set(range(instance.n)) - set(dict(seen))
        )

    return value(frozenset())


def opt(instance):
    return best_tree(instance, lambda x: 1)


def opt_verify(instance):
    return sum(
        best_tree(instance, lambda x, j=j: class_on(instance, x) == j)
        for j in range(instance.classes)
    )


def opt_nonadaptive(instance):
    @cache
    def chance_to_go_on(tests):
        return sum(chance for x, chance in outcomes(instance) if not proves(instance, x, tests))

    def cost(order):
        chances = [chance_to_go_on(frozenset(order[:t])) for t in range(instance.n)]
        return sum(instance.tests[i][0] * chance for i, chance in zip(order, chances, strict=True))

    return min(map(cost, permutations(range(instance.n))))


def awkward(seed, most=5, least=1):
    """Rich in ties, free tests, sure tests and equal tests, with anything from no cut to all."""
    rng = random.Random(seed)
    n = rng.randint(least, most)
    costs = rng.choice([[1], [0, 1, 2], [1, 2, 3, 4, 6], range(100), ["0.1", "0.2", "0.3", 1000]])
    probs = rng.choice([[0, 0.5, 1], [0.25, 0.5, 0.75], [k / 100 for k in range(101)], ["1/3", 1]])
    cuts = rng.choice([0, n, 1, *(rng.randint(1, n) for _ in range(3)), *[min(n, 2)] * 3])
    return Instance(
        name=f"seed-{seed}",
        costs=rng.choices(costs, k=n),
        probs=rng.choices(probs, k=n),
        cuts=sorted(rng.sample(range(1, n + 1), cuts)),
    )


def weighted(seed, most=5):
    """Awkward too, with weights that may be negative, zero, decimal or all alike."""
    rng, plain = random.Random(f"weights {seed}"), awkward(seed, most)
    pool = rng.choice(
        [[1, 2], range(1, 11), [-2, -0.5, 0, 1, 1.5, 3], [1, 30, 400], [0, 0.1, -0.1]]
    )
    points = [Fraction(str(a)) for a in rng.choices(pool, k=plain.n - 1)] + [
        Fraction(str(pool[-1]))
    ]
    low, span = sum(min(a, 0) for a in points), sum(map(abs, points))
    cuts = sorted({low + span * rng.randint(1, 12) / 12 for _ in plain.cuts})
    return Instance(costs=plain.costs, probs=plain.probs, weights=points, cuts=cuts)
