"""The built-in strategies that look at outcomes: adaptive rules, and the paper's verifiers."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ssclass.schemas.instance import Instance
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.effort import model, plain, weighted
from ssclass.workers.effort.model import Estimate
from ssclass.workers.exact import covers, orders, rules
from ssclass.workers.exact.two_covers import TwoCovers
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_of, rule_procedure, verifier_strategy
from ssclass.workers.strategies.guarantees import Guarantee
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


def _without_weights(
    name: str,
    twin: Callable[[Instance], rules.AnyRule],
    sampling_effort: Estimate,
    proven: Guarantee | None = None,
) -> Adaptive:
    """Declares one of the rules in `kernels.adaptive.choices`."""
    return rule_procedure(
        twin,
        rule=lambda batch: kernels.adaptive.rules.rule(batch, name),
        follow=lambda batch: kernels.adaptive.rules.follow(batch, name),
        effort=plain.rule,
        simulator=lambda batch: kernels.adaptive.rules.simulator(batch, name),
        sampling_effort=sampling_effort,
        proven=proven,
    )


_THRESHOLDS = _without_weights(
    "thresholds", rules.thresholds, plain.thresholds_sampling, guarantees.THRESHOLDS
)
_GREEDY = _without_weights("greedy", rules.greedy, plain.greedy_sampling, guarantees.GREEDY)
_SOFT = _without_weights("soft", rules.soft, plain.soft_sampling)
_WEIGHTED_GREEDY = rule_procedure(
    rules.greedy,
    rule=lambda batch: kernels.adaptive.covers.greedy(batch),
    follow=lambda batch: kernels.adaptive.covers.follow(batch, "greedy"),
    effort=weighted.greedy,
    simulator=lambda batch: kernels.adaptive.covers.simulator(batch, "greedy"),
    sampling_effort=model.tree_sampling,
    proven=guarantees.GREEDY,
)
_GREEDY_WITH_LEVELS = rule_procedure(
    rules.greedy,
    rule=lambda batch: kernels.adaptive.covers.greedy(batch),
    follow=lambda batch: kernels.adaptive.following.exact_cost(
        batch, kernels.adaptive.covers.greedy(batch), model.budget_of_states(batch.shape)
    ),
    effort=weighted.greedy,
    simulator=lambda batch: kernels.adaptive.following.simulator(
        batch, kernels.adaptive.covers.greedy(batch)
    ),
    sampling_effort=model.tree_sampling,
)


def _remembering(
    name: str, twin: Callable[[Instance], covers.Remembering], proven: Guarantee
) -> Adaptive:
    """Declares a rule whose choice depends on its path."""
    return rule_procedure(
        twin,
        rule=None,
        follow=lambda batch: kernels.adaptive.covers.follow(batch, name),
        effort=model.whole_tree,
        simulator=lambda batch: kernels.adaptive.covers.simulator(batch, name),
        sampling_effort=model.tree_sampling,
        proven=proven,
    )


_DUAL_GREEDY = _remembering("dual-greedy", covers.DualGreedy, guarantees.DUAL_GREEDY)
_TWO_COVERS = _remembering("two-covers", TwoCovers, guarantees.TWO_COVERS)

RULES = [
    Strategy(
        name="thresholds",
        kind="adaptive",
        about="The optimal k-of-n rule for one open cut after another",
        procedures={Problem.PLAIN: _THRESHOLDS},
        refusals={Problem.WEIGHTED: "is not defined with weights; use two-covers or greedy"},
    ),
    Strategy(
        name="soft",
        kind="adaptive",
        about="The test that comes nearest to a k-of-n move for all open cuts together",
        procedures={Problem.PLAIN: _SOFT},
        refusals={Problem.WEIGHTED: "is not defined with weights; use two-covers or greedy"},
    ),
    Strategy(
        name="greedy",
        kind="adaptive",
        about="Most expected progress per cost",
        procedures={
            Problem.PLAIN: _GREEDY,
            Problem.WEIGHTED: _for_wide_costs(_WEIGHTED_GREEDY),
            Problem.LEVELS: _for_wide_costs(_GREEDY_WITH_LEVELS),
        },
    ),
    Strategy(
        name="dual-greedy",
        kind="adaptive",
        about="Deshpande, Hellerstein and Kletenik's rule, for one open cut after another",
        procedures=dict.fromkeys([Problem.PLAIN, Problem.WEIGHTED], _for_wide_costs(_DUAL_GREEDY)),
    ),
    Strategy(
        name="two-covers",
        kind="adaptive",
        about="A test that lies in cheap covers of both the ones and the zeros, for the most cuts",
        procedures=dict.fromkeys([Problem.PLAIN, Problem.WEIGHTED], _TWO_COVERS),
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
