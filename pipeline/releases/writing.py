"""Makes a release. Its bytes depend on the study, the credits and the library versions alone."""

import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

from ssclass.pipeline.analysis.passes import seconds_each
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.hunts.certifying import as_certificate, judge
from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.releases import files, metadata, tables
from ssclass.pipeline.releases.metadata import Credits
from ssclass.pipeline.reports.page import query_for, render
from ssclass.pipeline.storage.folder import LOCK, TEMPORARY, Folder, is_bookkeeping
from ssclass.pipeline.storage.lock import is_seen, locked
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.sources import as_run, opened
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.release import (
    CHECKSUMS,
    MOST_CERTIFICATES,
    PACKAGE,
    RELEASE,
    STUDY,
    UNFINISHED,
    ReleaseManifest,
)
from ssclass.schemas.study import GIVEN_FILE

_ZENODO_BYTES = 50 * 10**9
_OURS = re.compile(
    r"(results|tallies|instances)-\d\d\.parquet|certificate-\d\d\.json|summary(-by-cell)?\.csv|"
    r"(release|given|datapackage)\.json|study\.toml|report\.html|README\.md|CITATION\.cff|"
    r"SHA256SUMS|\.gitattributes"
)


def release(
    location: Place,
    *,
    out: Place,
    authors: str | Sequence[str] = (),
    license: str | None = None,
    title: str | None = None,
    certificates: Place | Iterable[Certificate | Place] = (),
    code: Code = (),
    instances: bool = True,
    workers: int | None = None,
    address: str | None = None,
) -> Path:
    """Writes a finished run to the new folder `out`, and returns it. See docs/releases.md.

    An author is "Family, Given", or else one name. `license` is an SPDX identifier. `code` names
    the files of any user's strategies in the certificates.
    """
    folder, authors = Folder.at(out), as_list(authors)
    for text in (*authors, title or "", license or ""):
        if not isinstance(text, str):
            raise InputError(f"an author, a title or a licence is a text, but {quote(text)} is not")
    with opened(location, workers, address) as source:
        run, study = as_run(source), source.manifest.study
        credits = Credits.checked(study.name if title is None else title, authors, license)
        if Path(folder.root).is_relative_to(Path(run.folder.root, run.manifest.under)):
            raise InputError(f"{folder} would be read as part of the run; choose another --out")
        if run.manifest.families and not instances and study.keep == "rows":
            raise InputError("only its own code can draw a user's family again; keep the instances")
        _leftovers(folder)
        claims = _certified(as_list(certificates), Trusted(code))
        layouts = [tables.results(study)]
        layouts += [tables.instances(study)] * (instances and study.keep == "rows")
        reading = study.total * seconds_each(study, query_for(study))
        run.pool.expect(reading + sum(each.seconds(study) for each in layouts))
        if not (status := run.status()).complete:
            raise InputError(
                f"{run.folder} is not finished: it has {status.rows_done:,} of {status.rows:,} "
                f"rows, and {len(status.unexpected)} stray files. See ssclass status"
            )
        with locked(folder) as token:
            leftovers = _leftovers(folder)
            folder.write(UNFINISHED, b"Run ssclass release again.\n")
            for name in leftovers:
                folder.delete(name)
            size = _write(run, folder, token, layouts, credits, claims)
            for name in *(n for n in folder.files() if n.endswith(TEMPORARY)), UNFINISHED:
                folder.delete(name)
        folder.delete(LOCK)
    if size > _ZENODO_BYTES:
        way = "--no-instances" if layouts[1:] else 'keep = "summary"'
        log.warning(f"It takes {size / 1e9:.0f} GB, and a Zenodo record holds 50; see {way}.")
    if not credits.authors:
        log.warning("No --author was given, so the release names none and has no CITATION.cff.")
    if not credits.license:
        log.warning("No --license was given, so the release does not say how it may be used.")
    return expanded(out) if folder.is_local else _InS3(out)


class _InS3(type(Path())):  # type: ignore[misc]
    """Keeps the two slashes that a path would fold."""

    def __str__(self) -> str:
        return str(super().__str__()).replace("s3:/", "s3://", 1)


def _sees_both(run: Callable[[], bool], folder: Folder, token: str) -> bool:
    return run() and is_seen(folder, token)


def _leftovers(folder: Folder) -> set[str]:
    """Of a release that was interrupted. Refuses a folder that holds anything else."""
    folder.holds(UNFINISHED)
    names = {name for name in folder.files() if not is_bookkeeping(name)} - {UNFINISHED}
    for name in sorted(name for name in names if not _OURS.fullmatch(name)):
        raise InputError(f"{folder} holds other files, such as {name}; choose a new or empty --out")
    return names


def _certified(certificates: Sequence[Certificate | Place], trusted: Trusted) -> list[Certificate]:
    if len(certificates) > MOST_CERTIFICATES:
        raise InputError(f"a release takes up to {MOST_CERTIFICATES} certificates; give fewer")
    claims = [*map(as_certificate, certificates)]
    verdicts = [judge(each, trusted) for each in claims]
    trusted.note_unused()
    for number, verdict in enumerate(verdicts, start=1):
        if not verdict.holds:
            raise InputError(f"certificate {number} of those given fails: {verdict.problem}")
    return claims


def _write(
    run: Run,
    folder: Folder,
    token: str,
    layouts: Sequence[tables.Layout],
    credits: Credits,
    claims: Sequence[Certificate],
) -> int:
    """Returns the size of the tables."""
    study, sees = run.manifest.study, partial(_sees_both, run.sees, folder, token)
    jobs = chain.from_iterable(each.jobs(run, folder, sees) for each in layouts)
    written = list(run.pool.map(jobs, sum(each.seconds(study) for each in layouts)))
    digests = {name: digest for name, digest, _ in written}

    def put(name: str, text: str) -> str:
        folder.write(name, data := text.encode(errors="replace"))
        digests[name] = hashlib.sha256(data).hexdigest()
        return name

    manifest = ReleaseManifest(
        **{key: getattr(run.manifest, key) for key in Provenance.model_fields},
        results=tuple(layouts[0].files(study)),
        instances=tuple(name for each in layouts[1:] for name in each.files(study)),
        certificates=tuple(
            put(f"certificate-{i:02}.json", c.to_json()) for i, c in enumerate(claims)
        ),
    )
    put(RELEASE, manifest.to_json().decode())
    put(STUDY, study.to_toml())
    if study.given:
        put(GIVEN_FILE, "[\n" + ",".join(each.to_json() for each in study.given) + "]\n")
    new = Release(folder, manifest, run.pool, partial(is_seen, folder, token))
    summaries, groups = files.summaries(new, query_for(study))
    for name, summary in summaries.items():
        put(name, files.summary_csv(new, summary))
    put("report.html", render(new, groups, ".", credits.title).html)
    put("README.md", metadata.data_card(manifest, credits, summaries["summary.csv"]))
    if credits.authors:
        put("CITATION.cff", metadata.citation(manifest, credits))
    put(PACKAGE, metadata.data_package(manifest, credits, dict(sorted(digests.items()))))
    put(CHECKSUMS, "".join(f"{digest}  {name}\n" for name, digest in sorted(digests.items())))
    put(".gitattributes", "* -text\n")  # or Git may change the line endings, and so the hashes
    return sum(size for *_, size in written)
