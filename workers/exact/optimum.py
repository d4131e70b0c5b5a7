"""The optima, by trying every next test in every state.

A state is the number of tests taken from each run of equal tests, and the number of ones.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate
from typing import TypeAlias

from ssclass.schemas.instance import Instance
from ssclass.workers.exact.proofs import single_cut_optimum
from ssclass.workers.exact.scores import chance_undecided, class_of, is_decided, total, with_test

Taken: TypeAlias = tuple[int, ...]
State: TypeAlias = tuple[Taken, int]

_MOST_SETS_FOR_ONE_CUT = 2**13  # beyond this, trust the theorem in place of the search


def moves(instance: Instance, taken: Taken) -> Iterator[tuple[int, Taken]]:
    """Each test worth telling apart from the others, and what is taken after it."""
    counts = instance.shape.counts
    for g, first in enumerate(accumulate(counts[:-1], initial=0)):
        if taken[g] < counts[g]:
            yield first + taken[g], (*taken[:g], taken[g] + 1, *taken[g + 1 :])


def start(instance: Instance) -> State:
    return (0,) * len(instance.shape.counts), 0


def solve(instance: Instance, target: int | None = None) -> dict[State, tuple[Fraction, int]]:
    """For each undecided state: the least expected cost from there, and a test that attains it.

    With a target class, only what is paid on that class's outcomes counts.
    """
    levels: list[set[State]] = [{start(instance)}]
    for t in range(instance.n):
        levels[t] = {(taken, k) for taken, k in levels[t] if not is_decided(instance, t, k)}
        levels.append(
            {(to, k + x) for at, k in levels[t] for _, to in moves(instance, at) for x in (0, 1)}
        )
    best: dict[State, tuple[Fraction, int]] = {}
    share: dict[State, Fraction] = {}  # of the outcomes that count

    def after(state: State) -> tuple[Fraction | int, Fraction | int]:
        if state in best:
            return best[state][0], share[state]
        return 0, int(target is None or class_of(instance, state[1]) == target)

    for level in reversed(levels[:-1]):
        for taken, k in level:
            options: list[tuple[Fraction, int]] = []
            for test, to in moves(instance, taken):
                c, p = instance.tests[test]
                (cost0, share0), (cost1, share1) = after((to, k)), after((to, k + 1))
                if not options:
                    share[taken, k] = share0 + p * (share1 - share0)
                options.append((c * share[taken, k] + cost0 + p * (cost1 - cost0), test))
            best[taken, k] = min(options)
    return best


def _value(instance: Instance, target: int | None) -> Fraction:
    return solve(instance, target)[start(instance)][0] if instance.cuts else Fraction(0)


def opt(instance: Instance) -> Fraction:
    if len(instance.cuts) == 1 and instance.shape.states > _MOST_SETS_FOR_ONE_CUT:
        return single_cut_optimum(instance, instance.cuts[0])
    return _value(instance, None)


def best_verification(instance: Instance, j: int) -> Fraction:
    """The paper's E_j(OPT_j)."""
    return _value(instance, j)


def opt_verify(instance: Instance) -> Fraction:
    if len(instance.cuts) <= 1:
        return opt(instance)
    return total(best_verification(instance, j) for j in range(instance.classes))


def best_order(instance: Instance) -> list[int]:
    """Keeps the cheapest way to reach each set of tests, the first in index order on a tie."""
    ways: dict[Taken, tuple[Fraction, list[int]]] = {start(instance)[0]: (Fraction(0), [])}
    ones = {start(instance)[0]: [Fraction(1)]}
    for _ in range(instance.n):
        earlier, earlier_ones, ways, ones = ways, ones, {}, {}
        for taken, (cost, order) in earlier.items():
            undecided = chance_undecided(instance, earlier_ones[taken])
            for test, to in moves(instance, taken):
                way = (cost + instance.tests[test][0] * undecided, [*order, test])
                ways[to] = min(ways.get(to, way), way)
                if to not in ones:
                    ones[to] = with_test(earlier_ones[taken], instance.tests[test][1])
    return ways[instance.shape.counts][1]
