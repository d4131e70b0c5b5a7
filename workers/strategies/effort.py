"""Rough time and memory per instance, and the sizes past which an algorithm is refused.

The times are for one fast core. They choose shard sizes and what "auto" means, so they are fixed
numbers: a run must not be laid out differently on another machine.
"""

from dataclasses import dataclass

from ssclass.schemas.instance import Shape
from ssclass.workers.sizes import fits_side_by_side, table_size

MOST_SETS = 2**26
MOST_TESTS_FOR_A_TREE = 12  # beyond, it pays to merge the paths of a rule that meet
MOST_MEMORY = 8 * 2**30
_TOO_MANY_SETS = "it visits every set of tests, so it takes up to 26 different ones (2^26 sets)"


@dataclass(frozen=True)
class Effort:
    seconds: float
    memory: int = 0  # bytes, beyond what every shard takes
    refusal: str | None = None  # the limit that is exceeded, if any


def quadratic(shape: Shape, passes: float = 1) -> Effort:
    """Sorting, then some passes over the distribution of ones."""
    return Effort(1e-9 * (50 * shape.n + passes * (0.07 * shape.n**2 + 12 * shape.n)))


def bit_sampling(shape: Shape, passes: float = 1) -> Effort:
    """Per 1,024 samples."""
    return Effort(1e-9 * passes * 20 * shape.n)


def recursion(shape: Shape, tables: int = 2, passes: float = 1, per_set: int = 0) -> Effort:
    """A visit to every set of tests, with `per_set` more bytes for each."""
    if shape.states > MOST_SETS:
        return Effort(float("inf"), refusal=_TOO_MANY_SETS)
    lanes = 16 if fits_side_by_side(shape.counts) else 1
    numbers = tables * table_size(shape.counts) + 2 * (shape.n + 1) ** 2
    memory = (12 + per_set * lanes) * shape.states + 8 * lanes * numbers
    steps = shape.states * sum(c / (c + 1) for c in shape.counts) * (shape.n / 2 + 1)
    seconds = 1e-9 * passes * steps * (0.13 if lanes > 1 else 0.8)
    if memory > MOST_MEMORY:
        limit = f"it would take {memory / 2**30:.0f} GiB, and the limit is {MOST_MEMORY >> 30}"
        return Effort(seconds, memory, limit)
    return Effort(seconds, memory)


def opt(shape: Shape) -> Effort:
    return quadratic(shape, 3) if shape.classes <= 2 else recursion(shape)


def opt_verify(shape: Shape) -> Effort:
    return opt(shape) if shape.classes <= 2 else recursion(shape, 4, 1.2 * shape.classes)


def opt_nonadaptive(shape: Shape) -> Effort:
    return recursion(shape, passes=0.6, per_set=16)


def rational(work: Effort, shape: Shape, bits: int) -> Effort:
    """The same work in fractions, whose denominators grow to about this many bits."""
    seconds = 4e4 * work.seconds * (1 + (bits / 2000) ** 2)
    is_search = work.memory or work.refusal == _TOO_MANY_SETS
    if is_search and shape.states * shape.n > 20 * 2**20:
        limit = "exact arithmetic takes 20 different tests, or a few hundred in three groups"
        return Effort(seconds, refusal=limit)
    if work.refusal or seconds > 3600:
        return Effort(seconds, refusal=work.refusal or "exact arithmetic would take over an hour")
    return Effort(seconds)


def _up_to(most: int, shape: Shape, seconds: float) -> Effort:
    if shape.n > most:
        return Effort(float("inf"), refusal=f"it takes up to {most:,} tests")
    return Effort(seconds)


def local_search(shape: Shape) -> Effort:
    n = shape.n
    return _up_to(1000, shape, 1e-9 * (300 * n + (n + 30) * n**2 * n.bit_length()))


def _reached_states(shape: Shape) -> float:
    """About how many states an adaptive rule meets: far fewer than there are."""
    return min(2.0 ** min(shape.n, 64), shape.n**2 * float(shape.states) ** 0.2 / 3)


def rule(shape: Shape, most_sets: int = 2**40) -> Effort:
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
