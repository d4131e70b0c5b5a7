"""All that comes before a run's first shard, and that a dry run does too. Nothing is written."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.plans.versions import algorithms_to_write
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.runs import Run, read_manifest
from ssclass.pipeline.studies import changes
from ssclass.pipeline.studies.estimates import Estimates
from ssclass.pipeline.studies.given_tables import as_it_began
from ssclass.pipeline.studies.layout import lay_out
from ssclass.pipeline.studies.listing import as_study
from ssclass.pipeline.studies.pilot import largest_within_reach
from ssclass.pipeline.studies.resolving import resolve_study
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.naming.choices import Definition
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.manifest import MANIFEST, Manifest, Provenance
from ssclass.schemas.stored.results import FALLBACK
from ssclass.schemas.study import Study

Redo: TypeAlias = Definition | Iterable[Definition]


@dataclass(frozen=True)
class Prepared:
    """A study that has been resolved and estimated, and the folder that it goes into."""

    plan: Plan
    provenance: Provenance
    estimates: Estimates
    folder: Folder
    shard_size: int | None
    redo: set[str]  # the parts whose rows are computed again
    accept: set[str]  # those whose hashes may have changed, if a sample of their rows has not

    def manifest(self) -> Manifest:
        """Returns the manifest that the run will have. Refuses a folder that holds another."""
        old = _old_manifest(self.folder)
        new = lay_out(self.plan, self.provenance, self.estimates, old, self.shard_size)
        if old is None:
            return new
        changes.refuse_conflicts(Run(self.folder, old), new, self.plan, self.redo | self.accept)
        return changes.restamped(old, new, self.redo, self.accept)


def prepare(
    source: Study | Mapping[str, Any] | Place,
    out: Place | None,
    instances: int | None,
    shard_size: int | None,
    redo: Redo,
    accept: Redo,
) -> Prepared:
    """Checks the arguments of `run`, and gives the notices that they call for."""
    study = as_study(source)
    if instances is not None:
        study = study.replace(instances=instances)
    if shard_size is not None and not (isinstance(shard_size, Integral) and shard_size >= 1):
        raise InputError(f"the shard size is {quote(shard_size)}; give 1 or more")
    if any(table.source is None for table in study.tables):
        raise InputError(
            "this study comes from a stored run, and only describes its instances in bulk; pass "
            "their file or arrays as given again"
        )
    folder = Folder.at(_default_folder(study) if out is None else out)
    old = _old_manifest(folder)
    plan, provenance = resolve_study(as_it_began(study, old), algorithms_to_write(folder, old), old)
    notices = (notice for grid in provenance.study.grids for notice in grid.expand()[1])
    for notice in dict.fromkeys(notices):
        log.warning(f"Notice: {notice}.")
    if old and shard_size and any(block.shard_size != shard_size for block in old.blocks):
        log.warning(f"--shard-size applies only to new work; {folder} keeps the shards it has.")
    to_redo = changes.named_parts("redo", redo, study, plan)
    to_accept = changes.named_parts("accept", accept, study, plan)
    if odd := (to_accept - plan.functions) | (to_accept & to_redo):
        raise InputError(
            f"accept: {min(odd)} must be one of your own functions, and must not be given to "
            "--redo too"
        )
    prepared = Prepared(plan, provenance, Estimates(plan), folder, shard_size, to_redo, to_accept)
    prepared.manifest()  # so that a conflict is refused before the folder is locked
    if plan.baseline == "auto":
        _advise_opt(plan)
    falls_back = any(cell.baseline == FALLBACK for cell in plan.cells.values())
    if falls_back and plan.baseline != FALLBACK:
        log.warning(
            f'baseline = "{plan.baseline}" uses lower-bound in some cells. For a tighter bound, '
            'and one baseline at every n, set baseline = "split-bound".'
        )
    return prepared


def _old_manifest(folder: Folder) -> Manifest | None:
    return read_manifest(folder) if folder.holds(MANIFEST) else None


def _default_folder(study: Study) -> str:
    name = re.sub(r"[^\w.-]+", "-", study.name).strip(".-")[:60]
    return f"runs/{name or 'study'}"


def _advise_opt(plan: Plan) -> None:
    bounded = [cell for cell in plan.cells.values() if cell.baseline != "opt"]
    if cell := largest_within_reach(bounded):
        log.warning(
            'baseline = "auto" uses lower-bound in some cells where opt is slow but within reach, '
            f'as at n = {cell.parameters.n}. For ratios to the true optimum, set baseline = "best".'
        )
