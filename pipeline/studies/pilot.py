"""What `opt` takes in a cell, from a count of the states of its first instances.

No clock is read, so a study is laid out, or refused, alike on every machine.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean

from ssclass.pipeline.plans.plan import CellPlan
from ssclass.schemas.grid import GIVEN
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers.batch import Batch
from ssclass.workers.effort import plain
from ssclass.workers.effort.model import Effort
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

# These two are for all cells together.
_SECONDS = 2.0
_INSTANCES = 2048

_MOST_INSTANCES = 128
_TRIES = 8  # a cell is hopeless if two of this many pass the budget

_QUICK_STATES = 2**20
_MOST_ADVISED = 24
_MOST_MISSES = 3


def measure(strategy: Strategy, one: Batch) -> Effort:
    """Returns a strategy's effort on one instance in normal form."""
    procedure = strategy.on(one.problem)
    if probe := procedure.probe_for(one.shape):
        return probe.measure(one)[0]
    return procedure.effort(one.shape)


def can_reach_opt(cell: CellPlan) -> bool:
    """Says whether `opt` fits its budget on all of a cell's first instances, or on all but one."""
    opt = BUILT_IN["opt"]
    procedure = opt.on(cell.shape.problem)
    if not procedure.probe_for(cell.shape):
        return not procedure.effort(cell.shape).refusal
    is_given = cell.parameters.costs == GIVEN
    size = min(cell.size, _TRIES) if is_given else _TRIES  # however few a trial run asks for
    refused = 0
    for index in range(size):
        if measure(opt, cell.population.alone(index)).refusal:
            refused += 1
        if refused == min(2, size):
            return False
    return True


def pilot(
    strategy: Strategy,
    cell: CellPlan,
    cells: int,
    budget: int = MAX_STATES,
    *,
    can_refuse: bool = True,
) -> Effort:
    """Returns the mean effort, or a refusal if the cell is hopeless. `cells` share the time."""
    size = min(cell.size, _MOST_INSTANCES, max(_INSTANCES // cells, _TRIES))
    efforts = []
    refused = 0
    for index in range(size):
        effort = measure(strategy, replace(cell.population.alone(index), budget=budget))
        efforts.append(effort)
        if effort.refusal:
            refused += 1
        if can_refuse and refused == min(2, size) and index < _TRIES:
            if effort == strategy.on(cell.shape.problem).effort(cell.shape):  # its size tells
                return effort
            why = (
                f"{effort.refusal} on {refused} of the first {index + 1} instances of cell "
                f"{cell.label}"
            )
            return Effort(math.inf, refusal=why)
        is_in_doubt = refused and len(efforts) < _TRIES
        if sum(effort.seconds for effort in efforts) > _SECONDS / cells and not is_in_doubt:
            break
    mean_seconds = fmean(effort.seconds for effort in efforts)
    return Effort(mean_seconds, max(effort.memory for effort in efforts))


def largest_within_reach(cells: Iterable[CellPlan]) -> CellPlan | None:
    """Tries some of these cells by rising n, and returns the last in which `opt` is quick."""
    hopeful = [
        cell
        for cell in cells
        if cell.shape.problem is Problem.PLAIN and plain.can_use_dominance(cell.shape)
    ]
    hopeful.sort(key=lambda cell: cell.parameters.n)
    largest = None
    misses = 0
    for cell in hopeful[:: len(hopeful) // _MOST_ADVISED + 1]:
        if pilot(BUILT_IN["opt"], cell, 100 * _MOST_ADVISED, _QUICK_STATES).refusal:
            misses += 1
        else:
            largest = cell
        if misses == _MOST_MISSES:
            break
    return largest
