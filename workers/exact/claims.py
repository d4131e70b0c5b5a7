"""The paper's numerical claims, each as a ratio that must stay within a bound."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, combinations, product
from math import inf, prod
from typing import NamedTuple

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import optimum, orders, proofs
from ssclass.workers.exact.scores import class_of, distribution, is_decided, requirements, total

# By name: what is divided by what, and the bound. A prime marks costs with the cheapest
# alpha + beta set to 0.
CLAIMS: dict[str, tuple[str, int | None]] = {
    "Lemma 1": ("E_j(V_j) / E_j(OPT_j)", 2),
    "Lemma 2": ("E'_j(OPT'_j) / E_j(OPT_j)", 1),
    "Lemma 4": ("E'_j(V_j) / E'_j(OPT'_j)", 1),
    "Lemma 5": ("E_j(RR) / E_j(OPT_j)", 6),
    "Lemma 5 by outcome": ("RR / V_j", 3),
    "Theorem 1": ("E(RR) / E(OPT)", 6),
    "Lemma 6": ("k cheaper heads / k cheapest", 2),
    "Lemma 7": ("first k of RR2 / k cheaper heads", 2),
    "Corollary 1": ("first k of RR2 / k cheapest", 4),
    "V'": ("E_j(V') / E_j(OPT_j)", 5),
    "Theorem 2": ("E(RR2) / E(OPT)", 6),
    "Discussion": ("order c/p / best order, for the ones of class j", None),
}


class Case(NamedTuple):
    claim: str
    where: str
    cost: Fraction
    against: Fraction

    @property
    def ratio(self) -> Fraction | float:
        return self.cost / self.against if self.against else inf if self.cost else 1


def cases(instance: Instance) -> Iterator[Case]:
    """Every case of every claim on this instance."""
    rr3, rr2, cheapest = orders.rr3(instance), orders.rr2(instance), orders.cheapest_first(instance)
    best = optimum.opt(instance)
    yield Case("Theorem 1", "all classes", orders.order_cost(instance, rr3), best)
    yield Case("Theorem 2", "all classes", orders.order_cost(instance, rr2), best)

    sums = (_running_costs(instance, o) for o in (cheapest, _cheaper_heads(instance), rr2))
    for k, (least, heads, robin) in enumerate(zip(*sums, strict=True), start=1):
        yield Case("Lemma 6", f"k = {k}", heads, least)
        yield Case("Lemma 7", f"k = {k}", robin, heads)
        yield Case("Corollary 1", f"k = {k}", robin, least)

    needs, robin_by_class = requirements(instance), [Fraction(0)] * instance.classes
    p0, p1 = orders.zeros_first(instance), orders.ones_first(instance)
    for outcome in product((0, 1), repeat=instance.n):
        j = class_of(instance, sum(outcome))
        opening = cheapest[: sum(needs[j])]
        rest = p1 if sum(outcome[test] for test in opening) < needs[j][0] else p0
        robin, verifier = _paid(instance, rr3, outcome), _paid(instance, opening + rest, outcome)
        yield Case("Lemma 5 by outcome", f"outcome {''.join(map(str, outcome))}", robin, verifier)
        chances = (p if x else 1 - p for x, (_, p) in zip(outcome, instance.tests, strict=True))
        robin_by_class[j] += robin * prod(chances)

    phases, phases_of_rr2 = (proofs.verifier_phases(instance, order) for order in (cheapest, rr2))
    for j, where in enumerate(instance.class_names):
        free = cheapest[: sum(needs[j])]
        lowered = Instance(
            costs=tuple(c * (test not in free) for test, (c, _) in enumerate(instance.tests)),
            probs=tuple(p for _, p in instance.tests),
            cuts=instance.cuts,
        )
        best, best_lowered = (optimum.best_verification(each, j) for each in (instance, lowered))
        yield Case("Lemma 1", where, total(phases[j]), best)
        yield Case("Lemma 2", where, best_lowered, best)
        yield Case("Lemma 4", where, phases[j][1], best_lowered)
        yield Case("Lemma 5", where, robin_by_class[j], best)
        yield Case("V'", where, total(phases_of_rr2[j]), best)
        yield _ones_of_a_class(instance, where, *needs[j])


def _running_costs(instance: Instance, order: Sequence[int]) -> Iterator[Fraction]:
    return accumulate(instance.tests[test][0] for test in order)


def _cheaper_heads(instance: Instance) -> list[int]:
    """Again and again, the cheaper of the heads of P0 and P1."""
    sequences, taken = (orders.zeros_first(instance), orders.ones_first(instance)), list[int]()
    while len(taken) < instance.n:
        heads = [next(test for test in sequence if test not in taken) for sequence in sequences]
        taken.append(min(heads, key=lambda test: instance.tests[test][0]))
    return taken


def _paid(instance: Instance, order: Sequence[int], outcome: Sequence[int]) -> Fraction:
    paid, ones = Fraction(0), 0
    for t, test in enumerate(dict.fromkeys(order)):
        if is_decided(instance, t, ones):
            break
        paid, ones = paid + instance.tests[test][0], ones + outcome[test]
    return paid


def _ones_of_a_class(instance: Instance, where: str, alpha: int, beta: int) -> Case:
    """P1 against the best order for finding alpha ones, paying only on the class's outcomes."""
    tests = frozenset(range(instance.n))
    sets = [frozenset(s) for size in range(instance.n + 1) for s in combinations(tests, size)]
    ones = {each: distribution(instance, each) for each in sets}
    looking = {
        each: total(
            chance * total(ones[tests - each][alpha - k : instance.n + 1 - beta - k])
            for k, chance in enumerate(ones[each][:alpha])
        )
        for each in sets
    }
    ways: dict[frozenset[int], tuple[Fraction, list[int]]] = {sets[0]: (Fraction(0), [])}
    for each in sets[1:]:
        steps = ((test, ways[each - {test}], looking[each - {test}]) for test in each)
        ways[each] = min((c + instance.tests[t][0] * w, [*way, t]) for t, (c, way), w in steps)
    p1, (least, order) = orders.ones_first(instance), ways[tests]
    cost = total(instance.tests[test][0] * looking[frozenset(p1[:t])] for t, test in enumerate(p1))
    return Case("Discussion", f"{where}, where c/p gives {p1} and the best is {order}", cost, least)
