"""How a study may differ from the one that its folder holds: it grows, or a part is redone."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.storage.runs import Run
from ssclass.schemas.bulk.table import digest_of_first, kind_of
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.grid import Cell
from ssclass.schemas.naming import calls
from ssclass.schemas.stored.manifest import FORMAT, Manifest, family_part
from ssclass.schemas.study import Study, estimator_of, has_levels, has_setup
from ssclass.workers.functions.function import UserFunction

_MOST_CONFLICTS_SHOWN = 10


def named_parts(option: str, given: Any, study: Study, plan: Plan) -> set[str]:
    """Returns the parts that an option names. A name without its parameters is all of its sweep."""
    names = {name: name for name in (*plan.names, plan.baseline) if name in plan.strategies}
    names |= {family_part(name): name for name in plan.families}
    parts: set[str] = set()
    for wanted in as_list(given):
        text = _name_of(wanted, study, plan) if callable(wanted) else str(wanted).strip()
        spellings = {text} if text in names.values() else _spellings(text)
        spellings |= {f"my-{spelling}" for spelling in spellings if spelling not in names.values()}
        matches = {part for part, name in names.items() if {name, calls.head_of(name)} & spellings}
        if not matches:
            matches = _by_definition(spellings, plan) & set(names)
        if not matches:
            raise InputError(f"{option}: {unknown('name', text, names.values())}")
        parts |= matches
    return parts


def _by_definition(spellings: set[str], plan: Plan) -> set[str]:
    """Returns the labels of the strategies whose definitions are spelled like this."""
    labels = set()
    for label, strategy in plan.strategies.items():
        definition = strategy.definition
        if definition and {definition, calls.head_of(definition)} & spellings:
            labels.add(label)
    return labels


def _name_of(function: Callable[..., Any], study: Study, plan: Plan) -> str:
    for label, definition in study.definitions.items():
        if definition is function:
            return label
    for label, strategy in plan.strategies.items():
        if isinstance(strategy.function, UserFunction) and strategy.function.source is function:
            return label
    digest = UserFunction.of(function).digest()
    for name, family in plan.families.items():
        if family.function.digest() == digest:
            return name
    return calls.name_of(function)


def _spellings(text: str) -> set[str]:
    """Returns the names in a sweep, without the folder of their file."""
    head = calls.head_of(text)
    return {str(call) for call in calls.sweep(Path(head).name + text.removeprefix(head))}


def restamped(old: Manifest, new: Manifest, redo: set[str], accept: set[str]) -> Manifest:
    """Gives new stamps to the parts to redo, which leaves their old rows stale and all others good.

    An accepted part keeps its old stamp under its new hash, so its rows stay good.
    """
    changed = {part for part in accept & set(old.stamps) if old.stamps[part] != new.stamps[part]}
    if not (redo or changed):
        return new
    fields = {key: getattr(new, key) for key in Manifest.model_fields}
    accepted = old.accepted | {part: old.stamps[part] for part in sorted(changed)}
    fields["accepted"] = {part: stamp for part, stamp in accepted.items() if part not in redo}
    if redo:
        counts = {part: old.revisions.get(part, 0) + 1 for part in sorted(redo)}
        fields["revisions"] = old.revisions | counts
        fields["earlier"] = (old.stamps, *old.earlier)
    fields["format"] = FORMAT
    return Manifest(**fields)


def refuse_conflicts(run: Run, new: Manifest, plan: Plan, excused: set[str]) -> None:
    """Refuses a study that is neither the run's nor the run's grown, and lists the differences.

    The `excused` parts may have changed.
    """
    old = run.manifest
    kept = {*plan.names, plan.baseline, *map(family_part, new.families)} - excused
    edited = {part for part in kept if old.contents.get(part) != new.contents.get(part)}
    others = [*_other_settings(old.study, new.study), *_other_cells(old, new)]
    refuse(run.folder, list(_edits(run, plan, edited)), others)


def refuse(folder: object, edits: Sequence[str], others: Sequence[str] = ()) -> None:
    """Raises an error that lists any edits of users' code, and any other conflicts."""
    conflicts = [*others, *edits]
    if not conflicts:
        return
    headline = "holds a different study" if others else "has rows from earlier code"
    lines = [f"{folder} {headline}:", *conflicts[:_MOST_CONFLICTS_SHOWN]]
    if len(conflicts) > _MOST_CONFLICTS_SHOWN:
        lines.append(f"and {len(conflicts) - _MOST_CONFLICTS_SHOWN} more")
    message = "\n  ".join(lines)
    if others:
        message += "\nA run can only gain instances, cells and strategies; choose another --out"
    elif len(conflicts) > 1:
        message += "\nA name without its parameters stands for its whole sweep."
    raise InputError(message)


