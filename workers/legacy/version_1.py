"""What version 1 did differently from version 2."""

import hashlib
from dataclasses import replace
from functools import partial

from ssclass.schemas.limits import MAX_SETS
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.cache import log
from ssclass.workers.effort import plain
from ssclass.workers.functions.arguments import EXTRAS, NAMES, Binding
from ssclass.workers.functions.as_strategy import as_strategy, binding_of
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.identity.code import FileFunction
from ssclass.workers.legacy import version_2
from ssclass.workers.strategies.strategy import Strategy


def digest(function: UserFunction) -> str:
    """Returns the hash of a function's whole file, which is all that version 1 looked at."""
    if isinstance(function.source, FileFunction):
        return hashlib.sha256(function.source.file.text.encode()).hexdigest()
    return version_2.digest(function)


def strategy(today: Strategy) -> Strategy:
    """Returns today's strategy as version 1 computed it."""
    if isinstance(today.function, UserFunction):
        older = version_2.strategy(_function(today.function))
        older = replace(older, digest=partial(digest, today.function))
    else:
        older = _built_in(version_2.strategy(today))
    return replace(older, recipe=(strategy, (today,)))


def _built_in(later: Strategy) -> Strategy:
    """Returns a strategy with its old limits: no dominance, and exact rules up to 26 tests."""
    name = later.definition or later.name
    procedures = dict(later.procedures)
    if name in ("thresholds", "greedy"):
        procedures[Problem.PLAIN] = replace(
            procedures[Problem.PLAIN], effort=partial(version_2.rule_effort, most_sets=MAX_SETS)
        )
    elif name == "opt":
        unweighted, weighted = procedures[Problem.PLAIN], procedures[Problem.WEIGHTED]
        procedures[Problem.PLAIN] = replace(
            unweighted,
            cost=lambda batch: kernels.optima.plain.opt(batch),
            effort=plain.opt_without_dominance,
            probe=None,
            twin_limit=None,
        )
        procedures[Problem.WEIGHTED] = replace(weighted, probe=None)
    return replace(later, procedures=procedures, fallback=None)


def _function(function: UserFunction) -> Strategy:
    binding = binding_of(function)
    could_be_called_then = isinstance(function.source, FileFunction) and not function.keywords
    if could_be_called_then and not binding.is_quantity and binding != _by_place(binding):
        log.warning(
            "These results come from an older ssclass, which passed arguments by position. So "
            f"{function.name} gets costs, probs and cuts in that order, whatever it calls them. A "
            "new run passes them by name."
        )
        binding = _by_place(binding)
    return as_strategy(function, binding)


def _by_place(binding: Binding) -> Binding:
    """Returns the binding that ignores the names of the function's arguments."""
    names = [name.replace("score", "ones") for name in binding.names if name not in EXTRAS]
    by_place = NAMES[: len(names)]
    needs_weights = "weights" in binding.names and "weights" not in binding.defaults
    if tuple(names) == by_place or needs_weights:
        return binding
    return Binding(binding.is_rule, by_place)
