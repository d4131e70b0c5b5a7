"""The built-in baselines: the three optima, and two lower bounds."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels, solvers
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.effort import plain, rationals, rounds, weighted
from ssclass.workers.effort.model import Estimate
from ssclass.workers.exact import bounds, optimum, proofs, rounds_optimum, rules, weighted_bounds
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_procedure, plus_one_setup
from ssclass.workers.strategies.procedures import Optimum, Probe, Procedure
from ssclass.workers.strategies.strategy import Strategy


def _weighted_bound_limit(shape: Shape, bits: int, _: Instance | None) -> str | None:
    if shape.n > 60:
        return "exact arithmetic handles at most 60 tests with weights"
    return rationals.refusal(weighted.lower_bound(shape), shape, bits)


def _best_verifiers(class_costs: Callable[[Batch], Floats], effort: Estimate) -> Procedure:
    def cost(batch: Batch) -> Floats:
        total = np.zeros(len(batch))
        for column in class_costs(batch).T:  # in this order, which the stored bits depend on
            total += column
        return total

    return Procedure(
        cost=cost,
        twin=optimum.opt_verify,
        effort=effort,
        class_costs=class_costs,
        twin_class_costs=optimum.best_verifications,
    )


def _class_costs_of_a_best_tree(instance: Instance) -> list[Fraction]:
    return rules.class_costs(instance, optimum.best_rule(instance))


_BEST_ROUNDS = Optimum(
    cost=lambda batch: kernels.optima.in_rounds.opt(batch),
    twin=rounds_optimum.opt,
    twin_rule=rounds_optimum.best_rule,
    twin_class_costs=lambda one: rules.class_costs(one, rounds_optimum.best_rule(one)),
    effort=rounds.opt,
    twin_limit=rounds.optimum_twin_refusal,
)
_BEST_FIXED_ROUNDS = replace(
    order_procedure(
        "opt-nonadaptive",
        lambda batch: kernels.optima.in_rounds.best_order(batch),
        rounds_optimum.best_order,
        rounds.opt_nonadaptive,
    ),
    twin_limit=rounds.optimum_twin_refusal,
)

_LOWER_BOUND = Strategy(
    name="lower-bound",
    kind="baseline",
    about="The largest lower bound on opt that we can prove in polynomial time",
    is_lower_bound=True,
    procedures={
        Problem.PLAIN: Procedure(
            cost=lambda batch: kernels.bounds.lower_bound(batch),
            twin=bounds.lower_bound,
            effort=plain.lower_bound,
        ),
        Problem.WEIGHTED: Procedure(
            cost=lambda batch: kernels.weighted_bounds.lower_bound(batch),
            twin=weighted_bounds.lower_bound,
            effort=weighted.lower_bound,
            twin_limit=_weighted_bound_limit,
        ),
    },
    in_rounds=plus_one_setup,
)
_OPT = Strategy(
    name="opt",
    kind="baseline",
    about="The best adaptive strategy",
    fallback=_LOWER_BOUND,
    procedures={
        Problem.PLAIN: Optimum(
            cost=solvers.opt,
            twin=optimum.opt,
            twin_rule=optimum.best_rule,
            twin_class_costs=_class_costs_of_a_best_tree,
            effort=plain.opt,
            proven=guarantees.OPT,
            probe=Probe(plain.can_use_dominance, solvers.probe),
            twin_limit=solvers.twin_refusal,
        ),
        Problem.WEIGHTED: Optimum(
            cost=lambda batch: kernels.optima.weighted.opt(batch),
            twin=optimum.opt,
            twin_rule=optimum.best_rule,
            twin_class_costs=_class_costs_of_a_best_tree,
            effort=weighted.opt,
            probe=Probe(solvers.has_tables, solvers.weighted_probe),
        ),
    },
    in_rounds=lambda _: _BEST_ROUNDS,
)
_OPT_NONADAPTIVE = Strategy(
    name="opt-nonadaptive",
    kind="baseline",
    about="The best order",
    procedures={
        Problem.PLAIN: order_procedure(
            "opt-nonadaptive",
            lambda batch: kernels.optima.plain.best_order(batch),
            optimum.best_order,
            plain.opt_nonadaptive,
            guarantees.NO_WORSE_THAN_RR2,
        ),
        Problem.WEIGHTED: order_procedure(
            "opt-nonadaptive",
            lambda batch: kernels.optima.weighted.best_order(batch),
            optimum.best_order,
            weighted.opt_nonadaptive,
        ),
    },
    in_rounds=lambda _: _BEST_FIXED_ROUNDS,
)
_OPT_VERIFY = Strategy(
    name="opt-verify",
    kind="baseline",
    about="The sum over classes of the best verification cost",
    is_lower_bound=True,
    procedures={
        Problem.PLAIN: _best_verifiers(
            lambda batch: kernels.optima.plain.best_verifications(batch), plain.opt_verify
        ),
        Problem.WEIGHTED: _best_verifiers(
            lambda batch: kernels.optima.weighted.best_verifications(batch), weighted.opt_verify
        ),
    },
    in_rounds=None,
)
_CERTIFICATE = Strategy(
    name="certificate",
    kind="baseline",
    about="The expected cost of the cheapest proof of the outcome",
    is_lower_bound=True,
    procedures={
        Problem.PLAIN: Procedure(
            cost=lambda batch: kernels.proofs.certificate_cost(batch),
            twin=proofs.certificate_cost,
            effort=plain.certificate,
        ),
        Problem.WEIGHTED: Procedure(
            cost=lambda batch: kernels.weighted_bounds.certificate_cost(batch),
            twin=weighted_bounds.certificate_cost,
            effort=weighted.certificate,
        ),
    },
    in_rounds=plus_one_setup,
)

BASELINES = [_OPT, _OPT_NONADAPTIVE, _OPT_VERIFY, _CERTIFICATE, _LOWER_BOUND]
