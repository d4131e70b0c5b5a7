"""The manifest: what a run's folder holds, and how it is cut into shards."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ssclass.schemas.errors import quote
from ssclass.schemas.limits import MAX_INSTANCES
from ssclass.schemas.model import Model
from ssclass.schemas.study import FAMILY, Estimator, Study, estimator_of

FORMAT = 4
MANIFEST = "manifest.json"


class Versioned(Model):
    """Something stored for good. A newer format is refused before anything else is looked at."""

    format: int = FORMAT

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, data: Any) -> Any:
        stored = data.get("format", FORMAT) if isinstance(data, dict) else FORMAT
        if isinstance(stored, int) and stored > FORMAT:
            raise ValueError(
                f"format {quote(stored)} is newer than this ssclass can read ({FORMAT}); "
                "upgrade ssclass"
            )
        return data


class Stored(Versioned):
    """A manifest of any kind."""

    def to_json(self) -> bytes:
        """Returns the bytes of its file."""
        return json.dumps(self.model_dump(mode="json", exclude_none=True), indent=1).encode()


def digest(text: str, length: int) -> str:
    """Returns the first hexadecimal digits of a text's SHA-256."""
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def spans(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Cuts a range at the multiples of `size`."""
    return pairwise(chain([start], range(start - start % size + size, stop, size), [stop]))


@dataclass(frozen=True)
class Shard:
    """Some strategies on a range of one cell's instances: one task, and one file."""

    cell: str
    strategies: tuple[str, ...]
    start: int
    stop: int
    under: str = "results"

    @property
    def path(self) -> str:
        """Its file's name, which follows from these fields, so a retry cannot add rows twice."""
        folder = "-".join(self.cell.replace("=", "").split()[:2])
        span = f"{self.start:013}-{self.stop:013}-{digest(' '.join(self.strategies), 8)}"
        return f"{self.under}/{folder}-{digest(self.cell, 16)}/{span}.parquet"

    @property
    def instances_path(self) -> str:
        """Where its instances are stored, if they are a user's family's or came in bulk."""
        return self.path.replace(f"{self.under}/", "instances/", 1)

    @property
    def rows(self) -> int:
        """The number of its rows."""
        return (self.stop - self.start) * len(self.strategies)


class Block(Model):
    """Some strategies on a range of one cell. Growing a study adds blocks and changes none."""

    cell: str
    strategies: tuple[str, ...]
    start: int = Field(ge=0)
    stop: int
    shard_size: int = Field(ge=1)

    @property
    def shard_count(self) -> int:
        """The number of its shards."""
        return (self.stop - 1) // self.shard_size - self.start // self.shard_size + 1

    def shards(self, under: str, start: int = 0, stop: int = MAX_INSTANCES) -> Iterator[Shard]:
        """Yields the shards that have any of these instances."""
        if max(start, self.start) >= min(stop, self.stop):
            return
        size = self.shard_size
        first = max(start // size * size, self.start)
        end = min(-(-stop // size) * size, self.stop)
        for low, high in spans(first, end, size):
            yield Shard(self.cell, self.strategies, low, high, under)


class Origin(Model):
    """A run or a release whose rows another has taken over."""

    kind: Literal["release", "run"]
    title: str
    authors: tuple[str, ...] = ()
    license: str | None = None
    sha256: str = Field(pattern="^[0-9a-f]{64}$")  # of its SHA256SUMS, or else of its manifest
    parts: tuple[str, ...]  # its strategies, baselines and users' families
    instances: int
    versions: dict[str, str]


class Provenance(Stored):
    """All that the numbers depend on."""

    study: Study
    algorithms: int
    code: dict[str, str]  # the hash of each of the user's own strategies
    families: dict[str, str] = Field({}, exclude_if=lambda v: not v)  # likewise
    quantities: tuple[str, ...] = Field((), exclude_if=lambda v: not v)  # among the strategies
    baselines: dict[str, str]  # by cell: what "auto" or "best" came to
    versions: dict[str, str]
    # What it extends, then what that extends, and so on.
    extends: tuple[Origin, ...] = Field(default=(), exclude_if=lambda v: not v)

    @property
    def names(self) -> list[str]:
        """The names of the strategies and the baselines."""
        return list(dict.fromkeys([*self.study.strategies, *self.baselines.values()]))

    @property
    def baseline_varies(self) -> bool:
        """Whether each cell has `opt` or `lower-bound`. A user's function may be called "best"."""
        return self.study.baseline in ("auto", "best") and self.study.baseline not in self.code

    @model_validator(mode="after")
    def _has_every_baseline(self) -> Self:
        if self.baselines.keys() != {cell.label for cell in self.study.cells}:
            raise ValueError(
                "baselines: there must be one for each cell of the study, so the file is damaged"
            )
        allowed = {"opt", "lower-bound"} if self.baseline_varies else {self.study.baseline}
        if not set(self.baselines.values()) <= allowed:
            raise ValueError(
                "baselines: they are not what the study asks for, so the file is damaged"
            )
        return self


def family_part(family: str) -> str:
    """Keeps a family apart from a strategy of the same name."""
    return FAMILY + family


class Manifest(Provenance):
    """A run's provenance, and how the run is cut into shards.

    A part is a strategy, the baseline or a user's family. Each has a stamp in the checksums of the
    shards that depend on it, which changes when it is redone.
    """

    blocks: tuple[Block, ...]
    # How often each part has been redone, and while that is going on, the stamps before it.
    revisions: dict[str, int] = Field({}, exclude_if=lambda v: not v)
    earlier: tuple[dict[str, str], ...] = Field((), exclude_if=lambda v: not v)
    # The stamps that parts keep, whose changed hashes the user has accepted.
    accepted: dict[str, str] = Field({}, exclude_if=lambda v: not v)

    @property
    def under(self) -> str:
        """The shards' folder. Summaries lie apart, so that nothing takes them for rows."""
        return "results" if self.study.keep == "rows" else "summaries"

    def shards(self) -> Iterator[Shard]:
        """Yields all of the run's shards."""
        return chain.from_iterable(block.shards(self.under) for block in self.blocks)

    @cached_property
    def contents(self) -> dict[str, str]:
        """What each part stands for, unless its name says all."""
        families = {family_part(name): code for name, code in self.families.items()}
        return self.study.definitions | self.code | families

    @cached_property
    def stamps(self) -> dict[str, str]:
        """The stamp of each part that has one."""
        stamps = dict(self.contents)
        for part, count in self.revisions.items():
            stamps[part] = f"{self.contents.get(part, '')}+{count}"
        return stamps | self.accepted

    @cached_property
    def _families(self) -> dict[str, list[str]]:
        cells = (cell for cell in self.study.cells if cell.family in self.families)
        return {cell.label: [family_part(cell.family)] for cell in cells}

    @cached_property
    def _estimators(self) -> dict[str, Estimator]:
        return {cell.label: estimator_of(self.study, cell) for cell in self.study.cells}

    def parts(self, shard: Shard) -> list[str]:
        """Returns what a shard's rows come from: strategies, the baseline and any user's family."""
        return [*shard.strategies, self.study.baseline, *self._families.get(shard.cell, ())]

    def identity(self, shard: Shard, stamps: Mapping[str, str] | None = None) -> str:
        """Returns the settings that go into a shard's checksum, so no other can pass for it."""
        if stamps is None:
            stamps = self.stamps
        study = self.study
        estimator = self._estimators[shard.cell]
        settings = [study.seed, study.baseline, estimator, study.samples, self.algorithms]
        return json.dumps([shard.path, *settings, *map(stamps.get, self.parts(shard))])

    def instances_identity(self, shard: Shard) -> str | None:
        """Returns the same for the file of the shard's instances, if it has one."""
        if shard.cell in self._families:
            (family,) = self._families[shard.cell]
            return json.dumps([shard.instances_path, self.study.seed, self.stamps.get(family)])
        return json.dumps([shard.instances_path]) if shard.cell in self._in_bulk else None

    @cached_property
    def _in_bulk(self) -> set[str]:
        return {cell.label for cell in self.study.cells if cell.table}
