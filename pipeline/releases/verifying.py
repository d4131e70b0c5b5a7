"""Checks a release, believing nothing that is in it."""

import csv
import io
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import zip_longest

import polars as pl
import pyarrow as pa

from ssclass.pipeline import formats
from ssclass.pipeline.certifying import certify
from ssclass.pipeline.folder import Folder
from ssclass.pipeline.inputs import Place, as_list, is_users, trusted_code
from ssclass.pipeline.releases import rows
from ssclass.pipeline.releases.reading import Release
from ssclass.pipeline.summary import summarize_run
from ssclass.pipeline.text import located, parse_object
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.schemas.release import CHECKSUMS, PACKAGE, PLAIN_NAME, RELEASE, SUMMARIES
from ssclass.workers.shard import ALGORITHMS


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
        raise InputError("give a sample of 1 or more instances, or --all")
    try:
        release = Release.at(folder)
    except RunError as error:
        return Verification(problems=[str(error)])
    manifest = release.manifest
    loaded = trusted_code(
        [*manifest.study.strategies, manifest.study.baseline], as_list(code), manifest.code
    )
    with found._trying():
        found.checked.append(_hashes(release))
    with found._trying():
        found.checked.append(rows.check_results(release))
        summaries = {name: summarize_run(release, by) for name, by in SUMMARIES.items()}
        for name, summary in summaries.items():
            with found._trying():
                _same_table(name, folder.open(name).read(), formats.to_csv(summary))
                found.checked.append(f"{name} is what the rows give")
        if manifest.algorithms != ALGORITHMS:
            raise RunError(
                f"its algorithms are version {manifest.algorithms} and ours {ALGORITHMS}; "
                "verify it with the ssclass that made it"
            )
        worst = summaries["summary.csv"].select("max_cell", "max_instance").rows()
        seed = secrets.randbelow(10**9) if seed is None else seed
        recount = rows.Recount(release, loaded)
        found.checked.append(
            recount.check(manifest.study.total if all_rows else sample, seed, worst)
        )
        found.skipped += [
            f"the costs of {name}, whose file was not passed with --code"
            for name in recount.unknown
        ]
    if manifest.instances:
        with found._trying():
            found.checked.append(rows.check_instances(release))
    for name in manifest.certificates:
        with found._trying():
            _certificate(release, name, as_list(code), found)
    found.skipped.append("the words and pictures of the other files, beyond their hashes")
    return found


def _hashes(release: Release) -> str:
    folder, listed, problems = release.folder, {}, []
    for line in folder.open(CHECKSUMS).read().decode(errors="replace").splitlines():
        if entry := re.fullmatch(rf"([0-9a-f]{{64}}) [ *]({PLAIN_NAME})", line):
            listed[entry[2]] = entry[1]
        else:
            problems.append(f"{CHECKSUMS}: {quote(line)} is not a hash and a plain file name")
    # Hosts and file managers add hidden files of their own.
    present = {name for name in folder.files(recursive=False) if not name.startswith(".")}
    problems += [f"{name} is not in {CHECKSUMS}" for name in sorted(present - {*listed, CHECKSUMS})]
    for name, digest in listed.items():
        try:
            problems += [f"{name} has another hash than {CHECKSUMS} says"] * (
                folder.digest(name) != digest
            )
        except RunError as error:
            problems.append(str(error))
    if problems:
        raise RunError("\n".join(problems))
    with located(PACKAGE):
        resources = parse_object(folder.open(PACKAGE).read()).get("resources")
    described = (
        [(r.get("path"), r.get("hash")) for r in resources if isinstance(r, dict)]
        if isinstance(resources, list)
        else []
    )
    wanted = [(name, f"sha256:{digest}") for name, digest in listed.items() if name != PACKAGE]
    if odd := [each for each in described + wanted if each not in wanted or each not in described]:
        raise RunError(f"{PACKAGE} and {CHECKSUMS} disagree about {quote(odd[0][0])}")
    return f"the hashes of {len(listed)} files"


def _same_table(name: str, stored: bytes, ours: str) -> None:
    """By value, since versions of polars spell numbers differently."""

    def value(text: str | None) -> object:
        try:
            return float(text or "")
        except ValueError:
            return text

    try:
        tables = [
            list(csv.DictReader(io.StringIO(t))) for t in (stored.decode(errors="replace"), ours)
        ]
    except csv.Error as error:
        raise RunError(f"{name} is damaged: {error}") from None
    for number, (theirs, row) in enumerate(zip_longest(*tables, fillvalue={}), start=2):
        for key in row or ["strategy"]:
            if value(theirs.get(key)) != value(row.get(key)):
                both = f"{quote(theirs.get(key))}, but the rows give {quote(row.get(key))}"
                raise RunError(f"{name}, line {number}: {key} is {both}")


def _certificate(release: Release, name: str, code: Sequence[Place], found: Verification) -> None:
    with located(name):
        certificate = Certificate(**parse_object(release.folder.open(name).read()))
        names = certificate.strategy, certificate.against
        if set(filter(is_users, names)) - set(trusted_code(names, code, certificate.code or {})):
            found.skipped.append(f"{name}, whose strategy's file was not passed with --code")
        elif problem := certify(certificate, code=code).problem:
            raise InputError(problem)
        else:
            found.checked.append(f"{name} holds in exact arithmetic")
