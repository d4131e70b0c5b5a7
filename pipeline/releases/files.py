"""Checks a release's files against each other. Each check raises, or says what held."""

import csv
import io
import math
import re
from functools import partial
from itertools import zip_longest

import polars as pl

from ssclass.pipeline.analysis.aggregates import Group, gather
from ssclass.pipeline.analysis.summary import summary_frame, summary_rows
from ssclass.pipeline.analysis.tallies import Query, Tallies
from ssclass.pipeline.cluster.pool import Job
from ssclass.pipeline.display import formats
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_json, parse_object, parse_toml
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.releases import Release, harm_by_git
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.grid import Cell
from ssclass.schemas.release import CHECKSUMS, PACKAGE, RELEASE, STUDY, SUMMARIES, summary_columns
from ssclass.schemas.study import GIVEN_FILE

_ENTRY = r"([0-9a-f]{64}) [ *](\.?[A-Za-z0-9][A-Za-z0-9._-]{,200})"  # cannot lead out of the folder


def _text(release: Release, name: str) -> str:
    return release.folder.plain(name).decode(errors="replace")


def _present(release: Release) -> set[str]:
    """Hosts and file managers add hidden files of their own."""
    return {name for name in release.folder.files(recursive=False) if not name.startswith(".")}


def _hash_problem(folder: Folder, name: str, digest: str) -> str | None:
    try:
        if folder.digest(name) == digest:
            return None
        return harm_by_git(folder, name, digest) or f"{name} has another hash than {CHECKSUMS} says"
    except RunError as error:
        return str(error)


def check_hashes(release: Release) -> str:
    listed, problems = {}, []
    for line in _text(release, CHECKSUMS).splitlines():
        if entry := re.fullmatch(_ENTRY, line):
            listed[entry[2]] = entry[1]
        else:
            problems.append(f"{CHECKSUMS}: {quote(line)} is not a hash and a plain file name")
    for name in sorted(_present(release) - {*listed, CHECKSUMS}):
        problems.append(f"{name} is not in {CHECKSUMS}")
    jobs = (
        Job(
            f"hashing {name}", partial(_hash_problem, release.folder, name, digest), release.sees, 0
        )
        for name, digest in listed.items()
    )
    problems += filter(None, release.pool.map(jobs, 0))
    if problems:
        raise RunError("\n".join(problems))
    listed = {name: digest for name, digest in listed.items() if not name.startswith(".")}
    with located(PACKAGE):
        resources = parse_object(_text(release, PACKAGE)).get("resources")
    described = {
        (str(each.get("path")), str(each.get("hash")))
        for each in (resources if isinstance(resources, list) else [])
        if isinstance(each, dict)
    }
    wanted = {(name, f"sha256:{digest}") for name, digest in listed.items() if name != PACKAGE}
    if odd := described ^ wanted:
        raise RunError(f"{PACKAGE} and {CHECKSUMS} disagree about {quote(min(odd)[0])}")
    return f"the hashes of {len(listed)} files"


def check_contents(release: Release) -> str:
    """Readers take the tables by pattern, so none may lie beside those that are checked."""
    manifest, study = release.manifest, release.manifest.study
    listed = [*manifest.results, *manifest.instances, *manifest.certificates]
    data = {name for name in _present(release) if re.search(r"^certificate|\.parquet$", name)}
    if odd := sorted(data ^ set(listed)):
        raise RunError(f"{odd[0]} is in the folder or in {RELEASE}, but not in both")
    with located(STUDY):
        if parse_toml(_text(release, STUDY)) != parse_toml(study.to_toml()):
            raise RunError(f"{STUDY} is not the study in {RELEASE}")
    with located(GIVEN_FILE):
        given = [parse_json(each.to_json()) for each in study.given]
        if given and parse_json(_text(release, GIVEN_FILE)) != given:
            raise RunError(f"{GIVEN_FILE} does not hold the instances in {RELEASE}")
    return f"{STUDY} and the data files are those of {RELEASE}"


def summaries(release: Release, query: Query) -> tuple[dict[str, pl.DataFrame], dict[str, Group]]:
    """By the name of their file; and from the same pass, what a report needs."""
    manifest, by_cell = release.manifest, {}

    def note(cell: Cell, tallies: Tallies) -> None:
        rows = summary_rows(manifest, tallies)
        by_cell[cell.n, cell.classes, cell.label] = [{"cell": cell.label} | row for row in rows]

    groups = gather(release, query, note)
    rows = {
        (): summary_rows(manifest, groups),
        ("cell",): [row for key in sorted(by_cell) for row in by_cell[key]],
    }
    return {name: summary_frame(release, rows[by], by) for name, by in SUMMARIES.items()}, groups


def summary_csv(release: Release, summary: pl.DataFrame) -> str:
    """Returns the text of a summary's file."""
    columns = [column.name for column in summary_columns(release.manifest)]
    return formats.to_csv(summary.select(*formats.grouping(summary), *columns))


def _check_bound(place: str, stored: object, known: object) -> None:
    """A release may state a looser bound than is proven today, or none."""
    if stored == "":
        return
    if isinstance(stored, float) and isinstance(known, float) and stored >= known:
        return
    raise RunError(
        f"{place}: proven is {quote(stored)}, but the best bound that this ssclass knows is "
        f"{known or 'none'}. If a later ssclass made the release, verify it with that one"
    )


def check_summary(release: Release, name: str, summary: pl.DataFrame) -> str:
    """By value, since versions of polars spell numbers differently."""
    source = "rows" if release.manifest.study.keep == "rows" else "tallies"

    def value(text: str | None) -> object:
        try:
            return float(text or "")
        except ValueError:
            return text

    def agree(key: str | None, stored: object, true: object) -> bool:
        """Version 1 let rounding take a mean just past the least or the largest ratio."""
        is_mean = release.manifest.algorithms == 1 and key in ("mean", "mean_low", "mean_high")
        if is_mean and isinstance(stored, float) and isinstance(true, float):
            return math.isclose(stored, true, rel_tol=1e-13)
        return stored == true

    try:
        texts = _text(release, name), summary_csv(release, summary)
        tables = [list(csv.reader(io.StringIO(text))) for text in texts]
    except csv.Error as error:
        raise RunError(f"{name} is damaged: {error}") from None
    for number, (theirs, ours) in enumerate(zip_longest(*tables, fillvalue=list[str]()), start=1):
        for key, stored, true in zip_longest(tables[1][0], theirs, ours):
            if key == "proven" and number > 1:
                _check_bound(f"{name}, line {number}", value(stored), value(true))
                continue
            if not agree(key, value(stored), value(true)):
                both = f"{quote(stored)}, but the {source} give {quote(true)}"
                raise RunError(f"{name}, line {number}: {key or 'an extra column'} is {both}")
    return f"{name} is what the {source} give"
