"""Judges users' functions by what they do: a sample of their stored rows is computed again.

A hash cannot see all that a function depends on, such as the environment or a file that it reads.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.studies import changes
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import quote
from ssclass.schemas.stored.manifest import family_part
from ssclass.schemas.stored.results import NUMBERS, VARYING, WINDOW
from ssclass.schemas.stored.tallies import WORST
from ssclass.workers.batch import Flags, Floats, Ints
from ssclass.workers.method import Method
from ssclass.workers.strategies.registry import BUILT_IN

# The sample of one function, which is larger if its hash is known to have changed.
_CELLS = 16
_INSTANCES = 1024
_SECONDS = 1.0
_TIMES_AS_LARGE = 8

_FEWEST_INSTANCES = 4  # of a cell, however slow they are


class _Stored(NamedTuple):
    """Some rows of one strategy."""

    indices: Ints  # rising
    numbers: dict[str, Floats]  # by column


def refuse_other_answers(run: Run, plan: Plan, accepted: set[str]) -> None:
    """Refuses to go on with a run if a function no longer gives the rows that it gave."""
    samples = [
        sample
        for part in sorted(plan.functions)
        for sample in _samples(run, plan, part, part in accepted)
    ]
    if not samples:
        return
    tasks = (
        Task(
            f"checking {sample.part} on its stored rows",
            sample.difference,
            can_reach_storage=run.can_reach_storage,
        )
        for sample in samples
    )
    conflicts: dict[str, str] = {}
    for part, conflict in sorted(filter(None, run.engine.map(tasks, Workload(seconds=0)))):
        conflicts.setdefault(part, conflict)
    changes.refuse(run.folder, list(conflicts.values()))


def _spread(cells: Sequence[CellPlan], count: int) -> list[CellPlan]:
    """Picks cells at random, since even steps could meet the same family of a grid each time."""
    places = np.random.default_rng(0).permutation(len(cells))[:count]
    return [cells[place] for place in sorted(places)]


def _samples(run: Run, plan: Plan, part: str, is_accepted: bool) -> Iterator["_Sample"]:
    scale = _TIMES_AS_LARGE if is_accepted else 1
    # Any strategy's rows show what the baseline cost, and which instances a family drew.
    names = [part] if part in plan.names else list(plan.names)
    shards = {}
    for cell in run.plan.cells.values():
        if part in plan.digests or part == family_part(cell.parameters.family):
            for name in names:
                if cell not in shards and (shard := run.first_stored(cell, name)):
                    shards[cell] = (name, shard)
    cells = _spread(list(shards), _CELLS * scale)
    for cell in cells:
        name, shard = shards[cell]
        stop = min(shard.stop, shard.start + WINDOW)
        method = None
        if part in plan.digests:
            estimator = cell.estimator if part == name else "exact"
            cheap = BUILT_IN["cheapest-first"]  # stands in for a baseline
            method = Method((plan.strategies[part],), cheap, estimator, plan.samples)
        yield _Sample(
            part=part,
            name=name,
            piece=run.piece(cell, shard.start, stop, with_given=True),
            cell=plan.cells[cell.label].part(0, 0),
            method=method,
            instances=max(_INSTANCES * scale // len(cells), _FEWEST_INSTANCES),
            seconds=_SECONDS * scale / len(cells),
        )


@dataclass(frozen=True, kw_only=True)
class _Sample:
    """One function on some stored instances of one cell."""

    part: str
    name: str  # of the strategy whose rows are read
    piece: Piece
    cell: CellPlan  # with the code of its family
    method: Method | None  # or None, if the part is that family
    instances: int
    seconds: float

    def difference(self) -> tuple[str, str] | None:
        """Returns the part and a sentence, if it now gives something else. It goes on in steps."""
        stored = self._stored()
        count = min(len(stored.indices), self.instances)
        deadline = None
        start = 0
        while start < count and (deadline is None or time.monotonic() < deadline):
            places = slice(start, min(2 * start + _FEWEST_INSTANCES, count))
            differs = self._differs(stored, places)
            if differs.any():
                return self.part, self._conflict(int(stored.indices[places][differs.argmax()]))
            start = places.stop
            if deadline is None:  # only now, since the first step may have compiled something
                deadline = time.monotonic() + self.seconds
        return None

    def _stored(self) -> _Stored:
        cell = self.piece.cell
        if cell.has_rows:
            for window in self.piece.windows(VARYING):
                results = result_tables.from_table(cell, window)
                column = results.names.index(self.name)
                rows = results.is_present[:, column]
                numbers = {key: getattr(results, key)[rows, column] for key in NUMBERS}
                return _Stored(results.indices[rows], numbers)
        cases = []
        for stored in () if cell.has_rows else self.piece.tallies():
            for tally in records.decode(
                cell, stored.row, stored.names, Query(worst=WORST)
            ).values():
                cases += tally.worst.get(self.name, [])
        cases.sort(key=lambda case: case.instance)
        table = np.array([case.numbers for case in cases], np.float64).reshape(-1, len(NUMBERS))
        indices = np.array([case.instance for case in cases], np.int64)
        return _Stored(indices, dict(zip(NUMBERS, table.T, strict=True)))

    def _differs(self, stored: _Stored, places: slice) -> Flags:
        indices = stored.indices[places]
        if self.method is None:
            assert self.cell.population.own_draws
            then = self.piece.own_draws(indices)
            now = self.cell.population.own_draws(indices)
            return np.asarray(np.hstack([then[key] != now[key] for key in then]).any(axis=1))
        results = self.method.compute(self.piece.population, indices)
        pairs = [("baseline_cost", results.exact_cost)]
        if self.part == self.name:
            pairs = [("exact_cost", results.exact_cost), ("mc_cost", results.mc_cost)]
        agree = [
            np.isclose(stored.numbers[key][places], now[:, 0], rtol=0, atol=0, equal_nan=True)
            for key, now in pairs
        ]
        return np.asarray(~np.all(agree, axis=0))

    def _conflict(self, index: int) -> str:
        place = f"instance {index} of cell {self.cell.label}"
        if self.method is None:
            family = self.cell.parameters.family
            return (
                f"family {family}: it now draws other instances, such as {place}. It was edited, "
                f"or NumPy has changed. To compute its cells again, add --redo {quote(family)}"
            )
        return (
            f"strategy {self.part}: it now gives another cost on {place}, so it, or something that "
            f"it uses, has been edited. To compute its rows again, add --redo {quote(self.part)}"
        )
