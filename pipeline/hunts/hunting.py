"""Searches on Ray for the instance with the largest ratio, and certifies it."""

from fractions import Fraction
from functools import partial
from typing import Any

from ssclass.pipeline.cluster import launch
from ssclass.pipeline.cluster.engine import Engine, open_engine
from ssclass.pipeline.cluster.tasks import Task
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import display
from ssclass.pipeline.hunts.budget import Budget
from ssclass.pipeline.hunts.certifying import make_certificate
from ssclass.pipeline.hunts.starts import starts_from
from ssclass.pipeline.inputs.files import Instances
from ssclass.pipeline.inputs.strategies import resolve_comparison
from ssclass.pipeline.plans.versions import edition_to_write
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.history import History, check_folder, read_question
from ssclass.pipeline.storage.lock import locked
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.choices import Choice
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.hunt import BEST, HuntManifest, Question
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import Place
from ssclass.workers.hunts.contest import Contest
from ssclass.workers.hunts.search import Searches, states_allowed
from ssclass.workers.hunts.simplify import LOSS, simplify
from ssclass.workers.strategies.strategy import digests

_FINALISTS = 4  # leaders of nearly equal ratio, of which the simplest wins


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
    budget = Budget(seconds, evaluations)
    folder = Folder.at(out)
    edition = edition_to_write(folder, read_question(folder))
    strategies, baseline = resolve_comparison([strategy], against, pin=True)
    if len(strategies) > 1 or not baseline:
        raise InputError("a hunt takes one strategy against one other, such as opt; choose them")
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
    }
    question = Question(**fields)
    sides = edition.strategy(strategies[0]), edition.strategy(baseline)
    contest = Contest(*sides, states_allowed(question))
    _refuse_if_out_of_reach(Searches(question, contest))
    with open_engine(workers, address, progress) as engine:
        if start_from is not None:
            starts = starts_from(start_from, Searches(question, contest), engine)
            question = Question(**fields, starts=starts)
        manifest = HuntManifest(question=question, algorithms=edition.version, code=digests(sides))
        check_folder(folder, manifest)
        with locked(folder):
            history = History(folder, manifest)
            return _hunt(engine, Searches(question, contest), history, budget, folder, progress)


def _refuse_if_out_of_reach(searches: Searches) -> None:
    question = searches.question
    classes = question.classes or min(3, question.n + 1)
    if refusal := searches.refusal(searches.easiest_counts, classes):
        one_cut = "" if searches.refusal(searches.easiest_counts, 2) else " or --classes 2"
        raise InputError(f"{refusal}. Lower n, or search with --groups{one_cut}")


def _hunt(
    engine: Engine,
    searches: Searches,
    history: History,
    budget: Budget,
    folder: Folder,
    progress: bool,
) -> Certificate:
    """Searches, and saves the best that was found even if it is interrupted."""
    try:
        if next(budget.to_do(searches, history), None) is not None:
            _search(engine, searches, history, budget, progress)
    except KeyboardInterrupt:
        history.save()
        if history.leaders:
            log.warning(f"Saving the best so far in {folder}/{BEST}.")
            _save_best(searches, history, folder)
        raise
    finally:
        history.save()
    return _save_best(searches, history, folder)


def _search(
    engine: Engine, searches: Searches, history: History, budget: Budget, progress: bool
) -> None:
    indices = budget.to_do(searches, history)
    tasks = (Task(f"search {index}", partial(searches.run, index)) for index in indices)
    workload = budget.workload(searches, history)
    engine.expect(workload)
    with display(progress) as update:

        def show(share: float) -> None:
            best = f"best so far about {history.leaders[0]['ratio']:.6f}"
            effort = f"evaluations: {history.evaluations:,}  searches: {len(history.done):,}"
            update(share, f"{share:4.0%}  {best}  {effort}")

        for row in engine.map(tasks, workload, until=lambda: budget.share(history) >= 1):
            budget.start_the_clock()
            history.add(row)
            show(min(budget.share(history), 0.99))
        show(1)


def _save_best(searches: Searches, history: History, folder: Folder) -> Certificate:
    """Writes the first leader that survives simplifying and exact arithmetic."""
    waiting = list(history.leaders)
    while waiting:
        ratio = waiting[0]["ratio"]
        finalists = [row for row in waiting[:_FINALISTS] if row["ratio"] >= ratio * (1 - LOSS)]
        waiting = waiting[len(finalists) :]
        if best := _simplest_certified(searches, finalists, ratio):
            if best.ratio is not None and best.ratio <= 1:
                log.warning(f"No instance was found with a ratio above 1 for {best.name}.")
            folder.write(BEST, best.to_json().encode())
            return best
    raise RunError("no instance that was found keeps its ratio in exact arithmetic; search longer")


def _simplest_certified(
    searches: Searches, finalists: list[dict[str, Any]], ratio: float
) -> Certificate | None:
    question = searches.question
    name = f"{question.strategy} against {question.against}"
    forms = [simplify(question, searches.contest, Instance(**row), ratio) for row in finalists]
    for form in sorted(filter(None, forms), key=lambda form: (form.n, len(form.to_json()))):
        certificate = make_certificate(form.model_copy(update={"name": name}), searches.contest)
        if certificate.ratio is not None and certificate.ratio >= Fraction(ratio * (1 - 2 * LOSS)):
            return certificate
    return None
