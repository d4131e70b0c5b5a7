"""Chooses what `evaluate` computes on an instance, as far as the user has left that open."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.strategies import Baseline
from ssclass.pipeline.inputs.trusted import Trusted
from ssclass.pipeline.instances.parts import Part
from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Shape
from ssclass.schemas.problems import Problem
from ssclass.workers.batch import Ints
from ssclass.workers.effort import basics
from ssclass.workers.effort.model import Effort
from ssclass.workers.method import Method, OutOfReachError
from ssclass.workers.strategies.procedures import Probe
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_OPT = BUILT_IN["opt"]
_PATIENCE_SECONDS = 3  # for the default baseline, and for each strategy that was not asked for
_SAMPLES = 4096

Probed: TypeAlias = tuple[tuple[Probe, Effort], ...]  # what has been measured on some instances


def is_worth_waiting_for(effort: Effort) -> bool:
    """Says whether some work is quick enough to be done without being asked for."""
    return not effort.refusal and effort.seconds <= _PATIENCE_SECONDS


class Assignment(NamedTuple):
    """Some instances, and what is computed on each of them."""

    part: Part
    method: Method
    shape: Shape  # of the heaviest
    seconds: float  # that it takes, roughly


def assign_methods(
    parts: Sequence[Part], chosen: Sequence[Strategy], baseline: Baseline, trusted: Trusted
) -> list[Assignment]:
    """Chooses for each instance by itself, and refuses any before the first is computed."""
    wanted = [*(chosen or BUILT_IN.values()), _OPT if isinstance(baseline, str) else baseline]
    method_for = cache(_method_for)
    assignments = []
    for part in parts:
        with located(part.title()):
            sides = () if chosen else tuple(trusted.sides(part.instance(0)))
        rows_by_choice = defaultdict(list)
        heaviest = {}
        for rows, shape, probed in by_effort(part, wanted):
            with located(part.title(int(rows[0]))):
                method, seconds = method_for(shape, tuple(chosen), baseline, sides, probed)
            choice = (method, method.exact_ones(shape))
            rows_by_choice[choice].append(rows)
            heaviest[choice] = Assignment(part, method, shape, seconds)
        for choice, assignment in heaviest.items():
            alike = part.take(np.sort(np.concatenate(rows_by_choice[choice])))
            assignments.append(assignment._replace(part=alike))
    trusted.note_unused()
    if not chosen:
        _note_left_out(assignments)
    if isinstance(baseline, str) and any(one.method.baseline is not _OPT for one in assignments):
        log.warning(
            "Where opt takes too long, the baseline is lower-bound. The baseline split-bound is "
            "tighter."
        )
    return assignments


def _shapes_by_weight(part: Part) -> Iterator[tuple[Ints, Shape]]:
    """Yields the rows of each total weight with their shape, since the work depends on that."""
    batch = part.batch
    for total in np.unique(batch.totals).tolist():
        weight = 0 if batch.weights is None else total
        yield np.flatnonzero(batch.totals == total), replace(batch.shape, weight=weight)


def by_effort(part: Part, wanted: Iterable[Strategy]) -> Iterator[tuple[Ints, Shape, Probed]]:
    """Tells the rows apart by their weight, and by what the optima take on them if that matters."""
    procedures = [side.on(part.batch.problem) for side in wanted if side.knows(part.batch.problem)]
    for rows, shape in _shapes_by_weight(part):
        probes = list(dict.fromkeys(filter(None, (one.probe_for(shape) for one in procedures))))
        every_set = basics.opt_without_dominance(shape)
        if not probes or is_worth_waiting_for(
            replace(every_set, seconds=every_set.seconds * shape.classes)
        ):
            yield rows, shape, ()
            continue
        efforts = list(
            zip(*(probe.measure(part.batch.take(rows)) for probe in probes), strict=True)
        )
        by_verdict = defaultdict(list)
        for place, works in enumerate(efforts):
            verdict = tuple((work.refusal, is_worth_waiting_for(work)) for work in works)
            by_verdict[verdict].append(place)
        for places in by_verdict.values():
            yield rows[places], shape, tuple(zip(probes, efforts[places[0]], strict=True))


def effort_on(shape: Shape, probed: Probed, strategy: Strategy) -> Effort:
    """Returns a strategy's effort: as it was measured, or else as it is for the shape."""
    procedure = strategy.on(shape.problem)
    measured = (work for probe, work in probed if probe == procedure.probe)
    return next(measured, None) or procedure.effort(shape)


def after(sides: Sequence[Strategy], others: Iterable[Strategy]) -> list[Strategy]:
    """Returns a certificate's sides, and then the strategies that have other names."""
    by_name: dict[str, Strategy] = {}
    for strategy in (*sides, *others):
        by_name.setdefault(strategy.name, strategy)
    return list(by_name.values())


def _method_for(
    shape: Shape,
    chosen: Sequence[Strategy],
    baseline: Baseline,
    sides: Sequence[Strategy],
    probed: Probed,
) -> tuple[Method, float]:
    """Fills in the defaults, after a certificate's `sides`. It also estimates the seconds."""

    effort_of = partial(effort_on, shape, probed)

    def is_quick(strategy: Strategy) -> bool:
        return strategy.knows(shape.problem) and is_worth_waiting_for(effort_of(strategy))

    if baseline == "auto":
        baseline = _OPT if shape.has_formula or is_quick(_OPT) else BUILT_IN["lower-bound"]
    elif baseline == "best":
        baseline = BUILT_IN["lower-bound"] if effort_of(_OPT).refusal else _OPT
    if not chosen:
        chosen = after(sides, filter(is_quick, BUILT_IN.values()))
    method = Method(tuple(chosen), baseline, "exact-if-possible", _SAMPLES)
    try:
        return method, method.effort(shape, dict(probed)).seconds
    except OutOfReachError as error:
        raise InputError(
            f"{error}. Leave it out, or as a baseline use split-bound, which works at any n"
        ) from None


def _note_left_out(assignments: Sequence[Assignment]) -> None:
    """Names the built-in strategies that the defaults lack somewhere."""
    problems = {assignment.shape.problem for assignment in assignments}
    methods = {assignment.method for assignment in assignments}
    expected = {Problem.PLAIN, *problems}  # one that needs a set-up cost is missed only beside one
    names = [name for name, strategy in BUILT_IN.items() if any(map(strategy.knows, expected))]
    left_out = {name for method in methods for name in names if name not in method.names}
    for problem in Problem:
        undefined = {name for name in left_out if not BUILT_IN[name].knows(problem)}
        if undefined and problem in problems - {Problem.PLAIN}:
            listed = ", ".join(sorted(undefined))
            log.warning(f"These strategies are not defined {problem.value}: {listed}.")
            left_out -= undefined
    if left_out:
        listed = ", ".join(sorted(left_out))
        log.warning(
            f"These strategies are left out where they are too slow or too large: {listed}."
        )
