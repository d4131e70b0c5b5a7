"""The instances that a hunt starts from: a run's worst, or some that the user gives."""

from os import PathLike

from ssclass.pipeline.analysis.passes import worst_rows
from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.sources import one_instance, open_source
from ssclass.schemas.errors import InputError, unknown
from ssclass.schemas.instance import Instance, Shape, points
from ssclass.schemas.paths import Place
from ssclass.workers.hunts.search import Searches

_MOST_STARTS = 32


def starts_from(source: Instances, searches: Searches, engine: Engine) -> tuple[Instance, ...]:
    """Returns instances in normal form that fit the search, and refuses a source without any."""
    if isinstance(source, str | PathLike) and Folder.at(source).is_folder:
        starts = _worst_of_a_run(source, searches, engine)
    else:
        starts = _first_of(as_instances(source), searches)
    if not starts:
        raise InputError(
            f"no instance to start from has n = {searches.question.n} and fits the search; give "
            "--n, --groups, --classes, --cuts, --max-weight and --setup as the instances have them"
        )
    return tuple(starts)


def _worst_of_a_run(location: Place, searches: Searches, engine: Engine) -> list[Instance]:
    source = open_source(location, engine)
    strategy = searches.question.strategy
    if strategy not in source.plan.names:
        raise InputError(f"{location}: {unknown('strategy', strategy, source.plan.names)}")
    cells = [cell for cell in source.plan.cells.values() if _has_room_for(searches, cell.shape)]
    worst = worst_rows(source, cells, strategy, _MOST_STARTS)
    normals = (one_instance(source, cell, index).normal for cell, index in worst)
    return [normal for normal in normals if _fits(searches, normal)]


def _first_of(given: list[Instance], searches: Searches) -> list[Instance]:
    normals = (instance.normal for instance in given)
    starts = [normal for normal in normals if _fits(searches, normal)][:_MOST_STARTS]
    if 0 < len(starts) < len(given):
        log.warning(
            f"Starting from {len(starts)} of {len(given):,} instances. A hunt uses at most the "
            f"first {_MOST_STARTS} that have n = {searches.question.n} and fit its other options."
        )
    return starts


def _fits(searches: Searches, normal: Instance) -> bool:
    question = searches.question
    if question.cuts and normal.cuts != question.cuts_up_to(normal.shape.highest_score):
        return False
    is_light_enough = max(points(normal)) <= question.max_weight
    return is_light_enough and _has_room_for(searches, normal.shape)


def _has_room_for(searches: Searches, shape: Shape) -> bool:
    question = searches.question
    counts = shape.counts if question.groups else (1,) * shape.n
    return (
        shape.n == question.n
        and shape.classes == (question.held_classes or max(shape.classes, 2))
        and len(counts) <= (question.groups or shape.n)
        and (question.max_weight > 1 or not shape.problem.has_weights)
        and (question.setup is not None or not shape.in_rounds)
        and not searches.refusal(counts, shape.classes)
    )
