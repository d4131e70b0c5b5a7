"""From what names a strategy to the strategy. Nothing further in looks a name up."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.code import fingerprint, read_code
from ssclass.schemas import calls
from ssclass.schemas.calls import Call
from ssclass.schemas.choices import Choice, Choices, Definition, definition, label_for, labelled
from ssclass.schemas.errors import InputError, nearest, quote, with_example
from ssclass.schemas.limits import MAX_STRATEGIES
from ssclass.workers.strategies.custom import from_own
from ssclass.workers.strategies.own import Own
from ssclass.workers.strategies.parametric import PARAMETRIC
from ssclass.workers.strategies.registry import ALGORITHMS, BUILT_IN, built_in
from ssclass.workers.strategies.strategy import Strategy, relabelled


def is_users(name: str) -> bool:
    return Call(calls.head_of(name)).is_users


def own_functions(source: Definition, *, pin: bool) -> list[Own]:
    """One for each combination of the parameters. The name of a file loses its folder."""
    if not isinstance(source, str):
        return [Own.of(source).pinned() if pin else Own.of(source)]
    file, _, function = calls.head_of(source).rpartition(":")
    if not file or not function.strip().isidentifier():
        raise InputError(f"{quote(source)} names no function; write file.py:function")
    if (sweep := calls.sweep(source))[0].args:
        raise InputError(f"{quote(source)}: give parameters by name, like {function}(alpha=0.5)")
    code = read_code(file, function.strip())
    known = fingerprint(code)
    return [Own.from_file(code, call.keywords, known) for call in sweep]


def _is_taken(label: str) -> bool:
    return label in BUILT_IN or label.lower() == "auto" or calls.head_of(label) in PARAMETRIC


def _expanded(label: str, source: Definition, algorithms: int, pin: bool) -> Iterator[Strategy]:
    sweep = calls.sweep(source) if isinstance(source, str) else [Call("")]
    labels = [label] if len(sweep) == 1 else [str(replace(c, head=label)) for c in sweep]
    if isinstance(source, str) and not is_users(source):
        for call, name in zip(sweep, labels, strict=True):
            found = built_in(str(call), algorithms)
            yield found if label in (source, found.name) else relabelled(found, name)
        return
    for own, name in zip(own_functions(source, pin=pin), labels, strict=True):
        if callable(source) and name == own.name and _is_taken(name):
            log.warning(f"Your function {name} is called my-{name}, since {name} is built in.")
            name = f"my-{name}"
        yield from_own(own if label == source else replace(own, name=name), algorithms)


def _resolve(
    chosen: Mapping[str, Definition], algorithms: int, pin: bool, found: dict[str, Strategy]
) -> list[Strategy]:
    """Each once. `found` has those of earlier calls, and gains these."""
    names = {}
    for label, source in chosen.items():
        for each in _expanded(label, source, algorithms, pin):
            if each.definition and _is_taken(each.name):
                raise InputError(f"the label {quote(each.name)} is built in; choose another")
            other = names[each.name] = found.setdefault(each.name, each)
            if other is not each and _meaning(other) != _meaning(each):
                raise InputError(
                    f"two different files or functions are called {each.name}; rename one, or give "
                    "them labels"
                )
            if len(names) > MAX_STRATEGIES:
                raise InputError(f"there are over {MAX_STRATEGIES} strategies; give fewer")
    return list(names.values())


def _meaning(strategy: Strategy) -> object:
    return strategy.digest() if strategy.digest else strategy.definition


def _only(found: list[Strategy]) -> Strategy:
    if len(found) != 1:
        raise InputError(f"{len(found)} strategies are given where one belongs; choose one")
    return found[0]


def resolve(choices: Choices, algorithms: int = ALGORITHMS) -> list[Strategy]:
    return _resolve(labelled(choices), algorithms, False, {})


def resolve_one(choice: Choice) -> Strategy:
    return _only(resolve([definition(choice)]))


def resolve_comparison(
    strategies: Choices,
    baseline: Choice,
    algorithms: int = ALGORITHMS,
    *,
    known: Mapping[str, Definition] | None = None,
    pin: bool = False,
) -> tuple[tuple[Strategy, ...], Strategy | None]:
    """Each strategy once, and the baseline unless it is "auto". `pin` readies them to travel."""
    chosen, against, found = labelled(strategies, known), definition(baseline), {}  # type: ignore[var-annotated]
    ours = tuple(_resolve(chosen, algorithms, pin, found))
    label = against if isinstance(against, str) else label_for(against, chosen)
    if label == against and label.strip().lower() == "auto":
        return ours, None
    source = {**(known or {}), **chosen}.get(label, against)
    if isinstance(source, str) and not is_users(source):
        label = source  # a built-in baseline keeps its own name
    return ours, _only(_resolve({label: source}, algorithms, pin, found))


def with_suggestion(error: InputError, names: tuple[str, ...], baseline: str) -> InputError:
    """Adds the study's line, mended, if a name in it is unknown."""

    def mended(name: str) -> str:
        if not str(error).startswith(f"unknown strategy {quote(calls.head_of(name))}"):
            return name
        near = nearest(calls.head_of(name), [*BUILT_IN, *PARAMETRIC], 0) or "rr2"
        return PARAMETRIC[near].example if near in PARAMETRIC else near

    if (better := tuple(map(mended, names))) != names:
        listed = ", ".join(f'"{Path(name).name}"' for name in better)
        return InputError(with_example(error, f"strategies = [{listed}]"))
    if mended(baseline) != baseline:
        return InputError(with_example(error, f'baseline = "{mended(baseline)}"'))
    return error
