"""Makes a release. Its bytes depend on the study, the credits and the library versions alone."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ssclass.pipeline.analysis.passes import seconds_each
from ssclass.pipeline.cluster.tasks import Workload
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.hunts.certifying import as_certificate, judge
from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.releases import metadata, sources, summaries, tables
from ssclass.pipeline.releases.metadata import Credits
from ssclass.pipeline.releases.sources import Sources
from ssclass.pipeline.releases.table_writing import TableWriter
from ssclass.pipeline.reports.page import query_for, render
from ssclass.pipeline.storage.checking import check
from ssclass.pipeline.storage.folder import LOCK, Folder, is_bookkeeping
from ssclass.pipeline.storage.lock import can_reach_both, is_reachable, locked
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.sources import as_run, opened
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.manifest import FORMAT, Provenance
from ssclass.schemas.stored.release import (
    CHECKSUMS,
    MOST_CERTIFICATES,
    MOST_FILES,
    OTHER_FILES,
    PACKAGE,
    RELEASE,
    STUDY,
    UNFINISHED,
    ReleaseManifest,
)
from ssclass.schemas.study import GIVEN_FILE

_ZENODO_BYTES = 50 * 10**9
_ADVICE = b"Run ssclass release again.\n"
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
    source: bool = False,
) -> Path:
    """Makes a data release of a finished run: a folder that others can read, cite and verify.

    Args:
        location: The run's folder, its s3:// location, or what `run` returned.
        out: A new or empty folder, or an s3:// location.
        authors: Whom to cite. Each is "Family, Given", or a single name such as a group's.
        license: The licence's SPDX identifier, such as "CC-BY-4.0".
        title: The release's title. By default it is the study's name.
        certificates: Certificates to include, or their files. Each is checked first.
        code: The Python files, or the functions, of any strategies of your own that the
            certificates name. With `source`, give the files of the run's functions too.
        instances: Whether to include the instances themselves. They can be left out only if they
            can be drawn again from the seed.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        source: Whether the release carries the files in `code`, so that others can run it again.

    Returns:
        The path of the release.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> folder = pipeline.release(run, out="release", authors="Our group", license="CC0-1.0")
        >>> (folder / "CITATION.cff").exists()
        True
    """
    folder = Folder.at(out)
    names = as_list(authors)
    for text in (*names, title or "", license or ""):
        if not isinstance(text, str):
            raise InputError(
                f"an author, a title or a licence must be a text, but {quote(text)} is not"
            )
    with opened(location, workers, address) as stored:
        run = as_run(stored)
        credits = Credits.checked(run.plan.name if title is None else title, names, license)
        if Path(folder.root).is_relative_to(Path(run.folder.root, run.manifest.under)):
            raise InputError(f"{folder} would be read as part of the run; choose another --out")
        layouts = _layouts(run, with_instances=instances)
        _tidy_up_after_a_kill(folder, run)
        folder.holds(UNFINISHED)  # which refuses a folder with anything else, before the work
        trusted = Trusted(code)
        claims = _certified(as_list(certificates), trusted)
        carried = sources.gather(run.manifest, claims, trusted) if source else sources.NO_SOURCES
        if source:
            trusted.note_unused()
        else:
            trusted.note_unused("no certificate needs it, and --source is not given")
        _check_the_count(layouts, claims, carried)
        _leftovers(folder, carried)
        _refuse_if_unfinished(run, layouts)
        with _unfinished(folder, carried) as held:
            writer = _Writer(run, held, carried)
            size = writer.write_tables(layouts)
            writer.write_the_rest(layouts, credits, claims)
    _give_notices(size, len(layouts) > 1, credits)
    return expanded(out) if folder.is_local else _InS3(out)


def _layouts(run: Run, *, with_instances: bool) -> list[tables.Layout]:
    """Returns that of the results, and then that of the instances if there is one."""
    layouts = [tables.results(run.plan)]
    if run.manifest.study.tables and not with_instances:
        raise InputError(
            "instances that were given in bulk cannot be drawn again from a seed, so the release "
            "must include them; leave out --no-instances"
        )
    if run.manifest.study.tables or (run.plan.has_rows and with_instances):
        layouts.append(tables.instances(run.plan))
    elif run.plan.has_rows and run.manifest.families:
        raise InputError(
            "instances of your own family cannot be drawn again without your code, so the release "
            "must include them; leave out --no-instances"
        )
    return layouts


def _check_the_count(
    layouts: Sequence[tables.Layout], claims: Sequence[Certificate], carried: Sources
) -> None:
    room = MOST_FILES - OTHER_FILES - len(claims) - sum(len(layout.files) for layout in layouts)
    if len(carried.texts) > room:
        raise InputError(
            f"your functions come in {len(carried.texts)} files, but Zenodo's limit of "
            f"{MOST_FILES} files leaves room for {room}; leave out --source, or some certificates"
        )


def _refuse_if_unfinished(run: Run, layouts: Sequence[tables.Layout]) -> None:
    reading = run.plan.total * seconds_each(run.plan, query_for(run.plan))
    writing = sum(layout.seconds for layout in layouts)
    run.engine.expect(Workload(reading + writing, is_pass=True))
    status = check(run)
    if status.complete:
        return
    problem = f"it has {status.rows_done:,} of {status.rows:,} rows"
    if status.unexpected:
        problem += f", and stray files such as {status.unexpected[0]}"
    raise InputError(f"{run.folder} is not finished: {problem}. See ssclass status")


def _tidy_up_after_a_kill(folder: Folder, run: Run) -> None:
    """Removes the locks of a release that was whole when it was killed. One names a machine.

    If it is of this very study, it counts as unfinished, so that the same command succeeds.
    """
    names = folder.files(recursive=False)
    if not {RELEASE, CHECKSUMS} <= names or UNFINISHED in names:
        return
    if not any(map(is_bookkeeping, names)):
        return
    with locked(folder) as lease:
        released = Release.at(folder, run.engine).manifest.study
        if released.replace(definitions={}) == run.manifest.study.replace(definitions={}):
            lease.folder.write(UNFINISHED, _ADVICE)
    folder.delete(LOCK)


@contextmanager
def _unfinished(folder: Folder, carried: Sources) -> Iterator[Folder]:
    """Yields the folder, locked and empty. It is marked until the release is whole."""
    with locked(folder) as lease:
        held = lease.folder
        leftovers = _leftovers(held, carried)
        held.write(UNFINISHED, _ADVICE)
        for name in leftovers:
            held.delete(name)
        yield held
        held.delete(UNFINISHED)
    folder.delete(LOCK)


def _give_notices(size: int, has_instances: bool, credits: Credits) -> None:
    if size > _ZENODO_BYTES:
        way = "--no-instances" if has_instances else 'keep = "summary"'
        log.warning(
            f"The release takes {size / 1e9:.0f} GB, and a Zenodo record holds 50 GB. To make it "
            f"smaller, use {way}."
        )
    if not credits.authors:
        log.warning("No --author was given, so the release names none and has no CITATION.cff.")
    if not credits.license:
        log.warning("No --license was given, so the release does not say how it may be used.")


class _InS3(type(Path())):  # type: ignore[misc]
    """Keeps the two slashes that a path would fold."""

    def __str__(self) -> str:
        return str(super().__str__()).replace("s3:/", "s3://", 1)


def _leftovers(folder: Folder, carried: Sources) -> set[str]:
    """Returns the files of a release that was interrupted, and refuses any others."""
    folder.holds(UNFINISHED)
    names = {name for name in folder.files() if not is_bookkeeping(name)} - {UNFINISHED}
    if strangers := [name for name in names - set(carried.texts) if not _OURS.fullmatch(name)]:
        raise InputError(
            f"{folder} holds other files, such as {min(strangers)}; choose a new or empty --out"
        )
    return names


def _certified(certificates: Sequence[Certificate | Place], trusted: Trusted) -> list[Certificate]:
    if len(certificates) > MOST_CERTIFICATES:
        raise InputError(f"a release takes up to {MOST_CERTIFICATES} certificates; give fewer")
    claims = [as_certificate(certificate) for certificate in certificates]
    verdicts = [judge(claim, trusted) for claim in claims]
    for number, verdict in enumerate(verdicts, start=1):
        if not verdict.holds:
            raise InputError(f"certificate {number} of those given fails: {verdict.problem}")
    return claims


class _Writer:
    """Writes a release's files, and keeps their hashes."""

    def __init__(self, run: Run, folder: Folder, carried: Sources) -> None:
        self._run = run
        self._carried = carried
        self._folder = folder
        self._digests: dict[str, str] = {}

    def write_tables(self, layouts: Sequence[tables.Layout]) -> int:
        """Returns their size in bytes."""
        run = self._run
        can_reach_storage = partial(can_reach_both, run.can_reach_storage, self._folder)
        written = TableWriter(run, self._folder, can_reach_storage).write(layouts)
        self._digests.update({file.name: file.digest for file in written})
        return sum(file.size for file in written)

    def write_the_rest(
        self, layouts: Sequence[tables.Layout], credits: Credits, claims: Sequence[Certificate]
    ) -> None:
        """Writes all other files. The summaries come from the release's tables, as in `verify`."""
        manifest = self._write_study(layouts, claims)
        can_reach_storage = partial(is_reachable, self._folder)
        new = Release(self._folder, manifest, self._run.engine, can_reach_storage)
        frames, groups = summaries.summaries(new, query_for(new.plan))
        for name, summary in frames.items():
            self._put(name, summaries.summary_csv(new, summary))
        self._put("report.html", render(new, groups, ".", credits.title, labels={}).html)
        self._put("README.md", metadata.data_card(new, credits, frames["summary.csv"]))
        if credits.authors:
            self._put("CITATION.cff", metadata.citation(new, credits))
        self._put(PACKAGE, metadata.data_package(new, credits, dict(sorted(self._digests.items()))))
        lines = (f"{digest}  {name}\n" for name, digest in sorted(self._digests.items()))
        self._put(CHECKSUMS, "".join(lines))
        self._put(".gitattributes", "* -text\n")  # or Git may change line endings, and so hashes

    def _write_study(
        self, layouts: Sequence[tables.Layout], claims: Sequence[Certificate]
    ) -> ReleaseManifest:
        certificates = {f"certificate-{i:02}.json": claim for i, claim in enumerate(claims)}
        for name, claim in certificates.items():
            self._put(name, claim.to_json())
        for name, text in self._carried.texts.items():
            self._put(name, text)
        fields = {key: getattr(self._run.manifest, key) for key in Provenance.model_fields}
        if self._carried.texts:
            study = self._run.manifest.study
            definitions = {**study.definitions, **self._carried.definitions}
            fields.update(format=FORMAT, study=study.replace(definitions=definitions))
        manifest = ReleaseManifest(
            **fields,
            results=tuple(layouts[0].files),
            instances=tuple(name for layout in layouts[1:] for name in layout.files),
            certificates=tuple(certificates),
            sources=tuple(sorted(self._carried.texts)),
        )
        self._put(RELEASE, manifest.to_json().decode())
        self._put(STUDY, manifest.study.to_toml())
        if given := [instance.to_json() for instance in manifest.study.given]:
            self._put(GIVEN_FILE, "[\n" + ",".join(given) + "]\n")
        return manifest

    def _put(self, name: str, text: str) -> None:
        data = text.encode(errors="replace")
        self._folder.write(name, data)
        self._digests[name] = hashlib.sha256(data).hexdigest()
