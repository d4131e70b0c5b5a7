"""Users' own strategies: a function's source becomes a `Strategy` whose answers are checked."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from ssclass.schemas.errors import InputError, RunError, quote, unknown
from ssclass.schemas.instance import Instance
from ssclass.workers import generate
from ssclass.workers.batch import Batch, Flags, Ints
from ssclass.workers.exact.rules import rule_cost
from ssclass.workers.strategies import adaptive, effort
from ssclass.workers.strategies.registry import BUILT_IN, Strategy, order_strategy

Function = TypeVar("Function", bound=Callable[..., Any])


def batched(function: Function) -> Function:
    """Marks a strategy that takes many instances at once: each argument gains a first axis."""
    function.__dict__["is_batched"] = True
    return function


class StrategyError(RunError):
    """A user's function failed on the instance with this index, in this row of its batch."""

    def __init__(self, message: str, index: int = 0, row: int = 0) -> None:
        super().__init__(message)
        self.index, self.row = index, row


@dataclass(frozen=True)
class Code:
    """A function with the text of its file, so that it can travel to where the file is not."""

    file: str  # without its folder
    function: str
    source: str

    @property
    def name(self) -> str:
        return f"{self.file}:{self.function}"

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()

    def explain(self, error: BaseException) -> str:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == self.file
        ]
        return f"{type(error).__name__}{f' at line {lines[-1]}' if lines else ''}: {error}"


def find(name: str, code: Mapping[str, Code]) -> Strategy:
    if name in code:
        return _load(code[name])
    if name not in BUILT_IN:
        raise InputError(unknown("strategy", name, BUILT_IN) + ", or file.py:function")
    return BUILT_IN[name]


@lru_cache(maxsize=128)
def _load(code: Code) -> Strategy:
    module = sys.modules[f"_ssclass_{code.digest}"] = ModuleType(f"_ssclass_{code.digest}")
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(code.source, code.file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{code.file} cannot be loaded: {code.explain(error)}") from None
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    if code.function not in functions:
        raise InputError(f"{code.file}: {unknown('function', code.function, functions)}")
    parameters = inspect.signature(functions[code.function]).parameters.values()
    count = sum(each.default is each.empty for each in parameters)
    if count not in (3, 5):
        raise InputError(
            f"{code.name} takes {count} arguments; write f(costs, probs, cuts) for an order, or "
            "f(costs, probs, cuts, untested, ones) for an adaptive rule"
        )
    caller = _Caller(code, functions[code.function])
    return _as_order(caller) if count == 3 else _as_rule(caller)


@dataclass(frozen=True)
class _Caller:
    code: Code
    function: Callable[..., Any]

    @property
    def is_batched(self) -> bool:
        return getattr(self.function, "is_batched", False)

    def failure(self, batch: Batch, row: int, problem: str) -> StrategyError:
        return StrategyError(f"{self.code.name} {problem}", int(batch.indices[row]), row)

    def _call(self, arguments: list[Any], shape: tuple[int, ...]) -> Ints | str:
        """The answer, or what is wrong with it."""
        try:
            found = self.function(*arguments)
            answer = np.asarray(list(found) if inspect.isgenerator(found) else found)
        except (Exception, SystemExit) as error:
            return f"raised {self.code.explain(error)}"
        if answer.shape != shape or answer.dtype.kind not in "iu":
            wanted = f"whole numbers of shape {shape}" if shape else "the index of one test"
            return f"returned {quote(found)}, but must return {wanted}"
        return answer.astype(np.int64)

    def ask(self, batch: Batch, rows: Ints, shape: tuple[int, ...], *state: Any) -> Ints:
        """An answer of this shape for each row. The function gets copies, and may change them."""

        def call(part: Any) -> Ints | str:
            arguments = [array[rows[part]].copy() for array in (batch.costs, batch.p, batch.cuts)]
            if self.is_batched:
                copies = [array[part].copy() for array in state]
                return self._call([*arguments, *copies], (len(arguments[0]), *shape))
            more = [np.flatnonzero(state[0][part]).tolist(), int(state[1][part])] if state else []
            return self._call([*arguments, *more], shape)

        answers = np.empty((len(rows), *shape), np.int64)
        with redirect_stdout(sys.stderr):
            if self.is_batched and not isinstance(whole := call(slice(None)), str):
                return whole
            for s, row in enumerate(rows):  # for a batched function, to find whom to blame
                answer = call(slice(s, s + 1) if self.is_batched else s)
                if isinstance(answer, str):
                    raise self.failure(batch, row, answer)
                answers[s : s + 1] = answer
        if self.is_batched:
            raise self.failure(batch, rows[0], f"{whole} (in a batch; each instance alone is fine)")
        return answers


def _alone(instance: Instance) -> Batch:
    return generate.from_instances([instance], instance.shape.counts)


def _as_order(caller: _Caller) -> Strategy:
    def order(batch: Batch) -> Ints:
        orders = caller.ask(batch, np.arange(len(batch)), (batch.n,))
        for row in np.flatnonzero((np.sort(orders) != np.arange(batch.n)).any(axis=1)):
            problem = f"which is not a permutation of 0 to {batch.n - 1}"
            raise caller.failure(
                batch, int(row), f"returned {quote(orders[row].tolist())}, {problem}"
            )
        return orders

    return order_strategy(
        caller.code.name,
        "A user's order",
        order,
        lambda instance: order(_alone(instance))[0].tolist(),
        effort=partial(effort.users_order, is_batched=caller.is_batched),
    )


def _as_rule(caller: _Caller) -> Strategy:
    def rule(batch: Batch, rows: Ints, untested: Flags, ones: Ints) -> Ints:
        tests = caller.ask(batch, rows, (), untested, ones)
        is_allowed = (untested & (np.arange(batch.n) == tests[:, None])).any(axis=1)
        for s in np.flatnonzero(~is_allowed):
            problem = f"but the untested tests are {quote(np.flatnonzero(untested[s]).tolist())}"
            raise caller.failure(batch, rows[s], f"returned {tests[s]}, {problem}")
        return tests

    def twin(instance: Instance) -> Fraction:
        batch = _alone(instance)

        def one_state(untested: frozenset[int], ones: int) -> int:
            flags = np.isin(np.arange(instance.n), list(untested))
            return int(rule(batch, np.array([0]), flags[None], np.array([ones]))[0])

        return rule_cost(instance, one_state)

    return Strategy(
        name=caller.code.name,
        kind="adaptive",
        about="A user's adaptive rule",
        cost=lambda b: adaptive.exact_cost(b, partial(rule, b), (1,) * b.n),
        twin=twin,
        effort=partial(effort.users_rule, is_batched=caller.is_batched),
        simulator=lambda b: adaptive.simulator(b, partial(rule, b)),
        sampling_effort=partial(effort.users_rule_sampling, is_batched=caller.is_batched),
    )
