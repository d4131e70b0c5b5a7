"""Which of our values each argument of a user's function gets."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from inspect import Parameter
from types import CodeType
from typing import Any

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.naming.calls import head_of
from ssclass.schemas.problems import Problem
from ssclass.workers.functions import marks

NAMES = ("costs", "probs", "cuts", "untested", "ones")  # what an adaptive rule takes
EXTRAS = ("weights", "setup")  # which a function gets only by name, and which may have a default
LEVELS = ("chances", "levels")  # which it gets only if it needs both, by these names
_ORDER_NAMES = NAMES[:3]
_RULE_ONLY_NAMES = ("untested", "ones", "score")

# Our name for a value, by each name that a function may give it, in lower case.
_SPELLINGS = {
    "costs": "costs",
    "cost": "costs",
    "probs": "probs",
    "prob": "probs",
    "probability": "probs",
    "probabilities": "probs",
    "cuts": "cuts",
    "cut": "cuts",
    "untested": "untested",
    "ones": "ones",
    "score": "score",
    "weights": "weights",
    "weight": "weights",
    "points": "weights",
}


@dataclass(frozen=True)
class Binding:
    """How to call a user's function: which of our values go by place, and which by keyword."""

    is_rule: bool
    positional: tuple[str, ...]
    keywords: Mapping[str, str] = field(default_factory=dict)  # our name, by the function's
    # What stands for the extras that an instance lacks, if the function has its own defaults.
    defaults: Mapping[str, Any] = field(default_factory=dict, compare=False)
    is_quantity: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """Our names for all the values that the function gets."""
        return *self.positional, *self.keywords.values()

    @property
    def takes_levels(self) -> bool:
        """Whether the function gets the chances and the points of each test's levels."""
        return "levels" in self.names

    def adapter(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, Any] | None = None,
        *,
        extras: Collection[str],
    ) -> Callable[..., Any]:
        """Returns a function of (costs, probs, cuts, weights, setup, untested, score).

        If this one `takes_levels`, then chances and levels follow. That function calls this one, on
        instances that have these `extras`. It is written out as source, so that Numba can compile
        it. Only names go into that text.
        """
        values = {name: name for name in self.names} | {"ones": "score"}
        scope = {"__name__": __name__, "function": function}
        for name in set(self.defaults) - set(extras):
            values[name] = f"default_{name}"
            scope[f"default_{name}"] = self.defaults[name]
        arguments = [values[name] for name in self.positional]
        arguments += [f"{theirs}={values[ours]}" for theirs, ours in self.keywords.items()]
        for number, (name, value) in enumerate((parameters or {}).items()):
            if not name.isidentifier():
                raise InputError(f"{quote(name)} cannot be the name of a parameter")
            if name not in self.keywords:
                arguments.append(f"{name}=parameter_{number}")
                scope[f"parameter_{number}"] = value
        code = _adapter_code(", ".join(arguments), takes_levels=self.takes_levels)
        return eval(code, scope)  # type: ignore[no-any-return]


@cache
def _adapter_code(arguments: str, *, takes_levels: bool) -> CodeType:
    ours = "costs, probs, cuts, weights, setup, untested, score"
    if takes_levels:
        ours += ", chances, levels"
    source = f"lambda {ours}: function({arguments})"
    return compile(source, "<adapter>", "eval")


class _Signature:
    """The parameters of a user's function, sorted by whether their names are ones that we know."""

    def __init__(self, parameters: Collection[Parameter], preset: Collection[str]) -> None:
        starred = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        self.plain = {p.name: p for p in parameters if p.kind not in starred}
        self.has_star_args = any(p.kind is Parameter.VAR_POSITIONAL for p in parameters)
        # *args and **kwargs have no default, so they are among these.
        self.required = {p.name for p in parameters if p.default is Parameter.empty}
        self.matched = self._match(preset)  # the function's name, by ours
        self.unmatched = [
            name
            for name in self.plain
            if name in self.required and name not in self.matched.values()
        ]
        self.count_without_extras = len(
            self.required - set(map(self.matched.get, (*EXTRAS, *LEVELS)))
        )

    def _match(self, preset: Collection[str]) -> dict[str, str]:
        """Matches our exact names first. Another spelling counts only if it has no default."""
        exact = {*NAMES, *EXTRAS}
        if self.required.issuperset(LEVELS):
            exact.update(LEVELS)
        if "ones" not in self.plain:
            exact.add("score")
        matched = {name: name for name in self.plain if name in exact and name not in preset}

        spellings = dict(_SPELLINGS)
        if "c" in self.required and "p" in self.required:
            spellings.update(c="costs", p="probs")
        for name in self.plain:
            if name in self.required and name.lower() in spellings:
                matched.setdefault(spellings[name.lower()], name)
        return matched

    def is_rule(self) -> bool:
        """Tells an adaptive rule from an order by the parameters' names, or else their number."""
        if any(self.matched.get(name) in self.required for name in _RULE_ONLY_NAMES):
            return True
        if self.unmatched or self.has_star_args:
            return self.count_without_extras == len(NAMES)
        return False

    def offered_names(self) -> tuple[str, ...]:
        """Lists the values, other than the extras, that such a function can get."""
        if not self.is_rule():
            return _ORDER_NAMES
        if "score" not in self.matched:
            return NAMES
        if "ones" in self.matched:
            return (*NAMES, "score")
        return (*_ORDER_NAMES, "untested", "score")

    def defaults(self) -> dict[str, Any]:
        """Returns the defaults of the parameters that are named like the extras."""
        names = (name for name in EXTRAS if name in self.plain and name not in self.required)
        return {name: self.plain[name].default for name in names}


