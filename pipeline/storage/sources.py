"""Opens a run or a release, wherever it lies."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import TypeAlias

from ssclass.pipeline.cluster.engine import Engine, open_engine
from ssclass.pipeline.display.messages import short_name
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.storage.checking import Status, check
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.runs import Run, read_manifest
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.manifest import MANIFEST, spans
from ssclass.schemas.stored.release import RELEASE, UNFINISHED

Source: TypeAlias = Run | Release


def open_source(location: Place, engine: Engine | None = None) -> Source:
    """Opens a run or a release. Without an engine, its passes stay in this process."""
    folder = Folder.at(location)
    if manifest := read_manifest(folder):
        return Run(folder, manifest, engine or Engine())
    if {RELEASE, UNFINISHED} & folder.files(recursive=False):
        return Release.at(folder, engine or Engine())
    raise InputError(f"{folder} is not a run: it has no {MANIFEST}. Name the --out of a run")


@contextmanager
def opened(location: Place, workers: int | None, address: str | None) -> Iterator[Source]:
    """Opens a run or a release with an engine of its own."""
    with open_engine(workers, address) as engine:
        yield open_source(location, engine)


def as_run(source: Source) -> Run:
    """Refuses a release."""
    if isinstance(source, Release):
        raise InputError(f"{source.folder} is a release, not a run; ssclass verify checks it")
    return source


def pieces(
    source: Source, cells: Iterable[CellPlan], *, with_given: bool = False
) -> Iterator[Piece]:
    """Cuts some cells into the pieces that one task reads."""
    for cell in cells:
        for start, stop in spans(0, cell.size, source.piece_size(cell)):
            yield source.piece(cell, start, stop, with_given=with_given)


def one_instance(source: Source, cell: CellPlan, index: int) -> Instance:
    """Returns an instance without running any user's code."""
    return source.piece(cell, index, index + 1, with_given=True).population.instance(index)


def status(location: Place, *, workers: int | None = None, address: str | None = None) -> Status:
    """Checks every file of a run, and says which are done, missing or damaged.

    Args:
        location: A run's folder, its s3:// location, or what `run` returned.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.

    Returns:
        The run's `Status`.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.status(run).damaged
        ()
    """
    with opened(location, workers, address) as source:
        return check(as_run(source))


def show(location: Place, *, cell: str | None = None, instance: int) -> Instance:
    """Returns one instance of a run, such as the worst one that a summary names.

    Args:
        location: A run or a release: its folder, its s3:// location, or what `run` returned.
        cell: The cell's label, or the short name that a printed summary gives it. You can leave it
            out if there is only one cell.
        instance: The instance's index within the cell, counted from 0.

    Returns:
        The `Instance`, which `evaluate`, `explain` and `decision_tree` take.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> row = pipeline.summarize(run).row(0, named=True)
        >>> worst = pipeline.show(run, cell=row["max_cell"], instance=row["max_instance"])
        >>> worst.classes
        3
    """
    source = open_source(location)
    chosen = _find_cell(source.plan, str(cell or ""))
    if not isinstance(instance, Integral) or not 0 <= instance < chosen.size:
        last = chosen.size - 1
        raise InputError(f"instance {quote(instance)} is not in the cell; choose from 0 to {last}")
    return one_instance(source, chosen, int(instance))


def _find_cell(plan: Plan, wanted: str) -> CellPlan:
    """Finds a cell by its label, however that is spaced, or by its short name."""
    for label, cell in plan.cells.items():
        is_the_only_one = not wanted and len(plan.cells) == 1
        if is_the_only_one or wanted.replace(" ", "") in (
            label.replace(" ", ""),
            short_name(label),
        ):
            return cell
    problem = unknown("cell", wanted, plan.cells, separator="\n  ")
    if wanted:
        raise InputError(problem)
    raise InputError(
        f"the run has several cells, so name a --cell. {problem[problem.index('Choose') :]}"
    )
