"""A user's function as a `Strategy`."""

from dataclasses import replace
from functools import partial

import numpy as np

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.workers import generate
from ssclass.workers.batch import Batch, Flags, Ints
from ssclass.workers.cache import log
from ssclass.workers.exact.rules import Rule
from ssclass.workers.strategies import adaptive, effort
from ssclass.workers.strategies.arguments import NAMES, bind, without_weights
from ssclass.workers.strategies.calling import Caller
from ssclass.workers.strategies.code import Code
from ssclass.workers.strategies.own import Own
from ssclass.workers.strategies.strategy import Strategy, order_strategy, rule_strategy


def from_own(own: Own, algorithms: int) -> Strategy:
    binding = bind(own.function, own.name, {*getattr(own.function, "keywords", ())} - {*NAMES})
    if taken := {*own.keywords} & {*NAMES}:
        raise InputError(f"{own.name}: {min(taken)} comes from the instance; leave it out")
    is_old = algorithms == 1 and isinstance(own.source, Code) and not own.keywords
    if is_old and binding != binding.by_place():
        log.warning(
            f"These numbers were made when arguments went by place, so {own.name} gets costs, "
            "probs and cuts in that order, whatever it calls them. A new run goes by their names."
        )
        binding = binding.by_place()
    strategy = (_as_rule if binding.is_rule else _as_order)(Caller(own, binding))
    return replace(
        strategy,
        definition=own.definition,
        no_weights=without_weights(binding, own.definition),
        digest=partial(own.digest, algorithms),
        recipe=(from_own, (own, algorithms)),
    )


def _as_order(caller: Caller) -> Strategy:
    def order(batch: Batch) -> Ints:
        orders = caller.ask(batch, np.arange(len(batch)), (batch.n,))
        for row in np.flatnonzero((np.sort(orders) != np.arange(batch.n)).any(axis=1)):
            problem = f"which is not a permutation of 0 to {batch.n - 1}"
            raise caller.failure(
                batch, int(row), f"returned {quote(orders[row].tolist())}, {problem}"
            )
        return orders

    return order_strategy(
        caller.own.name,
        "A user's order",
        order,
        lambda instance: order(generate.alone(instance))[0].tolist(),
        effort=partial(effort.users_order, is_batched=caller.is_batched),
    )


def _as_rule(caller: Caller) -> Strategy:
    def rule(batch: Batch, rows: Ints, untested: Flags, ones: Ints) -> Ints:
        tests = caller.ask(batch, rows, (), untested=untested, ones=ones)
        is_allowed = (untested & (np.arange(batch.n) == tests[:, None])).any(axis=1)
        for s in np.flatnonzero(~is_allowed):
            problem = f"but the untested tests are {quote(np.flatnonzero(untested[s]).tolist())}"
            raise caller.failure(batch, rows[s], f"returned {tests[s]}, {problem}")
        return tests

    def twin_rule(instance: Instance) -> Rule:
        batch = generate.alone(instance)

        def one_state(untested: frozenset[int], ones: int) -> int:
            flags = np.isin(np.arange(instance.n), list(untested))
            return int(rule(batch, np.array([0]), flags[None], np.array([ones]))[0])

        return one_state

    return rule_strategy(
        caller.own.name,
        "A user's adaptive rule",
        twin_rule,
        cost=lambda b: adaptive.exact_cost(b, partial(rule, b), (1,) * b.n),
        effort=partial(effort.users_rule, is_batched=caller.is_batched),
        simulator=lambda b: adaptive.simulator(b, partial(rule, b)),
        sampling_effort=partial(effort.users_rule_sampling, is_batched=caller.is_batched),
    )