def bind(function: Callable[..., Any], title: str, preset: Collection[str] = ()) -> Binding:
    """Decides which value each argument gets.

    An argument with one of our names gets that value. The others get the rest, in order.
    `preset` names the arguments to which the user has already given a value.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(
            f"the arguments of {title} cannot be inspected; wrap it in a Python function"
        ) from None
    signature = _Signature(parameters, preset)
    matched = signature.matched
    unmatched = signature.unmatched
    offered = signature.offered_names()
    unclaimed = [name for name in offered if name not in matched]

    for_star_args = []
    if signature.has_star_args and signature.count_without_extras == len(offered):
        for_star_args = unclaimed[len(unmatched) :]
    is_ambiguous = len(unmatched) not in (0, len(unclaimed))
    takes_too_few = len(matched) + len(unmatched) < len(_ORDER_NAMES)
    is_quantity = marks.is_quantity(function)
    if is_quantity and (signature.is_rule() or (is_ambiguous and not for_star_args)):
        raise InputError(
            f"{title} is marked @quantity, but its arguments do not fit; write f(costs, probs, "
            "cuts), and add weights or setup if it needs them. Give any other argument a value, "
            "like f(alpha=0.5)"
        )
    if is_quantity and matched:
        takes_too_few = False
    if (is_ambiguous or takes_too_few) and not for_star_args:
        raise InputError(
            f"{title} takes {len(signature.required)} arguments; write f(costs, probs, cuts) for "
            "an order, or f(costs, probs, cuts, untested, ones) for an adaptive rule. Give any "
            "other argument a value, like f(alpha=0.5)"
        )

    keywords = {matched[name]: name for name in (*offered, *EXTRAS, *LEVELS) if name in matched}
    keywords.update(zip(unmatched, unclaimed, strict=False))
    # Values go by place up to the first parameter that we skip, and by keyword from there.
    positional = []
    for name, parameter in signature.plain.items():
        if name not in keywords or parameter.kind is Parameter.KEYWORD_ONLY:
            break
        positional.append(keywords.pop(name))
    positional += for_star_args
    defaults = signature.defaults()
    return Binding(signature.is_rule(), tuple(positional), keywords, defaults, is_quantity)


def extras_of(problem: Problem) -> tuple[str, ...]:
    """Returns the extras that the instances of a kind of problem have."""
    are_there = {"weights": problem.has_weights, "setup": problem.in_rounds}
    return tuple(name for name in EXTRAS if are_there[name])


def refusal(binding: Binding, name: str, problem: Problem) -> str | None:
    """Says why the function cannot take this kind of problem, if so, and what to write."""
    if problem.has_levels and not binding.takes_levels:
        return (
            "does not take the levels, but the instance has tests with more than two. "
            + _advice(binding, name, LEVELS, without=("probs", "weights"))
        )
    if problem.has_weights and (why := _without_weights(binding, name)):
        return why
    if problem.in_rounds and binding.is_quantity and "setup" not in binding.names:
        return "does not take the set-up cost, but the instance has one. Add setup to its arguments"
    return None


def _without_weights(binding: Binding, name: str) -> str | None:
    """Says why the function cannot take a weighted instance, and what to write. None if it can."""
    if "ones" in binding.names:
        problem = "takes the number of ones, not the weighted score"
    elif "weights" in binding.names or "score" in binding.names or binding.takes_levels:
        return None
    else:
        problem = "does not take the weights"
    more = () if binding.takes_levels else ("weights",)
    return f"{problem}, but the instance has weights. {_advice(binding, name, more)}"


def _advice(binding: Binding, name: str, more: Sequence[str], without: Sequence[str] = ()) -> str:
    """Shows the function's first line with some more arguments, and with the score for `ones`."""
    arguments = [argument for argument in binding.names if argument not in ("ones", *without)]
    arguments += [argument for argument in more if argument not in arguments]
    if binding.is_rule and "score" not in arguments:
        arguments.append("score")
    function = head_of(name).rpartition(":")[2]
    if not function.isidentifier() or function == "lambda":
        function = "f"
    return f"Write: def {function}({', '.join(arguments)})"
