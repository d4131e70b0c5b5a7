"""The lower bound on `opt`, as docs/mathematics/lower-bound.md states it."""

from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.constants import layers
from ssclass.workers.exact import orders, proofs
from ssclass.workers.exact.scores import distribution, mirrored, requirements, total


def lower_bound(instance: Instance) -> Fraction:
    """Returns the largest of the bounds by class, by the certificate and by a single cut."""
    by_cut = [proofs.single_cut_optimum(instance, cut) for cut in instance.cuts]
    return max(total(class_bounds(instance)), proofs.certificate_cost(instance), *by_cut)


def class_bounds(instance: Instance) -> list[Fraction]:
    """Returns, for each class, a lower bound on the best verification cost."""
    scores = distribution(instance, range(instance.n))
    costs = sorted(cost for cost, _ in instance.tests)
    mirror = mirrored(instance)
    bounds = []
    for alpha, beta in requirements(instance):
        if alpha == 0 or beta == 0:
            bound = proofs.cost_along_p1(instance, alpha) + proofs.cost_along_p1(mirror, beta)
        else:
            m = alpha + beta
            class_chance = total(scores[alpha : instance.n + 1 - beta])
            bound = class_chance * total(costs[:m])
            if m < instance.n:
                bound += _unit_layers(instance, alpha, m) + _top_part(instance, alpha, m)
                bound += _unit_layers(mirror, beta, m) + _top_part(mirror, beta, m)
        bounds.append(bound)
    return bounds


def _unit_layers(instance: Instance, alpha: int, m: int) -> Fraction:
    """Sums each layer's height times the tests past the m-th that finding alpha ones takes."""
    cheapest = orders.cheapest_first(instance)
    levels = [Fraction(0)] + [instance.tests[test][0] for test in cheapest]
    bound = Fraction(0)
    extra_tests = Fraction(0)
    for free in range(m + 1):
        if free in layers(instance.n):  # any other layer keeps the value of the one below
            likeliest = sorted(cheapest[free:], key=lambda test: -instance.tests[test][1])
            chances = proofs.finding_ones(instance, cheapest[:free] + likeliest, alpha)
            extra_tests = total(
                chance * max(taken - m, 0) for taken, chance in enumerate(chances, start=1)
            )
        bound += (levels[free + 1] - levels[free]) * extra_tests
    return bound


def _top_part(instance: Instance, alpha: int, m: int) -> Fraction:
    """Returns what finding alpha ones costs, once all costs are lowered by the (m + 1)-th least."""
    cheapest = orders.cheapest_first(instance)
    discount, _ = instance.tests[cheapest[m]]
    lowered = Instance.model_construct(
        costs=tuple(max(cost - discount, Fraction(0)) for cost, _ in instance.tests),
        probs=tuple(p for _, p in instance.tests),
        cuts=instance.cuts,
    )
    return proofs.cost_along_p1(lowered, alpha, cheapest[:m])
