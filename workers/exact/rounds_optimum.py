"""The best adaptive rounds and the best fixed ones, by trying every round in every state."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate, groupby
from math import lcm, prod

from ssclass.schemas.instance import Instance, outcomes, points
from ssclass.workers.exact.rules import RuleInRounds
from ssclass.workers.exact.scores import denominator, gains, is_decided, price, total


def _tests_in(mask: int) -> tuple[int, ...]:
    """Lists the tests of a set, which is a number with a bit for each."""
    return tuple(test for test in range(mask.bit_length()) if mask >> test & 1)


def _rounds_from(untested: int) -> Iterator[int]:
    """Yields every set of these tests but the empty one."""
    tests = untested
    while tests:
        yield tests
        tests = (tests - 1) & untested


def _different_rounds(instance: Instance, untested: int) -> list[int]:
    """Lists the same sets, but of some equal tests only those with the first ones."""
    kinds = list(zip(instance.tests, outcomes(instance), strict=True))
    rounds = [0]
    for _, equal_tests in groupby(_tests_in(untested), key=kinds.__getitem__):
        firsts = list(accumulate((1 << test for test in equal_tests), initial=0))
        rounds = [earlier | more for earlier in rounds for more in firsts]
    return rounds[1:]


def _weight_taken(instance: Instance, untested: int) -> int:
    return sum(weight for test, weight in enumerate(points(instance)) if not untested >> test & 1)


class _Recursion:
    """Solves value(state) = the least, over the next rounds, of price + E[value(next state)].

    To spare the greatest common divisors, a value is whole. It is multiplied by the denominators of
    the costs, and by those of the untested tests' probabilities.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.unit = lcm(*(cost.denominator for cost in (*instance.costs, instance.setup)))
        self.scale = cache(self._scale)
        self._round = cache(self._price_and_odds)
        self._rounds = cache(partial(_different_rounds, instance))
        self.best = cache(self._best)

    def _scale(self, tests: int) -> int:
        return prod(denominator(self._instance, test) for test in _tests_in(tests))

    def _price_and_odds(self, tests: int) -> tuple[int, list[tuple[int, int]]]:
        chances = gains(self._instance, _tests_in(tests))
        odds = [(gain, int(chance * self.scale(tests))) for gain, chance in chances.items()]
        return int(price(self._instance, _tests_in(tests)) * self.unit), odds

    def _best(self, untested: int, score: int) -> tuple[int, int, int]:
        """Returns a state's value, the size of its smallest best round, and that round."""
        if is_decided(self._instance, _weight_taken(self._instance, untested), score):
            return 0, 0, 0
        scale = self.scale(untested)
        options = []
        for tests in self._rounds(untested):
            cost, outcomes = self._round(tests)
            value = cost * scale
            for gain, odds in outcomes:
                if odds:
                    value += odds * self.best(untested ^ tests, score + gain)[0]
            options.append((value, tests.bit_count(), tests))
        return min(options)


def opt(instance: Instance) -> Fraction:
    """Returns the expected cost of the best adaptive choice of rounds."""
    recursion = _Recursion(instance)
    everything = 2**instance.n - 1
    value, _, _ = recursion.best(everything, 0)
    return Fraction(value, recursion.unit * recursion.scale(everything))


def best_rule(instance: Instance) -> RuleInRounds:
    """Returns a rule that names a best round in any state."""
    recursion = _Recursion(instance)

    def rule(untested: frozenset[int], score: int) -> tuple[int, ...]:
        _, _, tests = recursion.best(sum(1 << test for test in untested), score)
        return _tests_in(tests)

    return rule


def best_order(instance: Instance) -> list[int]:
    """Returns the tests of the best fixed sequence of rounds, one round after another."""
    everything = 2**instance.n - 1
    price_of = cache(lambda tests: price(instance, _tests_in(tests)))

    @cache
    def best(untested: int) -> tuple[Fraction, tuple[int, ...]]:
        if not untested:
            return Fraction(0), ()
        scores = gains(instance, _tests_in(everything ^ untested))
        taken = _weight_taken(instance, untested)
        chance = total(odds for k, odds in scores.items() if not is_decided(instance, taken, k))
        costs = {
            tests: chance * price_of(tests) + best(untested ^ tests)[0]
            for tests in sorted(_rounds_from(untested), reverse=True)
        }
        first = min(costs, key=costs.__getitem__)
        return costs[first], (*_tests_in(first), *best(untested ^ first)[1])

    return list(best(everything)[1])
