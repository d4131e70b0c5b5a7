"""Takes strategies through observed answers, which stand in for the samples of Monte Carlo."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.answers import Answers, Chunk, as_answer
from ssclass.pipeline.instances.parts import Part
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, least_points, origin, outcomes, scale_of
from ssclass.schemas.numbers import plain
from ssclass.workers import kernels, status
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.exact import rules
from ssclass.workers.states import Rule, States
from ssclass.workers.strategies.procedures import Optimum, Sampled
from ssclass.workers.strategies.strategy import Strategy

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator

SCHEMA: dict[str, Any] = {
    "observed_cost": pl.Float64,
    "observed_stderr": pl.Float64,
    "observed_rows": pl.Int64,
    "observed_class_shares": pl.List(pl.Float64),
}

_CELLS = "Write the points if tests have levels, and else 0 or 1, whatever the weight"

# A class's share misleads if it is off by so many standard errors, and also by much.
_ERRORS = 4
_FACTOR = 1.5
_DIFFERENCE = 0.05


def replay(one: Part, strategies: Sequence[Strategy], answers: Answers) -> pl.DataFrame:
    """Returns the observed columns of one instance, with a row for each strategy."""
    instance = one.instance(0)
    batch = replace(one.batch)  # without the exact costs' graphs, which lack what has no chance
    simulators = {strategy.name: _simulator(strategy, instance, batch) for strategy in strategies}
    played = {name: simulator for name, simulator in simulators.items() if simulator}
    sampler = kernels.sampling.Sampler(batch, list(played.values()))
    status.work_on("")
    cuts = [scale_of(instance).step(cut) for cut in instance.cuts]
    counts = np.zeros(instance.classes, np.int64)
    with answers.located():
        for points in _points(instance, answers):
            sampler.add_observed(points)
            classes = np.searchsorted(cuts, points.sum(axis=1), side="right")
            counts += np.bincount(classes, minlength=len(counts))
        rows = int(counts.sum())
        if rows == 0:
            raise InputError("there are no rows of answers")
    with np.errstate(invalid="ignore"):  # one row has no standard error
        means, errors = (
            dict(zip(played, each[:, 0], strict=True)) for each in sampler.means_and_errors()
        )
    predicted = one.numbers.for_each_class(kernels.classes.chances(batch))[0]
    _warn_if_misled(instance, predicted, counts / rows, rows)
    shares = (counts / rows).tolist()
    table = [(means.get(name), errors.get(name), rows, shares) for name in simulators]
    return pl.DataFrame(table, SCHEMA, orient="row")


def _simulator(strategy: Strategy, instance: Instance, batch: Batch) -> "Simulator | None":
    """Returns what plays a strategy. A bound has nothing to play."""
    status.work_on(strategy.name)
    procedure = strategy.on(batch.problem)
    if isinstance(procedure, Sampled):
        return procedure.simulator(batch)
    if not isinstance(procedure, Optimum):
        return None
    if refusal := procedure.twin_refusal(instance.shape, 0, instance.normal):
        log.warning(f"{strategy.name} is not replayed, since that needs its tree: {refusal}.")
        return None
    return kernels.adaptive.following.simulator(
        batch, _as_rule(procedure.twin_rule(instance.normal), batch.n)
    )


def _as_rule(twin: rules.AnyRule, n: int) -> Rule:
    @cache
    def round_in(untested: bytes, score: int) -> Flags:
        tests = frozenset(np.flatnonzero(np.frombuffer(untested, np.bool_)).tolist())
        chosen, _ = rules.step(twin, tests, score, memory=None)
        return np.isin(np.arange(n), chosen)

    def rule(states: States) -> Flags:
        pairs = zip(states.masks(n), states.scores.tolist(), strict=True)
        return np.array([round_in(mask.tobytes(), score) for mask, score in pairs])

    return rule


def _columns(instance: Instance, answers: Answers) -> list[int]:
    """Returns the place of each test's column: by name if both have names, and else in turn."""
    if instance.names and answers.has_headings:
        places = [answers.find(name) for name in instance.test_names]
        if len(set(places)) < len(places):
            raise InputError("two tests have the same name, so their columns cannot be told apart")
        if others := [text for at, text in enumerate(answers.headings) if at not in places]:
            log.warning(f"These columns are no tests, and are not used: {quote(others)}.")
        return places
    if len(answers.headings) != instance.n:
        raise InputError(
            f"there are {len(answers.headings)} columns for {instance.n} tests. Give the tests and "
            "the columns the same names, or keep one column for each test"
        )
    if instance.names or answers.has_headings:
        log.warning("The columns are matched to the tests by place, since only one side has names.")
    return list(range(instance.n))


def _points_by_answer(instance: Instance, test: int) -> dict[Fraction, int]:
    """Returns what each possible answer adds in the normal form."""
    gains = [gain for gain, _ in outcomes(instance)[test]]
    if not instance.levels:
        return {Fraction(outcome): gain - min(gains) for outcome, gain in enumerate(gains)}
    least = least_points(instance, [test])
    return {least + gain * scale_of(instance).unit: gain for gain in gains}


def _points(instance: Instance, answers: Answers) -> Iterator[Ints]:
    """Yields (cases, tests) points of the normal form, and refuses an answer that is no level."""
    places = _columns(instance, answers)
    meanings = [_points_by_answer(instance, test) for test in range(instance.n)]
    kept = list(origin(instance.normal).tests)
    for chunk in answers.chunks():
        if len(chunk.rows):
            pairs = zip(places, meanings, strict=True)
            columns = [_as_points(answers, chunk, place, meaning) for place, meaning in pairs]
            yield np.column_stack(columns)[:, kept]


def _as_points(answers: Answers, chunk: Chunk, place: int, meaning: dict[Fraction, int]) -> Ints:
    column = chunk.columns[place]
    points = {}
    for text in column.unique(maintain_order=True):
        answer = as_answer(text)
        if answer is None or answer not in meaning:
            levels = quote([plain(level) for level in meaning])
            raise answers.error(
                chunk, place, text, f"is none of the test's levels, {levels}. {_CELLS}"
            )
        points[text] = meaning[answer]
    return column.replace_strict(points, return_dtype=pl.Int64).to_numpy()


def _warn_if_misled(instance: Instance, predicted: Floats, observed: Floats, rows: int) -> None:
    differences = abs(observed - predicted)
    variances = np.maximum(predicted * (1 - predicted), observed * (1 - observed)) / rows
    is_large = np.maximum(observed, predicted) > _FACTOR * np.minimum(observed, predicted)
    is_clear = (differences > _ERRORS * np.sqrt(variances)) & (
        is_large | (differences > _DIFFERENCE)
    )
    if is_clear.any():
        j = int(np.argmax(is_clear * differences / np.maximum(observed, predicted).clip(1e-300)))
        log.warning(
            f"Independent tests with these chances put {predicted[j]:.2%} of the cases at "
            f"{instance.class_names[j]}, but the rows have {observed[j]:.2%} there. So the model "
            "misleads here: go by the observed costs and shares."
        )
