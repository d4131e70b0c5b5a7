"""Calls a user's quantity on fractions, so that a certificate can rest on it."""

from fractions import Fraction
from numbers import Rational
from typing import Any, Self

import numpy as np

from ssclass.schemas.instance import Instance, outcomes, points
from ssclass.workers.functions import marks
from ssclass.workers.functions.arguments import extras_of
from ssclass.workers.functions.asking import current_call, time_limit
from ssclass.workers.functions.asking.calling import Caller
from ssclass.workers.functions.asking.time_limit import OverdueCallError
from ssclass.workers.functions.compiled_parts import python_self
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.generate.batches import alone


class Rounded(Fraction):
    """A number that was computed in floating point, so that nothing which rests on it is proven."""

    why: str

    @classmethod
    def because(cls, why: str, number: float) -> Self:
        """Keeps the reason with the number."""
        rounded = cls(number)
        rounded.why = why
        return rounded


def value_of(caller: Caller, instance: Instance) -> Fraction:
    """Returns the quantity's exact value, or else its value in doubles as a `Rounded`."""
    in_doubles = float(caller.values(alone(instance))[0])  # which checks the function too
    try:
        value = time_limit.call(_value_or_why_not, caller, instance)
    except OverdueCallError as error:
        written = instance.model_dump_json(exclude_none=True)
        problem = (
            f"{caller.function.name}, when given exact fractions, {error}\nThe instance: {written}"
        )
        raise FunctionError(problem) from None
    if isinstance(value, str):
        return Rounded.because(value, in_doubles)
    return value


def _value_or_why_not(caller: Caller, instance: Instance) -> Fraction | str:
    function = caller.function
    try:
        with function.surroundings(), current_call.series(function):
            value = _ask(caller, instance)
    except Exception as error:
        return f"{function.name}, when given exact fractions, raised {function.explain(error)}"
    if not isinstance(value, Rational):
        return f"{function.name} came back with a float when it was given fractions"
    return Fraction(int(value.numerator), int(value.denominator))


def _ask(caller: Caller, instance: Instance) -> Any:
    function = caller.function.loaded
    arrays = [
        np.array([cost for cost, _ in instance.tests], object),
        np.array([p for _, p in instance.tests], object),
        np.array([int(cut) for cut in instance.cuts], np.int64),
        np.array(points(instance), np.int64),
    ]
    if caller.binding.takes_levels:
        most = instance.shape.outcomes
        padded = [
            own + ((own[-1][0], Fraction(0)),) * (most - len(own)) for own in outcomes(instance)
        ]
        table = np.array(padded, object)
        arrays += [table[:, :, 1], table[:, :, 0].astype(np.int64)]
    setup: Any = instance.setup
    if marks.is_batched(function):
        arrays = [array[None] for array in arrays]
        setup = np.array([setup], object)
    if caller.function.compiled_parts:  # machine code knows no fractions
        function = python_self(function)
    call = caller.binding.adapter(function, extras=extras_of(instance.shape.problem))
    return np.asarray(call(*arrays[:4], setup, None, None, *arrays[4:])).item()
