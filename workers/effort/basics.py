"""The estimates that every kind of problem has, for work that is the same on all of them."""

from dataclasses import replace

from ssclass.schemas.instance import Shape
from ssclass.schemas.problems import Problem
from ssclass.workers.effort import plain, rounds, weighted
from ssclass.workers.effort.model import Effort

_EVERY_SET = {
    Problem.PLAIN: plain.opt_without_dominance,
    Problem.WEIGHTED: weighted.opt,
    Problem.ROUNDS: rounds.opt,
    Problem.WEIGHTED_ROUNDS: rounds.opt,
    Problem.LEVELS: weighted.opt,
    Problem.LEVELS_ROUNDS: rounds.opt_with_groups,
}


def order(shape: Shape) -> Effort:
    """Estimates sorting the tests, and the exact cost of that order."""
    effort = weighted.order(shape) if shape.weight else plain.order(shape)
    return Effort(effort.seconds + rounds.splitting(shape)) if shape.in_rounds else effort


def order_sampling(shape: Shape) -> Effort:
    """Estimates following an order on the samples."""
    return _sampling(shape, passes=1)


def drawing_samples(shape: Shape) -> Effort:
    """Estimates drawing the outcomes that all strategies of an instance share."""
    return _sampling(shape, passes=4)


def _sampling(shape: Shape, passes: float) -> Effort:
    estimate = weighted.order_sampling if shape.weight else plain.order_sampling
    return estimate(shape, passes)


def excess(shape: Shape) -> Effort:
    """Estimates the split bound, and the excess of each sample over it."""
    work = weighted.split(shape) if shape.weight else plain.split(shape)
    return replace(work, seconds=work.seconds + 5e-6 * shape.n)


def opt_without_dominance(shape: Shape) -> Effort:
    """Estimates the way to `opt` that works on every instance of a shape, or on none."""
    return _EVERY_SET[shape.problem](shape)