def _other_settings(was: Study, now: Study) -> Iterator[str]:
    for key in ("name", "seed", "baseline", "samples", "keep"):
        if getattr(was, key) != getattr(now, key):
            yield f"{key}: {quote(getattr(was, key))} there, {quote(getattr(now, key))} now"
    shared = set(now.cells)
    yield from dict.fromkeys(_other_cell_settings(was, now, [c for c in was.cells if c in shared]))
    if has_setup(now) and not has_setup(was):
        yield "setup: the run began without a set-up cost, so its rows have no column for one"
    if has_levels(now) and not has_levels(was):
        yield "levels: the run began without them, so its rows have no column for them"
    for name in was.strategies:
        if name not in now.strategies:
            yield f"strategy {name}: there, but not in the study now"
    added = set(now.strategies) - set(was.strategies)
    if added and was.keep == "summary":
        yield (
            f'strategy {min(added)}: it is new, but a run with keep = "summary" cannot gain '
            "strategies"
        )


def _other_cell_settings(was: Study, now: Study, cells: Sequence[Cell]) -> Iterator[str]:
    for cell in cells:
        then, today = estimator_of(was, cell), estimator_of(now, cell)
        if then != today:
            yield f"estimator: {quote(then)} there, {quote(today)} now"
        if was.grid and now.size(cell) < was.size(cell):
            yield f"instances: {was.size(cell):,} there, only {now.size(cell):,} now"


def _edits(run: Run, plan: Plan, edited: set[str]) -> Iterator[str]:
    """Finds the edited functions. One that has no rows yet may be mended in place."""
    if not edited:
        return
    stored = (shard for shard in run.manifest.shards() if shard.path in run.files)
    with_rows = {part for shard in stored for part in run.manifest.parts(shard)}
    families = {family_part(name): name for name in plan.families}
    for part in sorted(edited & with_rows):
        title = part if part in families else f"strategy {part}"
        name = quote(families.get(part, part))
        conflict = (
            f"{title}: it, or something that it uses, has been edited. To compute its rows again, "
            f"add --redo {name}"
        )
        if part in plan.functions:
            conflict += f". If its answers are the same, add --accept {name}, which checks a sample"
        yield conflict


def _other_cells(old: Manifest, new: Manifest) -> Iterator[str]:
    cells = {cell.label: cell for cell in new.study.cells}
    for cell in old.study.cells:
        label = cell.label
        if label not in cells:
            yield f"cell {label}: there, but not in the study now"
        elif old.study.baseline == new.study.baseline and (
            old.baselines[label] != new.baselines[label]
        ):
            yield (
                f"cell {label}: its baseline is {old.baselines[label]} there, but would be "
                f"{new.baselines[label]} now"
            )
        elif not _begins_with(new.study, cells[label], cell):
            yield f"cell {label}: its given instances have changed"


def _begins_with(study: Study, now: Cell, was: Cell) -> bool:
    """Says whether a cell's given instances are the earlier ones, with any more after them."""
    if not (now.table and was.table):
        return now.table == was.table and now.given[: len(was.given)] == was.given
    if now.table.count <= was.table.count:
        return (now.table.count, now.table.digest) == (was.table.count, was.table.digest)
    (table,) = (table for table in study.tables if table.label == now.family)
    return digest_of_first(table, kind_of(was.table), was.table.count) == was.table.digest
