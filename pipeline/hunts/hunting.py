"""Searches on Ray for the instance with the largest ratio, and certifies it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, overload

from ssclass.pipeline.cluster.engine import Engine, open_engine
from ssclass.pipeline.cluster.ray import launch
from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.display.progress import tell
from ssclass.pipeline.hunts import sizes
from ssclass.pipeline.hunts.assessment import Assessment, assess
from ssclass.pipeline.hunts.budget import Budget
from ssclass.pipeline.hunts.searching import OpenHunt
from ssclass.pipeline.hunts.starts import fitting, starts_from
from ssclass.pipeline.hunts.winner import WinnerSelection, as_target
from ssclass.pipeline.inputs.files import Instances
from ssclass.pipeline.inputs.strategies import resolve_comparison
from ssclass.pipeline.plans.algorithms import AlgorithmVersion
from ssclass.pipeline.plans.versions import algorithms_to_write
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.history import History, check_folder, read_question
from ssclass.pipeline.storage.lock import locked
from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.hunt import HuntManifest, Question
from ssclass.workers.functions.asking import time_limit
from ssclass.workers.hunts.objective import Objective
from ssclass.workers.hunts.space import Space, states_allowed
from ssclass.workers.strategies.strategy import Strategy, digests


@overload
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
    cost_floor: float = 0,
    levels: int = 2,
) -> Certificate: ...


@overload
def hunt(
    strategy: Choice,
    *,
    against: Choice = "opt",
    n: Sequence[int],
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
    cost_floor: float = 0,
    levels: int = 2,
) -> list[Certificate]: ...


def hunt(
    strategy: Choice,
    *,
    against: Choice = "opt",
    n: int | Sequence[int],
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
    cost_floor: float = 0,
    levels: int = 2,
) -> Certificate | list[Certificate]:
    """Searches for the instance on which a strategy's ratio is largest, and certifies it.

    A second call with the same folder goes on from where the first one ended. How far to trust the
    result is said with the progress, and stored in assessment.json.

    Args:
        strategy: The strategy whose ratio is to be large: a built-in name, a function, or a fixed
            order as a list of indices.
        against: What it is compared with: any other strategy or baseline.
        n: The number of tests. The result is simplified, and may have fewer. With a list, each size
            is hunted with the whole budget in a folder of its own, and starts from the smaller
            ones' results too.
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
        start_from: A run, whose 32 worst instances are the starts, or a hunt's folder, or some
            instances or their file. Those with the most tests up to `n` are taken. By default every
            start is random.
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
        cost_floor: The least that a cost may be, as a share of the largest.
        levels: The number of levels of each test. `max_weight` is then the largest rise from one
            level to the next, and `floor` applies to the chance of each such rise.

    Returns:
        The `Certificate` of the worst instance. Its `ratio` is None if it is infinite. For a
        list of sizes, it is a list with a certificate for each.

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
    sides = _sides(strategy, against, by_class)
    fields: dict[str, Any] = {
        "strategy": sides[0].name,
        "against": sides[1].name,
        "seed": seed,
        "classes": classes,
        "groups": groups,
        "unit_costs": unit_costs,
        "floor": floor,
        "cost_floor": cost_floor,
        "max_weight": max_weight,
        "cuts": cuts,
        "by_class": by_class,
        "setup": setup,
        "levels": levels,
    }
    asked: Any = n
    is_several = sizes.is_several(asked)
    if is_several:
        asked = sizes.checked_sizes(asked)
        hunts = _hunts_by_size(sizes.folders_for(folder, sorted(asked)), fields, sides)
    else:
        hunts = [_Hunt.of(folder, Question(**fields, n=asked), sides)]
    results: dict[int, Assessment] = {}
    with time_limit.limited(timeout), open_engine(workers, address, progress) as engine:
        if start_from is not None:
            starts = starts_from(start_from, [each.space for each in hunts], engine)
            hunts = list(map(_Hunt.starting_from, hunts, starts))
        for each in hunts:
            check_folder(each.folder, each.manifest)
        for each in hunts:
            size = each.space.question.n
            tell(progress and is_several, f"n = {size}")
            smaller = [result.best for result in reversed(results.values())]
            results[size] = each.run(smaller, replace(budget), exact_target, engine, progress)
    if not is_several:
        return results[size].best
    sizes.save_overview(folder, results)
    return [results[size].best for size in asked]


