"""What every command needs to know of a strategy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, Shape
from ssclass.workers import kernels as fast
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.exact import orders, rules
from ssclass.workers.strategies import effort
from ssclass.workers.strategies.effort import Effort
from ssclass.workers.strategies.guarantees import Guarantee

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator


@dataclass(frozen=True, kw_only=True, eq=False)
class Strategy:
    name: str
    kind: str
    about: str
    cost: Callable[[Batch], Floats]
    twin: Callable[[Instance], Fraction]  # the same cost, in rational arithmetic
    order: Callable[[Batch], Ints] | None = None
    twin_order: Callable[[Instance], list[int]] | None = None
    twin_rule: Callable[[Instance], rules.AnyRule] | None = None  # if it can be carried out
    simulator: Callable[[Batch], "Simulator"] | None = None
    sampling_effort: Callable[[Shape], Effort] = effort.bit_sampling  # per 1,024 samples
    effort: Callable[[Shape], Effort]
    probe: Callable[[Batch], Effort] | None = None  # of one instance, where the shape cannot tell
    fallback: "Strategy | None" = None  # the baseline where `cost` is NaN, being past its budget
    twin_limit: Callable[[Shape, int, Instance | None], str | None] | None = None
    proven: Guarantee | None = None
    no_weights: str | None = None  # why it cannot take weights, and what to do
    is_lower_bound: bool = False  # on `opt`
    definition: str | None = None  # the name that a label stands for
    digest: Callable[[], str] | None = None  # of a user's code
    recipe: tuple[Callable[..., "Strategy"], tuple[Any, ...]] | None = None

    def check(self, shape: Shape) -> None:
        if shape.weight and self.no_weights:
            raise InputError(f"{self.name} {self.no_weights}")

    def twin_refusal(self, shape: Shape, bits: int, instance: Instance | None = None) -> str | None:
        """Why exact arithmetic cannot follow, if the probabilities have this many bits in all."""
        self.check(shape)
        shape = replace(shape, weight=min(shape.weight, 2 ** min(shape.n, 64)))  # scores that occur
        if self.twin_limit:
            return self.twin_limit(shape, bits, instance)
        return effort.rational(self.effort(shape), shape, bits).refusal

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to a worker as the call that makes it."""
        assert self.recipe
        return self.recipe


def order_strategy(
    name: str,
    about: str,
    order: Callable[[Batch], Ints],
    twin_order: Callable[[Instance], list[int]],
    **more: Any,
) -> Strategy:
    """A fixed order, which brings its exact cost and its simulation with it."""
    more.setdefault("kind", "order")
    more.setdefault("effort", effort.quadratic)
    return Strategy(
        name=name,
        about=about,
        order=lambda b: b.order(name, order),
        twin_order=twin_order,
        twin_rule=lambda instance: rules.following(twin_order(instance)),
        cost=lambda b: fast.orders.order_cost(b, b.order(name, order)),
        twin=lambda instance: orders.order_cost(instance, twin_order(instance)),
        simulator=lambda b: fast.sampling.order_simulator(b, b.order(name, order)),
        **more,
    )


def rule_strategy(
    name: str, about: str, twin_rule: Callable[[Instance], rules.AnyRule], **more: Any
) -> Strategy:
    return Strategy(
        name=name,
        kind="adaptive",
        about=about,
        twin_rule=twin_rule,
        twin=lambda instance: rules.rule_cost(instance, twin_rule(instance)),
        **more,
    )


def relabelled(strategy: Strategy, label: str) -> Strategy:
    """A built-in one under another name."""
    recipe = relabelled, (strategy, label)
    return replace(strategy, name=label, definition=strategy.name, recipe=recipe)


def digests(strategies: Iterable[Strategy]) -> dict[str, str]:
    """Of the users' own, by name."""
    return {each.name: each.digest() for each in strategies if each.digest}
