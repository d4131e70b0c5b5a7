"""A study that names only what it adds to a source, and the whole study that the two make."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.studies import fields_in, study_from
from ssclass.pipeline.studies.listing import study_file
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.grid import NONE
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import Place
from ssclass.schemas.study import Study, with_instances

_SHARED = ("seed", "baseline", "estimator", "samples", "keep")
_ADVICE = {
    "baseline": "For ratios to another of the strategies, give --baseline to summarize or table",
    "estimator": "New cells can have their own, below [grid]",
}
# A `Study` needs strategies and instances. These stand in where nothing of the kind is added.
_NO_STRATEGIES = {"strategies": ["rr2"]}
_NO_CELLS = {"grid": {"n": 1, "classes": 2}}


@dataclass(frozen=True)
class Additions:
    """What is added, as a study of its own."""

    study: Study
    has_strategies: bool
    has_cells: bool
    instances: int | None  # in each of the source's cells


def read_additions(typed: Study | Mapping[str, Any] | Place, source: Study) -> Additions:
    """Reads a study that may lack any key, and refuses settings that are not the source's."""
    if isinstance(typed, Study):
        return _additions({key: getattr(typed, key) for key in _said_in(typed)}, Path(), source)
    if isinstance(typed, Mapping):
        return _additions({str(key): value for key, value in typed.items()}, Path(), source)
    path = study_file(typed)
    with located(typed):
        return _additions(fields_in(path), path.parent, source)


def _said_in(study: Study) -> list[str]:
    """Returns the keys that differ from their defaults, which a `Study` always has."""
    fields = Study.model_fields
    return [key for key in fields if getattr(study, key) != fields[key].default]


def _additions(fields: dict[str, Any], folder: Path, source: Study) -> Additions:
    has_strategies = "strategies" in fields
    has_cells = bool({"grid", "given", "tables"} & fields.keys())
    filled: dict[str, Any] = {
        "name": f"{source.name[:190]}-extended",
        "estimator": source.estimator,
    }
    if not has_strategies:
        filled |= _NO_STRATEGIES
    if not has_cells:
        filled |= _NO_CELLS | {"instances": 1}
    elif "grid" in fields and source.grid:
        filled["instances"] = source.instances
    if (source.grid is None and {"grid", "instances"} & fields.keys()) or (
        source.grid and {"given", "tables"} & fields.keys()
    ):
        ours, theirs = ("given", "a grid") if source.grid else ("a grid or instances", "given ones")
        raise InputError(f"the source's instances are {theirs}, so the study cannot have {ours}")
    study = study_from(filled | fields, folder)
    for key in _SHARED:
        if key in fields and getattr(study, key) != getattr(source, key):
            advice = _ADVICE.get(key, "Leave it out")
            raise InputError(
                f"{key} is {quote(getattr(study, key))}, but the source has "
                f"{quote(getattr(source, key))}, and its rows depend on that. {advice}"
            )
    instances = study.instances if "instances" in fields else None
    return Additions(study.replace(baseline="auto"), has_strategies, has_cells, instances)


def whole_study(source: Study, additions: Additions, instances: int | None) -> Study:
    """Returns the source's study with the additions, whose names must have been looked up.

    `instances` is for every cell, in place of what the study says.
    """
    added = additions.study
    changes: dict[str, Any] = {"name": added.name}
    if additions.has_strategies:
        changes["strategies"] = list(dict.fromkeys([*source.strategies, *added.strategies]))
        changes["definitions"] = added.definitions | source.definitions
    if additions.has_cells and not source.grid:
        changes |= _all_given(source, added)
    grown = with_instances(source, additions.instances) if additions.instances else source
    if additions.has_cells and source.grid:
        changes["grid"] = [*grown.grids, *(grid for grid in added.grids if grid not in grown.grids)]
    whole = grown.replace(**changes)
    if instances is not None:
        whole = with_instances(whole, instances)
    for cell in source.cells if source.grid else ():
        if whole.size(cell) < source.size(cell):
            raise InputError(
                f"instances is {whole.size(cell):,}, but the source has {source.size(cell):,} in "
                f"cell {cell.label}, and keeps them all. For fewer in new cells, put instances "
                "below their [grid]"
            )
    return whole


def _by_label(study: Study) -> dict[str, list[Instance]]:
    given = iter(study.given)
    labels = study.given_labels or ({NONE: len(study.given)} if study.given else {})
    return {label: list(islice(given, count)) for label, count in labels.items()}


def _all_given(source: Study, added: Study) -> dict[str, Any]:
    """Puts given instances together. The new ones need labels of their own."""
    old, new = ({*_by_label(each), *(t.label for t in each.tables)} for each in (source, added))
    if taken := old & new:
        raise InputError(
            f"the source has given instances under the label {quote(min(taken))} already; give the "
            'new ones another, like given = {more = "more.json"}'
        )
    typed = _by_label(source) | _by_label(added)
    return {
        "given": [*source.given, *added.given],
        "given_labels": {label: len(instances) for label, instances in typed.items()},
        "tables": [*source.tables, *added.tables],
    }
