"""The built-in strategies that take parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Instance, Shape, origin
from ssclass.schemas.naming.calls import Call
from ssclass.schemas.numbers import exact, plain
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.effort import basics
from ssclass.workers.effort.model import Effort
from ssclass.workers.exact import covers, orders
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_strategy
from ssclass.workers.strategies.strategy import Strategy


@dataclass(frozen=True)
class Parametric:
    """A family of strategies, and how to make one of them from the values of its parameters."""

    about: str
    example: str
    parameters: tuple[str, ...]  # if there are none, it takes any number of values
    make: Callable[..., Strategy]
    proven: str | None = None  # as a formula in the parameters

    def values(self, call: Call) -> list[Fraction]:
        """Returns the values of a call, in the order of the parameters."""
        lowered = {key.lower(): value for key, value in call.keywords.items()}
        if len(lowered) == len(call.keywords):
            call = replace(call, keywords=lowered)
        by_name = self.parameters[len(call.args) :]
        if strays := sorted(set(call.keywords) - set(by_name)):
            problem = unknown("parameter", strays[0], self.parameters)
            raise InputError(f"{quote(str(call))}: {problem}")
        values = [*call.args, *(call.keywords[key] for key in by_name if key in call.keywords)]
        try:
            if not values or (self.parameters and len(values) != len(self.parameters)):
                raise ValueError("the number of values is wrong")
            return [exact(value) for value in values]
        except ValueError as error:
            raise InputError(f"{quote(str(call))}: {error}; write {self.example}") from None


def _named(head: str, *values: Fraction) -> str:
    return str(Call(head, tuple(map(plain, values))))


def _round_robin(*weights: Fraction) -> Strategy:
    if not any(weights) or not all(weight == 0 or 1e-9 <= weight <= 1e9 for weight in weights):
        raise InputError(
            "round-robin: each weight must be 0 or from 1e-9 to 1e9, and at least one must be "
            "above 0"
        )
    return order_strategy(
        _named("round-robin", *weights),
        PARAMETRIC["round-robin"].about,
        lambda batch: kernels.orders.merge(batch, [float(weight) for weight in weights]),
        lambda instance: orders.weighted_round_robin(instance, weights),
        proven=guarantees.round_robin(*weights),
    )


def _knapsack(constant: Fraction) -> Strategy:
    if not 1e-9 <= constant <= 1e9:
        raise InputError("knapsack: its constant must be from 1e-9 to 1e9")
    return order_strategy(
        _named("knapsack", constant),
        PARAMETRIC["knapsack"].about,
        lambda batch: kernels.knapsack.knapsack(batch, constant),
        lambda instance: covers.knapsack(instance, constant),
        knows_levels=False,
    )


def _fixed_order(*numbers: Fraction) -> Strategy:
    n = len(numbers)
    if sorted(numbers) != list(range(n)):
        shown = quote([plain(number) for number in numbers])
        raise InputError(f"the order {shown} must hold each index from 0 to {n - 1} once")
    tests = [int(number) for number in numbers]
    name = _named("order", *numbers)

    def check_size(size: int) -> None:
        if size != n:
            raise InputError(f"{name} orders {n} tests, but there are {size}")

    def kernel(batch: Batch) -> Ints:
        """Returns the order without those of the user's tests that the normal form lacks."""
        is_kept = np.ones(batch.costs.shape, np.bool_) if batch.is_kept is None else batch.is_kept
        check_size(is_kept.shape[1])
        places = is_kept.cumsum(axis=1) - 1
        return np.reshape(places[:, tests][is_kept[:, tests]], batch.costs.shape)

    def twin(normal: Instance) -> list[int]:
        kept, size, _ = origin(normal)
        check_size(size)
        places = {test: place for place, test in enumerate(kept)}
        return [places[test] for test in tests if test in places]

    def effort(shape: Shape) -> Effort:
        if shape.n > n:
            return Effort(0, refusal=f"it lists only {n} tests")
        return basics.order(shape)

    about = PARAMETRIC["order"].about
    return order_strategy(name, about, kernel, twin, effort=effort, twin_breaks_ties=False)


PARAMETRIC = {
    "round-robin": Parametric(
        "Round robin over P0, P1, Pc with these weights; 0 leaves one out",
        "round-robin(1, 1, 1.5)",
        ("p0", "p1", "pc"),
        _round_robin,
        guarantees.ANY_ROUND_ROBIN,
    ),
    "knapsack": Parametric(
        "After Ghuge, Gupta and Nagarajan, with the constant c; 1 if none is given",
        "knapsack(2)",
        ("c",),
        _knapsack,
    ),
    "order": Parametric(
        "These tests, counted from 0, in this order", "order(2, 0, 1)", (), _fixed_order
    ),
}
