"""Finds a run's strategies however they are spelled, and gives them other labels for printing."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import polars as pl

from ssclass.pipeline.analysis.sweeps import Sweep
from ssclass.pipeline.inputs.strategies import is_taken
from ssclass.pipeline.plans.plan import Plan
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.naming import calls
from ssclass.schemas.naming.choices import Choice, Choices, definition, labelled
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.strategies.registry import built_in

Labels: TypeAlias = Mapping[str, str]  # what to print, by the name that the run has

_LONGEST_LABEL = 200


def checked_labels(plan: Plan, labels: Labels | None, sweep: Sweep | None = None) -> dict[str, str]:
    """Returns labels by the run's own spelling. A line of a `sweep` takes one label as a whole."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise InputError(f'labels is {quote(labels)}; give a mapping like {{"rr2": "Round robin"}}')
    cells = plan.cells.values()
    baselines = {name for cell in cells for name in (cell.baseline, cell.fallback) if name}
    lines = {name: title for title, line in (sweep or {}).items() for name in line.values()}
    names = {*plan.names, *baselines, *lines.values()}
    checked = {}
    for wanted, label in labels.items():
        name = wanted if wanted in names else stored_name(plan, wanted)
        if not isinstance(label, str) or not 0 < len(label.strip()) <= _LONGEST_LABEL:
            raise InputError(f"the label {quote(label)} must have 1 to {_LONGEST_LABEL} characters")
        if name in lines:
            raise InputError(
                f"{name} is one point of a sweep here, and a sweep takes one label as a whole; "
                f"give the label to {lines[name]}"
            )
        if name in checked:
            raise InputError(f"{name} is given two labels; keep one")
        if label != name and is_taken(label):
            raise InputError(f"the label {quote(label)} is a built-in name; choose another")
        checked[name] = label
    shown = [checked.get(name, name) for name in names]
    for label in checked.values():
        if shown.count(label) > 1:
            raise InputError(f"two strategies would be called {quote(label)}; change a label")
    return checked


def with_labels(frame: pl.DataFrame, labels: Labels) -> pl.DataFrame:
    """Returns a summary or a comparison with its strategies and baselines under their labels."""
    columns = [key for key in ("strategy", "other", "baseline") if key in frame]
    return frame.with_columns(pl.col(columns).replace(labels)) if labels else frame


def stored_name(plan: Plan, choice: Choice) -> str:
    """Returns a strategy's name in the run, however it is spelled. No file is read."""
    wanted = definition(choice)
    if callable(wanted):
        digest = plan.algorithms.digest(UserFunction.of(wanted))
        for name in plan.names:
            if plan.digests.get(name) == digest:
                return name
        raise InputError(
            f"the run was not made with this {calls.name_of(wanted)}, or it has changed since; "
            f"give one of the run's names: {'; '.join(plan.names)}"
        )
    if wanted in plan.names:
        return wanted
    spelling = _usual_spelling(wanted)
    for name, defined_as in plan.definitions.items():
        if spelling in (name, defined_as):
            return name
    raise InputError(unknown("strategy", wanted, plan.names, "\n  "))


def chosen_names(plan: Plan, strategies: Choices) -> list[str]:
    """Returns the names of some of a run's strategies, or else of all."""
    chosen = [stored_name(plan, choice) for choice in labelled(strategies).values()]
    return list(dict.fromkeys(chosen or plan.names))


def _usual_spelling(text: str) -> str | None:
    sweep = calls.sweep(text)
    if len(sweep) > 1:
        return None
    try:
        return built_in(text).name
    except InputError:
        call = sweep[0]
        return str(calls.Call(Path(call.head).name, call.args, call.keywords))
