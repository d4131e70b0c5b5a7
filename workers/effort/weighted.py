"""The effort of each built-in strategy on one instance with weights or levels."""

from dataclasses import replace

import numpy as np

from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_SETS
from ssclass.workers.effort import model
from ssclass.workers.effort.model import Effort
from ssclass.workers.sizes import ROW_PADDING, level_sizes


def order(shape: Shape, passes: float = 1) -> Effort:
    """Estimates sorting, and then some passes over the distribution of the score."""
    return model.sorting_and_passes(shape, shape.outcomes * shape.n * shape.weight, passes)


def order_sampling(shape: Shape, passes: float = 1) -> Effort:
    """Estimates some passes over the tests, with a bit for each sample."""
    return Effort(1e-9 * passes * 40 * shape.n * (shape.outcomes - 1))


def _typical_table_size(shape: Shape) -> int:
    set_sizes = np.arange(shape.n + 1)
    heaviest = np.minimum(3 * shape.weight * set_sizes // (2 * shape.n), shape.weight)
    return int(np.max(level_sizes(shape.counts) * (heaviest + ROW_PADDING)))


def recursion(
    shape: Shape, tables: int = 2, passes: float = 1, per_set: int = 0, size: int | None = None
) -> Effort:
    """Estimates a visit to every set of tests, with `per_set` more bytes for each.

    The `size` of a table depends on the instance. Without it, a typical one is taken.
    """
    if shape.states > MAX_SETS:
        return model.TOO_MANY_SETS
    memory = (16 + per_set) * shape.states + 8 * tables * (size or _typical_table_size(shape))
    per_score = 0.08 if memory < 2**24 else 0.4  # small tables stay in the processor's cache
    seconds = (
        1e-9
        * passes
        * model.moves(shape)
        * (3 + shape.weight * per_score * (shape.outcomes / 2) ** 0.5)
    )
    return model.within_memory(seconds, memory)


def opt(shape: Shape) -> Effort:
    """Estimates the best adaptive strategy."""
    return order(shape, 3) if shape.has_formula else recursion(shape)


def opt_verify(shape: Shape) -> Effort:
    """Estimates a visit to every set for each class."""
    return order(shape, 3) if shape.has_formula else recursion(shape, 4, 1.2 * shape.classes)


def opt_nonadaptive(shape: Shape) -> Effort:
    """Estimates a shortest path through the sets."""
    return recursion(shape, passes=2, per_set=16)


def local_search(shape: Shape) -> Effort:
    """Estimates about log n rounds, each of which tries every test in every place."""
    n = shape.n
    return model.up_to(200, shape, 1e-9 * (1000 * n + (shape.weight + 30) * n**2 * n.bit_length()))


def certificate(shape: Shape) -> Effort:
    """Estimates a walk through every outcome."""
    return model.up_to(22, shape, 2e-9 * shape.classes * shape.n * 2 ** min(shape.n, 64))


def lower_bound(shape: Shape) -> Effort:
    """Estimates four passes for each class, and the linear program."""
    return Effort(order(shape, 4 * shape.classes).seconds + 5e-6 * shape.n)


def split(shape: Shape) -> Effort:
    """Estimates the sums without each test, and the sweeps over the likely scores."""
    likely = min(shape.weight, 10 * shape.weight / shape.n**0.5, 2.0 ** min(shape.n, 64))
    seconds = 1e-9 * (
        30_000 + shape.n * (3 * shape.weight + 70 * likely) * (shape.outcomes - 1) ** 2
    )
    return model.within_memory(seconds, 8 * (shape.n + 24) * shape.weight)


def split_bound(shape: Shape) -> Effort:
    """Estimates the split bound and the lower bound."""
    work = split(shape)
    return replace(work, seconds=work.seconds + lower_bound(shape).seconds)


def greedy(shape: Shape) -> Effort:
    """Estimates the exact cost of `greedy`, which looks at every test in every state."""
    if shape.n <= model.MOST_TESTS_FOR_A_TREE and shape.outcomes == 2:
        return model.whole_tree(shape)
    return model.up_to(1000, shape, model.following(shape, 3e-9 * shape.n).seconds)
