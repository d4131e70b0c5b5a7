"""Every built-in strategy and baseline, declared once. All commands look them up here.

The kernels are named inside lambdas, so that reading this table does not import Numba.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ssclass.schemas.instance import Instance, Shape
from ssclass.workers import kernels as fast
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.exact import bounds, optimum, orders, proofs, rules
from ssclass.workers.strategies import adaptive, effort
from ssclass.workers.strategies.effort import Effort

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Simulator


@dataclass(frozen=True)
class Guarantee:
    """A proven bound on the ratio to `opt`."""

    text: str
    value: Callable[[int], float]  # of the number of classes


@dataclass(frozen=True, kw_only=True)
class Strategy:
    name: str
    kind: str
    about: str
    cost: Callable[[Batch], Floats]
    twin: Callable[[Instance], Fraction]  # the same cost, in rational arithmetic
    order: Callable[[Batch], Ints] | None = None
    twin_order: Callable[[Instance], list[int]] | None = None
    simulator: Callable[[Batch], "Simulator"] | None = None
    sampling_effort: Callable[[Shape], Effort] = effort.bit_sampling  # per 1,024 samples
    effort: Callable[[Shape], Effort]
    proven: Guarantee | None = None
    is_lower_bound: bool = False  # on `opt`


def order_strategy(
    name: str,
    about: str,
    order: Callable[[Batch], Ints],
    twin_order: Callable[[Instance], list[int]],
    **more: Any,
) -> Strategy:
    """A fixed order, which brings its exact cost and its simulation with it."""
    more.setdefault("kind", "order")
    more.setdefault("effort", effort.quadratic)
    return Strategy(
        name=name,
        about=about,
        order=lambda b: b.order(name, order),
        twin_order=twin_order,
        cost=lambda b: fast.orders.order_cost(b, b.order(name, order)),
        twin=lambda instance: orders.order_cost(instance, twin_order(instance)),
        simulator=lambda b: fast.sampling.order_simulator(b, b.order(name, order)),
        **more,
    )


def _verifier(name: str, about: str, opening: Strategy, ratio: int) -> Strategy:
    order, twin_order = opening.order, opening.twin_order
    assert order and twin_order
    return Strategy(
        name=name,
        kind="knows the class",
        about=about,
        cost=lambda b: fast.proofs.verifier_cost(b, order(b)),
        twin=lambda instance: proofs.verifier_cost(instance, twin_order(instance)),
        effort=lambda shape: effort.quadratic(shape, 2 + shape.classes / 4),
        simulator=lambda b: fast.sampling.verifier_simulator(b, order(b)),
        sampling_effort=lambda shape: effort.bit_sampling(shape, min(shape.classes, 30)),
        proven=Guarantee(str(ratio), lambda _: ratio),
    )


_SIX = Guarantee("6", lambda _: 6)
_WEIGHTED = Guarantee("3 + 2 sqrt 2", lambda _: 3 + 2 * 2**0.5)

_RR2 = order_strategy(
    "rr2",
    "The paper's RR2: round robin over P0, P1",
    lambda b: fast.orders.rr2(b),
    orders.rr2,
    proven=_SIX,
)
_CHEAPEST_FIRST = order_strategy(
    "cheapest-first", "Pc: by c", lambda b: fast.orders.cheapest_first(b), orders.cheapest_first
)
_ALL = [
    order_strategy(
        "rr3",
        "The paper's RR: round robin over P0, P1, Pc",
        lambda b: fast.orders.rr3(b),
        orders.rr3,
        proven=_SIX,
    ),
    _RR2,
    order_strategy(
        "rr3-weighted",
        "Plank and Schewior: P0, P1, Pc with weights 1, 1, sqrt 2",
        lambda b: fast.orders.rr3_weighted(b),
        orders.rr3_weighted,
        proven=_WEIGHTED,
    ),
    order_strategy(
        "zeros-first", "P0: by c/(1-p)", lambda b: fast.orders.zeros_first(b), orders.zeros_first
    ),
    order_strategy(
        "ones-first", "P1: by c/p", lambda b: fast.orders.ones_first(b), orders.ones_first
    ),
    _CHEAPEST_FIRST,
    order_strategy(
        "random", "A seeded shuffle", lambda b: fast.orders.shuffled(b), orders.shuffled
    ),
    order_strategy(
        "local-search",
        "The best round robin, improved by moving single tests",
        lambda b: fast.local_search.local_search(b),
        orders.local_search,
        effort=effort.local_search,
        proven=_WEIGHTED,
    ),
    Strategy(
        name="thresholds",
        kind="adaptive",
        about="The optimal k-of-n rule for one open cut after another",
        cost=lambda b: adaptive.built_in_cost(b, is_greedy=False),
        twin=lambda instance: rules.rule_cost(instance, rules.thresholds(instance)),
        effort=effort.rule,
        simulator=lambda b: fast.rules.simulator(b, is_greedy=False),
        sampling_effort=effort.rule_sampling,
        proven=Guarantee("classes - 1", lambda classes: max(classes - 1, 1)),
    ),
    Strategy(
        name="greedy",
        kind="adaptive",
        about="Most expected progress per cost",
        cost=lambda b: adaptive.built_in_cost(b, is_greedy=True),
        twin=lambda instance: rules.rule_cost(instance, rules.greedy(instance)),
        effort=effort.rule,
        simulator=lambda b: fast.rules.simulator(b, is_greedy=True),
        sampling_effort=lambda shape: effort.rule_sampling(shape, per_test=0.2),
    ),
    _verifier("verify", "The paper's V_j, summed over classes", _CHEAPEST_FIRST, 2),
    _verifier("verify-rr2", "The paper's V', summed over classes", _RR2, 5),
    Strategy(
        name="opt",
        kind="baseline",
        about="The best adaptive strategy",
        cost=lambda b: fast.optimum.opt(b),
        twin=optimum.opt,
        effort=effort.opt,
    ),
    order_strategy(
        "opt-nonadaptive",
        "The best order",
        lambda b: fast.optimum.best_order(b),
        optimum.best_order,
        kind="baseline",
        effort=effort.opt_nonadaptive,
        proven=_WEIGHTED,
    ),
    Strategy(
        name="opt-verify",
        kind="baseline",
        about="The sum over classes of the best verification cost",
        cost=lambda b: fast.optimum.opt_verify(b),
        twin=optimum.opt_verify,
        effort=effort.opt_verify,
        is_lower_bound=True,
    ),
    Strategy(
        name="certificate",
        kind="baseline",
        about="The expected cost of the cheapest proof of the outcome",
        cost=lambda b: fast.proofs.certificate_cost(b),
        twin=proofs.certificate_cost,
        effort=lambda shape: effort.quadratic(shape, 3),
        is_lower_bound=True,
    ),
    Strategy(
        name="lower-bound",
        kind="baseline",
        about="The largest lower bound on opt that we can prove in polynomial time",
        cost=lambda b: fast.bounds.lower_bound(b),
        twin=bounds.lower_bound,
        effort=lambda shape: effort.quadratic(shape, 35 + shape.classes),
        is_lower_bound=True,
    ),
]
BUILT_IN = {strategy.name: strategy for strategy in _ALL}


def automatic_baseline(shape: Shape, seconds: float) -> str:
    """`opt` if it has a closed form or takes at most this long, else `lower-bound`."""
    work = effort.opt(shape)
    is_cheap = shape.classes <= 2 or (not work.refusal and work.seconds <= seconds)
    return "opt" if is_cheap else "lower-bound"
