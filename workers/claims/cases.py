"""One case of a claim, and the things that the claims about an instance share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import inf, prod
from typing import NamedTuple

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import optimum
from ssclass.workers.exact.rules import TwinRule
from ssclass.workers.exact.scores import class_of, is_decided, total, with_points


class Claim(NamedTuple):
    """States that a ratio never passes a bound. One without a bound is only measured."""

    statement: str  # what is divided by what
    bound: int | None


class Case(NamedTuple):
    """The two sides of a claim's ratio at one place, such as a class or an outcome."""

    claim: str
    where: str
    cost: Fraction
    against: Fraction

    @property
    def ratio(self) -> Fraction | float:
        """The first side over the second. 0/0 is 1, and any other cost over 0 is infinite."""
        if self.against:
            return self.cost / self.against
        return inf if self.cost else 1


@dataclass(frozen=True)
class Subject:
    """An instance without weights that is being audited, with its optima found once."""

    instance: Instance

    @cached_property
    def opt(self) -> Fraction:
        """The cost of the best adaptive strategy."""
        return optimum.opt(self.instance)

    @cached_property
    def best_verifications(self) -> list[Fraction]:
        """For each class, the least expected cost of proving it: the paper's E_j(OPT_j)."""
        return [optimum.best_verification(self.instance, j) for j in range(self.instance.classes)]

    def by_class(self, claim: str, costs: Sequence[Fraction]) -> Iterator[Case]:
        """Sets a cost for each class against the least cost of proving that class."""
        rows = zip(self.instance.class_names, costs, self.best_verifications, strict=True)
        for where, cost, best in rows:
            yield Case(claim, where, cost, best)


def outcomes(instance: Instance) -> Iterator[tuple[tuple[int, ...], Fraction]]:
    """Yields every outcome of all the tests, with its chance."""
    for outcome in product((0, 1), repeat=instance.n):
        pairs = zip(outcome, instance.tests, strict=True)
        yield outcome, Fraction(prod(p if is_one else 1 - p for is_one, (_, p) in pairs))


def outcome_name(outcome: Sequence[int]) -> str:
    """Returns a name like "outcome 0110"."""
    return "outcome " + "".join(map(str, outcome))


def price(instance: Instance, tests: Sequence[int] | set[int]) -> Fraction:
    """Returns what these tests cost together."""
    return total(instance.tests[test][0] for test in tests)


def tests_taken(instance: Instance, rule: TwinRule, outcome: Sequence[int]) -> set[int]:
    """Returns the tests that a rule takes on one outcome."""
    taken: set[int] = set()
    ones = 0
    while not is_decided(instance, len(taken), ones):
        test = rule(frozenset(range(instance.n)) - taken, ones)
        taken.add(test)
        ones += outcome[test]
    return taken


def with_costs(instance: Instance, costs: Sequence[Fraction]) -> Instance:
    """Returns the same problem with another cost for each of the n tests."""
    probs = tuple(p for _, p in instance.tests)
    return Instance(costs=tuple(costs), probs=probs, cuts=instance.cuts)


def mean_at_stop(
    instance: Instance, order: Sequence[int], values: Sequence[Fraction]
) -> list[Fraction]:
    """For each class, returns E[values[s]; class], where the order proves it after s tests."""
    means = [Fraction(0)] * instance.classes
    chances = {0: Fraction(1)}  # of each number of ones, on the outcomes that are still open
    for taken in range(instance.n + 1):
        for ones in list(chances):
            if is_decided(instance, taken, ones):
                means[class_of(instance, ones)] += chances.pop(ones) * values[taken]
        if chances:
            chances = with_points(instance, chances, order[taken])
    return means


def running_costs(instance: Instance, order: Sequence[int]) -> list[Fraction]:
    """Returns what the first 0, 1, ..., n tests of an order cost."""
    return [price(instance, order[:taken]) for taken in range(instance.n + 1)]


def class_costs(instance: Instance, order: Sequence[int]) -> list[Fraction]:
    """For each class, returns the order's expected cost on its outcomes: the paper's E_j."""
    return mean_at_stop(instance, order, running_costs(instance, order))
