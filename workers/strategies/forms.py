"""The forms in which a strategy is declared. Each derives what it can from a kernel and a twin."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ssclass.schemas.instance import Instance, Shape, without_setup
from ssclass.schemas.limits import MAX_RULE_STATES, MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.effort import basics, model, plain, rationals
from ssclass.workers.effort.model import Estimate
from ssclass.workers.exact import orders, proofs, rounds, rules
from ssclass.workers.exact.rounds import Schedule
from ssclass.workers.generate import typed
from ssclass.workers.states import Followed, Rule
from ssclass.workers.strategies.guarantees import Guarantee
from ssclass.workers.strategies.strategy import Procedure, Strategy

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator

OrderKernel: TypeAlias = Callable[[Batch], Ints]  # returns (instances, n) tests, or a schedule
OrderTwin: TypeAlias = Callable[[Instance], list[int]]
ScheduleTwin: TypeAlias = Callable[[Instance], Schedule]
Procedures: TypeAlias = Mapping[Problem, Procedure]


def also_in_rounds(
    procedures: Procedures, adapt: Callable[[Procedure], Procedure] = lambda procedure: procedure
) -> Procedures:
    """Declares for each kind of problem the same with a set-up cost, with what is proven there."""
    in_rounds = {}
    for problem, procedure in procedures.items():
        proven = procedure.proven.in_rounds if procedure.proven else None
        in_rounds[problem.with_setup] = replace(adapt(procedure), proven=proven)
    return {**procedures, **in_rounds}


def plus_one_setup(bound: Procedure) -> Procedure:
    """Adapts a lower bound: any strategy pays for its tests, and for at least one round."""

    def cost(batch: Batch) -> Floats:
        costs = bound.cost(batch.without_setup)
        return costs + batch.setups if batch.shape.classes > 1 else costs

    def twin(instance: Instance) -> Fraction:
        cost = bound.twin(without_setup(instance))
        return cost + instance.setup if instance.cuts else cost

    return replace(bound, cost=cost, twin=twin)


def as_arrays(schedules: list[Schedule]) -> Ints:
    """Returns the twin's schedules as a kernel would."""
    if not isinstance(schedules[0][0], list):
        return np.array(schedules)
    rows = []
    for schedule in schedules:
        starts = [int(place == 0) for tests in schedule for place in range(np.size(tests))]
        rows.append(rounds.order_of(schedule) + starts)
    return np.array(rows)


def order_procedure(
    name: str,
    kernel: OrderKernel,
    twin: ScheduleTwin,
    effort: Estimate = basics.order,
    proven: Guarantee | None = None,
) -> Procedure:
    """Declares a fixed order, which brings its exact cost, its tree and its sampling with it.

    With a set-up cost it is cut into its best rounds, unless it comes in rounds already.
    """

    def order(batch: Batch) -> Ints:
        return np.ascontiguousarray(batch.order(name, kernel)[:, : batch.n])

    def starts(batch: Batch) -> Flags | None:
        return kernels.rounds.starts_of(batch, batch.order(name, kernel))

    def charged(batch: Batch) -> Batch:
        return kernels.rounds.charged(batch, order(batch), starts(batch))

    def class_costs(batch: Batch) -> Floats:
        rule = kernels.following.in_order(order(batch))
        return kernels.following.class_costs(charged(batch), rule, MAX_STATES)

    def twin_rule(instance: Instance) -> rules.RuleInRounds:
        schedule = twin(instance)
        if in_rounds := rounds.rounds_of(instance, schedule):
            return rules.following_rounds(in_rounds)
        return rules.following(rounds.order_of(schedule))

    return Procedure(
        cost=lambda batch: kernels.orders.order_cost(charged(batch), order(batch)),
        twin=lambda instance: orders.schedule_cost(instance, twin(instance)),
        effort=effort,
        proven=proven,
        order=order,
        starts=starts,
        twin_order=twin,
        twin_rule=twin_rule,
        simulator=lambda batch: kernels.sampling.order_simulator(charged(batch), order(batch)),
        class_costs=class_costs,
        twin_class_costs=lambda instance: rules.class_costs(instance, twin_rule(instance)),
    )


def with_exact_ties(kernel: OrderKernel, twin: ScheduleTwin) -> OrderKernel:
    """Gives an instance that a user typed the twin's order, so ties are judged on its decimals."""

    def order(batch: Batch) -> Ints:
        if batch.typed:
            return as_arrays([twin(instance) for instance in batch.typed])
        return kernel(batch)

    return order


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
    """Declares an order whose kernel and twin serve on every kind of problem.

    `proven` is claimed only without weights.
    """
    order = with_exact_ties(kernel, twin) if twin_breaks_ties else kernel
    procedure = order_procedure(name, order, twin, effort)
    procedures = {Problem.PLAIN: replace(procedure, proven=proven), Problem.WEIGHTED: procedure}
    return Strategy(name=name, kind="order", about=about, procedures=also_in_rounds(procedures))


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
    """Declares an adaptive rule. Its twin gives the next test, or round, in any state."""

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
    advice = "is not defined with weights; use opt-verify, the least cost of proving the class"
    return Strategy(
        name=name,
        kind="knows the class",
        about=about,
        procedures={Problem.PLAIN: procedure},
        refusals={Problem.WEIGHTED: advice},
    )
