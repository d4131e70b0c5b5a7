"""The built-in baselines: the three optima, and three lower bounds."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels, solvers
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.effort import basics, plain, rationals, rounds, weighted
from ssclass.workers.effort.model import Estimate
from ssclass.workers.exact import (
    bounds,
    optimum,
    proofs,
    rounds_optimum,
    rules,
    split,
    weighted_bounds,
)
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_procedure, plus_one_setup
from ssclass.workers.strategies.procedures import Optimum, Probe, Procedure
from ssclass.workers.strategies.strategy import Strategy


def _weighted_bound_limit(shape: Shape, bits: int, _: Instance | None) -> str | None:
    if shape.n > 60:
        return "exact arithmetic handles at most 60 tests with weights"
    return rationals.refusal(weighted.lower_bound(shape), shape, bits)


def _split_bound_limit(shape: Shape, bits: int, _: Instance | None) -> str | None:
    if shape.n > 60:
        return "exact arithmetic handles at most 60 tests"
    sweeps = replace(basics.excess(shape), memory=0)
    return rationals.refusal(sweeps, shape, bits)


def best_verifiers(class_costs: Callable[[Batch], Floats], effort: Estimate) -> Procedure:
    """Declares `opt-verify`, from a kernel that gives the cost of each class."""
    return Procedure(
        cost=lambda batch: solvers.sum_of_classes(class_costs(batch)),
        twin=optimum.opt_verify,
        effort=effort,
        class_costs=class_costs,
        twin_class_costs=optimum.best_verifications,
    )


def _split_bound(
    problem: Problem,
    kernel: Callable[[Batch], Floats],
    twin: Callable[[Instance], Fraction],
    effort: Estimate,
) -> Procedure:
    """Declares the larger of this bound and `lower-bound`."""
    other = _LOWER_BOUND.on(problem)
    return Procedure(
        cost=lambda batch: np.maximum(kernel(batch), other.cost(batch)),
        twin=lambda instance: max(twin(instance), other.twin(instance)),
        effort=effort,
        twin_limit=_split_bound_limit,
    )


def _class_costs_of_a_best_tree(instance: Instance) -> list[Fraction]:
    return rules.class_costs(instance, optimum.best_rule(instance))


def _cost_of_the_best_rounds(batch: Batch) -> Floats:
    if rounds.goes_by_groups(batch.shape):
        return kernels.optima.grouped_rounds.opt(batch)
    return kernels.optima.in_rounds.opt(batch)


BEST_ROUNDS = Optimum(
    cost=_cost_of_the_best_rounds,
    twin=rounds_optimum.opt,
    twin_rule=rounds_optimum.best_rule,
    twin_class_costs=lambda one: rules.class_costs(one, rounds_optimum.best_rule(one)),
    effort=rounds.opt_with_groups,
    twin_limit=rounds.grouped_twin_refusal,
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

_BOUND_WITH_LEVELS = Procedure(
    cost=lambda batch: kernels.weighted_split.bound(batch),
    twin=split.weighted_bound,
    effort=weighted.split,
    twin_limit=_split_bound_limit,
)
_WEIGHTED_OPT = Optimum(
    cost=lambda batch: kernels.optima.weighted.opt(batch),
    twin=optimum.opt,
    twin_rule=optimum.best_rule,
    twin_class_costs=_class_costs_of_a_best_tree,
    effort=weighted.opt,
    probe=Probe(solvers.has_tables, solvers.weighted_probe),
)
_BEST_WEIGHTED_ORDER = order_procedure(
    "opt-nonadaptive",
    lambda batch: kernels.optima.weighted.best_order(batch),
    optimum.best_order,
    weighted.opt_nonadaptive,
)
_BEST_WEIGHTED_VERIFIERS = best_verifiers(
    lambda batch: kernels.optima.weighted.best_verifications(batch), weighted.opt_verify
)

_LOWER_BOUND = Strategy(
    name="lower-bound",
    kind="baseline",
    about="A quick lower bound on opt, at any n",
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
        Problem.LEVELS: _BOUND_WITH_LEVELS,
    },
    in_rounds=plus_one_setup,
)
_SPLIT_BOUND = Strategy(
    name="split-bound",
    kind="baseline",
    about="A tighter lower bound on opt, at any n",
    is_lower_bound=True,
    procedures={
        Problem.PLAIN: _split_bound(
            Problem.PLAIN, lambda batch: kernels.split.bound(batch), split.bound, plain.split_bound
        ),
        Problem.WEIGHTED: _split_bound(
            Problem.WEIGHTED,
            lambda batch: kernels.weighted_split.bound(batch),
            split.weighted_bound,
            weighted.split_bound,
        ),
        Problem.LEVELS: _BOUND_WITH_LEVELS,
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
            cost=solvers.OPT.costs,
            twin=optimum.opt,
            twin_rule=optimum.best_rule,
            twin_class_costs=_class_costs_of_a_best_tree,
            effort=plain.opt,
            proven=guarantees.OPT,
            probe=Probe(plain.has_many_sets, solvers.OPT.efforts),
            twin_limit=solvers.twin_refusal,
        ),
        Problem.WEIGHTED: _WEIGHTED_OPT,
        Problem.LEVELS: _WEIGHTED_OPT,
    },
    in_rounds=lambda _: BEST_ROUNDS,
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
        Problem.WEIGHTED: _BEST_WEIGHTED_ORDER,
        Problem.LEVELS: _BEST_WEIGHTED_ORDER,
    },
    in_rounds=lambda _: _BEST_FIXED_ROUNDS,
)
_OPT_VERIFY = Strategy(
    name="opt-verify",
    kind="baseline",
    about="The sum over classes of the best verification cost",
    fallback=_LOWER_BOUND,
    is_lower_bound=True,
    procedures={
        Problem.PLAIN: replace(
            best_verifiers(solvers.OPT_VERIFY.costs, plain.opt_verify),
            probe=Probe(plain.has_many_sets, solvers.OPT_VERIFY.efforts),
            twin_limit=solvers.verifying_twin_refusal,
        ),
        Problem.WEIGHTED: _BEST_WEIGHTED_VERIFIERS,
        Problem.LEVELS: _BEST_WEIGHTED_VERIFIERS,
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

BASELINES = [_OPT, _OPT_NONADAPTIVE, _OPT_VERIFY, _CERTIFICATE, _LOWER_BOUND, _SPLIT_BOUND]
