"""Checks a release, believing nothing that is in it."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.summary import summarize_run
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.hunts.certifying import certify
from ssclass.pipeline.inputs.files import Place, as_list
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.inputs.strategies import is_users, trusted_code
from ssclass.pipeline.releases import files, rows
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.releases import Release
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.release import CHECKSUMS, RELEASE, SUMMARIES


@dataclass
class Verification:
    """What `verify` did, in sentences."""

    checked: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        return not self.problems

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
    code: Place | Iterable[Place] = (),
) -> Verification:
    """Checks a release's hashes, rows and summaries, and recomputes `sample` random instances.

    The sample is new each time unless `seed` is given, so a forger cannot know it. Users'
    strategies are recomputed only from the files in `code`.
    """
    folder, found = Folder.at(location), Verification()
    if not {RELEASE, CHECKSUMS} & folder.files(recursive=False):
        raise InputError(f"{folder} is not a release: it has no {RELEASE}")
    if sample is not None and (sample < 1 or all_rows):
        raise InputError("give either a --sample of 1 or more instances or --all, not both")
    try:
        release = Release.at(folder)
    except RunError as error:
        return Verification(problems=[str(error)])
    manifest = release.manifest
    loaded = trusted_code(
        [*manifest.study.strategies, manifest.study.baseline], as_list(code), manifest.code
    )
    for check in files.check_hashes, files.check_contents:
        with found._trying():
            found.checked.append(check(release))
    with found._trying():
        found.checked.append(rows.check_results(release))
        summaries = {name: summarize_run(release, by) for name, by in SUMMARIES.items()}
        for name, summary in summaries.items():
            with found._trying():
                found.checked.append(files.check_summary(release, name, summary))
        worst = summaries["summary.csv"].select("max_cell", "max_instance").rows()
        recount = rows.Recount(release, loaded)
        found.skipped += [
            f"the costs of {name}: pass its file with --code" for name in recount.unknown
        ]
        count = manifest.study.total if all_rows else sample
        found.checked.append(
            recount.check(count, secrets.randbelow(10**9) if seed is None else seed, worst)
        )
    if manifest.instances:
        with found._trying():
            found.checked.append(rows.check_instances(release))
    for name in manifest.certificates:
        with found._trying():
            _certificate(release, name, as_list(code), found)
    found.skipped.append("the words and pictures of the other files, beyond their hashes")
    return found


def _certificate(release: Release, name: str, code: Sequence[Place], found: Verification) -> None:
    with located(name):
        certificate = Certificate(**parse_object(release.folder.open(name).read()))
        names = certificate.strategy, certificate.against
        if set(filter(is_users, names)) - set(trusted_code(names, code, certificate.code or {})):
            found.skipped.append(f"{name}: pass its strategy's file with --code")
        elif problem := certify(certificate, code=code).problem:
            raise InputError(problem)
        else:
            found.checked.append(f"{name} holds in exact arithmetic")
