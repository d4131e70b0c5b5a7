"""Strategies that differ only in a parameter, like power(alpha=0.5) and power(alpha=1)."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from ssclass.schemas.naming import calls
from ssclass.workers.strategies.parametric import PARAMETRIC

# A line holds the strategies that differ in nothing else. It maps the values to their names.
SweepLine: TypeAlias = dict[Any, str]
Sweep: TypeAlias = dict[str, SweepLine]


def _call(definition: str) -> calls.Call:
    """Returns a strategy's definition with every value under its name, as a number or a text."""
    call = calls.parameters(definition)
    names = PARAMETRIC[call.head].parameters if call.head in PARAMETRIC else ()
    keywords = dict(zip(names, call.args, strict=False)) | dict(call.keywords)
    return calls.Call(call.head, (), keywords)


def _number_or_text(value: Any) -> Any:
    return value if type(value) in (int, float) else str(value)


def sweeps(definitions: Mapping[str, str]) -> dict[str, Sweep]:
    """Returns a sweep for each parameter that varies between these strategies."""
    lines: dict[tuple[str, str], SweepLine] = defaultdict(dict)
    for strategy, definition in definitions.items():
        call = _call(definition)
        for key, value in call.keywords.items():
            others = {other: fixed for other, fixed in call.keywords.items() if other != key}
            lines[key, str(replace(call, keywords=others))][_number_or_text(value)] = strategy
    varied: dict[str, Sweep] = defaultdict(dict)
    for (key, title), line in lines.items():
        if len(line) > 1:
            varied[key][_as_labelled(title, line)] = line
    return dict(varied)


def _as_labelled(title: str, line: SweepLine) -> str:
    """Returns the title of a sweep's line, under the sweep's label if it was given one."""
    heads = {calls.head_of(name) for name in line.values()}
    if len(heads) > 1:
        return title
    return heads.pop() + title.removeprefix(calls.head_of(title))


def swept_values(definitions: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """For each parameter that varies, returns its value in each strategy that has it."""
    values: dict[str, dict[str, Any]] = {key: {} for key in sweeps(definitions)}
    for strategy, definition in definitions.items():
        for key, value in _call(definition).keywords.items():
            if key in values:
                values[key][strategy] = _number_or_text(value)
    return values