def _sides(strategy: Choice, against: Choice, by_class: bool) -> tuple[Strategy, Strategy]:
    if by_class and isinstance(against, str) and against == "opt":
        log.warning("By class, the ratios are against opt-verify: the least cost on each class.")
        against = "opt-verify"
    strategies, baseline = resolve_comparison([strategy], against, pin=True)
    if len(strategies) > 1 or isinstance(baseline, str):
        raise InputError(
            "a hunt takes one strategy against one other, such as opt; give no sweep of "
            "parameters, and neither auto nor best"
        )
    return strategies[0], baseline


@dataclass(frozen=True)
class _Hunt:
    """The hunt of one size, whose question has been checked."""

    folder: Folder
    algorithms: AlgorithmVersion
    space: Space

    @classmethod
    def of(cls, folder: Folder, question: Question, sides: tuple[Strategy, Strategy]) -> "_Hunt":
        algorithms = algorithms_to_write(folder, read_question(folder))
        ours, theirs = map(algorithms.strategy, sides)
        objective = Objective(ours, theirs, states_allowed(question), question.by_class)
        space = Space(question, objective)
        _refuse_if_out_of_reach(space)
        return cls(folder, algorithms, space)

    def starting_from(self, starts: tuple[Instance, ...]) -> "_Hunt":
        question = self.space.question.model_copy(update={"starts": starts})
        return replace(self, space=replace(self.space, question=question))

    @property
    def manifest(self) -> HuntManifest:
        code = digests(self.space.objective.sides)
        version = self.algorithms.version
        return HuntManifest(question=self.space.question, algorithms=version, code=code)

    def run(
        self,
        smaller: Sequence[Instance],
        budget: Budget,
        target: Fraction | None,
        engine: Engine,
        progress: bool,
    ) -> Assessment:
        """Searches, also from the results of smaller sizes, and assesses the best."""
        space = self.space
        searches = self.algorithms.searches(space, fitting(space, smaller))
        with locked(self.folder) as lease:
            history = History(lease.folder, self.manifest)
            selection = WinnerSelection(space, target)
            best = OpenHunt(searches, history, budget, selection, lease).run(engine, progress)
            with telling_if_long("The check of the saved result", partial(tell, progress)):
                assessment = assess(space, history, best, engine)
            assessment.save(lease.folder)
        assessment.report(self.folder, progress)
        return assessment


def _hunts_by_size(
    folders: dict[int, Folder], fields: dict[str, Any], sides: tuple[Strategy, Strategy]
) -> list[_Hunt]:
    """Returns a hunt for each of some rising sizes. One with few tests has as few groups."""
    largest = Question(**fields, n=max(folders))
    hunts = []
    for n, folder in folders.items():
        with located(f"n = {n}"):
            groups = min(largest.groups, n) if largest.groups else None
            question = largest.model_copy(update={"n": n, "groups": groups})
            hunts.append(_Hunt.of(folder, question, sides))
    return hunts


def _refuse_if_out_of_reach(space: Space) -> None:
    question = space.question
    classes = question.held_classes or min(3, question.n + 1)
    counts = space.easiest_counts(question.n)
    if refusal := space.refusal(counts, classes):
        one_cut = "" if space.refusal(counts, 2) else " or --classes 2"
        other_way = (
            "" if question.setup or question.levels > 2 else f", or search with --groups{one_cut}"
        )
        raise InputError(f"{refusal}. Lower n{other_way}")
    problem = space.shape(counts, classes).problem
    for side in space.objective.sides:
        if question.by_class and not side.on(problem).class_costs:
            raise InputError(
                f"{side.name} cannot be hunted by class. Choose an order, an adaptive rule, verify "
                "or verify-rr2, and use --against opt-verify for the least cost on each class"
            )
