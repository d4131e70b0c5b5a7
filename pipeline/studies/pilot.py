"""What `opt` takes in a cell, from a count of the states of its first instances.

No clock is read, so a study is laid out, or refused, alike on every machine.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from ssclass.schemas.grid import Cell
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.study import Study
from ssclass.workers import generate
from ssclass.workers.strategies import solvers
from ssclass.workers.strategies.effort import Effort

_SECONDS, _INSTANCES = 2.0, 2048  # of estimated work, for all cells together
_MOST_INSTANCES = 128
_TRIES = 8  # a cell is hopeless if two of this many pass the budget
_QUICK_STATES, _MOST_ADVISED = 2**20, 24


def pilot(study: Study, cell: Cell, cells: int, budget: int = MAX_STATES) -> Effort:
    """The mean, with a refusal if the cell is hopeless. `cells` share the pilot's time."""
    size = min(study.size(cell), _MOST_INSTANCES, max(_INSTANCES // cells, _TRIES))
    batch = replace(generate.draw(cell, study.seed, np.arange(size)), budget=budget)
    works, past = list[Effort](), 0
    for index in range(size):
        ((_, one),) = generate.parts(batch.take(np.array([index])))
        works.append(solvers.probe(one))
        past += bool(works[-1].refusal)
        if past == min(2, size) and index < _TRIES:
            why = f"{works[-1].refusal} in {past} of the first {index + 1} of cell {cell.label}"
            return Effort(float("inf"), refusal=why)
        is_in_doubt = past and index + 1 < _TRIES
        if sum(work.seconds for work in works) > _SECONDS / cells and not is_in_doubt:
            break
    return Effort(fmean(work.seconds for work in works), max(work.memory for work in works))


def within_reach(study: Study, cells: Sequence[Cell]) -> list[Cell]:
    """Some of these cells in which `opt` is quick. The search ends at the third that is not."""
    possible = sorted((c for c in cells if solvers.has_choice(c.shape)), key=lambda c: c.n)
    found, misses = list[Cell](), 0
    for cell in possible[:: len(possible) // _MOST_ADVISED + 1]:
        if not pilot(study, cell, 100 * _MOST_ADVISED, _QUICK_STATES).refusal:
            found.append(cell)
        elif (misses := misses + 1) == 3:
            break
    return found
