"""Declares a user's function as a `Strategy`."""

from dataclasses import replace
from functools import partial

import numpy as np

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Ints
from ssclass.workers.effort import functions as effort
from ssclass.workers.exact.rules import Rule
from ssclass.workers.functions.arguments import NAMES, Binding, bind, without_weights
from ssclass.workers.functions.calling import Caller
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.generate import typed
from ssclass.workers.strategies.forms import order_procedure, rule_procedure
from ssclass.workers.strategies.strategy import Procedure, Strategy


def binding_of(function: UserFunction) -> Binding:
    """Works out which of our values each of the function's arguments gets."""
    preset = set(getattr(function.loaded, "keywords", ())) - set(NAMES)
    binding = bind(function.loaded, function.name, preset)
    if taken := set(function.keywords) & set(NAMES):
        raise InputError(f"{function.name}: {min(taken)} comes from the instance; leave it out")
    return binding


def as_strategy(function: UserFunction, binding: Binding | None = None) -> Strategy:
    """Returns an order or an adaptive rule, whichever the function's arguments make it."""
    caller = Caller(function, binding or binding_of(function))
    is_rule = caller.binding.is_rule
    procedure = _as_rule(caller) if is_rule else _as_order(caller)
    strategy = Strategy(
        name=function.name,
        kind="adaptive" if is_rule else "order",
        about="A user's adaptive rule" if is_rule else "A user's order",
        procedures={Problem.PLAIN: procedure},
        definition=function.definition,
        function=function,
        digest=function.digest,
        recipe=(as_strategy, (function,)),
    )
    if refusal := without_weights(caller.binding, function.definition):
        return replace(strategy, refusals={Problem.WEIGHTED: refusal})
    return replace(strategy, procedures={Problem.PLAIN: procedure, Problem.WEIGHTED: procedure})


def _as_order(caller: Caller) -> Procedure:
    def order(batch: Batch) -> Ints:
        orders = caller.ask(batch, np.arange(len(batch)), (batch.n,))
        is_wrong = (np.sort(orders) != np.arange(batch.n)).any(axis=1)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            answer = quote(orders[row].tolist())
            problem = f"returned {answer}, which is not a permutation of 0 to {batch.n - 1}"
            raise caller.failure(batch, row, problem)
        return orders

    def twin(instance: Instance) -> list[int]:
        return list(map(int, order(typed.alone(instance))[0]))

    estimate = partial(effort.order, is_batched=caller.is_batched)
    return order_procedure(caller.function.name, order, twin, estimate)


def _as_rule(caller: Caller) -> Procedure:
    def rule(batch: Batch, rows: Ints, untested: Flags, ones: Ints) -> Ints:
        tests = caller.ask(batch, rows, (), untested=untested, ones=ones)
        is_allowed = (untested & (np.arange(batch.n) == tests[:, None])).any(axis=1)
        if not is_allowed.all():
            state = int(is_allowed.argmin())
            allowed = quote(np.flatnonzero(untested[state]).tolist())
            problem = f"returned {tests[state]}, but the untested tests are {allowed}"
            raise caller.failure(batch, rows[state], problem)
        return tests

    def twin(instance: Instance) -> Rule:
        batch = typed.alone(instance)

        def next_test(untested: frozenset[int], ones: int) -> int:
            flags = np.isin(np.arange(instance.n), list(untested))
            return int(rule(batch, np.array([0]), flags[None], np.array([ones]))[0])

        return next_test

    return rule_procedure(
        twin,
        cost=lambda batch: kernels.following.exact_cost(
            batch, partial(rule, batch), (1,) * batch.n
        ),
        effort=partial(effort.rule, is_batched=caller.is_batched),
        simulator=lambda batch: kernels.following.simulator(batch, partial(rule, batch)),
        sampling_effort=partial(effort.rule_sampling, is_batched=caller.is_batched),
    )
