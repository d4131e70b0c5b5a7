"""The built-in baselines: the three optima, and two lower bounds."""

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels, solvers
from ssclass.workers.effort import plain, rationals, weighted
from ssclass.workers.exact import bounds, optimum, proofs, weighted_bounds
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_procedure
from ssclass.workers.strategies.strategy import Probe, Procedure, Strategy


def _weighted_bound_limit(shape: Shape, bits: int, _: Instance | None) -> str | None:
    if shape.n > 60:
        return "exact arithmetic takes 60 tests with weights"
    return rationals.refusal(weighted.lower_bound(shape), shape, bits)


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
)
_OPT = Strategy(
    name="opt",
    kind="baseline",
    about="The best adaptive strategy",
    fallback=_LOWER_BOUND,
    procedures={
        Problem.PLAIN: Procedure(
            cost=solvers.opt,
            twin=optimum.opt,
            twin_rule=optimum.best_rule,
            effort=plain.opt,
            proven=guarantees.OPT,
            probe=Probe(plain.can_use_dominance, solvers.probe),
            twin_limit=solvers.twin_refusal,
        ),
        Problem.WEIGHTED: Procedure(
            cost=lambda batch: kernels.weighted_optimum.opt(batch),
            twin=optimum.opt,
            twin_rule=optimum.best_rule,
            effort=weighted.opt,
            probe=Probe(solvers.has_tables, solvers.weighted_probe),
        ),
    },
)
_OPT_NONADAPTIVE = Strategy(
    name="opt-nonadaptive",
    kind="baseline",
    about="The best order",
    procedures={
        Problem.PLAIN: order_procedure(
            "opt-nonadaptive",
            lambda batch: kernels.optimum.best_order(batch),
            optimum.best_order,
            plain.opt_nonadaptive,
            guarantees.NO_WORSE_THAN_RR2,
        ),
        Problem.WEIGHTED: order_procedure(
            "opt-nonadaptive",
            lambda batch: kernels.weighted_optimum.best_order(batch),
            optimum.best_order,
            weighted.opt_nonadaptive,
        ),
    },
)
_OPT_VERIFY = Strategy(
    name="opt-verify",
    kind="baseline",
    about="The sum over classes of the best verification cost",
    is_lower_bound=True,
    procedures={
        Problem.PLAIN: Procedure(
            cost=lambda batch: kernels.optimum.opt_verify(batch),
            twin=optimum.opt_verify,
            effort=plain.opt_verify,
        ),
        Problem.WEIGHTED: Procedure(
            cost=lambda batch: kernels.weighted_optimum.opt_verify(batch),
            twin=optimum.opt_verify,
            effort=weighted.opt_verify,
        ),
    },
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
)

BASELINES = [_OPT, _OPT_NONADAPTIVE, _OPT_VERIFY, _CERTIFICATE, _LOWER_BOUND]
