"""Which of our values each argument of a user's function gets."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from ssclass.schemas.calls import head_of
from ssclass.schemas.errors import InputError

NAMES = ("costs", "probs", "cuts", "untested", "ones")  # an order takes the first three
_SPELLINGS = {name: name for name in NAMES} | {"cost": "costs", "cut": "cuts", "score": "score"}
_SPELLINGS |= dict.fromkeys(["weights", "weight", "points"], "weights")
_SPELLINGS |= dict.fromkeys(["prob", "probability", "probabilities"], "probs")


@dataclass(frozen=True)
class Binding:
    is_rule: bool
    positional: tuple[str, ...]
    keywords: Mapping[str, str] = field(default_factory=dict)  # our name, by the function's
    # What stands for the weights where there are none, if the function has its own default.
    defaults: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        return *self.positional, *self.keywords.values()

    def call(self, function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
        keywords = {theirs: values[ours] for theirs, ours in self.keywords.items()}
        return function(*[values[name] for name in self.positional], **keywords)

    def by_place(self) -> "Binding":
        """As version 1 of the algorithms called every function."""
        names = [name for name in self.names if name != "weights"]
        is_same = [name.replace("score", "ones") for name in names] == [*NAMES[: len(names)]]
        is_new = "weights" in self.names and not self.defaults
        return self if is_same or is_new else Binding(self.is_rule, NAMES[: len(names)])


def bind(function: Callable[..., Any], title: str, preset: Collection[str] = ()) -> Binding:
    """An argument with one of our names gets that value. The others get the rest, in order."""
    try:
        every = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(f"{title} does not say what it takes; wrap it in a function") from None
    required = [each.name for each in every if each.default is each.empty]
    spellings = _SPELLINGS | ({"c": "costs", "p": "probs"} if {"c", "p"} <= {*required} else {})
    plain = [each for each in every if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    exact = {*NAMES, "weights", *["score"] * all(each.name != "ones" for each in plain)} - {*preset}
    owners: dict[str, str] = {}  # the function's name, by ours
    for each in sorted(plain, key=lambda each: each.name not in exact):
        if each.name in exact or (each.name in required and each.name.lower() in spellings):
            owners.setdefault(spellings[each.name.lower()], each.name)
    others = [e.name for e in plain if e.name in required and e.name not in owners.values()]
    rest = [each.name for each in every if each.kind is each.VAR_POSITIONAL]
    count = len({*required} - {owners.get("weights")})
    is_rule = any(owners.get(name) in required for name in (*NAMES[3:], "score")) or (
        bool(others or rest) and count == len(NAMES)
    )
    ours = [*NAMES] if is_rule else [*NAMES[:3]]
    if is_rule and "score" in owners:
        ours = [*ours[: 4 + ("ones" in owners)], "score"]
    left = [name for name in ours if name not in owners]
    is_spread = bool(rest) and count == len(ours) and len(others) < len(left)
    if not is_spread and (len(others) not in (0, len(left)) or len(owners) + len(others) < 3):
        raise InputError(
            f"{title} takes {len(required)} arguments; write f(costs, probs, cuts) for an order, "
            "or f(costs, probs, cuts, untested, ones) for an adaptive rule. Give any other "
            "argument a value, like f(alpha=0.5)"
        )
    given = {owners[name]: name for name in (*ours, "weights") if name in owners}
    given |= zip(others, left, strict=False)
    positional = []
    for each in plain:
        if each.name not in given or each.kind is each.KEYWORD_ONLY:
            break
        positional.append(given.pop(each.name))
    defaults = {e.name: e.default for e in plain if e.name == "weights" and e.name not in required}
    return Binding(is_rule, (*positional, *left[len(others) :] * is_spread), given, defaults)


def without_weights(binding: Binding, name: str) -> str | None:
    """Why the function cannot be asked about a weighted instance, with the line that could."""
    names = [each for each in binding.names if each != "ones"]
    if {"weights", "score"} & {*names} and "ones" not in binding.names:
        return None
    wanted = dict.fromkeys([*names, "weights", *["score"] * binding.is_rule])
    function = head_of(name).rpartition(":")[2]
    line = f"def {function if function.isidentifier() and function != 'lambda' else 'f'}"
    lack = "counts ones, not points" if "ones" in binding.names else "does not take the weights"
    return f"{lack}, and there are weights here. Write: {line}({', '.join(wanted)})"
