"""The effort of what a set-up cost changes, on one instance with or without weights."""

import math

from ssclass.schemas.instance import Instance, Shape
from ssclass.workers.effort import model
from ssclass.workers.effort.model import Effort

MOST_TESTS = 20  # for the two optima
_MOST_PAIRS = 10**9  # of a set and a round, in groups
_MOST_PAIRS_IN_RATIONALS = 3**14  # where there are no weights
_TOO_MANY = Effort(
    math.inf,
    refusal=f"with a set-up cost it tries every round, so it handles at most {MOST_TESTS} tests",
)


def splitting(shape: Shape) -> float:
    """Returns the seconds for cutting an order into its best rounds."""
    return 1e-9 * (40 * shape.n + shape.n * shape.highest_score + 0.7 * shape.n**2)


def opt(shape: Shape) -> Effort:
    """Estimates 27 pairs of a set and a round at a time, for each score that is in doubt."""
    if shape.has_formula:
        return Effort(0)
    if shape.n > MOST_TESTS:
        return _TOO_MANY
    high = max(shape.n - 3, 0)
    scores = shape.highest_score + 1
    memory = 256 * scores * (2**high + 2 * high + 2)
    per_score = 3 if memory < 2**22 else 6  # small tables stay in the processor's cache
    seconds = 1e-9 * (500 + 3**high * (4 + per_score * scores) + 2**high * 40 * scores)
    return model.within_memory(seconds, memory)


def _pairs(shape: Shape) -> int:
    """Returns how many pairs of a set and a round there are, if equal tests count as one."""
    return math.prod((count + 1) * (count + 2) // 2 for count in shape.counts[:64])


def goes_by_groups(shape: Shape) -> bool:
    """Says whether the groups spare more work than the lanes do, or the lanes cannot be used."""
    pairs = _pairs(shape)
    return shape.outcomes > 2 or (pairs <= _MOST_PAIRS and 10 * pairs <= 3 ** min(shape.n, 64))


def opt_with_groups(shape: Shape) -> Effort:
    """Estimates the quicker of the two ways to `opt`."""
    if shape.has_formula or not goes_by_groups(shape):
        return opt(shape)
    if _pairs(shape) > _MOST_PAIRS:
        return Effort(math.inf, refusal="with levels and a set-up cost it handles at most 18 tests")
    scores = shape.highest_score + 1
    return model.within_memory(
        1e-9 * _pairs(shape) * (15 + 0.35 * shape.outcomes * scores), 8 * scores * shape.states
    )


def opt_nonadaptive(shape: Shape) -> Effort:
    """Estimates a shortest path through the sets, with a step for each round."""
    if shape.n > MOST_TESTS:
        return _TOO_MANY
    seconds = 1e-9 * (0.7 * 3**shape.n + 2**shape.n * (20 + 1.5 * shape.highest_score))
    return Effort(seconds, 24 * 2**shape.n)


def local_search(shape: Shape) -> Effort:
    """Estimates a few sweeps, each of which cuts an order for every test in every place."""
    n = shape.n
    return model.up_to(100, shape, 3e-9 * n**2 * (n**2 + 2 * shape.highest_score + 30))


def even_rounds(shape: Shape) -> Effort:
    """Estimates a pass over the order for each offset."""
    return model.up_to(300, shape, 1e-7 * shape.n + 5 * splitting(shape))


def optimum_twin_refusal(shape: Shape, bits: int, _: Instance | None) -> str | None:
    """Says why exact arithmetic cannot try every round, if so."""
    scores_per_test = shape.highest_score / shape.n
    work = 3 ** min(shape.n, 64) * min(scores_per_test**2, (4 / 3) ** min(shape.n, 64))
    if work * max(1, bits / 2000) ** 2 > _MOST_PAIRS_IN_RATIONALS:
        return (
            "with a set-up cost, exact arithmetic handles at most 14 tests, or about 11 with "
            "weights"
        )
    return None


def grouped_twin_refusal(shape: Shape, bits: int, instance: Instance | None) -> str | None:
    """Says the same for the best adaptive rounds, which need try only one of some equal tests."""
    refusal = optimum_twin_refusal(shape, bits, instance)
    work = _pairs(shape) * (shape.highest_score / 12) ** 2 * max(1, bits / 2000) ** 2
    if refusal and (shape.n > 100 or work > _MOST_PAIRS_IN_RATIONALS):
        return f"{refusal}, or about 40 in three groups of equal tests"
    return None
