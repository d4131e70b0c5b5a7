"""The rules for weights: `dual-greedy`, `two-covers`, and `greedy` with weights or levels.

One walk through the decision tree gives the exact cost, or deals sampled outcomes to the leaves.
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np

from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.batch import Batch, Flags, Floats, Ints, Outcomes, Words
from ssclass.workers.effort import model
from ssclass.workers.kernels.adaptive import following, two_covers
from ssclass.workers.kernels.adaptive.two_covers import Covers
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.sampling import Samples, Simulator, no_samples, note_taken, record
from ssclass.workers.states import Followed, Rule, States

_TIED = 1e-14  # of a test's cost: a smaller residual is rounding
_UNVISITED = -1
_FINISHED = 2


class _Tests(NamedTuple):
    costs: Floats  # (m, n), like the next four
    prices: Floats  # what is paid. The rules choose by the costs
    p: Floats
    q: Floats
    weights: Floats
    cuts: Ints  # (m, classes - 1)
    is_dual: bool


class _Path(NamedTuple):
    """The nodes from the root of the decision tree to the current one. Each array is (n + 1,)."""

    score: Floats
    left: Floats  # the weight of the untested tests
    chance: Floats
    paid: Floats
    cut: Ints  # the lowest that is open
    test: Ints
    outcome: Ints  # the one to follow next, or _UNVISITED or _FINISHED
    spans: Ints  # (n + 1, 3): where the node's samples begin, where its ones begin, and their end


def _describe(batch: Batch, rows: slice | Flags, name: str) -> _Tests:
    return _Tests(
        costs=batch.costs[rows],
        prices=batch.prices[rows],
        p=batch.p[rows],
        q=batch.q[rows],
        weights=batch.points[rows].astype(np.float64),
        cuts=batch.cuts[rows],
        is_dual=name == "dual-greedy",
    )


def _walk_rows(
    batch: Batch, rows: slice | Flags, name: str, drawn: Samples, tallies: Floats, budget: int
) -> tuple[Floats, Ints]:
    covers = two_covers.describe(batch, rows) if name == "two-covers" else None
    return _walk(_describe(batch, rows, name), covers, drawn, tallies, budget)


def follow(batch: Batch, name: str) -> Followed:
    """Returns the expected cost of one of these rules.

    Only `greedy` ignores the path to a state. For the others, each node of the tree is a state.
    """
    if name != "greedy" or batch.n <= model.MOST_TESTS_FOR_A_TREE:
        return walk_the_tree(batch, name)
    return following.exact_cost(batch, greedy(batch), model.budget_of_states(batch.shape))


def walk_the_tree(batch: Batch, name: str) -> Followed:
    """Returns the expected cost from the whole decision tree, without merging any paths."""
    budget = model.budget_of_states(batch.shape)
    costs = np.full(len(batch), np.nan)
    nodes = np.full(len(batch), MAX_RULE_STATES + 1)
    is_tried = np.ones(len(batch), np.bool_)
    if batch.widest:
        budget = min(budget, batch.widest * batch.n)
    if budget <= MAX_RULE_STATES:
        is_tried = _log_of_fewest_nodes(batch) <= np.log(2 * budget)
    walked = _walk_rows(batch, is_tried, name, no_samples(), np.empty((0, 4)), budget)
    costs[is_tried], nodes[is_tried] = walked
    return Followed(costs, nodes)


def _log_of_fewest_nodes(batch: Batch) -> Floats:
    """Bounds the size of any rule's tree from below, which spares a walk that must fail.

    If a cut stays open through any a - 1 ones and b - 1 zeros, however heavy, then the tree has
    at least C(a + b, a) - 1 nodes. A test with a sure outcome does not branch, so it voids this.
    """
    heaviest = np.cumsum(-np.sort(-batch.points), axis=1)[:, None]
    cuts = batch.cuts[:, :, None]
    a = 1 + (heaviest < cuts).sum(axis=2)
    b = 1 + (heaviest <= batch.totals[:, None, None] - cuts).sum(axis=2)
    log_factorials = np.cumsum(np.log(np.arange(2 * batch.n + 3).clip(1)))
    logs = log_factorials[a + b] - log_factorials[a] - log_factorials[b]
    all_branch = ((batch.p > 0) & (batch.q > 0)).all(axis=1)
    return np.where(all_branch, logs.max(axis=1, initial=0), 0)


def greedy(batch: Batch) -> Rule:
    """Returns `greedy` as a rule that can be followed."""
    return partial(_choose_all, _describe(batch, slice(None), "greedy"), batch.outcomes)


def simulator(batch: Batch, name: str) -> Simulator:
    """Returns the simulator of one of these rules."""

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        _walk_rows(batch, rows, name, samples, tallies, sys.maxsize)

    return simulate


@inline
def _gains(tests: _Tests, i: int, score: float, left: float, gains: Floats) -> int:
    """Fills in each test's expected fall of u v, and returns the lowest open cut, or -1.

    A cut lacks u points, and is out of reach once v are lost. A test of weight a gains
    p min(a, u) v + q u min(a, v). `greedy` sums that over all open cuts.
    """
    weights, p, q = tests.weights[i], tests.p[i], tests.q[i]
    lowest = -1
    for j in range(tests.cuts.shape[1]):
        u = tests.cuts[i, j] - score
        if 0 < u <= left and not (tests.is_dual and lowest >= 0):
            v = left - u + 1
            kept = 1.0 * (lowest >= 0)  # the first open cut overwrites the gains
            for t in range(len(gains)):
                gain = p[t] * min(weights[t], u) * v + q[t] * u * min(weights[t], v)
                gains[t] = gains[t] * kept + gain
            lowest = j if lowest < 0 else lowest
    return lowest


@inline
def _gains_with_levels(
    tests: _Tests, outcomes: Outcomes, i: int, score: int, left: int, gains: Floats
) -> None:
    """Fills in the expected fall of u v, summed over the open cuts."""
    gains[:] = 0.0
    for cut in tests.cuts[i]:
        u = cut - score
        v = left - u + 1
        for x in range(len(outcomes.chances) if 0 < u <= left else 0):
            for t in range(len(gains)):
                won = outcomes.points[x, i, t]
                lost = outcomes.points[-1, i, t] - won
                gains[t] += outcomes.chances[x, i, t] * (u * v - max(u - won, 0) * max(v - lost, 0))


@inline
def _choose(costs: Floats, before: Floats, gains: Floats, untested: Flags, after: Floats) -> int:
    """Returns the first test with the least residual per gain. All residuals fall by that price."""
    price = np.inf
    for t in range(len(costs)):
        price = min(price, before[t] / gains[t] if untested[t] else np.inf)
    chosen = -1
    for t in range(len(costs) - 1, -1, -1):
        rest = before[t] - price * gains[t]
        after[t] = rest if rest > _TIED * costs[t] else 0.0
        chosen = t if untested[t] and after[t] == 0 else chosen
    return chosen


@kernel
def _choose_all(tests: _Tests, outcomes: Outcomes | None, states: States) -> Ints:
    """Returns the test that `greedy` takes in each state."""
    n = tests.costs.shape[1]
    out = np.empty(len(states.rows), np.int64)
    gains = np.zeros(n)
    residuals = np.empty(n)
    untested = np.empty(n, np.bool_)
    for s, i in enumerate(states.rows):
        for t in range(n):
            untested[t] = np.int64(states.untested[s, t >> 6]) >> (t & 63) & 1
        if outcomes is None:
            _gains(tests, i, float(states.scores[s]), float(states.left[s]), gains)
        else:
            _gains_with_levels(tests, outcomes, i, states.scores[s], states.left[s], gains)
        out[s] = _choose(tests.costs[i], tests.costs[i], gains, untested, residuals)
    return out


@inline
def _zeros_to_the_front(outcomes: Words, samples: Ints) -> int:
    """Puts the samples in which a test is 0 first, and counts them."""
    zeros = 0
    for at in range(len(samples)):
        sample = samples[at]
        samples[at], samples[zeros] = samples[zeros], sample
        zeros += 1 - (np.int64(outcomes[sample >> 6]) >> (sample & 63) & 1)
    return zeros


@allocating
def _new_path(n: int) -> _Path:
    return _Path(
        np.empty(n + 1),
        np.empty(n + 1),
        np.empty(n + 1),
        np.empty(n + 1),
        np.empty(n + 1, np.int64),
        np.empty(n + 1, np.int64),
        np.empty(n + 1, np.int64),
        np.empty((n + 1, 3), np.int64),
    )


@inline
def _start(path: _Path, total: float, size: int) -> None:
    """Fills in the root, which has all the samples."""
    path.score[0] = 0.0
    path.left[0] = total
    path.chance[0] = 1.0
    path.paid[0] = 0.0
    path.outcome[0] = _UNVISITED
    path.spans[0, 0], path.spans[0, 2] = 0, size


@inline
def _descend(path: _Path, d: int, outcome: int, cost: float, chance: float, weight: float) -> None:
    """Fills in the node that follows the one at depth d on this outcome."""
    path.score[d + 1] = path.score[d] + outcome * weight
    path.left[d + 1] = path.left[d] - weight
    path.chance[d + 1] = path.chance[d] * chance
    path.paid[d + 1] = path.paid[d] + cost
    path.outcome[d + 1] = _UNVISITED
    path.spans[d + 1, 0], path.spans[d + 1, 2] = path.spans[d, outcome], path.spans[d, outcome + 1]


@kernel
def _walk(
    tests: _Tests, covers: Covers | None, drawn: Samples, tallies: Floats, budget: int
) -> tuple[Floats, Ints]:
    """Goes depth first through each instance's decision tree.

    Without samples it returns the (m,) exact costs: each node's chance times its test's cost.
    Otherwise it goes only where they lead, and adds them to the (m, 4) tallies. It also counts the
    nodes, and past `budget` the cost is NaN.
    """
    outcomes, size = drawn.outcomes, drawn.size
    m, n = tests.costs.shape
    out = np.zeros(m)
    nodes = np.zeros(m, np.int64)
    gains = np.zeros(n)
    residuals = np.empty((n + 1, n))  # by depth
    untested = np.ones(n, np.bool_)
    samples = np.arange(size)
    path = _new_path(n)
    spans = path.spans
    for i in range(m):
        costs = tests.costs[i]
        _start(path, tests.weights[i].sum(), size)
        d = 0
        while d >= 0:
            if path.outcome[d] == _UNVISITED:
                score, left = path.score[d], path.left[d]
                if covers is None:
                    path.cut[d] = _gains(tests, i, score, left, gains)
                else:
                    last = path.test[d - 1] if d else 0
                    covers.shown[last] = path.outcome[d - 1] - 1 if d else 0
                    path.cut[d] = two_covers.vote(covers, i, d, last, score, left, untested)
                if path.cut[d] < 0:
                    if size:
                        record(tallies[i], path.paid[d], spans[d, 2] - spans[d, 0])
                    d -= 1
                    continue
                nodes[i] += 1
                if nodes[i] > budget:
                    out[i] = np.nan
                    untested[:] = True
                    break
                if covers is None:
                    keeps_residuals = tests.is_dual and d > 0 and path.cut[d] == path.cut[d - 1]
                    before = residuals[d - 1] if keeps_residuals else costs
                    test = _choose(costs, before, gains, untested, residuals[d])
                else:
                    test = two_covers.choose(covers, i, untested)
                untested[test] = False
                path.test[d], path.outcome[d] = test, 0
                out[i] += path.chance[d] * tests.prices[i, test]
                if size:
                    here = samples[spans[d, 0] : spans[d, 2]]
                    spans[d, 1] = spans[d, 0] + _zeros_to_the_front(outcomes[i, test], here)
                    if len(drawn.paid):
                        for sample in here:
                            note_taken(drawn, i, test, sample)
                            drawn.paid[i, sample] += tests.prices[i, test]
            test, outcome = path.test[d], path.outcome[d]
            path.outcome[d] += 1
            if outcome == _FINISHED:
                untested[test] = True
                d -= 1
                continue
            chance = tests.p[i, test] if outcome else tests.q[i, test]
            occurs = spans[d, outcome] < spans[d, outcome + 1] if size else chance > 0
            if occurs:
                _descend(path, d, outcome, tests.prices[i, test], chance, tests.weights[i, test])
                d += 1
    return out, nodes
