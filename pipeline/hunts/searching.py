"""Runs the searches of one hunt until its budget is spent, and saves the best."""

from dataclasses import dataclass
from functools import partial

from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.cluster.tasks import Task
from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import Headway, display, tell
from ssclass.pipeline.hunts.budget import Budget
from ssclass.pipeline.hunts.winner import WinnerSelection
from ssclass.pipeline.storage.history import History
from ssclass.pipeline.storage.lock import Lease
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.hunt import ASSESSMENT, BEST, ROBUST
from ssclass.workers.hunts.search import Searches


@dataclass(frozen=True)
class OpenHunt:
    """A hunt whose folder is open and locked."""

    searches: Searches
    history: History
    budget: Budget
    selection: WinnerSelection
    lease: Lease

    def run(self, engine: Engine, progress: bool) -> Certificate:
        """Searches, and saves the best that was found even if it is interrupted."""
        history = self.history
        try:
            self.selection.try_for_the_target(history.leaders)
            has_work = next(self.budget.to_do(self.searches, history), None) is not None
            if has_work and not self._is_over():
                self._search(engine, progress)
        except KeyboardInterrupt:
            history.save()
            if history.leaders:
                log.warning(f"Saving the best so far in {self.lease.folder}/{BEST}.")
                self._save_best(progress)
            raise
        finally:
            history.save()
        return self._save_best(progress)

    def _is_over(self) -> bool:
        if self.lease.lost.is_set() or self.selection.on_target is not None:
            return True
        return self.budget.share(self.history) >= 1

    def _search(self, engine: Engine, progress: bool) -> None:
        history = self.history
        indices = self.budget.to_do(self.searches, history)
        tasks = (Task(f"search {index}", partial(self.searches.run, index)) for index in indices)
        workload = self.budget.workload(self.searches, history)
        engine.expect(workload)
        with display(progress, self._progress) as show:
            for row in engine.map(tasks, workload, until=self._is_over):
                self.budget.start_the_clock()
                history.add(row)
                show()
                self.selection.try_for_the_target(history.leaders)
            show(self._progress(is_over=True))

    def _progress(self, *, is_over: bool = False) -> Headway | None:
        history = self.history
        if not history.leaders:
            return None
        share = 1 if is_over else min(self.budget.share(history), 0.99)
        best = f"best so far about {history.leaders[0]['ratio']:.6f}"
        effort = f"evaluations: {history.evaluations:,}  searches: {len(history.done):,}"
        return Headway(share, f"{share:4.0%}  {best}  {effort}")

    def _save_best(self, progress: bool) -> Certificate:
        with telling_if_long("The simplifier", partial(tell, progress)):
            verdict = self.selection.winner(self.history.leaders)
        best = verdict.certificate
        if best.ratio is not None and best.ratio <= 1:
            log.warning(f"No instance was found with a ratio above 1 for {best.name}.")
        if best.ratio is None:
            log.warning(f"The ratio is infinite, since {best.against} is 0 on this instance.")
        if verdict.caveat:
            log.warning(f"The certificate is not an exact proof: {verdict.caveat}.")
        for outdated in ASSESSMENT, ROBUST:
            self.lease.folder.delete(outdated)
        self.lease.folder.write(BEST, best.to_json().encode())
        return best
