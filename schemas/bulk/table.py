"""What a study records of instances in bulk: how many there are of each shape, and their hash."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, SkipValidation

from ssclass.schemas.bulk.groups import Group, groups
from ssclass.schemas.bulk.normal import Numbers, normal_parts
from ssclass.schemas.bulk.sources import KEYS, LEVEL_KEYS, Bulk
from ssclass.schemas.errors import InputError
from ssclass.schemas.limits import MAX_CELLS, MAX_INSTANCES, MAX_LEVELS, MAX_TESTS, MAX_WEIGHT
from ssclass.schemas.model import Model
from ssclass.schemas.shape import Shape, covering

Arrays: TypeAlias = Mapping[str, NDArray[np.float64]]
Kind: TypeAlias = tuple[
    int, int, bool, bool, int
]  # n, classes, any weights, any set-up cost, levels

_FIRST_ROWS = 1024  # of each cell, which are kept for estimates
_FIRST_NUMBERS = 2**17


class NormalShape(Model):
    """The largest shape that the rows of a `TableCell` have in their normal form.

    Attributes:
        n: The most tests.
        classes: The most classes.
        weight: The largest total weight, or 0 if no normal form has weights.
        groups: The sizes of the groups of equal tests that all rows share, if those spare work.
        outcomes: The most outcomes of a test.
    """

    n: int = Field(ge=1, le=MAX_TESTS)
    classes: int = Field(ge=1)
    weight: int = Field(ge=0, le=MAX_WEIGHT)
    groups: tuple[Annotated[int, Field(ge=1, le=MAX_TESTS)], ...] = ()
    outcomes: int = Field(default=2, ge=2, le=MAX_LEVELS, exclude_if=lambda count: count == 2)


class TableCell(Model):
    """The rows of a `GivenTable` that have one shape. They are a cell's instances, in their order.

    Attributes:
        n: The number of tests.
        classes: The number of classes.
        weight: The largest total weight of an instance in normal form, or 0 without weights.
        count: The number of instances.
        digest: A hash of their numbers.
        in_rounds: Whether they have a set-up cost.
        normal: Their `NormalShape`, if that is another than the above.
        levels: How many levels are listed for each test, or 0 if they have none.
    """

    n: int = Field(ge=1, le=MAX_TESTS)
    classes: int = Field(ge=1)
    weight: int = Field(ge=0, le=MAX_WEIGHT)
    count: int = Field(ge=1, le=MAX_INSTANCES)
    digest: str
    in_rounds: bool = Field(default=False, exclude_if=lambda in_rounds: not in_rounds)
    normal: NormalShape | None = Field(default=None, exclude_if=lambda normal: normal is None)
    levels: int = Field(default=0, ge=0, le=MAX_LEVELS, exclude_if=lambda levels: not levels)


def normal_shape(cell: TableCell) -> Shape:
    """Returns the shape that the work on a cell's rows depends on."""
    normal = cell.normal or NormalShape(n=cell.n, classes=cell.classes, weight=cell.weight)
    counts = normal.groups or (1,) * normal.n
    return Shape(counts, normal.classes, normal.weight, cell.in_rounds, normal.outcomes)


def kind_of(rows: Group | TableCell) -> Kind:
    """Returns what tells a cell, or that of a group, from the table's other cells."""
    shape = rows.shape if isinstance(rows, Group) else rows
    return shape.n, shape.classes, shape.weight > 0, shape.in_rounds, rows.levels


def row_bytes(arrays: Arrays, count: int | None = None) -> bytes:
    """Returns what is hashed of some rows, however they are cut into chunks."""
    columns = [arrays[key][:count] for key in (*KEYS, *LEVEL_KEYS) if key in arrays]
    return np.hstack(columns).astype("<f8").tobytes()


@dataclass(frozen=True, eq=False)
class TableSource:
    """A table's rows, which only the process that read the study has."""

    bulk: Bulk
    first: Mapping[Kind, Arrays]  # a few of each cell


class GivenTable(Model):
    """Describes instances that a study was given in bulk, under one label.

    Attributes:
        label: What the column `family` holds for these instances.
        cells: A `TableCell` for each shape of instance.
        source: Where the rows are read from. Only the process that read the study has it.
    """

    label: str
    cells: tuple[TableCell, ...] = Field(min_length=1)
    source: SkipValidation[Any] = Field(default=None, exclude=True, repr=False)  # any `TableSource`


def digest_of_first(table: GivenTable, kind: Kind, count: int) -> str:
    """Returns the hash that a cell had when it had only so many rows."""
    digest = hashlib.sha256()
    for group in groups(table.source.bulk):
        if count > 0 and kind_of(group) == kind:
            digest.update(row_bytes(group.arrays, count))
            count -= len(group.rows)
    return digest.hexdigest()


@dataclass
class _Reading:
    first: Arrays
    count: int = 0
    weight: int = 0
    normal: Shape | None = None
    digest: Any = field(default_factory=hashlib.sha256)

    def add(self, group: Group) -> None:
        wanted = min(_FIRST_ROWS, max(_FIRST_NUMBERS // group.shape.n, 128)) - self.count
        if wanted > 0:
            more = group.arrays
            self.first = {key: np.vstack([self.first[key], more[key][:wanted]]) for key in more}
        self.count += len(group.rows)
        self.weight = max(self.weight, group.shape.weight)
        self.digest.update(row_bytes(group.arrays))
        shapes = [part.shape for part in normal_parts(Numbers.of_arrays(group.arrays))]
        self.normal = covering([*shapes, self.normal] if self.normal else shapes)

    def cell(self, kind: Kind) -> TableCell:
        n, classes, _, in_rounds, levels = kind
        fields: dict[str, Any] = {
            "n": n,
            "classes": classes,
            "weight": self.weight,
            "levels": levels,
        }
        fields |= {"count": self.count, "digest": self.digest.hexdigest(), "in_rounds": in_rounds}
        shape = self.normal
        if shape and shape != normal_shape(TableCell(**fields)):
            groups = shape.counts if len(shape.counts) < shape.n else ()
            fields["normal"] = NormalShape(
                n=shape.n,
                classes=shape.classes,
                weight=shape.weight,
                groups=groups,
                outcomes=shape.outcomes,
            )
        return TableCell(**fields)


def read_table(bulk: Bulk, label: str) -> GivenTable:
    """Checks and describes all the rows, in bounded memory."""
    readings: dict[Kind, _Reading] = {}
    for group in groups(bulk):
        empty = {key: array[:0] for key, array in group.arrays.items()}
        readings.setdefault(kind_of(group), _Reading(empty)).add(group)
        if len(readings) > MAX_CELLS:
            raise InputError(
                f"the instances have over {MAX_CELLS:,} different combinations of n and the number "
                "of classes; split them into several sets"
            )
    cells = tuple(readings[kind].cell(kind) for kind in sorted(readings))
    first = {kind: reading.first for kind, reading in readings.items()}
    return GivenTable(label=label, cells=cells, source=TableSource(bulk, first))
