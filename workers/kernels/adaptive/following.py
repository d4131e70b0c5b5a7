"""Follows any adaptive rule over a whole batch, one test at a time, and merges paths that meet.

A state is a set of untested tests and a score. If the rule takes test t in a state of chance x,
then x c[t] is added to the cost, x q[t] goes to the state without t, and x p[t] to the one that
also has t's points. With levels there is a next state for each. The rule is asked once in each
state that is undecided and has a chance.

A rule may name a round of several tests. That is paid for at once, and its tests are then followed
one by one. Meanwhile a state has twice the words, and the second half holds the rest of the round.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssclass.workers.batch import Batch, Flags, Floats, Ints, Words
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import WIDTH, get
from ssclass.workers.kernels.sampling import Samples, Simulator, note_taken, outcome_of, record_each
from ssclass.workers.states import MOST_STATES_IN_A_GRAPH, Followed, Graph, Rule, States, as_words

_STATES_AT_A_TIME = 2**14  # unless they are all of one instance
_MOST_STATES = 2**62
_NOWHERE = -1
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _first_states(batch: Batch, rows: Ints) -> States:
    if batch.cuts.shape[1] == 0:  # one class needs no test
        rows = rows[:0]
    is_untested = np.ones((len(rows), batch.n), np.bool_)
    return States.of(rows, is_untested, np.zeros(len(rows), np.int64), batch.points)


class _Moves(NamedTuple):
    """The next test in some states, and what is paid there."""

    states: States
    tests: Ints
    payments: Floats


def _moves(batch: Batch, rule: Rule, states: States) -> _Moves:
    words = -(-batch.n // 64)
    if states.untested.shape[1] == words:
        answers = rule(states)
        if answers.ndim == 1:
            return _Moves(states, answers, _at(batch.prices, states.rows, answers))
        return _in_rounds(batch, states, np.zeros_like(answers), answers)
    paid_for = states._replace(untested=np.ascontiguousarray(states.untested[:, words:]))
    waiting = paid_for.masks(batch.n)
    states = states._replace(untested=np.ascontiguousarray(states.untested[:, :words]))
    is_asked = np.asarray(~waiting.any(axis=1))
    named = np.zeros_like(waiting)
    if is_asked.any():
        answers = rule(states.take(is_asked))
        named[is_asked] = answers[:, None] == np.arange(batch.n) if answers.ndim == 1 else answers
    return _in_rounds(batch, states, waiting, named)


def _in_rounds(batch: Batch, states: States, waiting: Flags, named: Flags) -> _Moves:
    """Pays for the rounds that are newly `named`, and takes the first test that is paid for."""
    payments = _prices(batch.costs, batch.setups, states.rows, named)
    waiting = waiting | named
    tests = waiting.argmax(axis=1)
    waiting[np.arange(states.size), tests] = False
    words = np.hstack([states.untested, as_words(waiting)])
    return _Moves(states._replace(untested=words), tests, payments)


@kernel
def _at(prices: Floats, rows: Ints, tests: Ints) -> Floats:
    out = np.empty(len(rows))
    for s, row in enumerate(rows):
        out[s] = prices[row, tests[s]]
    return out


@kernel
def _prices(costs: Floats, setups: Floats, rows: Ints, named: Flags) -> Floats:
    """Returns the price of each of the (s, n) rounds. An empty one is free."""
    out = np.zeros(len(rows))
    for s, row in enumerate(rows):
        setup = 0.0
        for test in range(named.shape[1]):
            if named[s, test]:
                out[s] += costs[row, test]
                setup = setups[row]
        out[s] += setup
    return out


def exact_cost(batch: Batch, rule: Rule, budget: int, *, keeps_graph: bool = False) -> Followed:
    """Returns the rule's expected costs, but gives up on an instance with over `budget` states.

    It also gives up where more states than `batch.widest` have equally many tests.
    """
    budget = min(budget, _MOST_STATES)
    odds, points = batch.all_outcomes
    costs = np.zeros(len(batch))
    counts = np.zeros(len(batch), np.int64)
    first = _first_states(batch, np.arange(len(batch)))
    recorder = _Recorder(first.size, is_on=keeps_graph and first.size > 0 and not batch.outcomes)
    waiting = [(first, np.ones(first.size), first.rows + 1)]
    while waiting:
        states, chances, nodes = waiting.pop()
        if states.size == 0:
            continue
        if states.size > _STATES_AT_A_TIME and states.rows[0] != states.rows[-1]:
            middle = np.searchsorted(states.rows, (states.rows[0] + states.rows[-1] + 1) // 2)
            for half in slice(middle, None), slice(middle):
                waiting.append((states.take(half), chances[half], nodes[half]))
            continue
        if _count(states.rows, counts, batch.widest or _MOST_STATES) > budget:
            fits = counts[states.rows] <= budget
            states, chances, nodes = states.take(fits), chances[fits], nodes[fits]
            recorder.is_on = False
        if states.size:
            states, tests, payments = _moves(batch, rule, states)
            shares = _pay(odds, states.rows, tests, payments, chances, costs)
            following, chances, links = _successors(points, batch.cuts, states, tests, shares)
            waiting.append(
                (following, chances, recorder.add(nodes, tests, payments, links, following.size))
            )
    return Followed(np.where(counts > budget, np.nan, costs), counts, recorder.graph())


class _Recorder:
    """Numbers the states as they are met, and keeps the moves while they fit into a `Graph`."""

    def __init__(self, roots: int, *, is_on: bool) -> None:
        self.is_on = is_on
        self._size = 1 + roots
        self._parts: list[tuple[Ints, Ints, Floats, Ints, int]] = []

    def add(self, nodes: Ints, tests: Ints, payments: Floats, links: Ints, new: int) -> Ints:
        """Notes the moves of some nodes, and returns the numbers of the new ones they lead to."""
        self.is_on &= self._size <= MOST_STATES_IN_A_GRAPH
        if self.is_on:
            self._parts.append((nodes, tests, payments, links, self._size))
        self._size += new
        return np.arange(self._size - new, self._size)

    def graph(self) -> Graph | None:
        """Returns the graph, unless it lacks some state."""
        if not self.is_on:
            return None
        size = self._size
        graph = Graph(np.zeros(size, np.int32), np.zeros(size), np.zeros(2 * size, np.int32))
        for nodes, tests, payments, links, first in self._parts:
            _enter(graph, nodes, np.ascontiguousarray(tests), payments, links, first)
        return graph


@kernel
def _enter(
    graph: Graph, nodes: Ints, tests: Ints, payments: Floats, links: Ints, first: int
) -> None:
    """Enters some nodes' moves. Their (s, 2) links count from the node `first`."""
    for s, node in enumerate(nodes):
        graph.tests[node], graph.payments[node] = tests[s], payments[s]
        for outcome in range(2):
            if links[s, outcome] != _NOWHERE:
                graph.links[2 * node + outcome] = first + links[s, outcome]


