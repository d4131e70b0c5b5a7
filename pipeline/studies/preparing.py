"""All that comes before a run's first shard, and that a dry run does too. Nothing is written."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.plans.versions import algorithms_to_write
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.runs import Run, read_manifest
from ssclass.pipeline.studies import changes
from ssclass.pipeline.studies.estimates import Estimates
from ssclass.pipeline.studies.extending import Extension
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
from ssclass.schemas.study import Study, with_instances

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
    extension: Extension | None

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
    extend: Place | None,
    code: Code,
) -> Prepared:
    """Checks the arguments of `run`, and gives the notices that they call for."""
    if shard_size is not None and not (isinstance(shard_size, Integral) and shard_size >= 1):
        raise InputError(f"the shard size is {quote(shard_size)}; give 1 or more")
    extension = open_extension(extend, code)
    if extension:
        resolved = extension.resolve(source, instances, code)
        study = resolved.study
    else:
        study = runnable_study(source, instances)
    folder = Folder.at(_default_folder(study) if out is None else out)
    old = _old_manifest(folder)
    if extension:
        extension.refuse_as_output(folder, old)
        plan, provenance = extension.plan(resolved, old)
        extension.refuse_without_code(plan)
    else:
        algorithms = algorithms_to_write(folder, old)
        plan, provenance = resolve_study(as_it_began(study, old), algorithms, old)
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
    if extension and (theirs := (to_redo | to_accept) & set(extension.origin.parts)):
        raise InputError(f"{min(theirs)} is taken over from the source, so it stays as it is")
    estimates = Estimates(plan)
    prepared = Prepared(
        plan, provenance, estimates, folder, shard_size, to_redo, to_accept, extension
    )
    prepared.manifest()  # so that a conflict is refused before the folder is locked
    if not extension:  # whose baseline is not the user's to choose
        _advise_on_the_baseline(plan)
    return prepared


def _advise_on_the_baseline(plan: Plan) -> None:
    if plan.baseline == "auto":
        _advise_opt(plan)
    falls_back = any(cell.baseline == FALLBACK for cell in plan.cells.values())
    if falls_back and plan.baseline != FALLBACK:
        log.warning(
            f'baseline = "{plan.baseline}" uses lower-bound in some cells. For a tighter bound, '
            'and one baseline at every n, set baseline = "split-bound".'
        )


def open_extension(extend: Place | None, code: Code) -> Extension | None:
    """Opens the source that a study extends, if there is one."""
    if extend is None:
        Trusted(code).note_unused("it is for the functions of a source that --extend names")
        return None
    return Extension.of(extend)


def runnable_study(source: Study | Mapping[str, Any] | Place, instances: int | None) -> Study:
    """Reads a whole study, and gives each cell so many instances."""
    study = as_study(source)
    if any(table.source is None for table in study.tables):
        raise InputError(
            "this study comes from a stored run, and only describes its instances in bulk; pass "
            "their file or arrays as given again"
        )
    return study if instances is None else with_instances(study, instances)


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
