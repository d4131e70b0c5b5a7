"""The instances that a hunt starts from: a run's worst, a hunt's best, or some that are given.

Of those that fit its question, it takes the ones with the most tests.
"""

from collections.abc import Iterable, Sequence
from os import PathLike

from ssclass.pipeline.analysis.passes import worst_rows
from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.sources import one_instance, open_source
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.instance import Instance, Shape, points
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.hunt import BEST
from ssclass.workers.hunts.space import Space
from ssclass.workers.hunts.steps import taken_apart

_MOST_STARTS = 32


def starts_from(
    source: Instances, spaces: Sequence[Space], engine: Engine
) -> list[tuple[Instance, ...]]:
    """Returns the starts for each space in normal form, and refuses a source without any."""
    if not isinstance(source, str | PathLike) or not Folder.at(source).is_folder:
        starts = _first_of(as_instances(source), spaces)
    elif best := _best_of_a_hunt(Folder.at(source)):
        starts = _first_of([best], spaces)
    else:
        starts = [_worst_of_a_run(source, space, engine) for space in spaces]
    if not any(starts):
        n = max(space.question.n for space in spaces)
        raise InputError(
            f"no instance to start from has n = {n} or less and fits the search; give --n, "
            "--groups, --classes, --cuts, --max-weight, --levels and --setup as the instances "
            "have them"
        )
    return starts


def fitting(space: Space, instances: Iterable[Instance]) -> tuple[Instance, ...]:
    """Returns the normal forms of those instances that a search can start from."""
    normals = (instance.normal for instance in instances)
    return tuple(normal for normal in normals if _fits(space, normal))


def _best_of_a_hunt(folder: Folder) -> Certificate | None:
    text = folder.read(BEST)
    with located(f"{folder}/{BEST}"):
        return None if text is None else Certificate(**parse_object(text, is_typed=True))


def _worst_of_a_run(location: Place, space: Space, engine: Engine) -> tuple[Instance, ...]:
    source = open_source(location, engine)
    strategy = space.question.strategy
    if strategy not in source.plan.names:
        raise InputError(f"{location}: {unknown('strategy', strategy, source.plan.names)}")
    cells = [cell for cell in source.plan.cells.values() if _has_room_for(space, cell.shape)]
    most_tests = max((cell.shape.n for cell in cells), default=0)
    largest = [cell for cell in cells if cell.shape.n == most_tests]
    worst = worst_rows(source, largest, strategy, _MOST_STARTS)
    return fitting(space, (one_instance(source, cell, index) for cell, index in worst))


def _first_of(given: list[Instance], spaces: Sequence[Space]) -> list[tuple[Instance, ...]]:
    starts = []
    for space in spaces:
        normals = fitting(space, given)
        most_tests = max((normal.n for normal in normals), default=0)
        largest = [normal for normal in normals if normal.n == most_tests]
        starts.append(tuple(largest[:_MOST_STARTS]))
    used = len({id(start) for of_a_space in starts for start in of_a_space})
    if 0 < used < len(given):
        log.warning(
            f"Starting from {used} of {len(given):,} instances. Of those that fit its options, a "
            f"hunt uses the ones with the most tests up to n, and at most the first {_MOST_STARTS}."
        )
    return starts


def _fits(space: Space, normal: Instance) -> bool:
    question = space.question
    steps = taken_apart(normal)
    if not _has_room_for(space, normal.shape) or max(points(steps)) > question.max_weight:
        return False
    if question.levels > 2 and steps.n != question.n * question.steps:
        return False
    return not question.cuts or normal.cuts == question.cuts_up_to(normal.shape.highest_score)


def _has_room_for(space: Space, shape: Shape) -> bool:
    question = space.question
    counts = shape.counts if question.groups else (1,) * shape.n
    if shape.n < question.n and space.refusal(space.easiest_counts(question.n), shape.classes):
        return False
    return (
        shape.n <= question.n
        and shape.classes == (question.held_classes or max(shape.classes, 2))
        and len(counts) <= (question.groups or shape.n)
        and (question.highest_score > question.n or not shape.problem.has_weights)
        and shape.outcomes == question.levels
        and (question.setup is not None or not shape.in_rounds)
        and not space.refusal(counts, shape.classes)
    )
