"""Declares a user's function as a `Strategy`."""

from dataclasses import replace
from functools import partial

import numpy as np

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch
from ssclass.workers.effort import functions as effort
from ssclass.workers.exact import rules
from ssclass.workers.functions import on_fractions
from ssclass.workers.functions.arguments import NAMES, Binding, bind, without_weights
from ssclass.workers.functions.calling import Caller
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.generate import typed
from ssclass.workers.states import Rule, States
from ssclass.workers.strategies.forms import order_procedure, rule_procedure
from ssclass.workers.strategies.strategy import QUANTITY, Procedure, Strategy


def binding_of(function: UserFunction) -> Binding:
    """Works out which of our values each of the function's arguments gets."""
    preset = set(getattr(function.loaded, "keywords", ())) - set(NAMES)
    binding = bind(function.loaded, function.name, preset)
    if taken := set(function.keywords) & set(NAMES):
        raise InputError(f"{function.name}: {min(taken)} comes from the instance; leave it out")
    return binding


def as_strategy(function: UserFunction, binding: Binding | None = None) -> Strategy:
    """Returns a quantity if the function is marked so, and else an order or a rule."""
    caller = Caller(function, binding or binding_of(function))
    if caller.binding.is_quantity:
        kind = QUANTITY
        procedure = _as_quantity(caller)
    elif caller.binding.is_rule:
        kind = "adaptive"
        procedure = _as_rule(caller)
    else:
        kind = "order"
        procedure = _as_order(caller)
    strategy = Strategy(
        name=function.name,
        kind=kind,
        about="A user's function",
        procedures={Problem.PLAIN: procedure},
        definition=function.definition,
        function=function,
        digest=function.digest,
        recipe=(as_strategy, (function,)),
    )
    if refusal := without_weights(caller.binding, function.definition):
        return replace(strategy, refusals={Problem.WEIGHTED: refusal})
    return replace(strategy, procedures={Problem.PLAIN: procedure, Problem.WEIGHTED: procedure})


def _as_quantity(caller: Caller) -> Procedure:
    return Procedure(
        cost=caller.values,
        twin=partial(on_fractions.value_of, caller),
        effort=partial(effort.order, style=caller.style),
    )


def _as_order(caller: Caller) -> Procedure:
    def twin(instance: Instance) -> list[int]:
        return list(map(int, caller.orders(typed.alone(instance))[0]))

    estimate = partial(effort.order, style=caller.style)
    return order_procedure(caller.function.name, caller.orders, twin, estimate)


def _as_rule(caller: Caller) -> Procedure:
    def rule(batch: Batch) -> Rule:
        return partial(caller.next_tests, batch)

    def twin(instance: Instance) -> rules.Rule:
        batch = typed.alone(instance)

        def next_test(untested: frozenset[int], score: int) -> int:
            mask = np.zeros((1, instance.n), np.bool_)
            mask[0, list(untested)] = True
            state = States.of(np.zeros(1, np.int64), mask, np.array([score]), batch.points)
            return int(caller.next_tests(batch, state)[0])

        return next_test

    return rule_procedure(
        twin,
        rule=rule,
        follow=lambda batch: kernels.following.exact_cost(batch, rule(batch), MAX_RULE_STATES),
        effort=partial(effort.rule, style=caller.style),
        simulator=lambda batch: kernels.following.simulator(batch, rule(batch)),
        sampling_effort=partial(effort.rule_sampling, style=caller.style),
    )
