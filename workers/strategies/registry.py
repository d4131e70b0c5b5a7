"""Finds a built-in strategy by its name. Every command looks them up here."""

from dataclasses import replace
from functools import lru_cache

from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Shape
from ssclass.schemas.naming import calls
from ssclass.schemas.naming.calls import Call
from ssclass.workers.effort import basics
from ssclass.workers.strategies.baselines import BASELINES
from ssclass.workers.strategies.orders import ORDERS
from ssclass.workers.strategies.parametric import PARAMETRIC
from ssclass.workers.strategies.rules import RULES
from ssclass.workers.strategies.strategy import Strategy, relabelled

_AS_THE_PAPER_SPELLS = {
    "rr": "rr3",
    "p0": "zeros-first",
    "p1": "ones-first",
    "pc": "cheapest-first",
}
# Users could give these names to their own strategies before they were built in, and still can.
NEWER_NAMES = ("soft", "split-bound", "two-covers")


class UnknownStrategyError(InputError):
    """No built-in strategy has this name."""

    def __init__(self, head: str) -> None:
        super().__init__(head)
        self.head = head

    def __str__(self) -> str:
        return f"{unknown('strategy', self.head, {**BUILT_IN, **PARAMETRIC})}, or file.py:function"


@lru_cache(maxsize=256)
def built_in(name: str) -> Strategy:
    """Returns the strategy that a name like "rr2" or "knapsack(2)" stands for."""
    sweep = calls.sweep(name)
    if len(sweep) > 1:
        raise InputError(
            f"{quote(name)} stands for {len(sweep)} strategies, but only one can go here; give "
            "each parameter one value"
        )
    return of_call(sweep[0])


def of_call(call: Call) -> Strategy:
    """Returns the strategy that a name stands for, once that has been parsed."""
    head = call.head.lower().replace("_", "-")
    head = _AS_THE_PAPER_SPELLS.get(head, head)
    has_values = bool(call.args or call.keywords)
    if head in BUILT_IN and not has_values:
        return BUILT_IN[head]
    if head in PARAMETRIC:
        kind = PARAMETRIC[head]
        return _ready_to_travel(kind.make(*kind.values(call)))
    if head in BUILT_IN:
        raise InputError(f"{head} takes no parameters; these do: {', '.join(PARAMETRIC)}")
    raise UnknownStrategyError(call.head)


def _ready_to_travel(strategy: Strategy) -> Strategy:
    """Returns the strategy with its recipe, by which a worker makes it again from its name."""
    return replace(strategy, recipe=(built_in, (strategy.name,)))


BUILT_IN = {strategy.name: _ready_to_travel(strategy) for strategy in ORDERS + RULES + BASELINES}


def stand_in(name: str) -> Strategy:
    """Returns a cheap order under this name. It holds the place of costs that come from a file."""
    return relabelled(BUILT_IN["random"], name)


def is_lower_bound(name: str) -> bool:
    """Says whether a baseline of this name only bounds `opt` from below."""
    return name in BUILT_IN and BUILT_IN[name].is_lower_bound


def automatic_baseline(shape: Shape) -> str:
    """Returns what "auto" means in a study. Published studies rely on it, so it never changes."""
    work = basics.opt_without_dominance(shape)
    is_cheap = shape.has_formula or (not work.refusal and work.seconds <= 0.001)
    return "opt" if is_cheap else "lower-bound"
