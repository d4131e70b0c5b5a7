"""Every built-in strategy and baseline, declared once. All commands look them up here.

The kernels are named inside lambdas, so that reading this table does not import Numba.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache, partial

from ssclass.schemas import calls
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Instance, Shape
from ssclass.workers import kernels as fast
from ssclass.workers.exact import bounds, covers, optimum, orders, proofs, rules
from ssclass.workers.strategies import adaptive, effort, guarantees, solvers
from ssclass.workers.strategies.guarantees import Guarantee
from ssclass.workers.strategies.parametric import PARAMETRIC
from ssclass.workers.strategies.strategy import Strategy, order_strategy, rule_strategy

# Raise this when any stored number would change, and let `built_ins` still give the older ones.
# 2: opt uses dominance; the built-in rules are exact up to 40 tests;
#    a user's function gets arguments by name, and its hash follows what it uses.
# 3: a cut that is above a score only by a double's rounding is that score.
ALGORITHMS = 3


def _verifier(name: str, about: str, opening: Strategy, proven: Guarantee) -> Strategy:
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
        proven=proven,
        no_weights="is not defined with weights; opt-verify is the best verifier there",
    )


def _bound_refusal(shape: Shape, bits: int, _: Instance | None) -> str | None:
    if shape.weight and shape.n > 60:
        return "exact arithmetic takes 60 tests with weights"
    return effort.rational(effort.lower_bound(shape), shape, bits).refusal


_RR2 = order_strategy(
    "rr2",
    "The paper's RR2: round robin over P0, P1",
    lambda b: fast.orders.rr2(b),
    orders.rr2,
    proven=guarantees.RR2,
)
_CHEAPEST_FIRST = order_strategy(
    "cheapest-first", "Pc: by c", lambda b: fast.orders.cheapest_first(b), orders.cheapest_first
)
_LOWER_BOUND = Strategy(
    name="lower-bound",
    kind="baseline",
    about="The largest lower bound on opt that we can prove in polynomial time",
    cost=lambda b: fast.bounds.lower_bound(b),
    twin=bounds.lower_bound,
    effort=effort.lower_bound,
    twin_limit=_bound_refusal,
    is_lower_bound=True,
)
_ALL = [
    order_strategy(
        "rr3",
        "The paper's RR: round robin over P0, P1, Pc",
        lambda b: fast.orders.rr3(b),
        orders.rr3,
        proven=guarantees.RR3,
    ),
    _RR2,
    order_strategy(
        "rr3-weighted",
        "Plank and Schewior: P0, P1, Pc with weights 1, 1, sqrt 2",
        lambda b: fast.orders.rr3_weighted(b),
        orders.rr3_weighted,
        proven=guarantees.RR3_WEIGHTED,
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
    replace(PARAMETRIC["knapsack"].make(Fraction(1)), name="knapsack"),
    order_strategy(
        "local-search",
        "The best round robin, improved by moving single tests",
        lambda b: fast.local_search.local_search(b),
        orders.local_search,
        effort=effort.local_search,
        proven=guarantees.NO_WORSE_THAN_RR2,
    ),
    rule_strategy(
        "thresholds",
        "The optimal k-of-n rule for one open cut after another",
        rules.thresholds,
        cost=lambda b: adaptive.built_in_cost(b, is_greedy=False),
        effort=effort.rule,
        simulator=lambda b: fast.rules.simulator(b, is_greedy=False),
        sampling_effort=effort.rule_sampling,
        proven=guarantees.THRESHOLDS,
        no_weights="is not defined with weights; use greedy or dual-greedy",
    ),
    rule_strategy(
        "greedy",
        "Most expected progress per cost",
        rules.greedy,
        cost=lambda b: adaptive.built_in_cost(b, is_greedy=True),
        effort=effort.rule,
        simulator=lambda b: (
            fast.rules.simulator(b, is_greedy=True)
            if b.weights is None
            else fast.covers.simulator(b, is_dual=False)
        ),
        sampling_effort=lambda shape: effort.rule_sampling(shape, per_test=0.2),
        proven=guarantees.GREEDY,
    ),
    rule_strategy(
        "dual-greedy",
        "Deshpande, Hellerstein and Kletenik's rule, for one open cut after another",
        covers.DualGreedy,
        cost=lambda b: fast.covers.exact_cost(b, is_dual=True),
        effort=effort.whole_tree,
        simulator=lambda b: fast.covers.simulator(b, is_dual=True),
        sampling_effort=effort.tree_sampling,
        proven=guarantees.DUAL_GREEDY,
    ),
    _verifier("verify", "The paper's V_j, summed over classes", _CHEAPEST_FIRST, guarantees.VERIFY),
    _verifier("verify-rr2", "The paper's V', summed over classes", _RR2, guarantees.VERIFY_RR2),
    Strategy(
        name="opt",
        kind="baseline",
        about="The best adaptive strategy",
        cost=solvers.opt,
        twin=optimum.opt,
        twin_rule=optimum.best_rule,
        effort=solvers.typical,
        probe=solvers.probe,
        fallback=_LOWER_BOUND,
        twin_limit=solvers.twin_refusal,
        proven=guarantees.OPT,
    ),
    order_strategy(
        "opt-nonadaptive",
        "The best order",
        lambda b: fast.optimum.best_order(b),
        optimum.best_order,
        kind="baseline",
        effort=effort.opt_nonadaptive,
        proven=guarantees.NO_WORSE_THAN_RR2,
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
        effort=effort.certificate,
        is_lower_bound=True,
    ),
    _LOWER_BOUND,
]
_AS_THE_PAPER_SPELLS = {
    "rr": "rr3",
    "p0": "zeros-first",
    "p1": "ones-first",
    "pc": "cheapest-first",
}


@cache
def built_ins(algorithms: int) -> dict[str, Strategy]:
    """By name, as that version of the algorithms computed them."""
    table = {s.name: replace(s, recipe=(built_in, (s.name, algorithms))) for s in _ALL}
    if algorithms == 1:
        every_set = partial(effort.rule, most_sets=effort.MOST_SETS)
        table["greedy"] = replace(table["greedy"], effort=every_set)
        table["thresholds"] = replace(table["thresholds"], effort=every_set)
        table["opt"] = replace(
            table["opt"],
            cost=lambda b: fast.optimum.opt(b),
            effort=effort.opt,
            probe=None,
            fallback=None,
            twin_limit=None,
        )
    return table


@lru_cache(maxsize=256)
def built_in(name: str, algorithms: int = ALGORITHMS) -> Strategy:
    call, *others = calls.sweep(name)
    head = call.head.lower().replace("_", "-")
    if others:
        raise InputError(f"{quote(name)} is {len(others) + 1} strategies, but only one can go here")
    if (kind := PARAMETRIC.get(head)) and (call.args or call.keywords or head not in BUILT_IN):
        made = kind.make(*kind.values(call))
        return replace(made, recipe=(built_in, (made.name, algorithms)))
    if not (found := built_ins(algorithms).get(_AS_THE_PAPER_SPELLS.get(head, head))):
        problem = unknown("strategy", call.head, {**BUILT_IN, **PARAMETRIC})
        raise InputError(f"{problem}, or file.py:function")
    if call.args or call.keywords:
        raise InputError(f"{found.name} takes no parameters; these do: {', '.join(PARAMETRIC)}")
    return found


BUILT_IN = built_ins(ALGORITHMS)


def automatic_baseline(shape: Shape) -> str:
    """What "auto" means in a study. Published studies rely on it, so it must never change."""
    work = effort.opt(shape)
    is_cheap = shape.has_formula or (not work.refusal and work.seconds <= 0.001)
    return "opt" if is_cheap else "lower-bound"
