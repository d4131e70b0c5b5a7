"""Scores and classes."""

from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction

from ssclass.schemas.instance import Instance


def class_of(instance: Instance, score: int) -> int:
    return bisect_right(instance.cuts, score)


def is_decided(instance: Instance, tested: int, ones: int) -> bool:
    return class_of(instance, ones) == class_of(instance, ones + instance.n - tested)


def requirements(instance: Instance) -> list[tuple[int, int]]:
    """For each class, the ones and the zeros that prove it: the paper's (alpha_j, beta_j)."""
    betas = [instance.n + 1 - cut for cut in instance.cuts]
    return list(zip([0, *instance.cuts], [*betas, 0], strict=True))


def with_test(ones: list[Fraction], p: Fraction) -> list[Fraction]:
    """The distribution of the number of ones, after one more test."""
    pairs = zip([*ones, Fraction(0)], [Fraction(0), *ones], strict=True)
    return [(1 - p) * same + p * fewer for same, fewer in pairs]


def distribution(instance: Instance, tests: Iterable[int]) -> list[Fraction]:
    """P(k ones among these tests), by k."""
    ones = [Fraction(1)]
    for test in tests:
        ones = with_test(ones, instance.tests[test][1])
    return ones


def total(terms: Iterable[Fraction]) -> Fraction:
    return sum(terms, Fraction(0))


def chance_undecided(instance: Instance, ones: list[Fraction]) -> Fraction:
    return total(x for k, x in enumerate(ones) if not is_decided(instance, len(ones) - 1, k))


def mirrored(instance: Instance) -> Instance:
    """The same problem with ones and zeros swapped, which reverses the classes."""
    return Instance(
        costs=instance.costs,
        probs=tuple(1 - p for p in instance.probs),
        cuts=tuple(instance.n + 1 - cut for cut in reversed(instance.cuts)),
        counts=instance.counts,
    )
