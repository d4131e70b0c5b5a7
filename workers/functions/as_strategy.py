"""Declares a user's function as a `Strategy`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch
from ssclass.workers.effort import functions as effort
from ssclass.workers.exact import rules
from ssclass.workers.exact.rounds import OrderOrRounds
from ssclass.workers.functions.arguments import NAMES, Binding, bind, refusal
from ssclass.workers.functions.asking import on_fractions
from ssclass.workers.functions.asking.calling import Caller
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.generate.batches import alone
from ssclass.workers.states import Followed, Rule, States
from ssclass.workers.strategies.forms import order_procedure, rule_procedure
from ssclass.workers.strategies.procedures import Procedure
from ssclass.workers.strategies.strategy import QUANTITY, Strategy

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator


def binding_of(function: UserFunction) -> Binding:
    """Works out which of our values each of the function's arguments gets."""
    preset = set(getattr(function.loaded, "keywords", ())) - set(NAMES)
    binding = bind(function.loaded, function.name, preset)
    if taken := set(function.keywords) & set(NAMES):
        raise InputError(
            f"{function.name}: {min(taken)} comes from the instance, so you cannot give it a "
            "value; leave it out"
        )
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
    reasons = {
        problem: refusal(caller.binding, function.definition, problem) for problem in Problem
    }
    return Strategy(
        name=function.name,
        kind=kind,
        about="A user's function",
        procedures={problem.without_setup: procedure for problem in Problem},
        refusals={problem: why for problem, why in reasons.items() if why},
        definition=function.definition,
        function=function,
        digest=function.digest,
        recipe=(as_strategy, (function,)),
    )


def _as_quantity(caller: Caller) -> Procedure:
    return Procedure(
        cost=caller.values,
        twin=partial(on_fractions.value_of, caller),
        effort=partial(effort.order, style=caller.style),
    )


def _as_order(caller: Caller) -> Procedure:
    def twin(instance: Instance) -> OrderOrRounds:
        (order,), starts = caller.schedules(alone(instance))
        if starts is None:
            return list(map(int, order))
        return [tests.tolist() for tests in np.split(order, np.flatnonzero(starts)[1:])]

    estimate = partial(effort.order, style=caller.style)
    return order_procedure(caller.function.name, caller.schedules, twin, estimate)


def _as_rule(caller: Caller) -> Procedure:
    def rule(batch: Batch) -> Rule:
        return partial(caller.next_tests, batch)

    def twin(instance: Instance) -> rules.RuleInRounds:
        batch = alone(instance)

        def next_test(untested: frozenset[int], score: int) -> int | tuple[int, ...]:
            mask = np.zeros((1, instance.n), np.bool_)
            mask[0, list(untested)] = True
            state = States.of(np.zeros(1, np.int64), mask, np.array([score]), batch.points)
            (answer,) = caller.next_tests(batch, state)
            return tuple(np.flatnonzero(answer).tolist()) if answer.ndim else int(answer)

        return next_test

    def follow(batch: Batch) -> Followed:
        followed = kernels.adaptive.following.exact_cost(
            batch, rule(batch), MAX_RULE_STATES, keeps_graph=True
        )
        batch.memos[caller.function.name] = followed.graph
        return followed

    def simulator(batch: Batch) -> "Simulator":
        if graph := batch.memos.get(caller.function.name):
            return kernels.adaptive.following.replayer(graph)
        return kernels.adaptive.following.simulator(batch, rule(batch))

    return rule_procedure(
        twin,
        rule=rule,
        follow=follow,
        effort=partial(effort.rule, style=caller.style),
        simulator=simulator,
        sampling_effort=partial(effort.rule_sampling, style=caller.style),
    )
