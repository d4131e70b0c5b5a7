"""Checks a release, believing nothing that is in it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import polars as pl
import pyarrow as pa

from ssclass.pipeline.cluster.engine import open_engine
from ssclass.pipeline.cluster.tasks import ClusterError, Workload
from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.hunts.certifying import judge
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.inputs.strategies import is_users
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.plans.plan import Plan, plan_of
from ssclass.pipeline.releases import rows, summaries
from ssclass.pipeline.releases.recount import Recount
from ssclass.pipeline.storage import release_files
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import CannotCheckError, InputError, RunError
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.release import CHECKSUMS, RELEASE, UNFINISHED
from ssclass.workers.effort import handling
from ssclass.workers.functions.function import FunctionError


@dataclass
class Verification:
    """What `verify` did, in sentences.

    Attributes:
        checked: A sentence for each check that passed.
        skipped: A sentence for each thing that was not checked.
        problems: A sentence for each thing that is wrong, or that stood in the way of a check.
        rows: The number of rows in the release.
        rows_recomputed: The number of rows whose costs were computed again.
        needs_code: What was not checked because its function was not given in `code`.
        obstacles: Those of the problems that only stood in the way of a check.
    """

    checked: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    rows: int = 0
    rows_recomputed: int = 0
    needs_code: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        """Whether all that was checked is right, and nothing stood in the way."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """The result, and how much of the release it covers."""
        if self.problems != self.obstacles:
            return "FAILED."
        if self.obstacles:
            return "The release is not confirmed. What could be checked here is right."
        share = f"{self.rows_recomputed:,} of {self.rows:,} rows were recomputed"
        if self.needs_code:
            return (
                f"What was checked holds, but it is only a part: {share}, and without --code "
                f"these were not checked: {'; '.join(self.needs_code)}."
            )
        if self.rows_recomputed < self.rows:
            return f"The release holds. Its costs were sampled: {share}; --all takes every row."
        return f"The release holds. All {self.rows:,} rows were recomputed."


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
    """Checks a release's files, rows and summaries, and computes a sample of its costs again.

    Args:
        location: The release's folder or s3:// location.
        all_rows: Whether to compute every row again, and not just a sample.
        sample: The number of random instances to compute again. By default it is as many as take a
            few seconds.
        seed: The seed of that sample. By default it is new each time, so that a forger cannot know
            which rows will be checked.
        code: The Python files, or the functions, of the release's own strategies and families. No
            other code is run, and rows that need other code are reported as not checked.
        workers: The most cores to use. By default it is all of them.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.

    Returns:
        A `Verification`. Its `holds` says whether all that was checked is right.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> folder = pipeline.release(run, out="release", authors="Our group", license="CC0-1.0")
        >>> pipeline.verify(folder, all_rows=True).verdict
        'The release holds. All 400 rows were recomputed.'
    """
    folder = Folder.at(location)
    if not {RELEASE, CHECKSUMS, UNFINISHED} & folder.files(recursive=False):
        raise InputError(f"{folder} is not a release: it has no {RELEASE}")
    if sample is not None and all_rows:
        raise InputError("give either --sample or --all, not both")
    if sample is not None and sample < 1:
        raise InputError(f"--sample is {sample}; give 1 or more instances")
    if all_rows and seed is not None:
        log.warning("--seed is not used: with --all there is no sample.")
    if seed is None:
        seed = secrets.randbelow(10**9)
    with open_engine(workers, address) as engine:
        try:
            release = Release.at(folder, engine)
        except RunError as error:
            return Verification(problems=[str(error)])
        release.is_checked = True
        verifier = _Verifier(release, Trusted(code))
        return verifier.verify(release.plan.total if all_rows else sample, seed)


class _Verifier:
    """Runs every check. One that fails is noted, and the others go on."""

    def __init__(self, release: Release, trusted: Trusted) -> None:
        self._release = release
        self._trusted = trusted
        self._result = Verification(rows=release.plan.rows)

    def verify(self, sample: int | None, seed: int) -> Verification:
        release = self._release
        recount = Recount(release, self._plan_with_code())
        self._load_code_of_certificates()
        with suppress(InputError):  # recomputing will tell
            release.engine.expect(_workload(recount, sample))
        for check in release_files.check_hashes, release_files.check_contents:
            with self._trying():
                self._result.checked.append(check(release))
        with self._trying():
            if (
                refusal := release.plan.algorithms.refusal
            ):  # it may store and summarize otherwise too
                raise CannotCheckError(f"the rows, summaries and instances: {refusal}")
            self._check_numbers(recount, sample, seed)
        if release.manifest.instances and not release.plan.algorithms.refusal:
            with self._trying():
                self._result.checked.append(rows.check_instances(release, recount.plan))
        for name in release.manifest.certificates:
            with self._trying(), located(name):
                self._check_certificate(name)
        self._trusted.note_unused()
        self._result.skipped.append(
            "the text and figures of the other files, such as the report; only their hashes were "
            "compared"
        )
        return self._result

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            yield
        except ClusterError:
            raise
        except (CannotCheckError, FunctionError) as error:
            self._result.problems.append(str(error))
            self._result.obstacles.append(str(error))
        except (InputError, RunError) as error:
            self._result.problems += str(error).split("\n")
        except (pa.ArrowException, pl.exceptions.PolarsError) as error:
            self._result.problems.append(f"a table cannot be read: {error}")

    def _skip(self, name: str, sentence: str) -> None:
        self._result.skipped.append(sentence)
        self._result.needs_code.append(name)

    def _plan_with_code(self) -> Plan:
        manifest = self._release.manifest
        functions, families = self._trusted.of_study(manifest)
        for name in manifest.families:
            if name not in families:
                self._skip(name, f"the instances that {name} draws: pass its file with --code")
        return plan_of(manifest, map(self._release.plan.algorithms.strategy, functions), families)

    def _load_code_of_certificates(self) -> None:
        """Refuses a file of the user's that cannot be loaded, which is no fault of the release."""
        for name in self._release.manifest.certificates:
            try:
                certificate = self._certificate(name)
            except (InputError, RunError):
                continue  # checking the certificate will tell
            for strategy in filter(is_users, (certificate.strategy, certificate.against)):
                self._trusted.function(strategy, strategy, digest=None)

    def _certificate(self, name: str) -> Certificate:
        return Certificate(**parse_object(self._release.folder.plain(name)))

    def _check_numbers(self, recount: Recount, sample: int | None, seed: int) -> None:
        release = self._release
        self._result.checked.append(rows.check_results(release))
        tables, _ = summaries.summaries(release, Query())
        for name, summary in tables.items():
            with self._trying():
                self._result.checked.append(summaries.check_summary(release, name, summary))
        for name in recount.unknown:
            self._skip(name, f"the costs of {name}: pass its file with --code")
        worst = tables["summary.csv"].select("max_cell", "max_instance").drop_nulls().rows()
        self._result.rows_recomputed, sentence = recount.check(sample, seed, worst)
        self._result.checked.append(sentence)

    def _check_certificate(self, name: str) -> None:
        certificate = self._certificate(name)
        sides = {certificate.strategy, certificate.against}
        if sides - set(self._trusted.strategies(sorted(sides), certificate.code or {})):
            self._skip(name, f"{name}: pass its strategy's file with --code")
            return
        verdict = judge(certificate, self._trusted)
        if verdict.problem:
            raise InputError(verdict.problem)
        if verdict.caveat:
            self._result.checked.append(f"{name} holds only in floating point: {verdict.caveat}")
        else:
            self._result.checked.append(f"{name} holds in exact arithmetic")


def _workload(recount: Recount, sample: int | None) -> Workload:
    plan = recount.plan
    reading = plan.rows * handling.SECONDS_TO_CHECK_A_ROW if plan.has_rows else 0
    share = min((sample or 0) / plan.total, 1)
    return Workload(reading + share * recount.seconds, is_pass=True)
