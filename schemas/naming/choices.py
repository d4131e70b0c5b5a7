"""The ways to say which strategies are meant: names, functions, orders, and labels for them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.naming.calls import Call, name_of

Definition: TypeAlias = str | Callable[..., Any]
Choice: TypeAlias = Definition | Sequence[int]
Choices: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice]


def _items(value: Any) -> list[Any]:
    """Returns the items of a collection. Anything else is a single item."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [value]
    if getattr(value, "shape", None) == ():  # a NumPy array of no dimensions
        return [value]
    return list(value)


def _is_order(items: Sequence[Any]) -> bool:
    if not items:
        return False
    return all(isinstance(item, Integral) and not isinstance(item, bool) for item in items)


def definition(choice: Any) -> Definition:
    """Returns a name or a function as it is, and an order as a name like "order(2, 0, 1)"."""
    if isinstance(choice, str) or callable(choice):
        return choice  # type: ignore[no-any-return]
    items = _items(choice)
    if _is_order(items) and not isinstance(choice, Integral):
        return str(Call("order", tuple(map(int, items))))
    raise InputError(
        f'{quote(choice)} is not a strategy; give a name like "rr2", a function, or an order as a '
        "list of indices"
    )


def label_for(function: Callable[..., Any], taken: Mapping[str, Definition]) -> str:
    """Returns the label that a function has, or else its name, numbered if that is taken."""
    for label, other in taken.items():
        if other is function:
            return label
    name = name_of(function)
    label = name
    number = 1
    while label in taken:
        number += 1
        label = f"{name}-{number}"
    return label


def labelled(choices: Any, known: Mapping[str, Definition] | None = None) -> dict[str, Definition]:
    """Returns the definition of each chosen strategy, by its label.

    A name that comes without a label is its own label. It stands for itself, unless `known`
    defines it.
    """
    if isinstance(choices, Mapping):
        for label in choices:
            if not isinstance(label, str) or not 0 < len(label.strip()) <= 200:
                raise InputError(f"the label {quote(label)} must be a text of 1 to 200 characters")
        return {label: definition(choice) for label, choice in choices.items()}
    if known is None:
        known = {}
    items = _items(choices)
    if _is_order(items) and not isinstance(choices, Integral):
        items = [items]  # [2, 0, 1] is one strategy, not three
    wanted = [definition(item) for item in items]

    # Names keep their labels, so a function of the same name is the one that gets a number.
    taken = {name: known.get(name, name) for name in wanted if isinstance(name, str)}
    definitions = {}
    for strategy in wanted:
        if isinstance(strategy, str):
            label = strategy
        else:
            label = label_for(strategy, taken)
            taken[label] = strategy
        definitions[label] = taken[label]
    return definitions
