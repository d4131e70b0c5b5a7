"""The forms in which a strategy is declared. Each derives what it can from a kernel and a twin."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ssclass.schemas.instance import Instance, Shape, without_setup
from ssclass.schemas.limits import MAX_RULE_STATES, MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Floats, Ints, Schedule
from ssclass.workers.effort import basics, model, plain, rationals
from ssclass.workers.effort.model import Estimate
from ssclass.workers.exact import orders, proofs, rounds, rules
from ssclass.workers.exact.rounds import OrderOrRounds
from ssclass.workers.generate.batches import alone
from ssclass.workers.states import Followed, Rule
from ssclass.workers.strategies.guarantees import Guarantee
from ssclass.workers.strategies.procedures import Adaptive, Order, Procedure, Sampled
from ssclass.workers.strategies.strategy import Strategy

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator

OrderKernel: TypeAlias = Callable[[Batch], Ints | Schedule]  # an array is (m, n), without rounds
OrderTwin: TypeAlias = Callable[[Instance], OrderOrRounds]


def plus_one_setup(bound: Procedure) -> Procedure:
    """Adapts a lower bound: any strategy pays for its tests, and for at least one round."""

    def cost(batch: Batch) -> Floats:
        costs = bound.cost(replace(batch, setup=None))
        return costs + batch.setups if batch.shape.classes > 1 else costs

    def twin(instance: Instance) -> Fraction:
        cost = bound.twin(without_setup(instance))
        return cost + instance.setup if instance.cuts else cost

    return replace(bound, cost=cost, twin=twin)


def as_schedule(tests: OrderOrRounds) -> Schedule:
    """Returns a twin's order or rounds as the schedule of one instance."""
    order = np.array([rounds.order_of(tests)])
    if not isinstance(tests[0], list):
        return Schedule(order)
    return Schedule(order, np.array([[t == 0 for part in tests for t in range(np.size(part))]]))


def order_procedure(
    name: str,
    kernel: OrderKernel,
    twin: OrderTwin,
    effort: Estimate = basics.order,
    proven: Guarantee | None = None,
    *,
    twin_breaks_ties: bool = False,
) -> Order:
    """Declares a fixed order, which brings its exact cost, its tree and its sampling with it.

    With a set-up cost it is cut into its best rounds, unless it comes in rounds already.
    `twin_breaks_ties` gives the twin's order to the instances whose ties doubles cannot judge.
    """

    def compute(batch: Batch) -> Schedule:
        answer = kernel(batch)
        order, starts = answer if isinstance(answer, Schedule) else Schedule(answer)
        for row, instance in batch.exact.items() if twin_breaks_ties else ():
            exact = as_schedule(twin(instance))
            order[row] = exact.order
            if starts is not None:
                starts[row] = exact.starts
        if batch.setup is None and starts is None:
            return Schedule(order)
        return kernels.rounds.in_rounds(batch, Schedule(order, starts))

    def schedule(batch: Batch) -> Schedule:
        batch.memos[name] = batch.memos.get(name) or compute(batch)
        return batch.memos[name]  # type: ignore[no-any-return]

    def charged(batch: Batch) -> tuple[Batch, Ints]:
        return kernels.rounds.charged(batch, schedule(batch)), schedule(batch).order

    def class_costs(batch: Batch) -> Floats:
        batch, order = charged(batch)
        return kernels.adaptive.following.class_costs(
            batch, kernels.adaptive.following.in_order(order), MAX_STATES
        )

    def twin_rule(instance: Instance) -> rules.RuleInRounds:
        tests = twin(instance)
        if in_rounds := rounds.rounds_of(instance, tests):
            return rules.following_rounds(in_rounds)
        return rules.following(rounds.order_of(tests))

    return Order(
        cost=lambda batch: kernels.orders.order_cost(*charged(batch)),
        twin=lambda instance: orders.schedule_cost(instance, twin(instance)),
        effort=effort,
        proven=proven,
        schedule=schedule,
        twin_order=twin,
        twin_rule=twin_rule,
        simulator=lambda batch: kernels.sampled_orders.order_simulator(*charged(batch)),
        sampling_effort=basics.order_sampling,
        class_costs=class_costs,
        twin_class_costs=lambda instance: rules.class_costs(instance, twin_rule(instance)),
    )


def order_of(strategy: Strategy, batch: Batch) -> Ints:
    """Returns the (m, n) orders of a strategy that is an order, for another to build on."""
    procedure = strategy.on(batch.problem)
    assert isinstance(procedure, Order)
    return procedure.schedule(batch).order


def order_strategy(
    name: str,
    about: str,
    kernel: OrderKernel,
    twin: OrderTwin,
    *,
    effort: Estimate = basics.order,
    proven: Guarantee | None = None,
    twin_breaks_ties: bool = True,
    knows_levels: bool = True,
) -> Strategy:
    """Declares an order whose kernel and twin serve on every kind of problem.

    `proven` is claimed only without weights.
    """
    procedure = order_procedure(name, kernel, twin, effort, twin_breaks_ties=twin_breaks_ties)
    procedures = {Problem.PLAIN: replace(procedure, proven=proven), Problem.WEIGHTED: procedure}
    if knows_levels:
        procedures[Problem.LEVELS] = procedure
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
) -> Adaptive:
    """Declares an adaptive rule. Its twin gives the next test, or round, in any state."""

    def twin_limit(shape: Shape, bits: int, instance: Instance | None) -> str | None:
        """Says why the twin cannot follow. The kernel counts the states, unless they are few."""
        if refusal := effort(shape).refusal:
            return refusal
        states = model.reached_states(shape)
        if instance and shape.n > model.MOST_TESTS_FOR_A_TREE:
            states = int(follow(alone(instance)).states[0])
        elif rule is None:
            states = 2 ** min(shape.n, 64)
        return rationals.rule_refusal(states, shape, bits)

    def class_costs(batch: Batch) -> Floats:
        assert rule
        return kernels.adaptive.following.class_costs(batch, rule(batch), MAX_RULE_STATES)

    return Adaptive(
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
    name: str,
    about: str,
    kernel: Callable[[Batch], Ints],
    twin: Callable[[Instance], list[int]],
    proven: Guarantee,
) -> Strategy:
    """Declares Algorithm 1 of the paper, opening with the tests of this order."""
    procedure = Sampled(
        cost=lambda batch: kernels.proofs.verifier_cost(batch, kernel(batch)),
        twin=lambda instance: proofs.verifier_cost(instance, twin(instance)),
        effort=plain.verifier,
        proven=proven,
        simulator=lambda batch: kernels.sampled_orders.verifier_simulator(batch, kernel(batch)),
        sampling_effort=plain.verifier_sampling,
        class_costs=lambda batch: kernels.proofs.verifier_costs(batch, kernel(batch)),
        twin_class_costs=lambda instance: proofs.verifier_costs(instance, twin(instance)),
    )
    advice = "is not defined with weights; use opt-verify, the least cost of proving the class"
    return Strategy(
        name=name,
        kind="knows the class",
        about=about,
        procedures={Problem.PLAIN: procedure},
        in_rounds=None,
        refusals={Problem.WEIGHTED: advice},
    )
