"""Makes a release. Its bytes depend on the study, the credits and the library versions alone."""

import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from ssclass.pipeline.display import formats
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.hunts.certifying import as_certificate, judge
from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.releases import files, metadata, pieces
from ssclass.pipeline.releases.metadata import Credits
from ssclass.pipeline.reports.page import render
from ssclass.pipeline.storage.folder import TEMPORARY, Folder
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.runs import Run, open_run
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.release import (
    CHECKSUMS,
    MOST_CERTIFICATES,
    PACKAGE,
    RELEASE,
    STUDY,
    ReleaseManifest,
)
from ssclass.schemas.study import GIVEN_FILE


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
) -> Path:
    """Writes a finished run to the new folder `out`, and returns it. See docs/releases.md.

    An author is "Family, Given", or else one name. `license` is an SPDX identifier. `code` names
    the files of any user's strategies in the certificates.
    """
    run, folder = open_run(location), Folder.at(out)
    authors = as_list(authors)
    for text in (*authors, title or "", license or ""):
        if not isinstance(text, str):
            raise InputError(f"an author, a title or a licence is a text, but {quote(text)} is not")
    credits = Credits.checked(run.manifest.study.name if title is None else title, authors, license)
    if not folder.is_local:
        raise InputError(f"{folder}: a release is made on a disk; upload the folder afterwards")
    if Path(folder.root).is_relative_to(Path(run.folder.root, "results")):
        raise InputError(f"{folder} would be read as part of the run; choose another --out")
    if run.manifest.families and not instances:
        raise InputError("only its own code can draw a user's family again; keep the instances")
    folder.holds(None)
    claims = _certified(as_list(certificates), Trusted(code))
    if not (status := run.status()).complete:
        raise InputError(
            f"{run.folder} is not finished: it has {status.rows_done:,} of {status.rows:,} rows, "
            f"and {len(status.unexpected)} stray files. See ssclass status"
        )
    draft = Path(folder.root, TEMPORARY)  # so that an interruption leaves no half release
    try:
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        _write(run, draft, credits, claims, instances)
        for path in sorted(draft.iterdir(), key=lambda path: path.name == CHECKSUMS):
            path.rename(Path(folder.root, path.name))
    except OSError as error:
        raise RunError(f"{folder}: cannot write the release: {error.strerror or error}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    if not credits.authors:
        log.warning("No --author was given, so the release names none and has no CITATION.cff.")
    if not credits.license:
        log.warning("No --license was given, so the release does not say how it may be used.")
    return expanded(out)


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
    run: Run, draft: Path, credits: Credits, claims: Sequence[Certificate], instances: bool
) -> None:
    def put(name: str, text: str) -> str:
        (draft / name).write_bytes(text.encode(errors="replace"))
        return name

    study, folder = run.manifest.study, Folder.at(draft)
    manifest = ReleaseManifest(
        **{key: getattr(run.manifest, key) for key in Provenance.model_fields},
        results=pieces.write_results(draft, run),
        instances=pieces.write_instances(draft, run) if instances else (),
        certificates=tuple(
            put(f"certificate-{i:02}.json", c.to_json()) for i, c in enumerate(claims)
        ),
    )
    put(RELEASE, manifest.to_json().decode())
    put(STUDY, study.to_toml())
    if study.given:
        put(GIVEN_FILE, "[\n" + ",".join(each.to_json() for each in study.given) + "]\n")
    written = Release.at(folder)
    summaries = files.summaries(written)
    for name, summary in summaries.items():
        put(name, formats.to_csv(summary))
    put("report.html", render(written, ".", credits.title).html)
    put("README.md", metadata.data_card(manifest, credits, summaries["summary.csv"]))
    if credits.authors:
        put("CITATION.cff", metadata.citation(manifest, credits))
    digests = {name: folder.digest(name) for name in sorted(folder.files())}
    put(PACKAGE, metadata.data_package(manifest, credits, digests))
    digests[PACKAGE] = folder.digest(PACKAGE)
    put(".gitattributes", "* -text\n")  # or Git may change the line endings, and so the hashes
    put(CHECKSUMS, "".join(f"{digest}  {name}\n" for name, digest in sorted(digests.items())))
