"""The paper's numerical claims, each as a ratio that must stay within a bound."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations

from ssclass.schemas.instance import Instance
from ssclass.workers.claims.cases import (
    Case,
    Claim,
    Subject,
    class_costs,
    outcome_name,
    outcomes,
    running_costs,
    with_costs,
)
from ssclass.workers.exact import optimum, orders, proofs
from ssclass.workers.exact.scores import class_of, distribution, is_decided, requirements, total

# A prime on E or OPT marks costs with the cheapest alpha + beta set to 0.
CLAIMS = {
    "Lemma 1": Claim("E_j(V_j) / E_j(OPT_j)", 2),
    "Lemma 2": Claim("E'_j(OPT'_j) / E_j(OPT_j)", 1),
    "Lemma 4": Claim("E'_j(V_j) / E'_j(OPT'_j)", 1),
    "Lemma 5": Claim("E_j(RR) / E_j(OPT_j)", 6),
    "Lemma 5 by outcome": Claim("RR / V_j", 3),
    "Theorem 1": Claim("E(RR) / E(OPT)", 6),
    "Lemma 6": Claim("k cheaper heads / k cheapest", 2),
    "Lemma 7": Claim("first k of RR2 / k cheaper heads", 2),
    "Corollary 1": Claim("first k of RR2 / k cheapest", 4),
    "V'": Claim("E_j(V') / E_j(OPT_j)", 5),
    "Theorem 2": Claim("E(RR2) / E(OPT)", 6),
}
DISCUSSION = {"Discussion": Claim("order c/p / best order, for the ones of class j", None)}


def cases(subject: Subject) -> Iterator[Case]:
    """Yields every case of the paper's claims on one instance."""
    instance = subject.instance
    rr3 = orders.rr3(instance)
    rr2 = orders.rr2(instance)
    yield Case("Theorem 1", "all classes", orders.order_cost(instance, rr3), subject.opt)
    yield Case("Theorem 2", "all classes", orders.order_cost(instance, rr2), subject.opt)
    yield from subject.by_class("Lemma 5", class_costs(instance, rr3))
    verifier = [total(phases) for phases in proofs.verifier_phases(instance, rr2)]
    yield from subject.by_class("V'", verifier)
    yield from _openings(instance, rr2)
    yield from _outcome_by_outcome(instance, rr3)
    yield from _verifier(subject)
    for where, (alpha, beta) in zip(instance.class_names, requirements(instance), strict=True):
        yield _ones_of_a_class(instance, where, alpha, beta)


def _openings(instance: Instance, rr2: Sequence[int]) -> Iterator[Case]:
    """Compares what the first k tests of three orders cost."""
    cheapest = running_costs(instance, orders.cheapest_first(instance))
    heads = running_costs(instance, _cheaper_heads(instance))
    robin = running_costs(instance, rr2)
    for k in range(1, instance.n + 1):
        yield Case("Lemma 6", f"k = {k}", heads[k], cheapest[k])
        yield Case("Lemma 7", f"k = {k}", robin[k], heads[k])
        yield Case("Corollary 1", f"k = {k}", robin[k], cheapest[k])


def _cheaper_heads(instance: Instance) -> list[int]:
    """Returns the order that always takes the cheaper of the heads of P0 and P1."""
    sequences = [orders.zeros_first(instance), orders.ones_first(instance)]
    taken: list[int] = []
    while len(taken) < instance.n:
        heads = [next(test for test in sequence if test not in taken) for sequence in sequences]
        taken.append(min(heads, key=lambda test: instance.tests[test][0]))
    return taken


def _outcome_by_outcome(instance: Instance, rr3: Sequence[int]) -> Iterator[Case]:
    p0, p1, pc = orders.three_sequences(instance)
    needs = requirements(instance)
    for outcome, _ in outcomes(instance):
        alpha, beta = needs[class_of(instance, sum(outcome))]
        opening = pc[: alpha + beta]
        lacks_ones = sum(outcome[test] for test in opening) < alpha
        verifier = opening + (p1 if lacks_ones else p0)
        yield Case(
            "Lemma 5 by outcome",
            outcome_name(outcome),
            _paid(instance, rr3, outcome),
            _paid(instance, verifier, outcome),
        )


def _paid(instance: Instance, order: Sequence[int], outcome: Sequence[int]) -> Fraction:
    """Returns what an order pays on one outcome. A test that comes twice is taken once."""
    paid = Fraction(0)
    ones = 0
    for taken, test in enumerate(dict.fromkeys(order)):
        if is_decided(instance, taken, ones):
            break
        paid += instance.tests[test][0]
        ones += outcome[test]
    return paid


def _verifier(subject: Subject) -> Iterator[Case]:
    """Checks Algorithm 1, and the two lemmas about its second phase."""
    instance = subject.instance
    cheapest = orders.cheapest_first(instance)
    phases = proofs.verifier_phases(instance, cheapest)
    for j, (alpha, beta) in enumerate(requirements(instance)):
        free = cheapest[: alpha + beta]
        costs = [Fraction(0) if t in free else c for t, (c, _) in enumerate(instance.tests)]
        best = subject.best_verifications[j]
        best_if_free = optimum.best_verification(with_costs(instance, costs), j)
        first_phase, second_phase = phases[j]
        where = instance.class_names[j]
        yield Case("Lemma 1", where, first_phase + second_phase, best)
        yield Case("Lemma 2", where, best_if_free, best)
        yield Case("Lemma 4", where, second_phase, best_if_free)


def _ones_of_a_class(instance: Instance, where: str, alpha: int, beta: int) -> Case:
    """Sets P1 against the best order for finding alpha ones, paying only within the class."""
    looking = _chances_of_looking(instance, alpha, beta)
    # For each set of tests, the cheapest order that starts with them, and its cost so far.
    ways: dict[frozenset[int], tuple[Fraction, list[int]]] = {frozenset(): (Fraction(0), [])}
    for tests in looking:
        if not tests:
            continue
        options = []
        for last in tests:
            before = tests - {last}
            cost, order = ways[before]
            options.append((cost + instance.tests[last][0] * looking[before], [*order, last]))
        ways[tests] = min(options)
    least, best = ways[frozenset(range(instance.n))]
    p1 = orders.ones_first(instance)
    cost = total(instance.tests[test][0] * looking[frozenset(p1[:t])] for t, test in enumerate(p1))
    return Case("Discussion", f"{where}, where c/p gives {p1} and the best is {best}", cost, least)


def _chances_of_looking(
    instance: Instance, alpha: int, beta: int
) -> dict[frozenset[int], Fraction]:
    """Returns the chance that the outcome is in the class while a set of tests lacks its ones.

    The sets come by increasing size.
    """
    everything = frozenset(range(instance.n))
    ones = {
        frozenset(tests): distribution(instance, tests)
        for size in range(instance.n + 1)
        for tests in combinations(everything, size)
    }
    highest = instance.n - beta
    chances = {}
    for tests in ones:
        others = ones[everything - tests]
        chances[tests] = total(
            chance * total(others[alpha - k : highest + 1 - k])
            for k, chance in enumerate(ones[tests][:alpha])
        )
    return chances
