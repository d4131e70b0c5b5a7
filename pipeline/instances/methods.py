"""Chooses what `evaluate` computes on an instance, as far as the user has left that open."""

from collections.abc import Iterable, Sequence

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.strategies import Baseline
from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Shape
from ssclass.schemas.problems import Problem
from ssclass.workers.effort.model import Effort
from ssclass.workers.method import Method, OutOfReachError
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_PATIENCE_SECONDS = 3  # for the default baseline, and for each strategy that was not asked for
_SAMPLES = 4096


def is_worth_waiting_for(effort: Effort) -> bool:
    """Says whether some work is quick enough to be done without being asked for."""
    return not effort.refusal and effort.seconds <= _PATIENCE_SECONDS


def method_for(
    shape: Shape,
    chosen: Sequence[Strategy],
    baseline: Baseline,
    *,
    sides: Sequence[Strategy] = (),
    opt_effort: Effort | None = None,
) -> Method:
    """Fills in the defaults, and refuses what is out of reach.

    A certificate's `sides` come first among the defaults. `opt_effort` is known for one instance.
    """
    opt = BUILT_IN["opt"]

    def effort_of(strategy: Strategy) -> Effort:
        if strategy is opt and opt_effort:
            return opt_effort
        return strategy.on(shape.problem).effort(shape)

    def is_quick(strategy: Strategy) -> bool:
        return shape.problem in strategy.procedures and is_worth_waiting_for(effort_of(strategy))

    if baseline == "auto":
        baseline = opt if shape.has_formula or is_quick(opt) else BUILT_IN["lower-bound"]
    elif baseline == "best":
        baseline = BUILT_IN["lower-bound"] if effort_of(opt).refusal else opt
    if not chosen:
        by_default = (*sides, *filter(is_quick, BUILT_IN.values()))
        chosen = list({strategy.name: strategy for strategy in by_default}.values())
    method = Method(tuple(chosen), baseline, "exact-if-possible", _SAMPLES)
    try:
        method.effort(shape, opt_effort)
    except OutOfReachError as error:
        raise InputError(
            f"{error}. Leave it out, or as a baseline use lower-bound, which works at any n"
        ) from None
    return method


def note_left_out(methods: Iterable[Method], shapes: Iterable[Shape]) -> None:
    """Names the built-in strategies that the defaults lack somewhere."""
    problems = {shape.problem for shape in shapes}
    expected = {Problem.PLAIN, *problems}  # one that needs a set-up cost is missed only beside one
    names = [name for name, strategy in BUILT_IN.items() if expected & set(strategy.procedures)]
    left_out = {name for method in methods for name in names if name not in method.names}
    for problem in Problem:
        undefined = {name for name in left_out if problem not in BUILT_IN[name].procedures}
        if undefined and problem in problems - {Problem.PLAIN}:
            listed = ", ".join(sorted(undefined))
            log.warning(f"These strategies are not defined {problem.value}: {listed}.")
            left_out -= undefined
    if left_out:
        listed = ", ".join(sorted(left_out))
        log.warning(
            f"These strategies are left out where they are too slow or too large: {listed}."
        )
