"""The built-in strategies that look at outcomes: adaptive rules, and the paper's verifiers."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.effort import model, plain, weighted
from ssclass.workers.exact import covers, orders, rules
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_of, rule_procedure, verifier_strategy
from ssclass.workers.strategies.orders import RR2
from ssclass.workers.strategies.procedures import Adaptive
from ssclass.workers.strategies.strategy import Strategy

_MOST_TESTS_IN_RATIONALS = 16
_WIDEST_COSTS = 1e6  # the dearest over the cheapest that is not free


def with_cheap_tests_counted(
    kernel: Callable[[Batch], Floats], twin: Callable[[Instance], Fraction]
) -> Callable[[Batch], Floats]:
    """Lets the twin decide where doubles would lose a cheap test beside a dear one."""

    def cost(batch: Batch) -> Floats:
        costs = kernel(batch)
        for row, instance in batch.exact.items() if batch.n <= _MOST_TESTS_IN_RATIONALS else ():
            paid = batch.costs[row][batch.costs[row] > 0]
            if len(paid) and paid.max() > _WIDEST_COSTS * paid.min():
                costs[row] = float(twin(instance))
        return costs

    return cost


def _for_wide_costs(rule: Adaptive) -> Adaptive:
    return replace(rule, cost=with_cheap_tests_counted(rule.cost, rule.twin))


_THRESHOLDS = rule_procedure(
    rules.thresholds,
    rule=lambda batch: kernels.rules.rule(batch, is_greedy=False),
    follow=lambda batch: kernels.rules.follow(batch, is_greedy=False),
    effort=plain.rule,
    simulator=lambda batch: kernels.rules.simulator(batch, is_greedy=False),
    sampling_effort=plain.thresholds_sampling,
    proven=guarantees.THRESHOLDS,
)
_GREEDY = rule_procedure(
    rules.greedy,
    rule=lambda batch: kernels.rules.rule(batch, is_greedy=True),
    follow=lambda batch: kernels.rules.follow(batch, is_greedy=True),
    effort=plain.rule,
    simulator=lambda batch: kernels.rules.simulator(batch, is_greedy=True),
    sampling_effort=plain.greedy_sampling,
    proven=guarantees.GREEDY,
)
_WEIGHTED_GREEDY = rule_procedure(
    rules.greedy,
    rule=lambda batch: kernels.covers.greedy(batch),
    follow=lambda batch: kernels.covers.follow(batch, is_dual=False),
    effort=weighted.greedy,
    simulator=lambda batch: kernels.covers.simulator(batch, is_dual=False),
    sampling_effort=model.tree_sampling,
    proven=guarantees.GREEDY,
)
_DUAL_GREEDY = rule_procedure(
    covers.DualGreedy,
    rule=None,
    follow=lambda batch: kernels.covers.follow(batch, is_dual=True),
    effort=model.whole_tree,
    simulator=lambda batch: kernels.covers.simulator(batch, is_dual=True),
    sampling_effort=model.tree_sampling,
    proven=guarantees.DUAL_GREEDY,
)

RULES = [
    Strategy(
        name="thresholds",
        kind="adaptive",
        about="The optimal k-of-n rule for one open cut after another",
        procedures={Problem.PLAIN: _THRESHOLDS},
        refusals={Problem.WEIGHTED: "is not defined with weights; use greedy or dual-greedy"},
    ),
    Strategy(
        name="greedy",
        kind="adaptive",
        about="Most expected progress per cost",
        procedures={Problem.PLAIN: _GREEDY, Problem.WEIGHTED: _for_wide_costs(_WEIGHTED_GREEDY)},
    ),
    Strategy(
        name="dual-greedy",
        kind="adaptive",
        about="Deshpande, Hellerstein and Kletenik's rule, for one open cut after another",
        procedures=dict.fromkeys([Problem.PLAIN, Problem.WEIGHTED], _for_wide_costs(_DUAL_GREEDY)),
    ),
    verifier_strategy(
        "verify",
        "The paper's V_j, summed over classes",
        lambda batch: kernels.orders.cheapest_first(batch),
        orders.cheapest_first,
        guarantees.VERIFY,
    ),
    verifier_strategy(
        "verify-rr2",
        "The paper's V', summed over classes",
        lambda batch: order_of(RR2, batch),
        orders.rr2,
        guarantees.VERIFY_RR2,
    ),
]
