"""Searches on Ray for the instance with the largest ratio, and certifies it."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import count
from numbers import Real
from os import PathLike
from typing import Any

from ssclass.pipeline.analysis.summary import worst_rows
from ssclass.pipeline.cluster import engine, launch, machine
from ssclass.pipeline.cluster.pool import Pool, open_pool
from ssclass.pipeline.cluster.tasks import Engine, Task
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import display
from ssclass.pipeline.hunts.certifying import make_certificate
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve_comparison
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.history import History, check_folder, read_question
from ssclass.pipeline.storage.lock import locked
from ssclass.pipeline.storage.sources import one_instance, open_source
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.choices import Choice
from ssclass.schemas.errors import InputError, RunError, quote, unknown
from ssclass.schemas.grid import Cell
from ssclass.schemas.hunt import BEST, HuntManifest, Question
from ssclass.schemas.instance import Instance, points
from ssclass.schemas.paths import Place
from ssclass.workers.hunts.contest import Contest
from ssclass.workers.hunts.search import Searches, states_allowed
from ssclass.workers.hunts.simplify import LOSS, simplify
from ssclass.workers.strategies.registry import ALGORITHMS
from ssclass.workers.strategies.strategy import digests

_DEFAULT_SECONDS = 30
_MOST_STARTS = 32
_FINALISTS = 4  # leaders of nearly equal ratio, of which the simplest wins


@dataclass
class _Budget:
    seconds: float | None
    evaluations: int | None
    began: float | None = None  # at the first result, so that compiling takes none of the time

    def __post_init__(self) -> None:
        if self.seconds is not None and self.evaluations is not None:
            raise InputError("give a budget in seconds or in evaluations, not both")
        for name, size in ("seconds", self.seconds), ("evaluations", self.evaluations):
            if size is not None and not (isinstance(size, Real) and 0 < float(size) < math.inf):
                raise InputError(f"{name} is {quote(size)}; give a number above 0")

    def to_do(self, searches: Searches, history: History) -> Iterator[int]:
        """The whole searches that fit, and at least the first."""
        spent = 0
        for index in count():
            spent += searches.evaluations(index)
            if index and self.evaluations and spent > self.evaluations:
                return
            if index not in history.done:
                yield index

    def seconds_left(self, searches: Searches, history: History) -> float:
        """An estimate, on one core."""
        if self.evaluations:
            left = max(self.evaluations - history.evaluations, searches.evaluations(0))
            return left * searches.seconds
        return (self.seconds or _DEFAULT_SECONDS) * machine.cores()

    def share(self, history: History) -> float:
        """How much is used up. Only time stops the searches: evaluations run out by themselves."""
        if self.evaluations:
            return min(history.evaluations / self.evaluations, 0.99)
        elapsed = time.monotonic() - self.began if self.began else 0
        return elapsed / (self.seconds or _DEFAULT_SECONDS)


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
) -> Certificate:
    """The worst instance of up to `n` tests that a search finds. Also writes it to out/best.json.

    The budget is `seconds` more of search (30 by default), or `evaluations` in all; with the
    latter the result depends only on the seed. `start_from` is a run or some instances.
    See docs/hunting.md.
    """
    launch.check_workers(workers)
    budget = _Budget(seconds, evaluations)
    folder = Folder.at(out)
    old = read_question(folder)
    algorithms = min(old.algorithms, ALGORITHMS) if old else ALGORITHMS
    (ours, *more), theirs = resolve_comparison([strategy], against, algorithms, pin=True)
    if more or not theirs:
        raise InputError("a hunt takes one strategy against one other, such as opt; choose them")
    fields: dict[str, Any] = {"strategy": ours.name, "against": theirs.name, "n": n, "seed": seed}
    fields |= {"classes": classes, "groups": groups, "unit_costs": unit_costs, "floor": floor}
    fields["max_weight"] = max_weight
    question = Question(**fields)
    contest = Contest(ours, theirs, states_allowed(question))
    searches = Searches(question, contest)
    if refusal := searches.refusal(searches.easiest_counts, classes or min(3, n + 1)):
        one_cut = "" if searches.refusal(searches.easiest_counts, 2) else " or --classes 2"
        raise InputError(f"{refusal}. Lower n, or search with --groups{one_cut}")
    if start_from is not None:
        with open_pool(workers, address, progress) as pool:
            question = Question(**fields, starts=_starts(searches, start_from, pool))
        searches = Searches(question, contest)
    manifest = HuntManifest(question=question, algorithms=algorithms, code=digests(contest.sides))
    check_folder(folder, manifest)
    with locked(folder):
        history = History(folder, manifest)
        try:
            if next(budget.to_do(searches, history), None) is not None:
                work = budget.seconds_left(searches, history)
                with engine.connect(workers, address, seconds=work) as runner:
                    _search(runner, searches, history, budget, progress)
        except KeyboardInterrupt:
            history.save()
            if history.leaders:
                log.warning(f"Saving the best so far in {folder}/{BEST}.")
                _save_best(searches, history, folder)
            raise
        finally:
            history.save()
        return _save_best(searches, history, folder)


def _starts(searches: Searches, source: Instances, pool: Pool) -> tuple[Instance, ...]:
    question = searches.question

    def fits(each: Instance | Cell) -> bool:
        if isinstance(each, Instance) and max(points(each)) > question.max_weight:
            return False
        counts = each.shape.counts if question.groups else (1,) * each.n
        return (
            each.n == question.n
            and each.classes == (question.classes or max(each.classes, 2))
            and len(counts) <= (question.groups or each.n)
            and (question.max_weight > 1 or not each.shape.weight)
            and not searches.refusal(counts, each.classes)
        )

    if isinstance(source, str | PathLike) and Folder.at(source).is_folder:
        run = open_source(source, pool)
        study = run.manifest.study
        if question.strategy not in study.strategies:
            raise InputError(
                f"{source}: {unknown('strategy', question.strategy, study.strategies)}"
            )
        cells = {cell.label: cell for cell in study.cells if fits(cell)}
        rows = worst_rows(run, [*cells.values()], question.strategy, _MOST_STARTS)
        drawn = (one_instance(run, cells[label], i) for label, i in rows)
        found = [each.normal for each in drawn if fits(each.normal)]
    else:
        given = as_instances(source)
        found = [each.normal for each in given if fits(each.normal)][:_MOST_STARTS]
        if 0 < len(found) < len(given):
            log.warning(
                f"Starting from {len(found)} of {len(given):,} instances: the first "
                f"{_MOST_STARTS} count that have n = {question.n} and fit the search."
            )
    if not found:
        raise InputError(
            f"no instance to start from has n = {question.n} and fits the search; give --n, "
            "--groups, --classes and --max-weight as the instances have them"
        )
    return tuple(found)


def _search(
    runner: Engine, searches: Searches, history: History, budget: _Budget, progress: bool
) -> None:
    indices = budget.to_do(searches, history)
    tasks = (Task(f"search {index}", partial(searches.run, index)) for index in indices)
    with display(progress) as update:

        def show(share: float) -> None:
            best = f"best so far about {history.leaders[0]['ratio']:.6f}"
            effort = f"evaluations: {history.evaluations:,}  searches: {len(history.done):,}"
            update(share, f"{share:4.0%}  {best}  {effort}")

        for row in runner.map(tasks, until=lambda: budget.share(history) >= 1):
            budget.began = budget.began or time.monotonic()
            history.add(row)
            show(min(budget.share(history), 0.99))
        show(1)


def _save_best(searches: Searches, history: History, folder: Folder) -> Certificate:
    """The first leader that survives simplifying and exact arithmetic."""
    question, contest, waiting = searches.question, searches.contest, list(history.leaders)
    while waiting:
        ratio = waiting[0]["ratio"]
        finalists = [row for row in waiting[:_FINALISTS] if row["ratio"] >= ratio * (1 - LOSS)]
        waiting = waiting[len(finalists) :]
        forms = (simplify(question, contest, Instance(**row), ratio) for row in finalists)
        for simple in sorted(filter(None, forms), key=lambda each: (each.n, len(each.to_json()))):
            name = f"{question.strategy} against {question.against}"
            best = make_certificate(simple.model_copy(update={"name": name}), contest)
            if best.ratio is not None and best.ratio >= Fraction(ratio * (1 - 2 * LOSS)):
                if best.ratio <= 1:
                    log.warning(f"No instance was found with a ratio above 1 for {name}.")
                folder.write(BEST, best.to_json().encode())
                return best
    raise RunError("no instance that was found keeps its ratio in exact arithmetic; search longer")
