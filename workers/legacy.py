"""What older versions of the algorithms computed differently. No new run calls any of this."""

import hashlib
from dataclasses import replace
from functools import partial

from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.cache import log
from ssclass.workers.effort import plain
from ssclass.workers.effort.model import MOST_SETS
from ssclass.workers.functions.arguments import NAMES, Binding
from ssclass.workers.functions.as_strategy import as_strategy, binding_of
from ssclass.workers.functions.code import Code
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.generate.population import DrawnPopulation, Population
from ssclass.workers.generate.weighting import Numbers
from ssclass.workers.strategies.strategy import Strategy


def population_of_version_2(population: Population) -> Population:
    """Takes each drawn cut as it is, even a double that is above a score only by rounding."""
    if isinstance(population, DrawnPopulation):
        return replace(population, settle_cuts=_as_they_are)
    return population


def _as_they_are(weights: Numbers, cuts: Numbers) -> Numbers:
    return cuts


def digest_of_version_1(function: UserFunction) -> str:
    """Returns the hash of a function's whole file, which is all that version 1 looked at."""
    if isinstance(function.source, Code):
        return hashlib.sha256(function.source.file.text.encode()).hexdigest()
    return function.digest()


def strategy_of_version_1(strategy: Strategy) -> Strategy:
    """Returns today's strategy as version 1 computed it."""
    if isinstance(strategy.function, UserFunction):
        older = _function_of_version_1(strategy.function)
    else:
        older = _built_in_of_version_1(strategy)
    return replace(older, recipe=(strategy_of_version_1, (strategy,)))


def _built_in_of_version_1(strategy: Strategy) -> Strategy:
    """`opt` knew no dominance and no budget, and the rules were exact only up to 26 tests."""
    name = strategy.definition or strategy.name
    procedures = dict(strategy.procedures)
    today = procedures[Problem.PLAIN]
    if name in ("thresholds", "greedy"):
        procedures[Problem.PLAIN] = replace(today, effort=partial(plain.rule, most_sets=MOST_SETS))
    elif name == "opt":
        procedures[Problem.PLAIN] = replace(
            today,
            cost=lambda batch: kernels.optimum.opt(batch),
            effort=plain.opt_without_dominance,
            probe=None,
            twin_limit=None,
        )
        procedures[Problem.WEIGHTED] = replace(procedures[Problem.WEIGHTED], probe=None)
    return replace(strategy, procedures=procedures, fallback=None)


def _function_of_version_1(function: UserFunction) -> Strategy:
    binding = binding_of(function)
    could_be_called_then = isinstance(function.source, Code) and not function.keywords
    if could_be_called_then and binding != _by_place(binding):
        log.warning(
            f"These numbers were made when arguments went by place, so {function.name} gets costs, "
            "probs and cuts in that order, whatever it calls them. A new run goes by their names."
        )
        binding = _by_place(binding)
    return replace(as_strategy(function, binding), digest=partial(digest_of_version_1, function))


def _by_place(binding: Binding) -> Binding:
    """Returns the binding that ignores the names of the function's arguments."""
    names = [name.replace("score", "ones") for name in binding.names if name != "weights"]
    by_place = NAMES[: len(names)]
    needs_weights = "weights" in binding.names and not binding.defaults
    if tuple(names) == by_place or needs_weights:
        return binding
    return Binding(binding.is_rule, by_place)
