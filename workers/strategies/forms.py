"""The forms in which a strategy is declared. Each derives what it can from a kernel and a twin."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_RULE_STATES, MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.effort import basics, model, plain, rationals
from ssclass.workers.effort.model import Estimate
from ssclass.workers.exact import orders, proofs, rules
from ssclass.workers.generate import typed
from ssclass.workers.states import Followed, Rule
from ssclass.workers.strategies.guarantees import Guarantee
from ssclass.workers.strategies.strategy import Procedure, Strategy

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator

OrderKernel: TypeAlias = Callable[[Batch], Ints]  # returns (instances, n) tests
OrderTwin: TypeAlias = Callable[[Instance], list[int]]


def order_procedure(
    name: str,
    kernel: OrderKernel,
    twin: OrderTwin,
    effort: Estimate = basics.order,
    proven: Guarantee | None = None,
) -> Procedure:
    """Declares a fixed order, which brings its exact cost, its tree and its sampling with it."""

    def order(batch: Batch) -> Ints:
        return batch.order(name, kernel)

    def class_costs(batch: Batch) -> Floats:
        rule = kernels.following.in_order(order(batch))
        return kernels.following.class_costs(batch, rule, MAX_STATES)

    return Procedure(
        cost=lambda batch: kernels.orders.order_cost(batch, order(batch)),
        twin=lambda instance: orders.order_cost(instance, twin(instance)),
        effort=effort,
        proven=proven,
        order=order,
        twin_order=twin,
        twin_rule=lambda instance: rules.following(twin(instance)),
        simulator=lambda batch: kernels.sampling.order_simulator(batch, order(batch)),
        class_costs=class_costs,
        twin_class_costs=lambda one: rules.class_costs(one, rules.following(twin(one))),
    )


def order_strategy(
    name: str,
    about: str,
    kernel: OrderKernel,
    twin: OrderTwin,
    *,
    effort: Estimate = basics.order,
    proven: Guarantee | None = None,
    twin_breaks_ties: bool = True,
) -> Strategy:
    """Declares an order whose kernel and twin serve with and without weights.

    `proven` is claimed only without weights. An instance that a user typed gets the twin's order,
    so that ties are judged on the decimals as typed, unless `twin_breaks_ties` is off.
    """

    def order(batch: Batch) -> Ints:
        if batch.typed and twin_breaks_ties:
            return np.array([twin(instance) for instance in batch.typed])
        return kernel(batch)

    procedure = order_procedure(name, order, twin, effort)
    procedures = {Problem.PLAIN: replace(procedure, proven=proven), Problem.WEIGHTED: procedure}
    return Strategy(name=name, kind="order", about=about, procedures=procedures)


def rule_procedure(
    twin: Callable[[Instance], rules.AnyRule],
    *,
    rule: Callable[[Batch], Rule] | None,
    follow: Callable[[Batch], Followed],
    effort: Estimate,
    simulator: Callable[[Batch], "Simulator"],
    sampling_effort: Estimate,
    proven: Guarantee | None = None,
) -> Procedure:
    """Declares an adaptive rule. Its twin gives the next test in any state."""

    def twin_limit(shape: Shape, bits: int, instance: Instance | None) -> str | None:
        """The kernel counts an instance's states, unless there can only be a few."""
        if refusal := effort(shape).refusal:
            return refusal
        states = model.reached_states(shape)
        if instance and shape.n > model.MOST_TESTS_FOR_A_TREE:
            states = int(follow(typed.alone(instance)).states[0])
        elif rule is None:
            states = 2 ** min(shape.n, 64)
        return rationals.rule_refusal(states, shape, bits)

    def class_costs(batch: Batch) -> Floats:
        assert rule
        return kernels.following.class_costs(batch, rule(batch), MAX_RULE_STATES)

    return Procedure(
        cost=lambda batch: follow(batch).costs,
        rule=rule,
        twin_limit=twin_limit,
        twin=lambda instance: rules.rule_cost(instance, twin(instance)),
        effort=effort,
        proven=proven,
        twin_rule=twin,
        simulator=simulator,
        sampling_effort=sampling_effort,
        class_costs=class_costs if rule else None,
        twin_class_costs=lambda instance: rules.class_costs(instance, twin(instance)),
    )


def verifier_strategy(
    name: str, about: str, kernel: OrderKernel, twin: OrderTwin, proven: Guarantee
) -> Strategy:
    """Declares Algorithm 1 of the paper, opening with the tests of this order."""
    procedure = Procedure(
        cost=lambda batch: kernels.proofs.verifier_cost(batch, kernel(batch)),
        twin=lambda instance: proofs.verifier_cost(instance, twin(instance)),
        effort=plain.verifier,
        proven=proven,
        simulator=lambda batch: kernels.sampling.verifier_simulator(batch, kernel(batch)),
        sampling_effort=plain.verifier_sampling,
        class_costs=lambda batch: kernels.proofs.verifier_costs(batch, kernel(batch)),
        twin_class_costs=lambda instance: proofs.verifier_costs(instance, twin(instance)),
    )
    advice = "is not defined with weights; opt-verify is the best verifier there"
    return Strategy(
        name=name,
        kind="knows the class",
        about=about,
        procedures={Problem.PLAIN: procedure},
        refusals={Problem.WEIGHTED: advice},
    )
