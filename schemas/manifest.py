"""The manifest: what a run's folder holds, and how it is cut into shards."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Self

from pydantic import Field, model_validator

from ssclass.schemas.errors import quote
from ssclass.schemas.limits import MAX_INSTANCES
from ssclass.schemas.model import Model
from ssclass.schemas.study import Study

FORMAT = 2
MANIFEST = "manifest.json"


class Versioned(Model):
    """Something stored for good. A newer format is refused before anything else is looked at."""

    format: int = FORMAT

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, data: Any) -> Any:
        found = data.get("format", FORMAT) if isinstance(data, dict) else FORMAT
        if isinstance(found, int) and found > FORMAT:
            raise ValueError(
                f"format {quote(found)} is newer than this ssclass can read ({FORMAT}); "
                "upgrade ssclass"
            )
        return data


class Stored(Versioned):
    def to_json(self) -> bytes:
        return json.dumps(self.model_dump(mode="json", exclude_none=True), indent=1).encode()


def digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def spans(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Cuts a range at the multiples of `size`."""
    return pairwise(chain([start], range(start - start % size + size, stop, size), [stop]))


@dataclass(frozen=True)
class Shard:
    cell: str
    strategies: tuple[str, ...]
    start: int
    stop: int
    under: str = "results"

    @property
    def path(self) -> str:
        """Follows from the content, so a retry or a late worker cannot add rows twice."""
        folder = "-".join(self.cell.replace("=", "").split()[:2])
        span = f"{self.start:013}-{self.stop:013}-{digest(' '.join(self.strategies), 8)}"
        return f"{self.under}/{folder}-{digest(self.cell, 16)}/{span}.parquet"

    @property
    def instances_path(self) -> str:
        """Where a user's own family has left what it drew."""
        return self.path.replace(f"{self.under}/", "instances/", 1)

    @property
    def rows(self) -> int:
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
        return (self.stop - 1) // self.shard_size - self.start // self.shard_size + 1

    def shards(self, under: str, start: int = 0, stop: int = MAX_INSTANCES) -> Iterator[Shard]:
        """Those that have any of these instances."""
        size = self.shard_size
        if max(start, self.start) < min(stop, self.stop):
            ends = max(start - start % size, self.start), min(stop + -stop % size, self.stop)
            for span in spans(*ends, size):
                yield Shard(self.cell, self.strategies, *span, under)


class Provenance(Stored):
    """All that the numbers depend on."""

    study: Study
    algorithms: int
    code: dict[str, str]  # the hash of each of the user's own strategies
    families: dict[str, str] = Field({}, exclude_if=lambda v: not v)  # likewise
    baselines: dict[str, str]  # by cell: what "auto" came to
    versions: dict[str, str]

    @property
    def names(self) -> list[str]:
        """Of the strategies and the baselines."""
        return list(dict.fromkeys([*self.study.strategies, *self.baselines.values()]))

    @model_validator(mode="after")
    def _has_every_baseline(self) -> Self:
        if self.baselines.keys() != {cell.label for cell in self.study.cells}:
            raise ValueError("baselines: there must be one for each cell of the study")
        allowed = {"opt", "lower-bound"} if self.study.baseline == "auto" else {self.study.baseline}
        if not set(self.baselines.values()) <= allowed:
            raise ValueError("baselines: they must be what the study asks for")
        return self


def family_part(family: str) -> str:
    """Keeps a family apart from a strategy of the same name."""
    return f"family {family}"


class Manifest(Provenance):
    blocks: tuple[Block, ...]
    # How often each part has been redone, and while that is going on, the stamps before it.
    revisions: dict[str, int] = Field({}, exclude_if=lambda v: not v)
    earlier: tuple[dict[str, str], ...] = Field((), exclude_if=lambda v: not v)

    @property
    def under(self) -> str:
        """Summaries lie apart, so that nothing takes them for rows."""
        return "results" if self.study.keep == "rows" else "summaries"

    def shards(self) -> Iterator[Shard]:
        return chain.from_iterable(block.shards(self.under) for block in self.blocks)

    @cached_property
    def contents(self) -> dict[str, str]:
        """What each part stands for, unless its name says all."""
        families = {family_part(name): each for name, each in self.families.items()}
        return self.study.definitions | self.code | families

    @cached_property
    def stamps(self) -> dict[str, str]:
        redone = {k: f"{self.contents.get(k, '')}+{count}" for k, count in self.revisions.items()}
        return self.contents | redone

    @cached_property
    def _families(self) -> dict[str, list[str]]:
        cells = (cell for cell in self.study.cells if cell.family in self.families)
        return {cell.label: [family_part(cell.family)] for cell in cells}

    def parts(self, shard: Shard) -> list[str]:
        """The strategies, the baseline and any user's family that a shard's rows come from."""
        return [*shard.strategies, self.study.baseline, *self._families.get(shard.cell, ())]

    def identity(self, shard: Shard, stamps: Mapping[str, str] | None = None) -> str:
        """What a shard's checksum is bound to, so that no other shard can stand in for it."""
        study, stamps = self.study, self.stamps if stamps is None else stamps
        settings = study.seed, study.baseline, study.estimator, study.samples, self.algorithms
        return json.dumps([shard.path, *settings, *map(stamps.get, self.parts(shard))])

    def instances_identity(self, shard: Shard) -> str:
        stamp = self.stamps.get(self.parts(shard)[-1])
        return json.dumps([shard.instances_path, self.study.seed, stamp])
