"""The lemmas of docs/mathematics/below-two.md that put `opt` within 1.6404 of `opt-verify`."""

from collections.abc import Iterator
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.claims.cases import Case, Claim, Subject, outcomes, tests_taken
from ssclass.workers.exact import optimum
from ssclass.workers.exact.recursion import Recursion
from ssclass.workers.exact.scores import class_of, is_decided, total

CLAIMS = {
    "The gains": Claim("c t / (the fall of opt-verify by the test)", 1),
    "The variance": Claim("(4e / (1 + 4e)) sum p q / sum p q t", 1),
    "opt within 1.6404": Claim("E(OPT) / (1.6404 opt-verify)", 1),
}


def cases(subject: Subject) -> Iterator[Case]:
    """Yields every case of these claims on one instance."""
    instance = subject.instance
    verifiers = [Recursion(instance, target=j) for j in range(instance.classes)]
    taken = [Fraction(0)] * instance.n  # t: the chance that the true class's verifier takes a test
    chances = [Fraction(0)] * instance.classes
    for outcome, chance in outcomes(instance):
        j = class_of(instance, sum(outcome))
        chances[j] += chance
        rule = optimum.rule_of(instance, verifiers[j])
        for test in tests_taken(instance, rule, outcome) if chance else ():
            taken[test] += chance
    opt_verify = total(subject.best_verifications)
    for test, (cost, _) in enumerate(instance.tests):
        gain = opt_verify - _opt_verify_after(instance, test)
        yield Case("The gains", f"test {test}", cost * taken[test], gain)
    elsewhere = 1 - max(chances)
    variances = [p * (1 - p) for _, p in instance.tests]
    share = 4 * elsewhere / (1 + 4 * elsewhere)
    seen = total(variance * chance for variance, chance in zip(variances, taken, strict=True))
    yield Case("The variance", "all classes", share * total(variances), seen)
    yield Case("opt within 1.6404", "all classes", subject.opt, Fraction("1.6404") * opt_verify)


def _opt_verify_after(instance: Instance, test: int) -> Fraction:
    """Returns the mean of `opt-verify` once a test has been taken."""
    _, p = instance.tests[test]
    others = [pair for other, pair in enumerate(instance.tests) if other != test]
    mean = Fraction(0)
    for outcome, chance in enumerate([1 - p, p]):
        if not is_decided(instance, 1, outcome):
            costs, probs = zip(*others, strict=True)
            cuts = tuple(cut - outcome for cut in instance.cuts if 0 < cut - outcome < instance.n)
            mean += chance * optimum.opt_verify(Instance(costs=costs, probs=probs, cuts=cuts))
    return mean
