"""Opens a run or a release, wherever it lies."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import TypeAlias

from ssclass.pipeline.cluster.pool import Pool, open_pool
from ssclass.pipeline.display.messages import short_name
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.runs import Run, Status, read_manifest
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.grid import Cell
from ssclass.schemas.instance import Instance
from ssclass.schemas.manifest import MANIFEST, spans
from ssclass.schemas.paths import Place
from ssclass.schemas.release import RELEASE, UNFINISHED
from ssclass.workers import generate

Source: TypeAlias = Run | Release


def open_source(location: Place, pool: Pool | None = None) -> Source:
    """Without a pool, its passes stay in this process."""
    folder = Folder.at(location)
    if manifest := read_manifest(folder):
        return Run(folder, manifest, pool or Pool())
    if {RELEASE, UNFINISHED} & folder.files(recursive=False):
        return Release.at(folder, pool or Pool())
    raise InputError(f"{folder} is not a run: it has no {MANIFEST}. Name the --out of a run")


@contextmanager
def opened(location: Place, workers: int | None, address: str | None) -> Iterator[Source]:
    with open_pool(workers, address) as pool:
        yield open_source(location, pool)


def as_run(source: Source) -> Run:
    if isinstance(source, Release):
        raise InputError(f"{source.folder} is a release, not a run; ssclass verify checks it")
    return source


def pieces(source: Source, cells: Iterable[Cell], *, with_given: bool = False) -> Iterator[Piece]:
    for cell in cells:
        for span in spans(0, source.manifest.study.size(cell), source.piece_size(cell)):
            yield source.piece(cell, *span, with_given=with_given)


def one_instance(source: Source, cell: Cell, index: int) -> Instance:
    piece = source.piece(cell, index, index + 1, with_given=True)
    return generate.one(piece.drawable, source.manifest.study.seed, index)


def status(location: Place, *, workers: int | None = None, address: str | None = None) -> Status:
    """Checks every shard of a run: what is done, missing or damaged."""
    with opened(location, workers, address) as source:
        return as_run(source).status()


def show(location: Place, *, cell: str | None = None, instance: int) -> Instance:
    """One instance of a run or release. `cell` is its label, unless there is only one."""
    study, label = (source := open_source(location)).manifest.study, str(cell or "")
    cells = {k: c for c in study.cells for k in (c.label.replace(" ", ""), short_name(c.label))}
    found = cells.get(label.replace(" ", "")) if cell or study.cells[1:] else study.cells[0]
    if found is None:
        problem = unknown("cell", label, [each.label for each in study.cells], separator="\n  ")
        raise InputError(
            problem if cell else f"name a --cell. {problem[problem.index('Choose') :]}"
        )
    if not isinstance(instance, Integral) or not 0 <= instance < study.size(found):
        last = study.size(found) - 1
        raise InputError(f"instance {quote(instance)} is not in the cell; choose from 0 to {last}")
    return one_instance(source, found, int(instance))
