"""How long each strategy takes by itself, without the baseline and without its expectation."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.analysis import grouping
from ssclass.pipeline.analysis.comparability import cell_keys, value_of
from ssclass.pipeline.analysis.names import Labels, checked_labels, with_labels
from ssclass.pipeline.analysis.selection import Where, narrowed
from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.trusted import Code
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.studies.measuring.trials import timed, timed_for
from ssclass.pipeline.studies.preparing import open_extension, runnable_study
from ssclass.pipeline.studies.resolving import resolve_study
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.results import TIMINGS
from ssclass.schemas.study import Study
from ssclass.workers import kernels, status
from ssclass.workers.batch import Batch
from ssclass.workers.functions.asking import time_limit
from ssclass.workers.method import under_its_name
from ssclass.workers.strategies.procedures import Order, Procedure, Sampled
from ssclass.workers.strategies.strategy import Strategy

_REPEATS = 9
_NUMBERS_PER_REPEAT = 2**16  # at most, so that a batch is no larger than in a run
_MOST_SECONDS = 3600


def timings(
    study: Study | Mapping[str, Any] | Place = "quickstart",
    *,
    where: Where | None = None,
    seconds: float = 0.1,
    labels: Labels | None = None,
    extend: Place | None = None,
    code: Code = (),
    timeout: float | None = None,
) -> pl.DataFrame:
    """Measures how long each strategy takes on one instance of each cell, on one core.

    That is the time to make an order, or for a rule to play one outcome to its end. Start-up,
    compiling, drawing, the baseline and the expectation are left out. Nothing is written.

    Args:
        study: A dict with the keys of a study file, a `Study`, the path of a TOML file, or the name
            of a built-in study.
        where: The cells and strategies to time, like `{"classes": 5, "n": [8, 10]}`.
        seconds: About how long to measure each row. A slow strategy takes ten instances, however
            long that is.
        labels: Other names to show for strategies, like `{"rr2": "Round robin"}`.
        extend: A release or a run whose study this one adds to, as in `run`.
        code: The Python files, or the functions, of that source's own strategies and families.
        timeout: The most seconds that one call of your own function may take.

    Returns:
        A data frame with a row for each cell and strategy. `seconds` is the median of nine
        repeats, and `seconds_low` and `seconds_high` are their quartiles. The manual's page
        "Columns" defines the rest.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": 6, "classes": 3}
        >>> study = {"instances": 100, "strategies": ["rr2", "soft"], "grid": grid}
        >>> pipeline.timings(study).select("strategy", "measures").rows()
        [('rr2', 'order'), ('soft', 'outcome')]
    """
    if type(seconds) not in (int, float) or not 0 < seconds <= _MOST_SECONDS:
        raise InputError(f"seconds is {quote(seconds)}; give a number above 0 and up to 3,600")
    if extension := open_extension(extend, code):
        whole, _ = extension.plan(extension.resolve(study, None, code), None)
    else:
        whole, _ = resolve_study(runnable_study(study, None))
    plan = narrowed(whole, where)
    shown = checked_labels(whole, labels)
    keys = cell_keys(plan)
    with time_limit.limited(timeout), telling_if_long("The timing"):
        rows = list(_rows(plan, keys, seconds))
    return with_labels(grouping.frame(rows, keys, TIMINGS), shown)


def _rows(plan: Plan, keys: list[str], seconds: float) -> Iterator[dict[str, Any]]:
    names = [name for name in plan.names if name in plan.strategies]
    if lacking := [name for name in plan.names if name not in names]:
        log.warning(
            f"{', '.join(lacking)} cannot be timed without its file; pass that with --code."
        )
    trials = [_Trial(cell, plan.strategies[name]) for cell in plan.cells.values() for name in names]
    procedures = [trial.procedure for trial in trials]  # which refuses before any long work
    for done, (trial, procedure) in enumerate(zip(trials, procedures, strict=True)):
        status.advance(done / len(trials))
        row = {key: value_of(trial.cell.parameters, key) for key in keys}
        row |= {"strategy": trial.strategy.name, "measures": _measures(procedure)}
        if refusal := trial.refusal:
            log.warning(
                f"{trial.strategy.name} is not timed in cell {trial.cell.label}: {refusal}."
            )
        else:
            row |= trial.measure(seconds)
        yield row


def _measures(procedure: Procedure) -> str:
    if isinstance(procedure, Order):
        return "order"
    return "outcome" if isinstance(procedure, Sampled) else "value"


@dataclass
class _Trial:
    """One strategy on one cell. Each repeat takes the next instances, as far as there are any."""

    cell: CellPlan
    strategy: Strategy
    _taken: int = 0

    @property
    def procedure(self) -> Procedure:
        return self.strategy.on(self.cell.shape.problem)

    @property
    def refusal(self) -> str | None:
        procedure = self.procedure
        if isinstance(procedure, Sampled) and not isinstance(procedure, Order):
            return procedure.sampling_effort(self.cell.shape).refusal
        if procedure.probe_for(self.cell.shape):  # then it gives up by itself
            return None
        return procedure.effort(self.cell.shape).refusal

    def measure(self, seconds: float) -> dict[str, Any]:
        most = min(self.cell.size, max(_NUMBERS_PER_REPEAT // self.cell.parameters.n, 1))
        count = timed_for(self._work, seconds / _REPEATS, most, math.inf)[-1].instances
        repeats = [timed(self._work, count, math.inf) for _ in range(_REPEATS)]
        times = [repeat.by_strategy[self.strategy.name] for repeat in repeats]
        low, median, high = np.quantile(times, [0.25, 0.5, 0.75]).tolist()
        return {"seconds": median, "seconds_low": low, "seconds_high": high, "batch": count}

    def _work(self, count: int) -> int:
        if self._taken + count > self.cell.size:
            self._taken = 0
        indices = np.arange(self._taken, self._taken + count)
        self._taken += count
        for batch in self.cell.population.batches(indices):
            self._apply(replace(batch, sequences={}))  # so that it pays for its own sorting
        return count

    def _apply(self, batch: Batch) -> None:
        name = self.strategy.name
        procedure = self.strategy.on(batch.problem)
        status.work_on(name)
        if isinstance(procedure, Order):
            procedure.schedule(batch)
        elif isinstance(procedure, Sampled):
            simulator = under_its_name(name, procedure.simulator(batch))
            status.work_on("")
            with np.errstate(divide="ignore", invalid="ignore"):  # one outcome has no variance
                kernels.sampling.estimate(batch, [simulator], 1)
        else:
            procedure.cost(batch)
        status.work_on("")
