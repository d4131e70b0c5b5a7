"""With weights: the certificate, and the lower bound of docs/mathematics/lower-bound.md."""

from fractions import Fraction
from itertools import combinations, pairwise
from typing import NamedTuple

from ssclass.schemas.instance import Instance, points, scale_of
from ssclass.workers.exact.scores import lowest_in_class, mirrored, total, with_points


def certificate_cost(instance: Instance) -> Fraction:
    """Returns the expected cost of the cheapest proof of the outcome."""
    sides = (instance, mirrored(instance))
    return total(_cheapest_cover(side, test=0, score=0, prices={0: Fraction(0)}) for side in sides)


def _cheapest_cover(
    instance: Instance, test: int, score: int, prices: dict[int, Fraction]
) -> Fraction:
    """Returns the mean cost of the ones in the proof, over the outcomes from this test on.

    `prices` has, for each number of points, the least cost of earlier ones that add up to it.
    """
    if test == instance.n:
        needed = lowest_in_class(instance, score)
        return min(price for covered, price in prices.items() if covered >= needed)
    cost, p = instance.tests[test]
    weight = points(instance)[test]
    prices_after_one = dict(prices)
    for covered, price in prices.items():
        if covered + weight not in prices or price + cost < prices[covered + weight]:
            prices_after_one[covered + weight] = price + cost
    after_zero = _cheapest_cover(instance, test + 1, score, prices)
    after_one = _cheapest_cover(instance, test + 1, score + weight, prices_after_one)
    return (1 - p) * after_zero + p * after_one


def lower_bound(instance: Instance) -> Fraction:
    """Returns the larger of the loose covers' cost and the linear program's value."""
    if not instance.cuts:
        return Fraction(0)
    covers = Fraction(0)
    for side in (instance, mirrored(instance)):
        for alpha, next_cut in pairwise([*side.cuts, scale_of(side).total + 1]):
            covers += _loose_cover(side, alpha, next_cut)
    return max(covers, _linear_program(instance))


def _loose_cover(instance: Instance, alpha: int, next_cut: int) -> Fraction:
    """Returns what alpha points cost on the outcomes of one class, if part of a test will do."""
    capped = [min(weight, alpha) for weight in points(instance)]
    order = sorted(range(instance.n), key=lambda test: instance.tests[test][0] / capped[test])
    chances = {0: Fraction(1)}
    paid: dict[int, Fraction] = {}  # by score: the cost so far, times the chance
    for test in order:
        cost, p = instance.tests[test]
        weight = points(instance)[test]
        paid = with_points(instance, paid, test)
        for score, chance in chances.items():
            points_bought = min(max(alpha - score, 0), weight)
            paid[score + weight] += chance * p * cost * Fraction(points_bought, capped[test])
        chances = with_points(instance, chances, test)
    return total(cost for score, cost in paid.items() if alpha <= score < next_cut)


def _mean_need(instance: Instance) -> Fraction:
    """Returns E[alpha], the mean number of points that prove the class."""
    chances = {0: Fraction(1)}
    for test in range(instance.n):
        chances = with_points(instance, chances, test)
    return total(chance * lowest_in_class(instance, score) for score, chance in chances.items())


def _yields(instance: Instance) -> list[Fraction]:
    """Returns each test's expected points, with its weight capped at the largest alpha."""
    pairs = zip(instance.tests, points(instance), strict=True)
    return [p * min(weight, instance.cuts[-1]) for (_, p), weight in pairs]


class _Line(NamedTuple):
    """The prices l and m at which l u + m v = cost."""

    u: Fraction
    v: Fraction
    cost: Fraction


_AXES = (_Line(Fraction(1), Fraction(0), Fraction(0)), _Line(Fraction(0), Fraction(1), Fraction(0)))


def _linear_program(instance: Instance) -> Fraction:
    """Returns the top of the dual. That is concave and piecewise linear, so it is at a corner."""
    mirror = mirrored(instance)
    alpha = _mean_need(instance)
    beta = _mean_need(mirror)
    rows = zip(_yields(instance), _yields(mirror), instance.tests, strict=True)
    lines = [_Line(u, v, cost) for u, v, (cost, _) in rows]
    best = Fraction(0)
    for first, second in combinations({*lines, *_AXES}, 2):
        determinant = first.u * second.v - first.v * second.u
        if determinant == 0:
            continue
        one_price = (first.cost * second.v - first.v * second.cost) / determinant
        zero_price = (first.u * second.cost - first.cost * second.u) / determinant
        if one_price < 0 or zero_price < 0:
            continue
        profits = [one_price * line.u + zero_price * line.v - line.cost for line in lines]
        excess = total(profit for profit in profits if profit > 0)
        best = max(best, one_price * alpha + zero_price * beta - excess)
    return best
