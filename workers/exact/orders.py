"""The orders and their costs."""

from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from ssclass.schemas.instance import Instance, origin, points
from ssclass.workers import constants, streams
from ssclass.workers.exact import rounds
from ssclass.workers.exact.covers import knapsack
from ssclass.workers.exact.scores import total

_GAIN = 1 - Fraction(1, 10**9)  # local search takes only what is cheaper by over a billionth


def _by_cost_per_yield(instance: Instance, chances: Sequence[Fraction]) -> list[int]:
    """Sorts the tests by cost / (weight x chance). No chance comes last, and the sort is stable."""
    weights = points(instance)

    def ratio(test: int) -> Fraction:
        cost, _ = instance.tests[test]
        return cost / (weights[test] * chances[test])

    possible = [test for test in range(instance.n) if chances[test] > 0]
    impossible = [test for test in range(instance.n) if chances[test] == 0]
    return sorted(possible, key=ratio) + impossible


def zeros_first(instance: Instance) -> list[int]:
    """Returns P0, the tests by increasing c / (1 - p)."""
    return _by_cost_per_yield(instance, [1 - p for _, p in instance.tests])


def ones_first(instance: Instance) -> list[int]:
    """Returns P1, the tests by increasing c / p."""
    return _by_cost_per_yield(instance, [p for _, p in instance.tests])


def cheapest_first(instance: Instance) -> list[int]:
    """Returns Pc, the tests by increasing c."""
    return _by_cost_per_yield(instance, [Fraction(1)] * instance.n)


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
    """Returns the order of RR, the paper's Algorithm 2."""
    return round_robin(instance, three_sequences(instance), [1, 1, 1])


def rr2(instance: Instance) -> list[int]:
    """Returns the order of RR2, the paper's Algorithm 3."""
    return round_robin(instance, three_sequences(instance)[:2], [1, 1])


def rr3_weighted(instance: Instance) -> list[int]:
    """Returns the order of the round robin over P0, P1 and Pc with weights 1, 1 and sqrt 2."""
    return round_robin(instance, three_sequences(instance), [1, 1, 2])


def weighted_round_robin(instance: Instance, weights: Sequence[Fraction]) -> list[int]:
    """Returns the order of a round robin over P0, P1 and Pc. A weight of 0 leaves one out."""
    sequences = []
    squared_weights = []
    for sequence, weight in zip(three_sequences(instance), weights, strict=True):
        if weight != 0:
            sequences.append(sequence)
            squared_weights.append(weight**2)
    return round_robin(instance, sequences, squared_weights)


def philox(key: int, counter: Sequence[int]) -> list[int]:
    """Returns the four 32-bit words that Philox4x32-10 makes of a counter of four."""
    key1, key0 = divmod(key, 2**32)
    words = list(counter)
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * words[0], 2**32)
        high2, low2 = divmod(0xCD9E8D57 * words[2], 2**32)
        words = [high2 ^ words[1] ^ key0, low2, high0 ^ words[3] ^ key1, low0]
        key0 = (key0 + 0x9E3779B9) % 2**32
        key1 = (key1 + 0xBB67AE85) % 2**32
    return words


def shuffled(instance: Instance) -> list[int]:
    """Returns the shuffle of an instance outside a study, where the key is 0."""
    order = list(range(instance.n))
    for place in range(instance.n):
        low, high, _, _ = philox(0, [place, 0, origin(instance).place, streams.SHUFFLE << 24])
        top_52_bits = (high << 32 | low) >> 12
        uniform = (top_52_bits + 0.5) / 2**52
        other = place + int(uniform * (instance.n - place))
        order[place], order[other] = order[other], order[place]
    return order


def order_cost(instance: Instance, order: Sequence[int]) -> Fraction:
    """Sums each test's cost times the chance that the class is undecided when its turn comes.

    With a set-up cost, the order is cut into its best rounds.
    """
    if instance.setup:
        return rounds.cost(instance, rounds.best_split(instance, order))
    pairs = zip(order, rounds.undecided(instance, order), strict=True)
    return total(instance.tests[test][0] * chance for test, chance in pairs)


def schedule_cost(instance: Instance, schedule: rounds.OrderOrRounds) -> Fraction:
    """Returns the cost of an order, in the rounds that it comes in, if it does."""
    if in_rounds := rounds.rounds_of(instance, schedule):
        return rounds.cost(instance, in_rounds)
    return order_cost(instance, rounds.order_of(schedule))


def even_rounds(instance: Instance) -> list[list[int]]:
    """Returns the rounds of Tan, Xu and Nagarajan, whose order and width depend on the cuts."""
    if instance.cuts == (instance.n,):
        order = zeros_first(instance)
        width = constants.WIDTH_FOR_AND
    elif len(instance.cuts) == 1:
        order = rr2(instance)
        width = constants.WIDTH_FOR_ONE_CUT
    else:
        order = rr3_weighted(instance)
        width = constants.WIDTH_FOR_MORE_CUTS
    return rounds.even_split(instance, order, width * instance.setup)


def local_search(instance: Instance) -> list[int]:
    """From the best round robin, moves each test in turn to its best place until none moves."""
    starts = [rr3(instance), rr2(instance), rr3_weighted(instance)]
    if instance.weights:
        starts.append(knapsack(instance, 1))
    order = _cheapest(instance, starts)
    while True:
        before = order
        for test in range(instance.n):
            others = [other for other in order if other != test]
            moved = [[*others[:place], test, *others[place:]] for place in range(instance.n)]
            order = _cheapest(instance, [order, *moved])
        if order == before:
            return order


def _cheapest(instance: Instance, orders: list[list[int]]) -> list[int]:
    """Returns the cheapest order. A later one wins only if it is clearly cheaper."""
    winner = orders[0]
    least = order_cost(instance, winner)
    for order in orders[1:]:
        cost = order_cost(instance, order)
        if cost < least * _GAIN:
            winner = order
            least = cost
    return winner
