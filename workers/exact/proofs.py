"""What it costs to prove a class that is known in advance."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import orders, weighted_bounds
from ssclass.workers.exact.scores import distribution, mirrored, requirements, total, with_test


def finding_ones(instance: Instance, order: Sequence[int], wanted: int) -> Iterator[Fraction]:
    """For each step of an order, the chance that it shows the `wanted`-th one."""
    ones = [Fraction(1)]
    for test in order:
        p = instance.tests[test][1]
        yield ones[wanted - 1] * p if 0 < wanted <= len(ones) else Fraction(0)
        ones = with_test(ones, p)


def cost_of_finding_ones(
    instance: Instance, order: Sequence[int], wanted: int, prepaid: int = 0
) -> Fraction:
    """The expected cost past the first `prepaid` tests, on outcomes that have that many ones."""
    cost = paid = Fraction(0)
    for t, chance in enumerate(finding_ones(instance, order, wanted)):
        paid += instance.tests[order[t]][0] if t >= prepaid else 0
        cost += chance * paid
    return cost


def verifier_phases(instance: Instance, opening: Sequence[int]) -> list[tuple[Fraction, Fraction]]:
    """Algorithm 1 of the paper: for each class, the expected costs of its two phases.

    Phase 1 takes the first alpha + beta tests of `opening`: Pc in V_j, and RR2 in V'. Phase 2
    goes on along P1 if ones are short, or along P0 if zeros are.
    """
    scores, mirror = distribution(instance, range(instance.n)), mirrored(instance)
    phases = []
    for alpha, beta in requirements(instance):
        first = list(opening[: alpha + beta])
        chance = total(scores[alpha : instance.n + 1 - beta])
        second = Fraction(0)
        for side, wanted in ((instance, alpha), (mirror, beta)):
            order = list(dict.fromkeys(first + orders.ones_first(side)))
            second += cost_of_finding_ones(side, order, wanted, prepaid=len(first))
        phases.append((chance * total(instance.tests[test][0] for test in first), second))
    return phases


def verifier_cost(instance: Instance, opening: Sequence[int]) -> Fraction:
    return total(first + second for first, second in verifier_phases(instance, opening))


def single_cut_optimum(instance: Instance, cut: int) -> Fraction:
    """P1's cost on the outcomes that reach the cut, and P0's on those that do not."""
    sides = (instance, cut), (mirrored(instance), instance.n + 1 - cut)
    return total(cost_of_finding_ones(side, orders.ones_first(side), k) for side, k in sides)


def certificate_cost(instance: Instance) -> Fraction:
    if instance.weights:
        return weighted_bounds.certificate_cost(instance)
    return _cheapest_ones(instance) + _cheapest_ones(mirrored(instance))


def _cheapest_ones(instance: Instance) -> Fraction:
    """A 1 with a cheaper ones before it is needed if the score reaches the next cut above a."""
    order = orders.cheapest_first(instance)
    suffixes = [[Fraction(1)]]
    for test in reversed(order[1:]):
        suffixes.append(with_test(suffixes[-1], instance.tests[test][1]))
    cost, prefix = Fraction(0), [Fraction(1)]
    for test in order:
        (c, p), suffix = instance.tests[test], suffixes.pop()
        for a, chance in enumerate(prefix):
            if cut := next((cut for cut in instance.cuts if cut > a), None):
                cost += c * p * chance * total(suffix[cut - a - 1 :])
        prefix = with_test(prefix, p)
    return cost
