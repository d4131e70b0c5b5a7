"""Rough time and memory per instance, and the sizes past which an algorithm is refused.

The times are for one fast core. They choose shard sizes and what "auto" means, so they are fixed
numbers: a run must not be laid out differently on another machine.
"""

from dataclasses import dataclass

import numpy as np

from ssclass.schemas.instance import Shape
from ssclass.workers.sizes import (
    MOST_MEMORY,
    ROW_PADDING,
    fits_side_by_side,
    level_sizes,
    table_size,
)

MOST_SETS = 2**26
MOST_TESTS_FOR_A_TREE = 12  # beyond, it pays to merge the paths of a rule that meet
_TOO_MANY_SETS = "it visits every set of tests, so it takes up to 26 different ones (2^26 sets)"


@dataclass(frozen=True)
class Effort:
    seconds: float
    memory: int = 0  # bytes, beyond what every shard takes
    refusal: str | None = None  # the limit that is exceeded, if any


def quadratic(shape: Shape, passes: float = 1) -> Effort:
    """Sorting, then some passes over the distribution of ones."""
    steps = 2 * shape.n * shape.weight or shape.n**2
    return Effort(1e-9 * (50 * shape.n + passes * (0.07 * steps + 12 * shape.n)))


def bit_sampling(shape: Shape, passes: float = 1) -> Effort:
    """Per 1,024 samples."""
    return Effort(1e-9 * passes * (40 if shape.weight else 20) * shape.n)


