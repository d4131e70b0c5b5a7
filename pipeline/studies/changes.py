"""How a study may differ from the one that its folder holds: it grows, or a part is redone."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.studies.plan import Plan
from ssclass.schemas import calls
from ssclass.schemas.errors import InputError, RunError, quote, unknown
from ssclass.schemas.grid import own
from ssclass.schemas.manifest import FORMAT, Manifest, family_part
from ssclass.schemas.study import Study
from ssclass.workers.strategies.own import Own

_CELLS_REDRAWN = 20


def parts_to_redo(redo: Any, given: Study, plan: Plan) -> set[str]:
    """A name without its parameters stands for all of its sweep."""
    study, found = plan.study, set[str]()
    parts = {name: name for name in (*study.strategies, study.baseline) if name != "auto"}
    parts |= {family_part(name): name for name in plan.families}
    for each in as_list(redo):
        if callable(each):
            labels = (label for label, other in given.definitions.items() if other is each)
            digest = Own.of(each).digest()
            families = (name for name, f in plan.families.items() if f.own.digest() == digest)
            each = next(chain(labels, families), calls.name_of(each))
        text = str(each).strip()
        short = Path(calls.head_of(text)).name + text.removeprefix(calls.head_of(text))
        names = {text} & {*parts.values()} or {str(call) for call in calls.sweep(short)}
        names |= {f"my-{name}" for name in names - {*parts.values()}}
        if not (some := {k for k, v in parts.items() if {v, calls.head_of(v)} & names}):
            raise InputError(f"redo: {unknown('name', text, parts.values())}")
        found |= some
    return found


def redone(old: Manifest, new: Manifest, parts: set[str]) -> Manifest:
    """Gives these parts new stamps, which leaves their old rows stale and all others good."""
    if not parts:
        return new
    revisions = old.revisions | {part: old.revisions.get(part, 0) + 1 for part in parts}
    changes: dict[str, Any] = {
        "revisions": revisions,
        "earlier": (old.stamps, *old.earlier),
        "format": FORMAT,
    }
    return Manifest(**{key: getattr(new, key) for key in Manifest.model_fields} | changes)


def conflicts(run: Run, new: Manifest, plan: Plan, redo: set[str]) -> Iterator[str]:
    """Each way in which the new study is not the run's, or the run's grown."""
    old = run.manifest
    was, now = old.study, new.study
    if old.algorithms != new.algorithms:
        yield f"version of the algorithms: {old.algorithms} there, {new.algorithms} now"
    for key in ("name", "seed", "baseline", "estimator", "samples", "keep"):
        if getattr(was, key) != getattr(now, key):
            yield f"{key}: {quote(getattr(was, key))} there, {quote(getattr(now, key))} now"
    if was.instances and now.instances and now.instances < was.instances:
        yield f"instances: {was.instances:,} there, only {now.instances:,} now"
    for name in was.strategies:
        if name not in now.strategies:
            yield f"strategy {name}: there, but not in the study now"
    if was.keep == "summary" and (more := {*now.strategies} - {*was.strategies}):
        yield f'strategy {min(more)}: new, but keep = "summary" has no rows to pair it with'
    kept = {*now.strategies, now.baseline, *map(family_part, new.families)} - redo
    edited = {part for part in kept if old.contents.get(part) != new.contents.get(part)}
    # A function that has no rows yet, say because it failed, may be mended in place.
    shards = (shard for shard in old.shards() if edited and shard.path in run.files)
    for part in sorted(edited & {part for shard in shards for part in old.parts(shard)}):
        name = part if part in (*now.strategies, now.baseline) else part.partition(" ")[2]
        yield (
            f"{'strategy ' * (name == part)}{part}: it, or something that it uses, has been "
            f"edited. To compute its rows again, add --redo {quote(name)}"
        )
    for cell in was.cells:
        if cell.label not in plan.cells:
            yield f"cell {cell.label}: there, but not in the study now"
        elif (
            was.baseline == now.baseline and old.baselines[cell.label] != new.baselines[cell.label]
        ):
            yield f"cell {cell.label}: auto meant {old.baselines[cell.label]} there, but no longer"
        elif plan.cells[cell.label].given[: len(cell.given)] != cell.given:
            yield f"cell {cell.label}: its given instances have changed"
    if was.seed == now.seed:
        yield from _other_streams(run, plan, kept - edited)


def _other_streams(run: Run, plan: Plan, parts: set[str]) -> Iterator[str]:
    """NumPy does not promise that a new version draws the same numbers."""
    cells = [c for c in run.manifest.study.cells if own(c) and c.label in plan.cells]
    for cell in [cell for cell in cells if family_part(cell.family) in parts][:_CELLS_REDRAWN]:
        first = cell, cell.key(plan.study.seed), np.arange(1)
        try:
            stored = run.piece(cell, 0, 1).own_instances(*first)
        except RunError:
            continue
        drawn = plan.families[cell.family](*first)
        if not all(np.array_equal(stored[key], drawn[key]) for key in stored):
            yield (
                f"family {cell.family}: it now draws other instances, as a new NumPy may. To "
                f"compute its cells again, add --redo {quote(cell.family)}"
            )
            return
