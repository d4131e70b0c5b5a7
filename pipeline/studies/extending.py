"""Starts a run from a release or another run, which is only read and whose code is never run."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.plans.plan import Plan, rows_at
from ssclass.pipeline.plans.versions import algorithms_of
from ssclass.pipeline.storage import release_files
from ssclass.pipeline.storage.checking import check
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.sources import Source, open_source
from ssclass.pipeline.studies.additions import read_additions, whole_study
from ssclass.pipeline.studies.resolving import Resolved, look_up, planned
from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.manifest import MANIFEST, Origin, Provenance, Shard, family_part
from ssclass.schemas.stored.release import CHECKSUMS, PACKAGE
from ssclass.schemas.study import Study, has_levels, has_setup, has_weights
from ssclass.workers.functions.family import UserFamily
from ssclass.workers.strategies.strategy import digests

_FIRST_INSTANCES = 256  # of a cell, which serve its estimates


@dataclass(frozen=True)
class Extension:
    """A source that a run extends."""

    source: Source

    @classmethod
    def of(cls, location: Place) -> "Extension":
        """Opens a source, and refuses one whose numbers this ssclass cannot go on with."""
        source = open_source(location)
        if refusal := algorithms_of(source.manifest).refusal:
            raise InputError(f"{source.folder} cannot be extended: {refusal}")
        return cls(source)

    @cached_property
    def origin(self) -> Origin:
        """What the new run says about the source."""
        folder = self.source.folder
        manifest = self.source.manifest
        is_a_run = isinstance(self.source, Run)
        with located(f"{folder}/{PACKAGE}"):
            credits: dict[str, Any] = {"title": manifest.study.name}
            if not is_a_run:
                credits = _credits(parse_object(folder.plain(PACKAGE)))
            return Origin(
                **credits,
                kind="run" if is_a_run else "release",
                sha256=hashlib.sha256(
                    folder.plain(MANIFEST if is_a_run else CHECKSUMS)
                ).hexdigest(),
                parts=(*manifest.names, *map(family_part, manifest.families)),
                instances=manifest.study.total,
                versions=manifest.versions,
            )

    def resolve(
        self, typed: Study | Mapping[str, Any] | Place, instances: int | None, code: Code
    ) -> Resolved:
        """Returns the whole study, with the user's own functions and those that `code` trusts."""
        manifest = self.source.manifest
        additions = read_additions(typed, manifest.study)
        added = look_up(additions.study, algorithms_of(manifest))
        if additions.has_strategies:
            self._refuse_namesakes(added)
        self._refuse_other_families(added.families)
        study = whole_study(manifest.study, replace(additions, study=added.study), instances)
        self._refuse_what_it_cannot_gain(study)
        trusted = Trusted(code)
        functions, families = trusted.of_study(manifest)
        trusted.note_unused()
        theirs = map(algorithms_of(manifest).strategy, functions)
        return Resolved(study, [*theirs, *added.functions], {**families, **added.families})

    def plan(self, resolved: Resolved, old: Provenance | None) -> tuple[Plan, Provenance]:
        """Returns a plan that knows what is taken over, and what its run records."""
        manifest = self.source.manifest
        plan, provenance = planned(resolved, algorithms_of(manifest), old, manifest)
        cells = dict(plan.cells)
        for label, theirs in self.source.plan.cells.items():
            cells[label] = replace(cells[label], taken_over=theirs.size)
            is_stored = theirs.parameters.table or (theirs.has_family and theirs.has_rows)
            if is_stored and cells[label].population.own_draws is None:
                size = min(theirs.size, _FIRST_INSTANCES)
                first = self.source.piece(theirs, 0, size).own_draws(np.arange(size))
                population = cells[label].population.drawn_by(partial(rows_at, first))
                cells[label] = replace(cells[label], population=population)
        extends = (self.origin, *manifest.extends)
        plan = replace(plan, cells=cells, taken_over=self.source.plan.names)
        return plan, provenance.model_copy(update={"extends": extends})

    def refuse_as_output(self, folder: Folder, old: Provenance | None) -> None:
        """Refuses a folder within the source, or one that holds a run with another origin."""
        source = self.source.folder
        if PurePosixPath(folder.root).is_relative_to(source.root):
            raise InputError(f"{source} is only read, so choose an --out outside of it")
        if old and old.extends[:1] != (self.origin,):
            raise InputError(
                f"{folder} holds a run that does not extend {source} as that is now; choose "
                "another --out"
            )

    def refuse_without_code(self, plan: Plan) -> None:
        """Refuses new instances, unless all that is computed on them is at hand."""
        for cell in plan.cells.values():
            is_growing = cell.size > cell.taken_over
            names = (*cell.names, cell.baseline) if is_growing else ()
            lacking = [
                plan.definitions.get(name, name) for name in names if name not in plan.strategies
            ]
            family = cell.parameters.family
            if (
                cell.has_family
                and family not in plan.families
                and (is_growing or not cell.has_rows)
            ):
                lacking.append(family)
            if lacking:
                why = "the study adds instances" if is_growing else "the source kept only a summary"
                raise InputError(
                    f"{why}, so it needs the source's own {' and '.join(lacking)}. No code is run "
                    "from a source. If you trust that file, pass it with --code"
                )

    def check(self, engine: Engine) -> None:
        """Checks the hashes of all of the source's files."""
        source = replace(self.source, engine=engine)
        if isinstance(source, Run):
            if not check(source).complete:
                raise InputError(
                    f"{source.folder} is not finished, or is damaged, so it cannot be extended. "
                    "See ssclass status"
                )
            return
        try:
            release_files.check_hashes(source)
            release_files.check_contents(source)
        except RunError as error:
            raise type(error)(f"{source.folder} cannot be extended:\n{error}") from None

    def piece(self, shard: Shard) -> Piece | None:
        """Returns a shard's instances in the source, if it has them."""
        cell = self.source.plan.cells.get(shard.cell)
        if cell is None or shard.start >= cell.size:
            return None
        return self.source.piece(cell, shard.start, shard.stop)

    def _refuse_namesakes(self, added: Resolved) -> None:
        """Refuses a name that means something else in the source."""
        manifest = self.source.manifest
        theirs = manifest.study.definitions | manifest.code
        ours = added.study.definitions | digests(added.functions)
        for name in added.study.strategies:
            if name in manifest.names and theirs.get(name) != ours.get(name):
                raise InputError(
                    f"the source has another strategy called {name}; give yours a label, like "
                    f"strategies = {{ours = {quote(added.study.definitions.get(name, name))}}}"
                )

    def _refuse_other_families(self, families: Mapping[str, UserFamily]) -> None:
        manifest = self.source.manifest
        digest = algorithms_of(manifest).digest
        for name, family in families.items():
            if manifest.families.get(name) not in (None, digest(family.function)):
                raise InputError(f"the source has another family called {name}; rename yours")

    def _refuse_what_it_cannot_gain(self, study: Study) -> None:
        manifest = self.source.manifest
        folder = self.source.folder
        if study.keep == "summary" and study.strategies != manifest.study.strategies:
            raise InputError(
                f"{folder} kept only a summary, so it has no rows to pair a new strategy with. You "
                "can still add instances and cells. To add a strategy, run its whole study with "
                "yours into a new folder, which draws the same instances"
            )
        novelties = [  # each with the version of the algorithms that brought it
            (2, "weights, labels or your own families", _has_later_columns(study, manifest.study)),
            (3, "a set-up cost", has_setup(study)),
            (4, "levels", has_levels(study)),
        ]
        for version, what, is_added in novelties:
            if is_added and manifest.algorithms < version:
                raise InputError(f"{folder} is too old for cells with {what}; run those apart")


def _has_later_columns(study: Study, source: Study) -> bool:
    return has_weights(study) or {c.family for c in study.cells} != {c.family for c in source.cells}


def _credits(package: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the title, authors and licence in a release's data package."""
    try:
        return {
            "title": package["title"],
            "authors": [person["title"] for person in package.get("contributors", [])],
            "license": next((license["name"] for license in package.get("licenses", [])), None),
        }
    except (KeyError, TypeError):
        raise InputError("its title, contributors or licenses are damaged") from None
