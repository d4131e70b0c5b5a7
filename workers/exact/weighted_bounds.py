"""With weights: the certificate, and the lower bound as docs/lower-bound.md states it."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, pairwise

from ssclass.schemas.instance import Instance, points, scale_of
from ssclass.workers.exact.scores import class_of, mirrored, total, with_points


def certificate_cost(instance: Instance) -> Fraction:
    return total(_covers(side, 0, 0, {0: Fraction(0)}) for side in (instance, mirrored(instance)))


def _covers(instance: Instance, test: int, score: int, prices: dict[int, Fraction]) -> Fraction:
    """Over the outcomes from this test on. `prices` has what each sum of the ones so far costs."""
    if test == instance.n:
        needed = (0, *instance.cuts)[class_of(instance, score)]
        return min(price for found, price in prices.items() if found >= needed)
    (c, p), a, more = instance.tests[test], points(instance)[test], dict(prices)
    for found, price in prices.items():
        more[found + a] = min(more.get(found + a, price + c), price + c)
    on_zero = _covers(instance, test + 1, score, prices)
    return (1 - p) * on_zero + p * _covers(instance, test + 1, score + a, more)


def _classes(instance: Instance) -> Iterator[tuple[int, int]]:
    """Those that need ones: the lowest score of each, and of the next."""
    return pairwise([*instance.cuts, scale_of(instance).total + 1])


def _loose_cover(instance: Instance, x: int, end: int) -> Fraction:
    capped = [min(a, x) for a in points(instance)]
    order = sorted(range(instance.n), key=lambda test: instance.tests[test][0] / capped[test])
    chances, paid = {0: Fraction(1)}, dict[int, Fraction]()  # paid: the cost times the chance
    for test in order:
        (c, p), a = instance.tests[test], points(instance)[test]
        paid = with_points(instance, paid, test)
        for score, chance in chances.items():
            paid[score + a] += chance * p * c * Fraction(min(max(x - score, 0), a), capped[test])
        chances = with_points(instance, chances, test)
    return total(cost for score, cost in paid.items() if x <= score < end)


def _need_and_yields(instance: Instance) -> tuple[Fraction, list[Fraction]]:
    scores = {0: Fraction(1)}
    for test in range(instance.n):
        scores = with_points(instance, scores, test)
    need = total(x * (0, *instance.cuts)[class_of(instance, score)] for score, x in scores.items())
    pairs = zip(instance.tests, points(instance), strict=True)
    return need, [p * min(a, instance.cuts[-1]) for (_, p), a in pairs]


def _program(instance: Instance) -> Fraction:
    """Its dual is concave and piecewise linear, so its top is where two of its edges meet."""
    (alpha, ones), (beta, zeros) = map(_need_and_yields, (instance, mirrored(instance)))
    tests = [*zip(ones, zeros, (c for c, _ in instance.tests), strict=True)]
    axes = [(Fraction(1), Fraction(0), Fraction(0)), (Fraction(0), Fraction(1), Fraction(0))]
    best = Fraction(0)
    for (a, b, c), (d, e, f) in combinations({*tests, *axes}, 2):
        if turn := a * e - b * d:
            lam, mu = (c * e - b * f) / turn, (a * f - c * d) / turn
            if min(lam, mu) >= 0:
                excess = total(max(lam * u + mu * v - cost, Fraction(0)) for u, v, cost in tests)
                best = max(best, lam * alpha + mu * beta - excess)
    return best


def lower_bound(instance: Instance) -> Fraction:
    if not instance.cuts:
        return Fraction(0)
    sides = instance, mirrored(instance)
    covers = total(_loose_cover(side, *edges) for side in sides for edges in _classes(side))
    return max(covers, _program(instance))
