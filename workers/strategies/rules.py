"""The built-in strategies that look at outcomes: adaptive rules, and the paper's verifiers."""

from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.effort import model, plain, weighted
from ssclass.workers.exact import covers, orders, rules
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import also_in_rounds, rule_procedure, verifier_strategy
from ssclass.workers.strategies.strategy import Strategy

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
        procedures=also_in_rounds({Problem.PLAIN: _THRESHOLDS}),
        refusals={Problem.WEIGHTED: "is not defined with weights; use greedy or dual-greedy"},
    ),
    Strategy(
        name="greedy",
        kind="adaptive",
        about="Most expected progress per cost",
        procedures=also_in_rounds({Problem.PLAIN: _GREEDY, Problem.WEIGHTED: _WEIGHTED_GREEDY}),
    ),
    Strategy(
        name="dual-greedy",
        kind="adaptive",
        about="Deshpande, Hellerstein and Kletenik's rule, for one open cut after another",
        procedures=also_in_rounds({Problem.PLAIN: _DUAL_GREEDY, Problem.WEIGHTED: _DUAL_GREEDY}),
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
        lambda batch: kernels.orders.rr2(batch),
        orders.rr2,
        guarantees.VERIFY_RR2,
    ),
]
