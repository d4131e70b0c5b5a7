"""What an estimate is, and the parts that all kinds of problem share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ssclass.schemas.instance import Shape
from ssclass.workers.sizes import MOST_MEMORY

MOST_SETS = 2**26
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
    refusal="it visits every set of tests, so it takes up to 26 different ones (2^26 sets)",
)


def up_to(most_tests: int, shape: Shape, seconds: float) -> Effort:
    """Returns the effort of an algorithm that is refused past a number of tests."""
    if shape.n > most_tests:
        return Effort(math.inf, refusal=f"it takes up to {most_tests:,} tests")
    return Effort(seconds)


def within_memory(seconds: float, memory: int) -> Effort:
    """Returns the effort of an algorithm that is refused if its tables are too large."""
    if memory > MOST_MEMORY:
        limit = f"it would take {memory / 2**30:.0f} GiB, and the limit is {MOST_MEMORY >> 30}"
        return Effort(seconds, memory, limit)
    return Effort(seconds, memory)


def sorting_and_passes(shape: Shape, steps: int, passes: float) -> Effort:
    """Estimates sorting the tests, and then some passes of this many steps over their scores."""
    return Effort(1e-9 * (50 * shape.n + passes * (0.07 * steps + 12 * shape.n)))


def moves(shape: Shape) -> float:
    """Returns how many ways there are from a set of tests to one with a test more."""
    return shape.states * sum(count / (count + 1) for count in shape.counts)


def reached_states(shape: Shape) -> float:
    """Returns about how many states an adaptive rule meets: far fewer than there are."""
    every_path = 2.0 ** min(shape.n, 64)
    return min(every_path, shape.n * shape.highest_score * float(shape.states) ** 0.2 / 3)


def sampled_nodes(shape: Shape) -> float:
    """Returns about how many nodes of a decision tree 1,024 samples visit."""
    return min(1.75 ** min(shape.n, 64), 700 * shape.n)


def whole_tree(shape: Shape) -> Effort:
    """Estimates the exact cost of a rule whose paths are not merged."""
    return up_to(24, shape, 1e-9 * (30 + 2 * shape.n) * 1.9 ** min(shape.n, 64))


def tree_sampling(shape: Shape) -> Effort:
    """Estimates the sampling of a rule that looks at every test in every node."""
    return up_to(1000, shape, 1e-9 * sampled_nodes(shape) * (40 + 3 * shape.n))
