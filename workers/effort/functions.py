"""The effort of a user's function on one instance. How fast it really is, no estimate knows."""

from enum import Enum, auto

from ssclass.schemas.instance import Shape
from ssclass.workers.effort import basics, model
from ssclass.workers.effort.model import Effort

SECONDS_PER_DRAW = 4e-5  # of a user's family


class Style(Enum):
    """How a function is called."""

    PYTHON = auto()  # for one question at a time
    BATCHED = auto()
    COMPILED = auto()  # from inside the kernels


def _seconds_per_call(shape: Shape, style: Style) -> float:
    if style is Style.PYTHON:
        return 1e-5 + 3e-7 * shape.n
    if style is Style.BATCHED:
        return 3e-8 * shape.n
    return 1e-7 + 5e-9 * shape.n


def order(shape: Shape, *, style: Style) -> Effort:
    """Estimates one call, and the exact cost of the order that it returns."""
    return Effort(basics.order(shape).seconds + _seconds_per_call(shape, style))


def rule(shape: Shape, *, style: Style) -> Effort:
    """Estimates a call in each state that the rule reaches."""
    return model.following(shape, _seconds_per_call(shape, style))


def rule_sampling(shape: Shape, *, style: Style) -> Effort:
    """Estimates a call in each state that the samples reach, and each sample's way there."""
    calls = min(model.sampled_nodes(shape), model.reached_states(shape))
    seconds = 3e-6 * shape.n + calls * _seconds_per_call(shape, style)
    return model.up_to(model.MOST_TESTS_FOR_A_RULE, shape, seconds)