def class_costs(batch: Batch, rule: Rule, budget: int) -> Floats:
    """Returns the (m, classes) expected costs on each class's outcomes. Past the budget, NaN."""
    costs = np.zeros((len(batch), batch.cuts.shape[1] + 1))
    counts = np.zeros(len(batch), np.int64)
    states = _first_states(batch, np.arange(len(batch)))
    chances = np.ones(states.size)
    paid = np.zeros(states.size)
    points = batch.all_outcomes.points
    while states.size:
        states, tests, payments = _moves(batch, rule, states)
        odds = np.ascontiguousarray(batch.chances[:, states.rows, tests].T)
        spent = (paid + chances * payments)[:, None] * odds
        if _count(states.rows, counts, _MOST_STATES) > budget:
            odds[counts[states.rows] > budget] = 0
        shares = chances[:, None] * odds
        following, chances, links = _successors(points, batch.cuts, states, tests, shares)
        paid = np.zeros(following.size)
        _pass_on(points, batch.cuts, states, tests, spent, links, paid, costs)
        states = following
    costs[counts > budget] = np.nan
    return costs


def in_order(orders: Ints) -> Rule:
    """Returns the rule that takes each instance's tests in a fixed order."""

    def rule(states: States) -> Ints:
        untested = int(np.bitwise_count(states.untested[0]).sum())
        return np.asarray(orders[states.rows, -untested])

    return rule


