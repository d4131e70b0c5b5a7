"""The steps of docs/mathematics/split-bound.md without weights, on the outcomes of a best tree."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.claims.cases import Case, Claim, Subject, outcomes, tests_taken
from ssclass.workers.exact import optimum, split
from ssclass.workers.exact.scores import total

CLAIMS = {
    "The charges": Claim("E(charges of OPT) / E(OPT)", 1),
    "The cheapest proof": Claim("B_s(theta) / E(charges of OPT at s)", 1),
    "split-bound below opt": Claim("the split bound / E(OPT)", 1),
}

_THETAS = (Fraction(0), Fraction(1, 4), Fraction(1, 2), Fraction(1))


def cases(subject: Subject) -> Iterator[Case]:
    """Yields every case of these claims on one instance."""
    instance = subject.instance
    rule = optimum.best_rule(instance)
    paths = [
        (outcome, chance, tests_taken(instance, rule, outcome))
        for outcome, chance in outcomes(instance)
        if chance
    ]
    for theta in _THETAS:
        charged = [Fraction(0)] * instance.n  # by the sum s of the other tests
        for outcome, chance, taken in paths:
            for test in taken:
                s = sum(outcome) - outcome[test]
                charged[s] += chance * _charges(instance, test, s, theta)[outcome[test]]
        yield Case("The charges", f"theta = {theta}", total(charged), subject.opt)
        for s, term in enumerate(split.terms(instance, theta)):
            yield Case("The cheapest proof", f"theta = {theta}, s = {s}", term, charged[s])
    yield Case("split-bound below opt", "all classes", split.bound(instance), subject.opt)


def _charges(instance: Instance, test: int, s: int, theta: Fraction) -> Sequence[Fraction]:
    """Returns what a test is charged for a zero and for a one."""
    cost, p = instance.tests[test]
    divisor = theta * p + (1 - theta) * (1 - p)
    if s + 1 in instance.cuts or divisor == 0:
        return cost, cost
    return (1 - theta) * cost / divisor, theta * cost / divisor
