"""Splits strategies' costs by the class of the outcome: the paper's E_j."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.strategies import Baseline
from ssclass.pipeline.inputs.trusted import Trusted
from ssclass.pipeline.instances.methods import after, by_effort, effort_on, is_worth_waiting_for
from ssclass.pipeline.instances.parts import Part
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.instance import Shape
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels, status
from ssclass.workers.batch import Floats
from ssclass.workers.effort.model import Effort
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.results import ratios
from ssclass.workers.strategies.procedures import Runnable
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_MOST_TESTS = 2000
_MOST_TESTS_IN_RATIONALS = 12  # for a default strategy that has no kernel for this
_SECONDS_EACH = 0.01  # so that some progress shows
_SCHEMA: dict[str, Any] = {
    "instance": pl.String,
    "index": pl.Int64,
    "strategy": pl.String,
    "class": pl.Int64,
    "class_name": pl.String,
    "chance": pl.Float64,
    "exact_cost": pl.Float64,
    "baseline": pl.String,
    "baseline_cost": pl.Float64,
    "ratio": pl.Float64,
    "can_be_run": pl.Boolean,
}
_Efforts: TypeAlias = Callable[[Strategy], Effort]


class _Work(NamedTuple):
    part: Part
    strategies: Sequence[Strategy]
    baseline: Strategy | None


def evaluate_by_class(
    parts: Sequence[Part], chosen: Sequence[Strategy], baseline: Baseline, trusted: Trusted
) -> pl.DataFrame:
    """Returns a row for each instance, strategy and class. All are checked before any is done."""
    wanted = [*chosen, BUILT_IN["opt-verify"] if isinstance(baseline, str) else baseline]
    if not chosen:
        wanted.append(BUILT_IN["opt-verify"])
    work = []
    for whole in parts:
        for rows, shape, probed in by_effort(whole, wanted):
            part = whole.take(rows)
            effort_of = partial(effort_on, shape, probed)
            with located(part.title()):
                strategies = chosen or _defaults(shape, effort_of, trusted.sides(part.instance(0)))
                against = _baseline(shape, effort_of, baseline)
                for strategy in filter(None, (*strategies, against)):
                    _refuse_if_out_of_reach(part, effort_of, strategy)
            work.append(_Work(part, strategies, against))
    trusted.note_unused()
    _note_what_is_missing(work, are_chosen=bool(chosen))
    frames = [pl.DataFrame(schema=_SCHEMA)]
    total = sum(map(len, parts))
    done = 0
    for part, strategies, against in work:
        for piece in part.pieces(_SECONDS_EACH):
            frames += _frames(_Work(piece, strategies, against), are_chosen=bool(chosen))
            done += len(piece)
            status.advance(done / total)
    return pl.concat(frames).sort("index", maintain_order=True)


def _note_what_is_missing(work: Sequence[_Work], *, are_chosen: bool) -> None:
    if any(baseline is None for _, _, baseline in work):
        log.warning(
            "Some instances have no ratios, since opt-verify is out of reach or not defined for "
            "them. To get ratios, choose another --baseline."
        )
    if are_chosen:
        return
    left_out = {
        name
        for part, used, _ in work
        for name, strategy in BUILT_IN.items()
        if strategy not in used and any(map(strategy.knows, [Problem.PLAIN, part.batch.problem]))
    }
    log.warning(
        "These strategies are left out where they are too slow, or their cost cannot be split "
        f"by class: {', '.join(sorted(left_out))}."
    )


def _defaults(shape: Shape, effort_of: _Efforts, sides: Sequence[Strategy]) -> list[Strategy]:
    def is_quick(strategy: Strategy) -> bool:
        if not strategy.knows(shape.problem):
            return False
        procedure = strategy.on(shape.problem)
        if procedure.class_costs is None and shape.n > _MOST_TESTS_IN_RATIONALS:
            return False
        return bool(procedure.twin_class_costs) and is_worth_waiting_for(effort_of(strategy))

    splittable = [side for side in sides if side.on(shape.problem).twin_class_costs]
    return after(splittable, filter(is_quick, BUILT_IN.values()))


def _baseline(shape: Shape, effort_of: _Efforts, baseline: Baseline) -> Strategy | None:
    """Returns the baseline. The default is the least that any strategy pays on each class."""
    if not isinstance(baseline, str):
        return baseline
    least = BUILT_IN["opt-verify"]
    if not least.knows(shape.problem):
        return None
    effort = effort_of(least)
    is_in_reach = not effort.refusal if baseline == "best" else is_worth_waiting_for(effort)
    return least if is_in_reach else None


def _refuse_if_out_of_reach(part: Part, effort_of: _Efforts, strategy: Strategy) -> None:
    shape = part.batch.shape
    procedure = strategy.on(shape.problem)
    if procedure.twin_class_costs is None:
        raise InputError(
            f"the cost of {strategy.name} cannot be split by class; leave out that strategy, or "
            "--by-class"
        )
    if shape.n > _MOST_TESTS:
        raise InputError(
            f"costs are split by class for at most {_MOST_TESTS:,} tests, but there are "
            f"{shape.n:,}; leave out --by-class"
        )
    refusals = [effort_of(strategy).refusal]
    if not procedure.class_costs:
        normals = (part.instance(row).normal for row in range(len(part)))
        refusals = [procedure.twin_refusal(normal.shape, 0, normal) for normal in normals]
    for refusal in filter(None, refusals):
        raise InputError(f"{strategy.name} is out of reach at n = {shape.n}: {refusal}")


def _costs(part: Part, strategy: Strategy, *, may_fail: bool = False) -> Floats:
    """Returns (instances, classes) costs. They are NaN where a rule has passed its budget."""
    status.work_on(strategy.name)
    procedure = strategy.on(part.batch.problem)
    twin = procedure.twin_class_costs
    assert twin
    costs = np.empty((len(part), part.batch.shape.classes))
    row = 0
    try:
        if procedure.class_costs:
            costs = procedure.class_costs(part.batch)
        else:
            for row in range(len(part)):
                costs[row] = twin(part.instance(row).normal)
    except FunctionError as error:
        raise RunError(f"{part.title(row + error.row)}: {error}") from None
    if np.isnan(costs).any():
        if not may_fail:
            raise InputError(
                f"the decision tree of {strategy.name} is too large to split its cost by class; "
                "leave out that strategy, or --by-class"
            )
        log.warning(f"{strategy.name} is left out, since its decision tree is too large.")
    return part.numbers.for_each_class(costs)


def _frames(work: _Work, *, are_chosen: bool) -> Iterator[pl.DataFrame]:
    """Yields the rows of each strategy."""
    part, strategies, baseline = work
    chances = part.numbers.for_each_class(kernels.classes.chances(part.batch))
    rows, classes = np.indices(chances.shape).reshape(2, -1)
    shared: dict[str, Any] = {
        "instance": part.names.gather(rows),
        "index": part.batch.indices[rows],
        "class": classes,
        "class_name": [name for row in range(len(part)) for name in part.instance(row).class_names],
        "chance": chances.ravel(),
        "baseline": baseline.name if baseline else None,
        "baseline_cost": _costs(part, baseline).ravel() if baseline else None,
    }
    for strategy in strategies:
        costs = _costs(part, strategy, may_fail=not are_chosen)
        columns = shared | {
            "strategy": strategy.name,
            "exact_cost": costs.ravel(),
            "ratio": ratios(costs.ravel(), shared["baseline_cost"]) if baseline else None,
            "can_be_run": isinstance(strategy.on(part.batch.problem), Runnable),
        }
        frame = pl.DataFrame({key: columns[key] for key in _SCHEMA}).cast(pl.Schema(_SCHEMA))
        yield frame.filter(~np.isnan(costs.sum(axis=1))[rows])
