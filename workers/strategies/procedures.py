"""What a strategy does on one kind of problem: a type each for a bound, an order and a rule.

A function of a `Batch` works in doubles. Its twin takes one `Instance` in normal form, and works in
rationals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from ssclass.schemas.instance import Instance, Shape
from ssclass.workers.batch import Batch, Floats, Schedule
from ssclass.workers.effort import rationals
from ssclass.workers.effort.model import Effort, Estimate
from ssclass.workers.exact.rounds import OrderOrRounds
from ssclass.workers.exact.rules import AnyRule
from ssclass.workers.states import Rule
from ssclass.workers.strategies.guarantees import Guarantee

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator


@dataclass(frozen=True)
class Probe:
    """Measures work that depends on more than the shape, by counting and never by a clock."""

    is_needed: Callable[[Shape], bool]
    measure: Callable[[Batch], list[Effort]]  # for each instance


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """Anything that has a cost. A bound or a user's quantity has nothing more."""

    cost: Callable[[Batch], Floats]  # NaN where an instance is past a budget
    twin: Callable[[Instance], Fraction]
    effort: Estimate
    probe: Probe | None = None
    proven: Guarantee | None = None
    twin_limit: Callable[[Shape, int, Instance | None], str | None] | None = None

    # A cost that is a sum over the classes has these, or only the twin.
    class_costs: Callable[[Batch], Floats] | None = None  # (m, classes); NaN past a budget
    twin_class_costs: Callable[[Instance], list[Fraction]] | None = None

    def probe_for(self, shape: Shape) -> Probe | None:
        """Returns the probe, if the work depends on more than this shape."""
        return self.probe if self.probe and self.probe.is_needed(shape) else None

    def twin_refusal(self, shape: Shape, bits: int, instance: Instance | None = None) -> str | None:
        """Says why the twin cannot follow, if the probabilities have this many bits in all."""
        scores_that_occur = min(shape.weight, 2 ** min(shape.n, 64))
        shape = replace(shape, weight=scores_that_occur)
        if self.twin_limit:
            return self.twin_limit(shape, bits, instance)
        return rationals.refusal(self.effort(shape), shape, bits)


@dataclass(frozen=True, kw_only=True)
class Sampled(Procedure):
    """Anything with a cost on each outcome, such as a verifier. Monte Carlo can estimate it."""

    simulator: Callable[[Batch], "Simulator"]
    sampling_effort: Estimate


@dataclass(frozen=True, kw_only=True)
class Order(Sampled):
    """A strategy that takes the tests in one order, whatever their outcomes."""

    schedule: Callable[[Batch], Schedule]
    twin_order: Callable[[Instance], OrderOrRounds]
    twin_rule: Callable[[Instance], AnyRule]


@dataclass(frozen=True, kw_only=True)
class Adaptive(Sampled):
    """A rule, which chooses each test by the outcomes so far."""

    rule: Callable[[Batch], Rule] | None  # None if its choice depends on the path to a state
    twin_rule: Callable[[Instance], AnyRule]


@dataclass(frozen=True, kw_only=True)
class Optimum(Procedure):
    """The best rule. Its kernel finds only its cost."""

    twin_rule: Callable[[Instance], AnyRule]


# What can be carried out, and so has a decision tree.
Runnable: TypeAlias = Order | Adaptive | Optimum
