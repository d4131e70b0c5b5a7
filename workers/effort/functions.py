"""The effort of a user's function on one instance. How fast it really is, no estimate knows."""

from ssclass.schemas.instance import Shape
from ssclass.workers.effort import basics, model
from ssclass.workers.effort.model import Effort

SECONDS_PER_DRAW = 4e-5  # of a user's family


def _seconds_per_call(shape: Shape, is_batched: bool) -> float:
    return 3e-8 * shape.n if is_batched else 1e-5 + 3e-7 * shape.n


def order(shape: Shape, *, is_batched: bool) -> Effort:
    """Estimates one call, and the exact cost of the order that it returns."""
    return Effort(basics.order(shape).seconds + _seconds_per_call(shape, is_batched))


def rule(shape: Shape, *, is_batched: bool) -> Effort:
    """Estimates a call in each state that the rule reaches."""
    per_state = 3e-7 + _seconds_per_call(shape, is_batched)
    return model.up_to(20, shape, model.reached_states(shape) * per_state)


def rule_sampling(shape: Shape, *, is_batched: bool) -> Effort:
    """Estimates a call in each node that the samples reach."""
    calls = model.sampled_nodes(shape) * _seconds_per_call(shape, is_batched)
    return model.up_to(1000, shape, 6e-5 * shape.n + calls)
