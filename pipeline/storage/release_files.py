"""Checks a release's files against each other. Each check raises, or says what held."""

import re
from collections.abc import Mapping
from functools import partial

from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_json, parse_object, parse_toml
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.tables.release_tables import harm_by_git
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.stored.release import CHECKSUMS, PACKAGE, RELEASE, STUDY
from ssclass.schemas.study import GIVEN_FILE

_ENTRY = r"([0-9a-f]{64}) [ *](\.?\w[\w.-]{,200})"  # cannot lead out of the folder


def _text(release: Release, name: str) -> str:
    return release.folder.plain(name).decode(errors="replace")


def _present(release: Release) -> set[str]:
    """Leaves out hidden files, which hosts and file managers add."""
    return {name for name in release.folder.files(recursive=False) if not name.startswith(".")}


def _hash_problem(folder: Folder, name: str, digest: str) -> str | None:
    try:
        if folder.digest(name) == digest:
            return None
        return harm_by_git(folder, name, digest) or f"{name} has another hash than {CHECKSUMS} says"
    except RunError as error:
        cause = error.__cause__
        if not folder.is_local and isinstance(cause, OSError) and "AWS Error" in str(cause):
            raise  # the store has failed, and not the file
        return str(error)


def check_hashes(release: Release) -> str:
    """Checks that the files are those that are listed, with their hashes."""
    listed = {}
    problems = []
    for line in _text(release, CHECKSUMS).splitlines():
        if entry := re.fullmatch(_ENTRY, line, re.ASCII):
            listed[entry[2]] = entry[1]
        else:
            problems.append(f"{CHECKSUMS}: {quote(line)} is not a hash and a plain file name")
    for name in sorted(_present(release) - {*listed, CHECKSUMS}):
        problems.append(f"{name} is not in {CHECKSUMS}")

    def task(name: str) -> Task[str | None]:
        work = partial(_hash_problem, release.folder, name, listed[name])
        return Task(f"hashing {name}", work, can_reach_storage=release.can_reach_storage)

    problems += filter(None, release.engine.map(map(task, listed), Workload(0, is_pass=True)))
    if problems:
        raise RunError("\n".join(problems))
    visible = {name: digest for name, digest in listed.items() if not name.startswith(".")}
    _check_package(release, visible)
    return f"the hashes of {len(visible)} files"


def _check_package(release: Release, digests: Mapping[str, str]) -> None:
    with located(PACKAGE):
        resources = parse_object(_text(release, PACKAGE)).get("resources")
    if not isinstance(resources, list):
        resources = []
    described = {
        (str(resource.get("path")), str(resource.get("hash")))
        for resource in resources
        if isinstance(resource, dict)
    }
    wanted = {(name, f"sha256:{digest}") for name, digest in digests.items() if name != PACKAGE}
    if odd := described ^ wanted:
        name, _ = min(odd)
        raise RunError(f"{PACKAGE} and {CHECKSUMS} disagree about {quote(name)}")


def check_contents(release: Release) -> str:
    """Checks the study's files, and that no table lies beside those that are checked.

    Readers take the tables by pattern, and would take that one too.
    """
    manifest = release.manifest
    listed = {*manifest.results, *manifest.instances, *manifest.certificates, *manifest.sources}
    data = {name for name in _present(release) if re.search(r"^certificate|\.parquet$", name)}
    data |= _present(release) & set(manifest.sources)
    if odd := data ^ listed:
        raise RunError(
            f"{min(odd)} is in the folder but not listed in {RELEASE}, or is listed but missing"
        )
    with located(STUDY):
        if parse_toml(_text(release, STUDY)) != parse_toml(manifest.study.to_toml()):
            raise RunError(f"{STUDY} is not the study in {RELEASE}")
    with located(GIVEN_FILE):
        given = [parse_json(instance.to_json()) for instance in manifest.study.given]
        if given and parse_json(_text(release, GIVEN_FILE)) != given:
            raise RunError(f"{GIVEN_FILE} does not hold the instances in {RELEASE}")
    return f"{STUDY} and the data files are those of {RELEASE}"
