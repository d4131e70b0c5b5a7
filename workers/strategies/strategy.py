"""A strategy: a name, and what it does on each kind of problem."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.problems import Problem
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.effort import basics, rationals
from ssclass.workers.effort.model import Effort, Estimate
from ssclass.workers.exact.rounds import Schedule
from ssclass.workers.exact.rules import AnyRule
from ssclass.workers.states import Rule
from ssclass.workers.strategies.guarantees import Guarantee

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator

QUANTITY = "quantity"  # the kind of a user's function that returns a number


@dataclass(frozen=True)
class Probe:
    """Measures work that depends on more than the shape, by counting and never by a clock."""

    is_needed: Callable[[Shape], bool]
    measure: Callable[[Batch], Effort]  # of a batch of one instance


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """What a strategy does on one kind of problem.

    A function of a `Batch` works in doubles. Its twin takes one `Instance` in normal form, and
    works in rationals.
    """

    cost: Callable[[Batch], Floats]  # NaN where an instance is past a budget
    twin: Callable[[Instance], Fraction]
    effort: Estimate
    proven: Guarantee | None = None

    # Only an order has these.
    order: Callable[[Batch], Ints] | None = None
    starts: Callable[[Batch], Flags | None] | None = None  # of its rounds, by place, if it has any
    twin_order: Callable[[Instance], Schedule] | None = None

    # Only an adaptive rule has this, if its choice depends on nothing but the state.
    rule: Callable[[Batch], Rule] | None = None

    # Only what can be carried out, test by test, has these.
    twin_rule: Callable[[Instance], AnyRule] | None = None
    simulator: Callable[[Batch], "Simulator"] | None = None
    sampling_effort: Estimate = basics.order_sampling

    # Only a cost that is a sum over the classes has these. Some have only the twin.
    class_costs: Callable[[Batch], Floats] | None = None  # (m, classes); NaN past a budget
    twin_class_costs: Callable[[Instance], list[Fraction]] | None = None

    # These replace what would follow from `effort`.
    probe: Probe | None = None
    twin_limit: Callable[[Shape, int, Instance | None], str | None] | None = None

    @property
    def can_be_run(self) -> bool:
        """Whether it can be carried out. A bound, a verifier or a quantity cannot."""
        return self.twin_rule is not None

    def twin_refusal(self, shape: Shape, bits: int, instance: Instance | None = None) -> str | None:
        """Says why the twin cannot follow, if the probabilities have this many bits in all."""
        scores_that_occur = min(shape.weight, 2 ** min(shape.n, 64))
        shape = replace(shape, weight=scores_that_occur)
        if self.twin_limit:
            return self.twin_limit(shape, bits, instance)
        return rationals.refusal(self.effort(shape), shape, bits)


@dataclass(frozen=True, kw_only=True, eq=False)
class Strategy:
    """Anything that has a cost on an instance: an order, a rule, a verifier or a baseline."""

    name: str
    kind: str
    about: str
    procedures: Mapping[Problem, Procedure]
    refusals: Mapping[Problem, str] = field(default_factory=dict)  # why not, and what to do
    fallback: "Strategy | None" = None  # the baseline of an instance whose cost is NaN
    is_lower_bound: bool = False  # on `opt`
    definition: str | None = None  # the name that a label stands for
    function: object = None  # the user's, if it is not built in
    digest: Callable[[], str] | None = None  # of that function
    recipe: tuple[Callable[..., "Strategy"], tuple[Any, ...]] | None = None

    def on(self, problem: Problem) -> Procedure:
        """Returns what it does on this kind of problem, or refuses a kind that it lacks."""
        if problem not in self.procedures:
            why = self.refusals.get(problem, f"is not defined {problem.value}")
            raise InputError(f"{self.name} {why}")
        return self.procedures[problem]

    def guarantee(self, problem: Problem) -> Guarantee | None:
        """Returns what is proven about it on this kind of problem, if anything."""
        procedure = self.procedures.get(problem)
        return procedure.proven if procedure else None

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to a worker as the call that makes it."""
        assert self.recipe
        return self.recipe


def relabelled(strategy: Strategy, label: str) -> Strategy:
    """Returns a built-in strategy under another name."""
    recipe = (relabelled, (strategy, label))
    return replace(strategy, name=label, definition=strategy.name, recipe=recipe)


def digests(strategies: Iterable[Strategy]) -> dict[str, str]:
    """Returns the hashes of those that are users' functions, by name."""
    return {strategy.name: strategy.digest() for strategy in strategies if strategy.digest}
