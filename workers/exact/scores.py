"""Scores and classes. Every twin takes an instance in normal form."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import lcm

from ssclass.schemas.instance import Instance, outcomes, scale_of


def class_of(instance: Instance, score: int) -> int:
    """Returns the index of the class that a score is in."""
    return bisect_right(instance.cuts, score)


def is_decided(instance: Instance, tested: int, score: int) -> bool:
    """Says whether the class is known, once tests of total weight `tested` have this score."""
    highest = score + scale_of(instance).total - tested
    return class_of(instance, score) == class_of(instance, highest)


def lowest_in_class(instance: Instance, score: int) -> int:
    """Returns the lowest score of the class that this score is in."""
    return (0, *instance.cuts)[class_of(instance, score)]


def requirements(instance: Instance) -> list[tuple[int, int]]:
    """Returns the points won and lost that prove each class: the paper's (alpha_j, beta_j)."""
    betas = [scale_of(instance).total + 1 - cut for cut in instance.cuts]
    return list(zip([0, *instance.cuts], [*betas, 0], strict=True))


def distribution(instance: Instance, tests: Iterable[int]) -> list[Fraction]:
    """Returns, for each k, the chance of k ones among these tests, which have no weights."""
    return [chance for _, chance in sorted(gains(instance, tests).items())]


def total(terms: Iterable[Fraction]) -> Fraction:
    """Returns the sum, which is a fraction even if there are no terms."""
    return sum(terms, Fraction(0))


def denominator(instance: Instance, test: int) -> int:
    """Returns the common denominator of a test's chances."""
    return lcm(*(chance.denominator for _, chance in outcomes(instance)[test]))


def whole_odds(instance: Instance, test: int) -> list[tuple[int, int]]:
    """Returns the points of a test's outcomes, each with its chance times the `denominator`."""
    scale = denominator(instance, test)
    return [(gain, int(chance * scale)) for gain, chance in outcomes(instance)[test]]


def with_points(
    instance: Instance, scores: Mapping[int, Fraction], test: int
) -> dict[int, Fraction]:
    """Returns the chance of each score that can occur, after one more test."""
    after: dict[int, Fraction] = defaultdict(Fraction)
    for score, chance in scores.items():
        for gain, odds in outcomes(instance)[test]:
            after[score + gain] += odds * chance
    return after


def gains(instance: Instance, tests: Iterable[int]) -> dict[int, Fraction]:
    """Returns the chance of each number of points that these tests can add up to."""
    chances = {0: Fraction(1)}
    for test in tests:
        chances = with_points(instance, chances, test)
    return chances


def price(instance: Instance, tests: Iterable[int]) -> Fraction:
    """Returns what it costs to take these tests in one round."""
    return sum((instance.tests[test][0] for test in tests), instance.setup)


def mirrored(instance: Instance) -> Instance:
    """Returns the same problem with ones and zeros swapped, which reverses the classes."""
    return Instance(
        costs=instance.costs,
        probs=tuple(1 - p for p in instance.probs),
        cuts=tuple(scale_of(instance).total + 1 - cut for cut in reversed(instance.cuts)),
        counts=instance.counts,
        weights=instance.weights,
    )
