"""A strategy: a name, and what it does on each kind of problem."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ssclass.schemas.errors import InputError
from ssclass.schemas.problems import Problem
from ssclass.workers.strategies.guarantees import Guarantee
from ssclass.workers.strategies.procedures import Procedure

QUANTITY = "quantity"  # the kind of a user's function that returns a number


def as_it_is(procedure: Procedure) -> Procedure:
    """Adapts a procedure that pays for its rounds by itself, as orders and rules do."""
    return procedure


@dataclass(frozen=True, kw_only=True, eq=False)
class Strategy:
    """Anything that has a cost on an instance: an order, a rule, a verifier or a baseline."""

    name: str
    kind: str
    about: str
    procedures: Mapping[Problem, Procedure]  # for the kinds of test, without a set-up cost
    in_rounds: Callable[[Procedure], Procedure] | None = as_it_is  # adapts those to a set-up cost
    refusals: Mapping[Problem, str] = field(default_factory=dict)  # why not, and what to do
    fallback: "Strategy | None" = None  # the baseline of an instance whose cost is NaN
    is_lower_bound: bool = False  # on `opt`
    definition: str | None = None  # the name that a label stands for
    function: object = None  # the user's, if it is not built in
    digest: Callable[[], str] | None = None  # of that function
    recipe: tuple[Callable[..., "Strategy"], tuple[Any, ...]] | None = None

    @cached_property
    def _known(self) -> Mapping[Problem, Procedure]:
        known = dict(self.procedures)
        if self.in_rounds:
            for problem, procedure in self.procedures.items():
                proven = procedure.proven.in_rounds if procedure.proven else None
                known[problem.with_setup] = replace(self.in_rounds(procedure), proven=proven)
        return {problem: known[problem] for problem in known if problem not in self.refusals}

    def knows(self, problem: Problem) -> bool:
        """Says whether it is defined on this kind of problem."""
        return problem in self._known

    def on(self, problem: Problem) -> Procedure:
        """Returns what it does on this kind of problem, or refuses a kind that it lacks."""
        if not self.knows(problem):
            why = self.refusals.get(problem, f"is not defined {problem.value}")
            raise InputError(f"{self.name} {why}")
        return self._known[problem]

    def guarantee(self, problem: Problem) -> Guarantee | None:
        """Returns what is proven about it on this kind of problem, if anything."""
        return self.on(problem).proven if self.knows(problem) else None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the strategy as the call that makes it."""
        assert self.recipe
        return self.recipe


def relabelled(strategy: Strategy, label: str) -> Strategy:
    """Returns a built-in strategy under another name."""
    recipe = (relabelled, (strategy, label))
    return replace(strategy, name=label, definition=strategy.name, recipe=recipe)


def digests(strategies: Iterable[Strategy]) -> dict[str, str]:
    """Returns the hashes of those that are users' functions, by name."""
    return {strategy.name: strategy.digest() for strategy in strategies if strategy.digest}