def _typical_table_size(shape: Shape) -> int:
    heaviest = np.minimum(3 * shape.weight * np.arange(shape.n + 1) // (2 * shape.n), shape.weight)
    return int(np.max(level_sizes(shape.counts) * (heaviest + ROW_PADDING)))


def recursion(
    shape: Shape, tables: int = 2, passes: float = 1, per_set: int = 0, size: int | None = None
) -> Effort:
    """A visit to every set of tests, with `per_set` more bytes for each.

    With weights, the `size` of a table depends on the instance.
    """
    if shape.states > MOST_SETS:
        return Effort(float("inf"), refusal=_TOO_MANY_SETS)
    moves = shape.states * sum(c / (c + 1) for c in shape.counts)
    if shape.weight:
        memory = (16 + per_set) * shape.states + 8 * tables * (size or _typical_table_size(shape))
        seconds = 1e-9 * passes * moves * (3 + shape.weight * (0.08 if memory < 2**24 else 0.4))
    else:
        lanes = 16 if fits_side_by_side(shape.counts) else 1
        numbers = tables * table_size(shape.counts) + 2 * (shape.n + 1) ** 2
        memory = (12 + per_set * lanes) * shape.states + 8 * lanes * numbers
        seconds = 1e-9 * passes * (moves * (shape.n / 2 + 1)) * (0.13 if lanes > 1 else 0.8)
    if memory > MOST_MEMORY:
        limit = f"it would take {memory / 2**30:.0f} GiB, and the limit is {MOST_MEMORY >> 30}"
        return Effort(seconds, memory, limit)
    return Effort(seconds, memory)


def opt(shape: Shape) -> Effort:
    return quadratic(shape, 3) if shape.has_formula else recursion(shape)


def opt_verify(shape: Shape) -> Effort:
    return opt(shape) if shape.has_formula else recursion(shape, 4, 1.2 * shape.classes)


def opt_nonadaptive(shape: Shape) -> Effort:
    return recursion(shape, passes=2 if shape.weight else 0.6, per_set=16)


def rational(work: Effort, shape: Shape, bits: int) -> Effort:
    """The same work in fractions, whose denominators grow to about this many bits."""
    seconds = 4e4 * work.seconds * (1 + (bits / 2000) ** 2)
    is_search = work.memory or work.refusal == _TOO_MANY_SETS
    if is_search and shape.states * shape.n > 20 * 2**20:
        limit = "exact arithmetic takes 20 different tests, or a few hundred in three groups"
        return Effort(seconds, refusal=limit)
    if is_search and shape.states * shape.weight > 2**23:
        return Effort(seconds, refusal="exact arithmetic takes about 16 tests with weights")
    if work.refusal or seconds > 3600:
        return Effort(seconds, refusal=work.refusal or "exact arithmetic would take over an hour")
    return Effort(seconds)


def _up_to(most: int, shape: Shape, seconds: float) -> Effort:
    if shape.n > most:
        return Effort(float("inf"), refusal=f"it takes up to {most:,} tests")
    return Effort(seconds)


def local_search(shape: Shape) -> Effort:
    n = shape.n
    if shape.weight:
        return _up_to(200, shape, 1e-9 * (1000 * n + (shape.weight + 30) * n**2 * n.bit_length()))
    return _up_to(1000, shape, 1e-9 * (300 * n + (n + 30) * n**2 * n.bit_length()))


def certificate(shape: Shape) -> Effort:
    if shape.weight:  # it goes through every outcome
        return _up_to(22, shape, 2e-9 * shape.classes * shape.n * 2 ** min(shape.n, 64))
    return quadratic(shape, 3)


def lower_bound(shape: Shape) -> Effort:
    if shape.weight:
        return Effort(quadratic(shape, 4 * shape.classes).seconds + 5e-6 * shape.n)
    return quadratic(shape, 35 + shape.classes)


def whole_tree(shape: Shape) -> Effort:
    """For a rule whose paths are not merged."""
    return _up_to(24, shape, 1e-9 * (30 + 2 * shape.n) * 1.9 ** min(shape.n, 64))


def tree_sampling(shape: Shape) -> Effort:
    return _up_to(1000, shape, 1e-9 * _sampled_nodes(shape) * (40 + 3 * shape.n))


def _reached_states(shape: Shape) -> float:
    """About how many states an adaptive rule meets: far fewer than there are."""
    return min(
        2.0 ** min(shape.n, 64),
        shape.n * (shape.weight or shape.n) * float(shape.states) ** 0.2 / 3,
    )


def rule(shape: Shape, most_sets: int = 2**40) -> Effort:
    if shape.weight:
        return whole_tree(shape)
    if shape.n <= MOST_TESTS_FOR_A_TREE:
        return Effort(1e-9 * (100 * shape.n + 15 * 2**shape.n))
    if shape.states > most_sets:
        different = most_sets.bit_length() - 1
        return Effort(float("inf"), refusal=f"its exact cost takes {different} different tests")
    return _up_to(2000, shape, 1e-9 * _reached_states(shape) * (250 + 3 * shape.n))


def _sampled_nodes(shape: Shape) -> float:
    """About how many nodes of a decision tree 1,024 samples visit."""
    return min(1.75 ** min(shape.n, 64), 700 * shape.n)


def rule_sampling(shape: Shape, *, per_test: float = 0) -> Effort:
    if shape.weight:
        return tree_sampling(shape)
    step = 40 + shape.classes + per_test * shape.n
    return _up_to(10_000, shape, 1e-9 * _sampled_nodes(shape) * step)


def _call_seconds(shape: Shape, is_batched: bool) -> float:
    return 3e-8 * shape.n if is_batched else 1e-5 + 3e-7 * shape.n


def users_order(shape: Shape, *, is_batched: bool) -> Effort:
    return Effort(quadratic(shape).seconds + _call_seconds(shape, is_batched))


def users_rule(shape: Shape, *, is_batched: bool) -> Effort:
    return _up_to(20, shape, _reached_states(shape) * (3e-7 + _call_seconds(shape, is_batched)))


def users_rule_sampling(shape: Shape, *, is_batched: bool) -> Effort:
    calls = _sampled_nodes(shape) * _call_seconds(shape, is_batched)
    return _up_to(1000, shape, 6e-5 * shape.n + calls)
