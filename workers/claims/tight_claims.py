"""The lemmas and theorems of docs/mathematics/tight-ratios.md, each as a ratio within a bound."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.workers.claims.cases import (
    Case,
    Claim,
    Subject,
    class_costs,
    mean_at_stop,
    outcome_name,
    outcomes,
    price,
    tests_taken,
    with_costs,
)
from ssclass.workers.exact import optimum, orders, proofs, rules
from ssclass.workers.exact.scores import class_of, distribution, requirements, total

CLAIMS = {
    "The heads": Claim("(V with heads cheaper by d + d P) / V", 1),
    "The clock": Claim("E_j(clock at the end) / V", 1),
    "The prefixes": Claim("E(Q0) / E(OPT), E(Q1) / E(OPT)", 1),
    "Within the prefixes": Claim("thresholds / (Q0 and Q1 together)", 1),
    "rr2 within 2": Claim("E_j(rr2) / V", 2),
    "rr3 within 3": Claim("E_j(rr3) / V", 3),
    # It says that the ratio is at most 2 + sqrt 2, and stays rational.
    "rr3-weighted": Claim("max(E_j(it) / V - 2, 0)^2", 2),
    "verify-rr2 within 2": Claim("E_j(V') / V", 2),
    "thresholds within 2": Claim("E(thresholds) / E(OPT)", 2),
}

# Of P0, P1 and Pc, for rr2, rr3, and two round robins that favour one side.
_CLOCKED_WEIGHTS = ((1, 1), (1, 1, 1), (1, 3, 2), (2, 1))


def cases(subject: Subject) -> Iterator[Case]:
    """Yields every case of these claims on one instance."""
    instance = subject.instance
    yield from subject.by_class("The heads", _with_cheaper_heads(instance))
    for weights in _CLOCKED_WEIGHTS:
        for case in subject.by_class("The clock", mean_clocks(instance, weights)):
            yield case._replace(where=f"{case.where}, weights {weights}")
    yield from _prefixes(subject)
    yield from _round_robins(subject)
    thresholds = rules.rule_cost(instance, rules.thresholds(instance))
    yield Case("thresholds within 2", "all classes", thresholds, subject.opt)


def _with_cheaper_heads(instance: Instance) -> list[Fraction]:
    """For each class, returns V with the heads of P0 and P1 cheaper by d, plus d P(class)."""
    if not instance.cuts:  # the lemma is about a class that is not yet proved
        return [Fraction(0)]
    heads = {orders.zeros_first(instance)[0], orders.ones_first(instance)[0]}
    discount = min(instance.tests[head][0] for head in heads)
    costs = [c - discount if test in heads else c for test, (c, _) in enumerate(instance.tests)]
    cheaper = with_costs(instance, costs)
    scores = distribution(instance, range(instance.n))
    sides = []
    for j, (alpha, beta) in enumerate(requirements(instance)):
        chance = total(scores[alpha : instance.n + 1 - beta])
        sides.append(optimum.best_verification(cheaper, j) + discount * chance)
    return sides


def mean_clocks(instance: Instance, weights: Sequence[int]) -> list[Fraction]:
    """For each class, returns the mean of a round robin's clock when it has proved the class."""
    sequences = orders.three_sequences(instance)[: len(weights)]
    order = []
    clock = [Fraction(0)]
    for turn in orders.turns(instance, sequences, [weight**2 for weight in weights]):
        order.append(turn.test)
        clock.append(max(clock[-1], turn.spent / weights[turn.sequence]))
    return mean_at_stop(instance, order, clock)


def _prefix(sequence: Sequence[int], outcome: Sequence[int], value: int, count: int) -> set[int]:
    """Returns the shortest start of a sequence in which `count` tests come out as `value`."""
    prefix = set()
    for test in sequence:
        if count == 0:
            break
        prefix.add(test)
        if outcome[test] == value:
            count -= 1
    return prefix


def _prefixes(subject: Subject) -> Iterator[Case]:
    """Checks the means of Q0 and Q1, and that `thresholds` stays within them on each outcome."""
    instance = subject.instance
    p0, p1, _ = orders.three_sequences(instance)
    rule = rules.thresholds(instance)
    needs = requirements(instance)
    mean_q0 = Fraction(0)
    mean_q1 = Fraction(0)
    for outcome, chance in outcomes(instance):
        j = class_of(instance, sum(outcome))
        alpha, beta = needs[j]
        q0 = _prefix(p0, outcome, 0, beta)
        q1 = _prefix(p1, outcome, 1, alpha)
        mean_q0 += chance * price(instance, q0)
        mean_q1 += chance * price(instance, q1)
        paid = price(instance, tests_taken(instance, rule, outcome))
        where = f"{instance.class_names[j]}, {outcome_name(outcome)}"
        yield Case("Within the prefixes", where, paid, price(instance, q0 | q1))
    yield Case("The prefixes", "Q0", mean_q0, subject.opt)
    yield Case("The prefixes", "Q1", mean_q1, subject.opt)


def _round_robins(subject: Subject) -> Iterator[Case]:
    instance = subject.instance
    rr2 = orders.rr2(instance)
    yield from subject.by_class("rr2 within 2", class_costs(instance, rr2))
    yield from subject.by_class("rr3 within 3", class_costs(instance, orders.rr3(instance)))
    verifier = [total(phases) for phases in proofs.verifier_phases(instance, rr2)]
    yield from subject.by_class("verify-rr2 within 2", verifier)
    weighted = class_costs(instance, orders.rr3_weighted(instance))
    for case in subject.by_class("rr3-weighted", weighted):
        excess = case.cost - 2 * case.against
        if excess > 0:
            yield case._replace(cost=excess**2, against=case.against**2)
        else:
            yield case._replace(cost=Fraction(0), against=Fraction(1))
