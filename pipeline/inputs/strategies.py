"""From what names a strategy to the strategy. Nothing further in looks a name up."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.code import fingerprints, read_code
from ssclass.schemas.errors import InputError, nearest, quote, with_example
from ssclass.schemas.limits import MAX_STRATEGIES
from ssclass.schemas.naming import calls
from ssclass.schemas.naming.calls import Call
from ssclass.schemas.naming.choices import (
    Choice,
    Choices,
    Definition,
    definition,
    label_for,
    labelled,
)
from ssclass.workers.functions.as_strategy import as_strategy
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.strategies.parametric import PARAMETRIC
from ssclass.workers.strategies.registry import BUILT_IN, NEWER_NAMES, UnknownStrategyError, of_call
from ssclass.workers.strategies.strategy import Strategy, relabelled

# Both words stand for `opt` on some instances, and for `lower-bound` on the others.
Baseline: TypeAlias = Strategy | Literal["auto", "best"]


def is_users(name: str) -> bool:
    """Says whether a name is that of a function in a user's file."""
    return Call(calls.head_of(name)).is_users


def user_functions(source: Definition, *, pin: bool) -> list[UserFunction]:
    """Returns a function for each combination of the parameters. A file's name loses its folder.

    `pin` readies a Python function to travel to workers.
    """
    if not isinstance(source, str):
        function = UserFunction.of(source)
        return [function.pinned() if pin else function.without_stale_code()]
    file, _, name = calls.head_of(source).rpartition(":")
    if not file or not name.strip().isidentifier():
        raise InputError(f"{quote(source)} names no function; write file.py:function")
    sweep = calls.sweep(source)
    if sweep[0].args:
        raise InputError(f"{quote(source)}: give parameters by name, like {name}(alpha=0.5)")
    code = read_code(file, name.strip())
    hashes = fingerprints(code)
    read_at = time.time_ns()
    return [UserFunction.from_file(code, call.keywords, hashes, read_at) for call in sweep]


def resolve(choices: Choices) -> list[Strategy]:
    """Returns each of the chosen strategies once."""
    return _Resolver(pin=False).resolve(labelled(choices))


def resolve_one(choice: Choice) -> Strategy:
    """Returns one strategy, and refuses a sweep."""
    return _only(resolve([definition(choice)]))


def resolve_comparison(
    strategies: Choices,
    baseline: Choice,
    *,
    known: Mapping[str, Definition] | None = None,
    pin: bool = False,
) -> tuple[tuple[Strategy, ...], Baseline]:
    """Returns each strategy once, and the baseline.

    `known` defines labels, and `pin` readies Python functions to travel to workers.
    """
    resolver = _Resolver(pin)
    chosen = labelled(strategies, known)
    against = definition(baseline)
    resolved = tuple(resolver.resolve(chosen))
    if isinstance(against, str) and against.strip().lower() == "auto":
        return resolved, "auto"
    label = against if isinstance(against, str) else label_for(against, chosen)
    source = {**(known or {}), **chosen}.get(label, against)
    if isinstance(source, str) and source.strip().lower() == "best":  # and is nobody's label
        return resolved, "best"
    if isinstance(source, str) and not is_users(source):
        label = source  # a built-in baseline keeps its own name
    return resolved, _only(resolver.resolve({label: source}))


@dataclass
class _Resolver:
    """Sees to it that a name means the same in all the calls of one command."""

    pin: bool
    _by_name: dict[str, Strategy] = field(default_factory=dict)

    def resolve(self, chosen: Mapping[str, Definition]) -> list[Strategy]:
        resolved = {}
        for label, source in chosen.items():
            for strategy in self._expand(label, source):
                resolved[strategy.name] = self._register(strategy)
                if len(resolved) > MAX_STRATEGIES:
                    raise InputError(f"there are over {MAX_STRATEGIES} strategies; give fewer")
        return list(resolved.values())

    def _register(self, strategy: Strategy) -> Strategy:
        name = strategy.name
        if strategy.definition and is_taken(name):
            raise InputError(f"the label {quote(name)} is a built-in name; choose another")
        first = self._by_name.setdefault(name, strategy)
        if first is not strategy and _meaning(first) != _meaning(strategy):
            raise InputError(
                f"two different files or functions are called {name}; rename one, or give them "
                "labels"
            )
        return first

    def _expand(self, label: str, source: Definition) -> Iterator[Strategy]:
        """Yields a strategy for each member of a sweep. Their labels gain the parameters."""
        sweep = calls.sweep(source) if isinstance(source, str) else []
        names = [label]
        if len(sweep) > 1:
            names = [str(replace(call, head=label)) for call in sweep]
        if sweep and not sweep[0].is_users:
            for call, name in zip(sweep, names, strict=True):
                strategy = of_call(call)
                yield strategy if label in (source, strategy.name) else relabelled(strategy, name)
            return
        for function, name in zip(user_functions(source, pin=self.pin), names, strict=True):
            if callable(source) and name == function.name and is_taken(name):
                log.warning(f"Your function {name} is called my-{name}, since {name} is built in.")
                name = f"my-{name}"
            yield as_strategy(function if label == source else replace(function, name=name))


def is_taken(label: str) -> bool:
    """Says whether a label is a built-in name that no user's strategy can have."""
    is_reserved = label in BUILT_IN and label not in NEWER_NAMES
    return is_reserved or label.lower() == "auto" or calls.head_of(label) in PARAMETRIC


def _meaning(strategy: Strategy) -> object:
    return strategy.digest() if strategy.digest else strategy.definition


def _only(strategies: list[Strategy]) -> Strategy:
    if len(strategies) != 1:
        raise InputError(f"{len(strategies)} strategies are given where one belongs; choose one")
    return strategies[0]


def with_suggestion(
    error: UnknownStrategyError, names: tuple[str, ...], baseline: str
) -> InputError:
    """Adds the study's line, mended."""

    def mended(name: str) -> str:
        if calls.head_of(name) != error.head:
            return name
        near = nearest(error.head, [*BUILT_IN, *PARAMETRIC], 0) or "rr2"
        return PARAMETRIC[near].example if near in PARAMETRIC else near

    mended_names = tuple(map(mended, names))
    if mended_names != names:
        listed = ", ".join(f'"{Path(name).name}"' for name in mended_names)
        return InputError(with_example(error, f"strategies = [{listed}]"))
    if mended(baseline) != baseline:
        return InputError(with_example(error, f'baseline = "{mended(baseline)}"'))
    return error