@kernel
def _pass_on(
    points: Ints,
    cuts: Ints,
    states: States,
    tests: Ints,
    spent: Floats,
    links: Ints,
    paid: Floats,
    costs: Floats,
) -> None:
    """Adds what each outcome has cost to its next state in `paid`, or to its class in `costs`.

    `spent` and `links` are (s, outcomes). What is spent is the cost of a path, times its chance.
    """
    for s, row in enumerate(states.rows):
        for outcome in range(len(points)):
            if links[s, outcome] != _NOWHERE:
                paid[links[s, outcome]] += spent[s, outcome]
                continue
            score = states.scores[s] + points[outcome, row, tests[s]]
            j = 0
            while j < cuts.shape[1] and cuts[row, j] <= score:
                j += 1
            costs[row, j] += spent[s, outcome]


@kernel
def _count(rows: Ints, counts: Ints, widest: int) -> int:
    """Adds each state to its instance's count, and returns the largest of those counts.

    An instance that has more than `widest` states here gets a count above every budget.
    """
    largest = width = 0
    for s, row in enumerate(rows):
        width = width + 1 if s and row == rows[s - 1] else 1
        counts[row] = counts[row] + 1 if width <= widest else _MOST_STATES + 1
        largest = max(largest, counts[row])
    return largest


@kernel
def _pay(
    odds: Floats, rows: Ints, tests: Ints, payments: Floats, chances: Floats, totals: Floats
) -> Floats:
    """Adds each state's expected cost to its total, and returns the (s, outcomes) chances."""
    shares = np.empty((len(rows), len(odds)))
    for s, row in enumerate(rows):
        totals[row] += chances[s] * payments[s]
        for outcome in range(len(odds)):
            shares[s, outcome] = chances[s] * odds[outcome, row, tests[s]]
    return shares


@inline
def _is_undecided(cuts: Ints, row: int, score: int, left: int) -> bool:
    is_open = False
    for j in range(cuts.shape[1]):
        is_open |= (score < cuts[row, j]) & (cuts[row, j] <= score + left)
    return is_open


@inline
def _find(
    table: NDArray[np.int32], mask: int, first: int, untested: Words, scores: Ints, new: int
) -> int:
    """Returns the state from `first` on that equals the one at `new`, which it enters if none does.

    The table is addressed by a hash. Entries below `first` are an earlier instance's, and are free.
    """
    mixed = np.uint64(scores[new])
    for word in range(untested.shape[1]):
        mixed = (mixed * _MIXER + untested[new, word]) * _MIXER
        mixed ^= mixed >> np.uint64(32)
    slot = np.int64(mixed * _MIXER >> np.uint64(36)) & mask
    while table[slot] >= first:
        other = table[slot]
        is_same = scores[other] == scores[new]
        for word in range(untested.shape[1]):
            is_same &= untested[other, word] == untested[new, word]
        if is_same:
            return other  # type: ignore[no-any-return]
        slot = (slot + 1) & mask
    table[slot] = new
    return new


@inline
def _power_of_two_from(number: int) -> int:
    power = 1
    while power < number:
        power *= 2
    return power


