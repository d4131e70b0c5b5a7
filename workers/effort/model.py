"""What an estimate is, and the parts that all kinds of problem share."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.sizes import MOST_MEMORY

MOST_TESTS_FOR_A_RULE = 10_000
MOST_TESTS_FOR_A_TREE = 12  # beyond, it pays to merge the paths of a rule that meet
MOST_TESTS_WITHOUT_A_BUDGET = 24  # up to which a built-in rule's cost is always exact
SAMPLES_AT_A_TIME = 1024  # an estimate of sampling is for this many


@dataclass(frozen=True)
class Effort:
    """What one instance takes."""

    seconds: float
    memory: int = 0  # bytes, beyond what every shard takes
    refusal: str | None = None  # the limit that is exceeded, if any


Estimate: TypeAlias = Callable[[Shape], Effort]

TOO_MANY_SETS = Effort(
    math.inf,
    refusal="it visits every set of tests, so it handles at most 26 different tests",
)


def up_to(most_tests: int, shape: Shape, seconds: float) -> Effort:
    """Returns the effort of an algorithm that is refused past a number of tests."""
    if shape.n > most_tests:
        return Effort(math.inf, refusal=f"it handles at most {most_tests:,} tests")
    return Effort(seconds)


def within_memory(seconds: float, memory: int) -> Effort:
    """Returns the effort of an algorithm that is refused if its tables are too large."""
    if memory > MOST_MEMORY:
        limit = (
            f"it would need {memory / 2**30:.0f} GiB of memory, and the limit is "
            f"{MOST_MEMORY >> 30} GiB"
        )
        return Effort(seconds, memory, limit)
    return Effort(seconds, memory)


def sorting_and_passes(shape: Shape, steps: int, passes: float) -> Effort:
    """Estimates sorting the tests, and then some passes of this many steps over their scores."""
    return Effort(1e-9 * (50 * shape.n + passes * (0.07 * steps + 12 * shape.n)))


def moves(shape: Shape) -> float:
    """Returns how many ways there are from a set of tests to one with a test more."""
    return shape.states * sum(count / (count + 1) for count in shape.counts)


def reached_states(shape: Shape) -> float:
    """Returns about how many states a typical adaptive rule reaches: far fewer than there are."""
    n = shape.n
    merged = (n**2 / 2 + n**3 / 30) * shape.highest_score / n
    return min(float(shape.outcomes) ** min(n, 64), merged, MAX_RULE_STATES)


def following(shape: Shape, seconds_per_choice: float) -> Effort:
    """Estimates the exact cost of a rule, which takes this long to choose its test in a state."""
    per_state = 5e-8 + 2e-10 * shape.n + seconds_per_choice
    return up_to(MOST_TESTS_FOR_A_RULE, shape, reached_states(shape) * per_state)


def budget_of_states(shape: Shape, *, merges_groups: bool = False) -> int:
    """Returns how many states a built-in rule may reach. Where they cannot be many, any number."""
    has_few_sets = merges_groups and shape.states <= 2**40 and shape.n <= 2000
    if shape.n <= MOST_TESTS_WITHOUT_A_BUDGET or has_few_sets:
        return sys.maxsize
    return MAX_RULE_STATES


def sampled_nodes(shape: Shape) -> float:
    """Returns about how many nodes of a decision tree 1,024 samples visit."""
    return min(1.75 ** min(shape.n, 64), 700 * shape.n)


def whole_tree(shape: Shape) -> Effort:
    """Estimates the exact cost of a rule whose paths cannot be merged."""
    nodes = 1.9 ** min(shape.n, 64)
    if shape.n > MOST_TESTS_WITHOUT_A_BUDGET:
        nodes = MAX_RULE_STATES / 16  # most trees are plainly too large, and are not begun
    return up_to(1000, shape, 1e-9 * (30 + 2 * shape.n) * nodes)


def tree_sampling(shape: Shape) -> Effort:
    """Estimates the sampling of a rule that looks at every test in every node."""
    return up_to(1000, shape, 1e-9 * sampled_nodes(shape) * (40 + 3 * shape.n))
