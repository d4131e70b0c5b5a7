"""From a study to its plan: every name is looked up here, and every user's function is read."""

import platform
from importlib.metadata import version

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.strategies import resolve_comparison, with_suggestion
from ssclass.pipeline.plans.edition import TODAY, Edition
from ssclass.pipeline.plans.plan import Plan, plan_of
from ssclass.pipeline.studies.own_families import settle_families
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.study import Study
from ssclass.workers.strategies.registry import automatic_baseline
from ssclass.workers.strategies.strategy import Strategy, digests

_LIBRARIES = ("ssclass", "numba", "numpy", "polars", "pyarrow", "ray")


def resolve_study(study: Study, edition: Edition = TODAY) -> tuple[Plan, Provenance]:
    """Returns the plan that computes a study, and what its run records about it."""
    strategies, baseline = _look_up(study)
    named = {strategy.name: strategy for strategy in (*strategies, baseline) if strategy}
    functions = [edition.strategy(strategy) for strategy in named.values() if strategy.function]
    study = study.replace(
        strategies=[strategy.name for strategy in strategies],
        baseline=baseline.name if baseline else "auto",
        definitions={name: named[name].definition for name in named if named[name].definition},
    )
    if study.given:
        given = [edition.given_instance(instance) for instance in study.given]
        study = study.replace(given=given, given_labels=study.given_labels, tables=study.tables)
    with located(f"study {quote(study.name)}"):
        study, families = settle_families(study)
    provenance = Provenance(
        study=study,
        algorithms=edition.version,
        code=digests(functions),
        families={name: edition.digest(family.function) for name, family in families.items()},
        baselines={
            cell.label: baseline.name if baseline else automatic_baseline(cell.shape)
            for cell in study.cells
        },
        versions=_versions(),
    )
    return plan_of(provenance, functions, families), provenance


def _look_up(study: Study) -> tuple[tuple[Strategy, ...], Strategy | None]:
    with located(f"study {quote(study.name)}, strategies and baseline"):
        try:
            return resolve_comparison(
                study.strategies, study.baseline, known=study.definitions, pin=True
            )
        except InputError as error:
            raise with_suggestion(error, study.strategies, study.baseline) from None


def _versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
