"""The built-in strategies that take parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ssclass.schemas.calls import Call
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Instance, Shape, origin
from ssclass.schemas.numbers import exact, plain
from ssclass.workers import kernels as fast
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.exact import covers, orders
from ssclass.workers.strategies import effort, guarantees
from ssclass.workers.strategies.effort import Effort
from ssclass.workers.strategies.strategy import Strategy, order_strategy


@dataclass(frozen=True)
class Parametric:
    about: str
    example: str
    parameters: tuple[str, ...]  # none: it takes any number of values
    make: Callable[..., Strategy]
    proven: str | None = None  # as a formula in the parameters

    def values(self, call: Call) -> list[Fraction]:
        given = dict(zip(self.parameters, call.args, strict=False))
        lowered = {key.lower(): value for key, value in call.keywords.items()}
        call = replace(call, keywords=lowered) if len(lowered) == len(call.keywords) else call
        for key in sorted({*call.keywords} - ({*self.parameters} - {*given})):
            raise InputError(f"{quote(str(call))}: {unknown('parameter', key, self.parameters)}")
        values = [*call.args, *(call.keywords[k] for k in self.parameters if k in call.keywords)]
        try:
            if len(values) != (len(self.parameters) or max(len(values), 1)):
                raise ValueError("the number of values is wrong")
            return [*map(exact, values)]
        except ValueError as error:
            raise InputError(f"{quote(str(call))}: {error}; write {self.example}") from None


def _named(head: str, *values: Fraction) -> str:
    return str(Call(head, tuple(map(plain, values))))


def _round_robin(*weights: Fraction) -> Strategy:
    if not any(weights) or not all(w == 0 or 1e-9 <= w <= 1e9 for w in weights):
        raise InputError("round-robin: each weight is 0 or from 1e-9 to 1e9, and not all are 0")

    def twin(instance: Instance) -> list[int]:
        return orders.weighted_round_robin(instance, weights)

    def order(batch: Batch) -> Ints:
        if batch.typed:
            return np.array([*map(twin, batch.typed)])
        return fast.orders.merge(batch, [*map(float, weights)])

    proven = guarantees.round_robin(*weights)
    name = _named("round-robin", *weights)
    return order_strategy(name, PARAMETRIC["round-robin"].about, order, twin, proven=proven)


def _knapsack(constant: Fraction) -> Strategy:
    if not 1e-9 <= constant <= 1e9:
        raise InputError("knapsack: its constant is from 1e-9 to 1e9")
    return order_strategy(
        _named("knapsack", constant),
        PARAMETRIC["knapsack"].about,
        lambda batch: fast.knapsack.knapsack(batch, constant),
        lambda instance: covers.knapsack(instance, constant),
    )


def _order(*numbers: Fraction) -> Strategy:
    tests, n = [*map(int, numbers)], len(numbers)
    if sorted(numbers) != [*range(n)]:
        shown = quote([*map(plain, numbers)])
        raise InputError(f"the order {shown} must hold each index from 0 to {n - 1} once")

    def work(shape: Shape) -> Effort:
        return effort.quadratic(shape) if shape.n <= n else Effort(0, 0, f"it orders {n} tests")

    def twin(normal: Instance) -> list[int]:
        """The order is of the user's tests, of which the normal form may lack some."""
        if (size := origin(normal)[1]) != n:
            raise InputError(f"{name} orders {n} tests, but there are {size}")
        places = {test: place for place, test in enumerate(origin(normal)[0])}
        return [places[test] for test in tests if test in places]

    def order(batch: Batch) -> Any:
        if not batch.typed and batch.n != n:
            raise InputError(f"{name} orders {n} tests, but there are {batch.n}")
        return np.array([*map(twin, batch.typed)] or [tests] * len(batch))

    name = _named("order", *numbers)
    return order_strategy(name, PARAMETRIC["order"].about, order, twin, effort=work)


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
    "order": Parametric("These tests, counted from 0, in this order", "order(2, 0, 1)", (), _order),
}
