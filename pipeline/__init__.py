"""How it is run. Whatever the command line does, these functions do."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssclass.pipeline.auditing import audit
    from ssclass.pipeline.certifying import certify
    from ssclass.pipeline.evaluation import evaluate
    from ssclass.pipeline.forecast import dry_run
    from ssclass.pipeline.hunting import hunt
    from ssclass.pipeline.inputs import load_instances, load_study
    from ssclass.pipeline.listing import catalog
    from ssclass.pipeline.releases.verifying import verify
    from ssclass.pipeline.releases.writing import release
    from ssclass.pipeline.reports.page import report
    from ssclass.pipeline.runner import run
    from ssclass.pipeline.store import show, status
    from ssclass.pipeline.summary import summarize
    from ssclass.pipeline.trees import decision_tree

__all__ = [
    "audit",
    "catalog",
    "certify",
    "decision_tree",
    "dry_run",
    "evaluate",
    "hunt",
    "load_instances",
    "load_study",
    "release",
    "report",
    "run",
    "show",
    "status",
    "summarize",
    "verify",
]

# Loaded on first use: neither `--help` nor a Ray worker should wait for polars.
_HOMES = {
    "audit": "auditing",
    "catalog": "listing",
    "certify": "certifying",
    "decision_tree": "trees",
    "dry_run": "forecast",
    "evaluate": "evaluation",
    "hunt": "hunting",
    "load_instances": "inputs",
    "load_study": "inputs",
    "release": "releases.writing",
    "report": "reports.page",
    "run": "runner",
    "show": "store",
    "status": "store",
    "summarize": "summary",
    "verify": "releases.verifying",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
