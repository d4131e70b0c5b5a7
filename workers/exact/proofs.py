"""What it costs to prove a class that is known in advance."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import orders
from ssclass.workers.exact.scores import distribution, mirrored, requirements, total, with_points


def finding_ones(instance: Instance, order: Sequence[int], wanted: int) -> Iterator[Fraction]:
    """Yields, for each step of an order, the chance that it shows the `wanted`-th one."""
    ones = {0: Fraction(1)}
    for test in order:
        _, p = instance.tests[test]
        yield ones.get(wanted - 1, 0) * p
        ones = with_points(instance, ones, test)


def cost_of_finding_ones(
    instance: Instance, order: Sequence[int], wanted: int, prepaid: int = 0
) -> Fraction:
    """Returns the expected cost of finding `wanted` ones, on the outcomes that have that many.

    The first `prepaid` tests of the order are not charged.
    """
    expected = Fraction(0)
    paid = Fraction(0)
    for place, chance in enumerate(finding_ones(instance, order, wanted)):
        if place >= prepaid:
            paid += instance.tests[order[place]][0]
        expected += chance * paid
    return expected


def cost_along_p1(instance: Instance, wanted: int, opening: Sequence[int] = ()) -> Fraction:
    """Returns the cost of finding `wanted` ones along P1, after an opening that is not charged."""
    opened = set(opening)
    rest = [test for test in orders.ones_first(instance) if test not in opened]
    return cost_of_finding_ones(instance, [*opening, *rest], wanted, prepaid=len(opening))


def verifier_phases(instance: Instance, opening: Sequence[int]) -> list[tuple[Fraction, Fraction]]:
    """Returns, for each class, the expected costs of the two phases of the paper's Algorithm 1.

    Phase 1 takes the first alpha + beta tests of `opening`: Pc in V_j, and RR2 in V'. Phase 2
    goes on along P1 if ones are short, or along P0 if zeros are.
    """
    scores = distribution(instance, range(instance.n))
    mirror = mirrored(instance)
    phases = []
    for alpha, beta in requirements(instance):
        first_tests = opening[: alpha + beta]
        class_chance = total(scores[alpha : instance.n + 1 - beta])
        first_phase = class_chance * total(instance.tests[test][0] for test in first_tests)
        for_ones = cost_along_p1(instance, alpha, first_tests)
        for_zeros = cost_along_p1(mirror, beta, first_tests)
        phases.append((first_phase, for_ones + for_zeros))
    return phases


def verifier_costs(instance: Instance, opening: Sequence[int]) -> list[Fraction]:
    """Returns the expected cost of Algorithm 1 on each class."""
    return [first + second for first, second in verifier_phases(instance, opening)]


def verifier_cost(instance: Instance, opening: Sequence[int]) -> Fraction:
    """Returns the expected cost of Algorithm 1, summed over the classes."""
    return total(verifier_costs(instance, opening))


def single_cut_optimum(instance: Instance, cut: int) -> Fraction:
    """Returns P1's cost on the outcomes that reach the cut, plus P0's on those that do not."""
    reached = cost_along_p1(instance, cut)
    missed = cost_along_p1(mirrored(instance), instance.n + 1 - cut)
    return reached + missed


def certificate_cost(instance: Instance) -> Fraction:
    """Returns the expected cost of the cheapest proof of the outcome."""
    return _ones_of_the_proof(instance) + _ones_of_the_proof(mirrored(instance))


def _ones_of_the_proof(instance: Instance) -> Fraction:
    """Returns the expected cost of the ones in the cheapest proof.

    A 1 that follows k cheaper ones is in the proof if the score reaches the next cut above k.
    """
    order = orders.cheapest_first(instance)
    suffixes = [{0: Fraction(1)}]  # the distributions of ones in the last 0, 1, 2, ... tests
    for test in reversed(order[1:]):
        suffixes.append(with_points(instance, suffixes[-1], test))
    expected = Fraction(0)
    prefix = {0: Fraction(1)}
    for test, suffix in zip(order, reversed(suffixes), strict=True):
        cost, p = instance.tests[test]
        for cheaper_ones, chance in prefix.items():
            cuts_above = [cut for cut in instance.cuts if cut > cheaper_ones]
            if cuts_above:
                still_missing = cuts_above[0] - cheaper_ones - 1
                enough = total(odds for ones, odds in suffix.items() if ones >= still_missing)
                expected += cost * p * chance * enough
        prefix = with_points(instance, prefix, test)
    return expected
