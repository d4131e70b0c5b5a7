"""The lower bound on `opt`, as docs/lower-bound.md states it."""

from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import orders, proofs, weighted_bounds
from ssclass.workers.exact.scores import distribution, mirrored, requirements, total

_MOST_LAYERS = 16


def layers(n: int) -> list[int]:
    """The numbers of free tests for which the unit-cost problem is bounded."""
    return sorted({layer * n // _MOST_LAYERS for layer in range(_MOST_LAYERS)})


def lower_bound(instance: Instance) -> Fraction:
    if instance.weights:
        return weighted_bounds.lower_bound(instance)
    by_cut = [proofs.single_cut_optimum(instance, cut) for cut in instance.cuts]
    return max(total(class_bounds(instance)), proofs.certificate_cost(instance), *by_cut)


def class_bounds(instance: Instance) -> list[Fraction]:
    """For each class, a lower bound on the best verification cost."""
    scores = distribution(instance, range(instance.n))
    costs = sorted(c for c, _ in instance.tests)
    bounds = []
    for alpha, beta in requirements(instance):
        sides = (instance, alpha), (mirrored(instance), beta)
        if alpha == 0 or beta == 0:
            parts = [proofs.cost_of_finding_ones(s, orders.ones_first(s), k) for s, k in sides]
        else:
            parts = [total(scores[alpha : instance.n + 1 - beta]) * total(costs[: alpha + beta])]
            parts += [_beyond_opening(side, k, alpha + beta) for side, k in sides]
        bounds.append(total(parts))
    return bounds


def _beyond_opening(instance: Instance, alpha: int, m: int) -> Fraction:
    """What finding alpha ones must cost over and above m tests, layer by layer of the costs."""
    if m == instance.n:
        return Fraction(0)
    cheapest, bound = orders.cheapest_first(instance), Fraction(0)
    levels = [Fraction(0)] + [instance.tests[test][0] for test in cheapest[: m + 1]]
    extra_tests = Fraction(0)
    for f in range(m + 1):
        if f in layers(instance.n):
            order = cheapest[:f] + sorted(cheapest[f:], key=lambda test: -instance.tests[test][1])
            chances = enumerate(proofs.finding_ones(instance, order, alpha), start=1)
            extra_tests = total(chance * max(tests - m, 0) for tests, chance in chances)
        bound += (levels[f + 1] - levels[f]) * extra_tests
    lowered = Instance.model_construct(
        costs=tuple(max(c - levels[-1], Fraction(0)) for c, _ in instance.tests),
        probs=tuple(p for _, p in instance.tests),
        cuts=instance.cuts,
    )
    order = list(dict.fromkeys(cheapest[:m] + orders.ones_first(lowered)))
    return bound + proofs.cost_of_finding_ones(lowered, order, alpha)
