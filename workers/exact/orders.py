"""The orders and their costs."""

from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from ssclass.schemas.instance import Instance, points
from ssclass.workers import streams
from ssclass.workers.exact.covers import knapsack
from ssclass.workers.exact.scores import is_decided, total, with_points


def by_ratio(pairs: Sequence[tuple[Fraction, Fraction]]) -> list[int]:
    """Indices by increasing cost / chance. A zero chance is infinity; the sort is stable."""
    keys = [(False, cost / chance) if chance else (True, Fraction(0)) for cost, chance in pairs]
    return sorted(range(len(pairs)), key=keys.__getitem__)


def _weighted(instance: Instance) -> Iterator[tuple[tuple[Fraction, Fraction], int]]:
    return zip(instance.tests, points(instance), strict=True)


def zeros_first(instance: Instance) -> list[int]:
    """P0."""
    return by_ratio([(c, a * (1 - p)) for (c, p), a in _weighted(instance)])


def ones_first(instance: Instance) -> list[int]:
    """P1."""
    return by_ratio([(c, a * p) for (c, p), a in _weighted(instance)])


def cheapest_first(instance: Instance) -> list[int]:
    """Pc."""
    return by_ratio([(c, Fraction(a)) for (c, _), a in _weighted(instance)])


class Turn(NamedTuple):
    """One step of a round robin."""

    test: int
    sequence: int  # the index of the sequence that took the test
    spent: Fraction  # by that sequence, with this test


def turns(
    instance: Instance,
    sequences: Sequence[Sequence[int]],
    squared_weights: Sequence[int | Fraction],
) -> Iterator[Turn]:
    """Takes the head with the least (spent + cost) / weight, the earlier sequence on a tie.

    Squares are compared, which keeps a weight of sqrt 2 exact.
    """
    queues = [deque(sequence) for sequence in sequences]
    spent = [Fraction(0)] * len(queues)
    taken: set[int] = set()
    while len(taken) < instance.n:
        offers = []
        for sequence, queue in enumerate(queues):
            while queue[0] in taken:
                queue.popleft()
            cost, _ = instance.tests[queue[0]]
            offers.append(Turn(queue[0], sequence, spent[sequence] + cost))
        winner = min(offers, key=lambda offer: offer.spent**2 / squared_weights[offer.sequence])
        spent[winner.sequence] = winner.spent
        taken.add(winner.test)
        yield winner


def round_robin(
    instance: Instance,
    sequences: Sequence[Sequence[int]],
    squared_weights: Sequence[int | Fraction],
) -> list[int]:
    """Returns the order in which a round robin takes the tests."""
    return [turn.test for turn in turns(instance, sequences, squared_weights)]


def three_sequences(instance: Instance) -> list[list[int]]:
    """Returns P0, P1 and Pc."""
    return [zeros_first(instance), ones_first(instance), cheapest_first(instance)]


def rr3(instance: Instance) -> list[int]:
    """Algorithm 2 of the paper, RR."""
    return round_robin(instance, three_sequences(instance), [1, 1, 1])


def rr2(instance: Instance) -> list[int]:
    """Algorithm 3 of the paper, RR2."""
    return round_robin(instance, three_sequences(instance)[:2], [1, 1])


def rr3_weighted(instance: Instance) -> list[int]:
    return round_robin(instance, three_sequences(instance), [1, 1, 2])


def weighted_round_robin(instance: Instance, weights: Sequence[Fraction]) -> list[int]:
    """Over P0, P1 and Pc. A weight of 0 leaves its sequence out."""
    sequences = [each for each, w in zip(three_sequences(instance), weights, strict=True) if w]
    return round_robin(instance, sequences, [w * w for w in weights if w])


def tie_sensitive(instance: Instance) -> dict[str, list[int]]:
    """The orders that rounding to doubles could change, by strategy."""
    orders = (zeros_first, ones_first, cheapest_first, rr3, rr2, rr3_weighted)
    return {order.__name__.replace("_", "-"): order(instance) for order in orders}


def philox(key: int, counter: Sequence[int]) -> list[int]:
    """Philox4x32-10: four 32-bit words from four."""
    (k1, k0), (x0, x1, x2, x3) = divmod(key, 2**32), counter
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * x0, 2**32)
        high2, low2 = divmod(0xCD9E8D57 * x2, 2**32)
        x0, x1, x2, x3 = high2 ^ x1 ^ k0, low2, high0 ^ x3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return [x0, x1, x2, x3]


def shuffled(instance: Instance) -> list[int]:
    """The shuffle of an instance outside a study, where the key and the index are 0."""
    order = list(range(instance.n))
    for t in range(instance.n):
        low, high, _, _ = philox(0, [t, 0, 0, streams.SHUFFLE << 24])
        uniform = (((high << 32 | low) >> 12) + 0.5) / 2**52
        other = t + int(uniform * (instance.n - t))
        order[t], order[other] = order[other], order[t]
    return order


def order_cost(instance: Instance, order: Sequence[int]) -> Fraction:
    """Each test's cost, times the chance that the class is undecided when its turn comes."""
    cost, tested, scores = Fraction(0), 0, {0: Fraction(1)}
    for test in order:
        scores = {s: chance for s, chance in scores.items() if not is_decided(instance, tested, s)}
        cost += instance.tests[test][0] * total(scores.values())
        tested, scores = tested + points(instance)[test], with_points(instance, scores, test)
    return cost


def local_search(instance: Instance) -> list[int]:
    """From the best round robin, moves each test in turn to its best place until none moves."""

    def best(orders: list[list[int]]) -> list[int]:
        """A later order wins only if it is cheaper by more than a billionth."""
        winner, least = orders[0], order_cost(instance, orders[0])
        for order in orders[1:]:
            if (cost := order_cost(instance, order)) < least * (1 - Fraction(1, 10**9)):
                winner, least = order, cost
        return winner

    more = [knapsack(instance, 1)] if instance.weights else []
    order, before = best([rr3(instance), rr2(instance), rr3_weighted(instance), *more]), None
    while order != before:
        before = order
        for test in range(instance.n):
            others = [other for other in order if other != test]
            order = best([order, *([*others[:t], test, *others[t:]] for t in range(instance.n))])
    return order
