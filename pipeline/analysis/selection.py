"""A part of a run, perhaps against another baseline. It reads like a whole one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeAlias

from ssclass.pipeline.analysis.comparability import cell_keys, value_of
from ssclass.pipeline.analysis.grouping import rank_under
from ssclass.pipeline.analysis.names import stored_name
from ssclass.pipeline.analysis.sweeps import swept_values
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.storage.sources import Source, opened
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.grid import as_list
from ssclass.schemas.naming import families
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.paths import Place
from ssclass.schemas.setups import Setup

Where: TypeAlias = Mapping[str, Any]  # one value, or a list of them, for each column


@contextmanager
def selected(
    location: Place,
    where: Where | None,
    baseline: Choice | None,
    workers: int | None,
    address: str | None,
) -> Iterator[Source]:
    """Opens a run or a release, as far as it passes a filter."""
    with opened(location, workers, address) as source:
        yield part_of(source, where, baseline)


def part_of(source: Source, where: Where | None, baseline: Choice | None = None) -> Source:
    """Returns the same source with a narrower plan."""
    plan = narrowed(source.plan, where)
    if baseline is not None:
        plan = _against(plan, source.whole_plan, baseline)
    return replace(source, selection=plan)


def narrowed(plan: Plan, where: Where | None) -> Plan:
    """Returns the plan with only the cells and the strategies that pass a filter."""
    if where is None:
        return plan
    if not isinstance(where, Mapping):
        raise InputError(f'where is {quote(where)}; give a mapping like {{"classes": 5}}')
    keys = cell_keys(plan)
    swept = swept_values(plan.definitions)
    cells = list(plan.cells.values())
    names = list(plan.names)
    filters = list(plan.filters)
    for typed, wanted in where.items():
        key = str(typed) if typed in (*keys, *swept) else str(typed).lower()
        if key in keys:
            values = _matching(key, wanted, values_under(plan, key))
            cells = [cell for cell in cells if value_of(cell.parameters, key) in values]
        elif key in swept:  # a strategy without that parameter stays
            values = _matching(key, wanted, list(dict.fromkeys(swept[key].values())))
            names = [name for name in names if swept[key].get(name, values[0]) in values]
        elif key == "strategy":
            values = [stored_name(plan, choice) for choice in _listed(key, wanted)]
            names = [name for name in names if name in values]
        else:
            raise InputError("where: " + unknown("column", key, [*keys, "strategy", *swept]))
        filters.append(f"{key} = {' or '.join(map(str, values))}")
    if not cells or not names:
        raise InputError(f"where: nothing has {' and '.join(filters)}; leave one of them out")
    return replace(
        plan,
        cells={cell.label: cell for cell in cells},
        definitions={name: plan.definitions[name] for name in names},
        filters=tuple(filters),
    )


def values_under(plan: Plan, key: str) -> list[Any]:
    """Returns the values that the cells have for one of the `cell_keys`, in their order."""
    values = {value_of(cell.parameters, key) for cell in plan.cells.values()}
    return sorted(values, key=lambda value: rank_under(key, value))


def _listed(key: str, wanted: Any) -> list[Any]:
    values = as_list(wanted)
    if not values:
        raise InputError(f"where: {key} has an empty list; give at least one value")
    if key in ("cuts", "groups") and all(type(value) is int for value in values):
        return [values]  # [2, 4] is one explicit list, as in a grid
    return values


def _matching(key: str, wanted: Any, present: Sequence[Any]) -> list[Any]:
    """Returns the values that are meant, as the run has them."""
    values = []
    for typed in _listed(key, wanted):
        spellings = _spellings(key, typed)
        matches = [value for value in present if spellings & _spellings(key, value)]
        if not matches:
            choices = [str(value) for value in present]
            raise InputError(f"where {key}: " + unknown("value", str(typed), choices))
        values += matches
    return list(dict.fromkeys(values))


def _spellings(key: str, value: Any) -> set[object]:
    """Returns forms of a value, of which two spellings of the same thing share one."""
    readers: list[Callable[[Any], object]] = [float, lambda text: str(text).replace(" ", "")]
    if key in families.FAMILIES:
        readers.append(lambda text: families.canonical(key, text).replace(" ", ""))
    if key == "setup":
        readers.append(Setup.read)
    forms: set[object] = {"none"} if value is None else set()
    for read in readers:
        with suppress(ValueError, TypeError, InputError):
            forms.add(read(value))
    return forms


def _against(plan: Plan, whole: Plan, baseline: Choice) -> Plan:
    """Returns the plan with one of the run's strategies as its baseline."""
    baselines = {cell.baseline for cell in plan.cells.values()}
    if isinstance(baseline, str) and baselines == {baseline}:
        return plan
    if isinstance(baseline, str) and baseline in baselines - set(whole.names):
        raise InputError(
            f"baseline: only some cells have {baseline}; choose those with where, or name one of "
            "the strategies"
        )
    with located("baseline"):
        name = stored_name(whole, baseline)
    if baselines == {name}:
        return plan
    if not plan.has_rows:
        raise InputError(
            "the run kept only a summary, so it has no costs to divide by another baseline. "
            "compare still gives the differences between its strategies"
        )
    cells = {
        label: replace(cell, baseline=name, is_rebased=True) for label, cell in plan.cells.items()
    }
    return replace(plan, baseline=name, cells=cells)