@kernel
def _successors(
    points: Ints, cuts: Ints, states: States, tests: Ints, shares: Floats
) -> tuple[States, Floats, Ints]:
    """Returns the undecided states after each state's test, in the order in which they are met.

    `points` is (outcomes, m, n). `shares` is (s, outcomes), and an outcome whose share is 0 is not
    followed. The second result sums the shares that lead to each new state. The third has the shape
    of `shares`, and says which new state each outcome leads to, if any.
    """
    count, words = states.untested.shape
    most = len(points) * count
    rows = np.empty(most, np.int64)
    untested = np.empty((most, words), np.uint64)
    scores = np.empty(most, np.int64)
    left = np.empty(most, np.int64)
    sums = np.zeros(most)
    links = np.full((count, len(points)), _NOWHERE)
    table = np.full(_power_of_two_from(2 * most), _NOWHERE, np.int32)
    new = first = end = mask = 0
    for s, row in enumerate(states.rows):
        if s == end:  # the next instance begins, and gets a table that fits its states
            while end < count and states.rows[end] == row:
                end += 1
            first = new
            mask = _power_of_two_from(2 * len(points) * (end - s)) - 1
        test = tests[s]
        for outcome in range(len(points)):
            scores[new] = states.scores[s] + points[outcome, row, test]
            left[new] = states.left[s] - points[-1, row, test]
            if shares[s, outcome] > 0 and _is_undecided(cuts, row, scores[new], left[new]):
                rows[new] = row
                for word in range(words):
                    untested[new, word] = states.untested[s, word]
                untested[new, test >> 6] ^= np.uint64(1) << np.uint64(test & 63)
                links[s, outcome] = _find(table, mask, first, untested, scores, new)
                sums[links[s, outcome]] += shares[s, outcome]
                if links[s, outcome] == new:
                    new += 1
    return States(rows[:new], untested[:new], scores[:new], left[:new]), sums[:new], links


def simulator(batch: Batch, rule: Rule) -> Simulator:
    """Returns a simulator that asks the rule once in each state that some sample reaches."""
    points = batch.all_outcomes.points

    def simulate(part: slice, samples: Samples, tallies: Floats) -> None:
        count = len(tallies)
        paid = samples.paid if len(samples.paid) else np.zeros((count, samples.size))
        states = _first_states(batch, np.arange(count) + part.start)
        links = np.arange(count)
        turns = np.repeat(links, samples.size).reshape(paid.shape)
        while states.size:
            states, tests, payments = _moves(batch, rule, states)
            shares = _deal(payments, samples, links.ravel(), tests, turns, paid)
            states, _, links = _successors(points, batch.cuts, states, tests, shares)
        record_each(tallies, paid)

    return simulate


@kernel
def _deal(
    payments: Floats, samples: Samples, links: Ints, tests: Ints, turns: Ints, paid: Floats
) -> Floats:
    """Takes every sample through one more test, and marks the outcomes that occur in each state.

    `turns` and `paid` are (instances, samples). A turn numbers the sample's last state and its
    outcome there, and `links` leads from that to its present state.
    """
    outcomes = samples.steps + 1
    shares = np.zeros(outcomes * len(tests))
    for i in range(len(turns)):
        for sample in range(turns.shape[1]):
            turn = turns[i, sample]
            state = _NOWHERE if turn == _NOWHERE else links[turn]
            if state == _NOWHERE:
                turns[i, sample] = _NOWHERE
                continue
            test = tests[state]
            paid[i, sample] += payments[state]
            if len(samples.taken):
                note_taken(samples, i, test, sample)
            turn = outcomes * state + outcome_of(samples, i, test, sample)
            turns[i, sample] = turn
            shares[turn] = 1
    return shares.reshape(-1, outcomes)


def replayer(graph: Graph) -> Simulator:
    """Returns a simulator that takes the samples through a graph, and asks no rule."""

    def simulate(part: slice, samples: Samples, tallies: Floats) -> None:
        record_each(tallies, _replay(graph, part.start + 1, len(tallies), samples))

    return simulate


@kernel
def _replay(graph: Graph, first_root: int, count: int, samples: Samples) -> Floats:
    """Returns (count, samples) costs. The samples go abreast, so that their loads overlap."""
    paid = np.zeros((count, samples.size))
    nodes = np.empty(samples.size, np.int64)
    for i in range(count):
        words = samples.outcomes[i].ravel()
        nodes[:] = first_root + i
        for _ in range(samples.outcomes.shape[1]):
            for sample in range(samples.size):
                node = nodes[sample]
                paid[i, sample] += get(graph.payments, node)
                word = np.int64(get(words, get(graph.tests, node) * WIDTH + (sample >> 6)))
                nodes[sample] = get(graph.links, 2 * node + (word >> (sample & 63) & 1))
    return paid
