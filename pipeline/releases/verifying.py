"""Checks a release, believing nothing that is in it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.tallies import Query
from ssclass.pipeline.cluster.pool import open_pool
from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.hunts.certifying import judge
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.releases import files, rows
from ssclass.pipeline.releases.recount import Recount
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.releases import Release
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.paths import Place
from ssclass.schemas.release import CHECKSUMS, RELEASE, UNFINISHED
from ssclass.workers.strategies.family import OwnFamily


@dataclass
class Verification:
    """What `verify` did, in sentences."""

    checked: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    rows: int = 0  # that the release has
    rows_recomputed: int = 0
    needs_code: list[str] = field(default_factory=list)  # not checked, for lack of a user's code

    @property
    def holds(self) -> bool:
        """Whether all that was checked is right."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """The result, and how much of the release it covers."""
        if self.problems:
            return "FAILED."
        share = f"{self.rows_recomputed:,} of {self.rows:,} rows were recomputed"
        if self.needs_code:
            return (
                f"What was checked holds, but it is only a part: {share}, and without --code "
                f"these were not checked: {'; '.join(self.needs_code)}."
            )
        if self.rows_recomputed < self.rows:
            return f"The release holds. Its costs were sampled: {share}; --all takes every row."
        return f"The release holds. All {self.rows:,} rows were recomputed."

    @contextmanager
    def _trying(self) -> Iterator[None]:
        """A check that fails is noted, and the others go on."""
        try:
            yield
        except (InputError, RunError) as error:
            self.problems += str(error).split("\n")
        except (pa.ArrowException, pl.exceptions.PolarsError) as error:
            self.problems.append(f"a table cannot be read: {error}")


def verify(
    location: Place,
    *,
    all_rows: bool = False,
    sample: int | None = None,
    seed: int | None = None,
    code: Code = (),
    workers: int | None = None,
    address: str | None = None,
) -> Verification:
    """Checks a release's hashes, rows and summaries, and recomputes `sample` random instances.

    The sample is new each time unless `seed` is given, so a forger cannot know it. Users'
    strategies and families are recomputed only from the files or functions in `code`.
    """
    folder = Folder.at(location)
    if not {RELEASE, CHECKSUMS, UNFINISHED} & folder.files(recursive=False):
        raise InputError(f"{folder} is not a release: it has no {RELEASE}")
    if sample is not None and (sample < 1 or all_rows):
        raise InputError("give either a --sample of 1 or more instances or --all, not both")
    if all_rows and seed is not None:
        log.warning("--seed is not used: with --all there is no sample.")
    with open_pool(workers, address) as pool:
        try:
            release = Release.at(folder, pool)
        except RunError as error:
            return Verification(problems=[str(error)])
        release.is_checked = True
        count = release.manifest.study.total if all_rows else sample
        return _verify(
            release, Trusted(code), count, secrets.randbelow(10**9) if seed is None else seed
        )


def _verify(release: Release, trusted: Trusted, count: int | None, seed: int) -> Verification:
    manifest, makers, found = release.manifest, {}, Verification(rows=release.manifest.study.rows)
    known = trusted.strategies(
        manifest.names, manifest.code, manifest.algorithms, manifest.study.definitions
    )
    for name, digest in manifest.families.items():
        if own := trusted.function(name, name, digest):
            makers[name] = OwnFamily(own.pinned())
        else:
            found.skipped.append(f"what {name} draws: pass it with --code")
            found.needs_code.append(name)
    recount, study = Recount(release, known, makers), manifest.study
    with suppress(InputError):  # recomputing will tell
        reading = study.rows * rows.SECONDS_PER_ROW * (study.keep == "rows")
        release.pool.expect(reading + recount.seconds * min((count or 0) / study.total, 1))
    for check in files.check_hashes, files.check_contents:
        with found._trying():
            found.checked.append(check(release))
    with found._trying():
        found.checked.append(rows.check_results(release))
        summaries = files.summaries(release, Query())[0]
        for name, summary in summaries.items():
            with found._trying():
                found.checked.append(files.check_summary(release, name, summary))
        worst = summaries["summary.csv"].select("max_cell", "max_instance").drop_nulls().rows()
        found.skipped += [
            f"the costs of {name}: pass its file with --code" for name in recount.unknown
        ]
        found.needs_code += recount.unknown
        found.rows_recomputed, sentence = recount.check(count, seed, worst)
        found.checked.append(sentence)
    if manifest.instances:
        with found._trying():
            found.checked.append(rows.check_instances(release, makers))
    for name in manifest.certificates:
        with found._trying():
            _certificate(release, name, trusted, found)
    trusted.note_unused()
    found.skipped.append("the words and pictures of the other files, beyond their hashes")
    return found


def _certificate(release: Release, name: str, trusted: Trusted, found: Verification) -> None:
    with located(name):
        certificate = Certificate(**parse_object(release.folder.plain(name)))
        names = [certificate.strategy, certificate.against]
        if set(names) - set(trusted.strategies(names, certificate.code or {})):
            found.skipped.append(f"{name}: pass its strategy's file with --code")
            found.needs_code.append(name)
        elif problem := judge(certificate, trusted).problem:
            raise InputError(problem)
        else:
            found.checked.append(f"{name} holds in exact arithmetic")
