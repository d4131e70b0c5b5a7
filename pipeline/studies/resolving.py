"""From a study to its plan: every name is looked up here, and every user's function is read."""

import platform
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.strategies import Baseline, resolve_comparison, with_suggestion
from ssclass.pipeline.plans.algorithms import TODAY, AlgorithmVersion
from ssclass.pipeline.plans.plan import Plan, plan_of
from ssclass.pipeline.studies.own_families import settle_families
from ssclass.pipeline.studies.pilot import can_reach_opt
from ssclass.schemas.bulk.table import normal_shape
from ssclass.schemas.errors import quote
from ssclass.schemas.grid import Cell
from ssclass.schemas.shape import Shape
from ssclass.schemas.stored.manifest import Provenance
from ssclass.schemas.stored.results import FALLBACK
from ssclass.schemas.study import Study
from ssclass.workers.functions.family import UserFamily
from ssclass.workers.strategies.registry import UnknownStrategyError, automatic_baseline
from ssclass.workers.strategies.strategy import QUANTITY, Strategy, digests

_LIBRARIES = ("ssclass", "numba", "numpy", "polars", "pyarrow", "ray")


class Resolved(NamedTuple):
    """A study with every name looked up, and those of its users' functions that are at hand."""

    study: Study
    functions: list[Strategy]
    families: Mapping[str, UserFamily]


def resolve_study(
    study: Study, algorithms: AlgorithmVersion = TODAY, old: Provenance | None = None
) -> tuple[Plan, Provenance]:
    """Returns the plan that computes a study, and what its run records about it.

    `old` is what the run recorded before, if it is being resumed.
    """
    return planned(look_up(study, algorithms), algorithms, old)


def look_up(study: Study, algorithms: AlgorithmVersion) -> Resolved:
    """Reads a study's functions, and spells its names as a run stores them."""
    strategies, baseline = _strategies_and_baseline(study)
    with located(f"study {quote(study.name)}"):
        study, families = settle_families(study)
    named = {strategy.name: strategy for strategy in strategies}
    if isinstance(baseline, Strategy):
        named[baseline.name] = baseline
    functions = [algorithms.strategy(strategy) for strategy in named.values() if strategy.function]
    study = study.replace(
        strategies=[strategy.name for strategy in strategies],
        baseline=baseline if isinstance(baseline, str) else baseline.name,
        definitions={name: named[name].definition for name in named if named[name].definition},
    )
    if study.given:
        given = [algorithms.given_instance(instance) for instance in study.given]
        study = study.replace(given=given, given_labels=study.given_labels, tables=study.tables)
    return Resolved(study, functions, families)


def planned(
    resolved: Resolved,
    algorithms: AlgorithmVersion,
    old: Provenance | None,
    source: Provenance | None = None,
) -> tuple[Plan, Provenance]:
    """Settles the baselines. A `source` that the study extends keeps its own, and its hashes."""
    study, functions, families = resolved
    code = digests(functions)
    hashes = {name: algorithms.digest(family.function) for name, family in families.items()}
    quantities = [strategy.name for strategy in functions if strategy.kind == QUANTITY]
    inherited = {}
    if source:
        code |= source.code
        hashes |= source.families
        quantities += source.quantities
        inherited = source.baselines
    varies = study.baseline in ("auto", "best") and study.baseline not in code
    baselines = {
        cell.label: automatic_baseline(_shape_for_auto(cell)) if varies else study.baseline
        for cell in study.cells
    }
    provenance = Provenance(
        study=study,
        algorithms=algorithms.version,
        code=code,
        families=hashes,
        quantities=tuple(dict.fromkeys(quantities)),
        baselines=baselines | inherited,
        versions=_versions(),
    )
    plan = plan_of(provenance, functions, families)
    if plan.wants_the_best:
        settled = (old.baselines if old else {}) | inherited
        provenance = provenance.model_copy(update={"baselines": _best_baselines(plan, settled)})
        plan = plan_of(provenance, functions, families)
    return plan, provenance


def _shape_for_auto(cell: Cell) -> Shape:
    """Returns the shape of a cell's normal forms, with only the groups that the cell declares."""
    if not cell.table:
        return cell.shape
    shape = normal_shape(cell.table)
    return replace(shape, counts=(1,) * shape.n)


def _best_baselines(plan: Plan, settled: Mapping[str, str]) -> dict[str, str]:
    """Returns `opt` for each cell where it is in reach. A run's own cells keep their baselines."""
    baselines = {}
    for label, cell in plan.cells.items():
        if settled.get(label) in ("opt", FALLBACK):
            baselines[label] = settled[label]
        else:
            baselines[label] = "opt" if can_reach_opt(cell) else FALLBACK
    return baselines


def _strategies_and_baseline(study: Study) -> tuple[tuple[Strategy, ...], Baseline]:
    with located(f"study {quote(study.name)}, strategies and baseline"):
        try:
            return resolve_comparison(
                study.strategies, study.baseline, known=study.definitions, pin=True
            )
        except UnknownStrategyError as error:
            raise with_suggestion(error, study.strategies, study.baseline) from None


def _versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
