"""What a plan's work takes, by the fixed model of effort. A cell out of reach is refused."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.studies.pilot import pilot
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.manifest import Shard
from ssclass.workers.effort import functions, handling
from ssclass.workers.effort.model import Effort
from ssclass.workers.method import OutOfReachError
from ssclass.workers.solvers import PAST_BUDGET
from ssclass.workers.strategies.procedures import Probe


class Estimates:
    """The effort for one instance of each cell."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        cells = list(plan.cells.values())
        to_probe = [
            (cell, probe, strategy)
            for cell in sorted(cells, key=lambda cell: -cell.parameters.n)
            for probe, strategy in plan.work_in(cell).probes(cell.shape).items()
        ]

        # Whatever can be refused without a pilot is refused first.
        self._pilots: dict[str, dict[Probe, Effort]] = {cell.label: {} for cell in cells}
        for cell, probe, _ in to_probe:
            self._pilots[cell.label][probe] = Effort(0)
        for cell in cells:
            is_plain = cell.shape.problem is Problem.PLAIN
            with nullcontext() if is_plain else located(f"cell {cell.label}"):
                self.effort(cell)
        for cell, probe, strategy in to_probe:
            is_settled = plan.wants_the_best and cell.baseline == plan.stands_for(strategy.name)
            self._pilots[cell.label][probe] = pilot(
                strategy, cell, len(to_probe), can_refuse=not is_settled
            )
            self.effort(cell)
        self.by_cell = {cell.label: self.effort(cell) for cell in cells}

    def effort(self, cell: CellPlan, names: Sequence[str] = ()) -> Effort:
        """Returns the effort for one instance: of some strategies, or of all."""
        probed = self._pilots[cell.label]
        try:
            effort = self._plan.work_in(cell, names).effort(cell.shape, probed)
        except OutOfReachError as error:
            fix = "Lower n,"
            is_past_budget = any(PAST_BUDGET in (work.refusal or "") for work in probed.values())
            if is_past_budget:
                fix += " spread the costs more widely,"
            fix += ' or leave that strategy out (baseline = "split-bound" or "best" works at any n)'
            raise InputError(f"study {quote(self._plan.name)}: {error}. {fix}") from None
        if cell.has_family:
            return replace(effort, seconds=effort.seconds + functions.SECONDS_PER_DRAW)
        return effort

    def by_strategy(self, cell: CellPlan, names: Sequence[str]) -> dict[str, float]:
        """Returns the seconds of some strategies, and of the baseline, on one instance."""
        method = self._plan.work_in(cell, names)
        return method.seconds_by_strategy(cell.shape, self._pilots[cell.label])

    def seconds(self, shard: Shard) -> float:
        """Estimates a shard, as if each strategy took an equal share of its cell's time."""
        per_row = self.by_cell[shard.cell].seconds / len(self._plan.names)
        return handling.SECONDS_PER_SHARD + shard.rows * per_row
