"""The ways to say which strategies are meant: names, functions, orders, and labels for them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from numbers import Integral
from typing import Any, TypeAlias

from ssclass.schemas.calls import Call, name_of
from ssclass.schemas.errors import InputError, quote

Definition: TypeAlias = str | Callable[..., Any]
Choice: TypeAlias = Definition | Sequence[int]
Choices: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice]


def _items(value: Any) -> list[Any]:
    is_several = isinstance(value, Iterable) and getattr(value, "shape", None) != ()
    return list(value) if is_several and not isinstance(value, str | bytes | Mapping) else [value]


def _is_order(items: Sequence[Any]) -> bool:
    return bool(items) and all(isinstance(i, Integral) and not isinstance(i, bool) for i in items)


def definition(choice: Any) -> Definition:
    if isinstance(choice, str) or callable(choice):
        return choice  # type: ignore[no-any-return]
    if not isinstance(choice, Integral) and _is_order(items := _items(choice)):
        return str(Call("order", tuple(map(int, items))))
    raise InputError(
        f'{quote(choice)} is not a strategy; give a name like "rr2", a function, or an order as a '
        "list of indices"
    )


def label_for(function: Callable[..., Any], taken: Mapping[str, Definition]) -> str:
    """Its name, with a number if another function has that."""
    if own := next((label for label, other in taken.items() if other is function), None):
        return own
    names = (name_of(function) + f"-{number}" * (number > 1) for number in count(1))
    return next(name for name in names if name not in taken)


def labelled(choices: Any, known: Mapping[str, Definition] | None = None) -> dict[str, Definition]:
    """A name without a label is its own label, unless `known` defines it."""
    if isinstance(choices, Mapping):
        for label in choices:
            if not isinstance(label, str) or not 0 < len(label.strip()) <= 200:
                raise InputError(f"the label {quote(label)} must be a text of 1 to 200 characters")
        return {label: definition(choice) for label, choice in choices.items()}
    items = _items(choices)
    is_one_order = _is_order(items) and not isinstance(choices, Integral)
    wanted = [*map(definition, [items] if is_one_order else items)]
    taken = {each: (known or {}).get(each, each) for each in wanted if isinstance(each, str)}
    found = {}
    for each in wanted:
        label = each if isinstance(each, str) else label_for(each, taken)
        found[label] = taken.setdefault(label, each)
    return found
