"""Searches on Ray for the instance with the largest ratio, and certifies it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ssclass.pipeline.cluster.engine import Engine, open_engine
from ssclass.pipeline.cluster.ray import launch
from ssclass.pipeline.cluster.tasks import Task
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import Headway, display
from ssclass.pipeline.hunts.budget import Budget
from ssclass.pipeline.hunts.starts import starts_from
from ssclass.pipeline.hunts.winner import WinnerSelection, as_target
from ssclass.pipeline.inputs.files import Instances
from ssclass.pipeline.inputs.strategies import resolve_comparison
from ssclass.pipeline.plans.versions import algorithms_to_write
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.history import History, check_folder, read_question
from ssclass.pipeline.storage.lock import Lease, locked
from ssclass.schemas.errors import InputError
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.hunt import BEST, HuntManifest, Question
from ssclass.workers.functions.asking import time_limit
from ssclass.workers.hunts.annealer import run_search
from ssclass.workers.hunts.objective import Objective
from ssclass.workers.hunts.search import Searches, states_allowed
from ssclass.workers.strategies.strategy import digests


def hunt(
    strategy: Choice,
    *,
    against: Choice = "opt",
    n: int,
    out: Place,
    seed: int = 0,
    seconds: float | None = None,
    evaluations: int | None = None,
    classes: int | None = None,
    groups: int | None = None,
    unit_costs: bool = False,
    floor: float = 0,
    max_weight: int = 1,
    start_from: Instances | None = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
    cuts: str | int | Sequence[int] | None = None,
    target: float | None = None,
    by_class: bool = False,
    timeout: float | None = None,
    setup: float | str | None = None,
) -> Certificate:
    """Searches for the instance on which a strategy's ratio is largest, and certifies it.

    A second call with the same folder goes on from where the first one ended.

    Args:
        strategy: The strategy whose ratio is to be large: a built-in name, a function, or a fixed
            order as a list of indices.
        against: What it is compared with: any other strategy or baseline.
        n: The number of tests. The result is simplified, and may have fewer.
        out: The hunt's folder or s3:// location. The certificate goes into best.json there.
        seed: The seed of the searches.
        seconds: How much longer to search. Without any budget it is 30.
        evaluations: A budget of instances to try, for the folder in all. With it, and without a
            `target`, the result depends on the seed alone.
        classes: The number of classes. By default it is searched, from 2 to 9.
        groups: A number of groups of equal tests, whose sizes are searched. This reaches hundreds
            of tests.
        unit_costs: Whether every cost is held at 1.
        floor: The least that a probability, and 1 less a probability, may be.
        max_weight: The largest weight. Above 1, whole weights are searched too.
        start_from: A run, whose 32 worst instances with this `n` are the starts, or some instances
            or their file. By default every start is random.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        progress: Whether to show the progress on standard error.
        cuts: Cuts to hold, as a study's grid takes them: a list, or a family such as "unanimous".
            By default they are searched.
        target: A ratio at which to stop. Compare the result's `ratio` with it to see whether it was
            reached.
        by_class: Whether to seek the worst ratio on the outcomes of one class. The default of
            `against` then means `opt-verify`.
        timeout: The most seconds that one call of your own function may take. There is no limit by
            default.
        setup: The set-up cost of a round of tests: a number, a multiple of `n` such as
            "per-test(0.5)", or "search" to have it searched too.

    Returns:
        The `Certificate` of the worst instance. Its `ratio` is None if it is infinite.

    Example:
        >>> from ssclass import pipeline
        >>> worst = pipeline.hunt("rr2", n=3, target=1.99, out="rr2-hunt", workers=1)
        >>> 1.99 <= worst.ratio <= 2
        True
    """
    launch.check_workers(workers)
    budget = Budget(seconds, evaluations)
    exact_target = as_target(target)
    folder = Folder.at(out)
    algorithms = algorithms_to_write(folder, read_question(folder))
    if by_class and isinstance(against, str) and against == "opt":
        log.warning("By class, the ratios are against opt-verify: the least cost on each class.")
        against = "opt-verify"
    strategies, baseline = resolve_comparison([strategy], against, pin=True)
    if len(strategies) > 1 or isinstance(baseline, str):
        raise InputError(
            "a hunt takes one strategy against one other, such as opt; give no sweep of "
            "parameters, and neither auto nor best"
        )
    fields: dict[str, Any] = {
        "strategy": strategies[0].name,
        "against": baseline.name,
        "n": n,
        "seed": seed,
        "classes": classes,
        "groups": groups,
        "unit_costs": unit_costs,
        "floor": floor,
        "max_weight": max_weight,
        "cuts": cuts,
        "by_class": by_class,
        "setup": setup,
    }
    question = Question(**fields)
    sides = algorithms.strategy(strategies[0]), algorithms.strategy(baseline)
    objective = Objective(*sides, states_allowed(question), question.by_class)
    _refuse_if_out_of_reach(Searches(question, objective))
    with time_limit.limited(timeout), open_engine(workers, address, progress) as engine:
        if start_from is not None:
            starts = starts_from(start_from, Searches(question, objective), engine)
            question = Question(**fields, starts=starts)
        manifest = HuntManifest(
            question=question, algorithms=algorithms.version, code=digests(sides)
        )
        check_folder(folder, manifest)
        with locked(folder) as lease:
            history = History(lease.folder, manifest)
            searches = Searches(question, objective)
            selection = WinnerSelection(searches, exact_target)
            return _Hunt(searches, history, budget, selection, lease).run(engine, progress)


def _refuse_if_out_of_reach(searches: Searches) -> None:
    question = searches.question
    classes = question.held_classes or min(3, question.n + 1)
    if refusal := searches.refusal(searches.easiest_counts, classes):
        one_cut = "" if searches.refusal(searches.easiest_counts, 2) else " or --classes 2"
        other_way = "" if question.setup else f", or search with --groups{one_cut}"
        raise InputError(f"{refusal}. Lower n{other_way}")
    problem = searches.shape(searches.easiest_counts, classes).problem
    for side in searches.objective.sides:
        if question.by_class and not side.on(problem).class_costs:
            raise InputError(
                f"{side.name} cannot be hunted by class. Choose an order, an adaptive rule, verify "
                "or verify-rr2, and use --against opt-verify for the least cost on each class"
            )


@dataclass(frozen=True)
class _Hunt:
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
                self._save_best()
            raise
        finally:
            history.save()
        return self._save_best()

    def _is_over(self) -> bool:
        if self.lease.lost.is_set() or self.selection.on_target is not None:
            return True
        return self.budget.share(self.history) >= 1

    def _search(self, engine: Engine, progress: bool) -> None:
        history = self.history
        indices = self.budget.to_do(self.searches, history)
        tasks = (
            Task(f"search {index}", partial(run_search, self.searches, index)) for index in indices
        )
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

    def _save_best(self) -> Certificate:
        verdict = self.selection.winner(self.history.leaders)
        best = verdict.certificate
        if best.ratio is not None and best.ratio <= 1:
            log.warning(f"No instance was found with a ratio above 1 for {best.name}.")
        if best.ratio is None:
            log.warning(f"The ratio is infinite, since {best.against} is 0 on this instance.")
        if verdict.caveat:
            log.warning(f"The certificate is not an exact proof: {verdict.caveat}.")
        self.lease.folder.write(BEST, best.to_json().encode())
        return best
