"""The effort of each built-in strategy on one instance without weights."""

from collections.abc import Sequence
from dataclasses import replace

from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_SETS, MAX_STATES
from ssclass.workers.effort import model
from ssclass.workers.effort.model import Effort
from ssclass.workers.sizes import fits_side_by_side, table_size

MOST_TESTS_BY_DOMINANCE = 60  # a set is one word
SECONDS_PER_STATE = 3.5e-8  # of the solver that uses dominance
_BYTES_PER_STATE = 45
_SECONDS_PER_WINDOW_STATE = 1e-7
_BYTES_PER_WINDOW_STATE = 40
_FEWEST_SETS_TO_SKIP_ANY = 2**11  # below, it is quicker to visit them all


def order(shape: Shape, passes: float = 1) -> Effort:
    """Estimates sorting, and then some passes over the distribution of ones."""
    return model.sorting_and_passes(shape, shape.n**2, passes)


def order_sampling(shape: Shape, passes: float = 1) -> Effort:
    """Estimates some passes over the tests, with a bit for each sample."""
    return Effort(1e-9 * passes * 20 * shape.n)


def recursion(shape: Shape, tables: int = 2, passes: float = 1, per_set: int = 0) -> Effort:
    """Estimates a visit to every set of tests, with `per_set` more bytes for each."""
    if shape.states > MAX_SETS:
        return model.TOO_MANY_SETS
    lanes = 16 if fits_side_by_side(shape.counts) else 1
    numbers = tables * table_size(shape.counts) + 2 * (shape.n + 1) ** 2
    memory = (12 + per_set * lanes) * shape.states + 8 * lanes * numbers
    steps = model.moves(shape) * (shape.n / 2 + 1)
    seconds = 1e-9 * passes * steps * (0.13 if lanes > 1 else 0.8)
    return model.within_memory(seconds, memory)


def opt_without_dominance(shape: Shape) -> Effort:
    """Estimates the formula for one cut, or else a visit to every set."""
    return order(shape, 3) if shape.has_formula else recursion(shape)


def has_many_sets(shape: Shape) -> bool:
    """Says whether a search that skips sets of tests can be the better way to an optimum."""
    return shape.classes > 2 and shape.states >= _FEWEST_SETS_TO_SKIP_ANY


def can_use_dominance(shape: Shape) -> bool:
    """Says whether dominance can be the better way to an optimum."""
    return has_many_sets(shape) and shape.n <= MOST_TESTS_BY_DOMINANCE


def dominance(states: float, n: int, searches: int = 1) -> Effort:
    """Estimates the solver that uses dominance. The memory allows for a long tail of states."""
    seconds = 3e-7 * n + SECONDS_PER_STATE * states
    return Effort(searches * seconds, int(_BYTES_PER_STATE * min(64 * states, MAX_STATES)))


def window(states: Sequence[int], n: int) -> Effort:
    """Estimates the solver for equal costs, from the states of each middle class."""
    seconds = 1e-9 * (1000 + n * n) * len(states) + _SECONDS_PER_WINDOW_STATE * sum(states)
    return Effort(seconds, _BYTES_PER_WINDOW_STATE * min(max(states), MAX_STATES))


def typical_states(shape: Shape) -> float:
    """Returns how many states dominance leaves, where costs are uniform from 1 to 100."""
    states = 20 * 1.26**shape.n * (1 if shape.classes < 4 else 4)
    return min(states, shape.states * shape.n / 2)


def opt(shape: Shape) -> Effort:
    """Estimates the best adaptive strategy on a typical instance."""
    if can_use_dominance(shape):
        return dominance(typical_states(shape), shape.n)
    return _with_every_limit(opt_without_dominance(shape))


def _with_every_limit(work: Effort) -> Effort:
    limit = (
        f"it handles at most {MOST_TESTS_BY_DOMINANCE} tests, or more if they have equal costs or "
        "form a few groups of equal tests"
    )
    return replace(work, refusal=limit) if work.refusal else work


def every_verification(shape: Shape) -> Effort:
    """Estimates a visit to every set for each class."""
    return order(shape, 3) if shape.has_formula else recursion(shape, 4, 1.2 * shape.classes)


def opt_verify(shape: Shape) -> Effort:
    """Estimates the best verifiers on a typical instance."""
    if can_use_dominance(shape):
        states = typical_states(replace(shape, classes=3))
        return dominance(states, shape.n, searches=shape.classes - 2)
    return _with_every_limit(every_verification(shape))


def opt_nonadaptive(shape: Shape) -> Effort:
    """Estimates a shortest path through the sets."""
    return recursion(shape, passes=0.6, per_set=16)


def local_search(shape: Shape) -> Effort:
    """Estimates about log n rounds, each of which tries every test in every place."""
    n = shape.n
    return model.up_to(1000, shape, 1e-9 * (300 * n + (n + 30) * n**2 * n.bit_length()))


def certificate(shape: Shape) -> Effort:
    """Estimates the mean cost of the cheapest proof."""
    return order(shape, 3)


def lower_bound(shape: Shape) -> Effort:
    """Estimates two passes for each of 16 layers, and one for each class."""
    return order(shape, 35 + shape.classes)


def split(shape: Shape) -> Effort:
    """Estimates a sort and six passes for each theta."""
    return Effort(17 * order(shape, 6).seconds)


def split_bound(shape: Shape) -> Effort:
    """Estimates the split bound and the lower bound."""
    return Effort(split(shape).seconds + lower_bound(shape).seconds)


def verifier(shape: Shape) -> Effort:
    """Estimates the exact cost of a strategy that knows the class."""
    return order(shape, 2 + shape.classes / 4)


def verifier_sampling(shape: Shape) -> Effort:
    """Estimates a pass for each class that the samples reach."""
    return order_sampling(shape, min(shape.classes, 30))


def rule(shape: Shape) -> Effort:
    """Estimates the exact cost of `thresholds`, `greedy` or `soft`."""
    if shape.n <= model.MOST_TESTS_FOR_A_TREE:
        return Effort(1e-9 * (100 * shape.n + 15 * 2**shape.n))
    return model.following(shape, 5e-8 + 2e-10 * shape.n)


def thresholds_sampling(shape: Shape) -> Effort:
    """Estimates a walk on which a step does not depend on n."""
    return model.up_to(
        model.MOST_TESTS_FOR_A_RULE, shape, 1e-9 * model.sampled_nodes(shape) * (40 + shape.classes)
    )


def greedy_sampling(shape: Shape) -> Effort:
    """Estimates a walk on which each step looks at all tests, many at a time."""
    step = 40 + shape.classes + 0.2 * shape.n
    return model.up_to(model.MOST_TESTS_FOR_A_RULE, shape, 1e-9 * model.sampled_nodes(shape) * step)


def soft_sampling(shape: Shape) -> Effort:
    """Estimates a walk on which each open cut looks at all tests, many at a time."""
    step = 40 + shape.classes * (10 + 0.03 * shape.n)
    return model.up_to(model.MOST_TESTS_FOR_A_RULE, shape, 1e-9 * model.sampled_nodes(shape) * step)
