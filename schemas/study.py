"""A study: which instances to draw, and what to compute on them."""

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ssclass.schemas import families
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_CELLS, MAX_INSTANCES, MAX_SAMPLES, MAX_TESTS
from ssclass.schemas.model import Model, Whole

CELL_PARAMETERS = ("n", "classes", "costs", "probs", "cuts", "groups")
GIVEN = "given"  # stands for the families in a cell of instances that the user gave
GIVEN_FILE = "given.json"


@dataclass(frozen=True)
class Cell:
    """One combination of a study's parameters."""

    n: int
    classes: int
    costs: str
    probs: str
    cuts: str
    groups: str = "none"
    given: tuple[Instance, ...] = field(default=(), compare=False, repr=False)

    @cached_property
    def label(self) -> str:
        """Readable and stable: the random streams are keyed by it."""
        pairs = [f"{key}={getattr(self, key)}".replace(" ", "") for key in CELL_PARAMETERS]
        return " ".join(pair for pair in pairs if pair != "groups=none")

    @cached_property
    def shape(self) -> Shape:
        return Shape(families.group_sizes(self.groups, self.n) or (), self.classes)

    def key(self, seed: int) -> int:
        """The 64-bit key of this cell's random streams."""
        return int.from_bytes(hashlib.sha256(f"{seed} {self.label}".encode()).digest()[:8])


def _as_list(value: Any) -> Any:
    if isinstance(value, str | dict | int | float) or not hasattr(value, "__iter__"):
        return [value]
    return list(value)


class Grid(Model):
    """A cell for each combination. A single value needs no list."""

    n: tuple[Annotated[Whole, Field(ge=1, le=MAX_TESTS)], ...] = Field(min_length=1)
    classes: tuple[Annotated[Whole, Field(ge=1)], ...] = ()
    costs: tuple[str, ...] = Field(("uniform(1, 100)",), min_length=1)
    probs: tuple[str, ...] = Field(("uniform(0, 1)",), min_length=1)
    cuts: tuple[str, ...] = Field(("random",), min_length=1)
    groups: tuple[str, ...] = Field(("none",), min_length=1)

    _numbers = field_validator("n", "classes", mode="before")(_as_list)

    @field_validator("costs", "probs", "cuts", "groups", mode="before")
    @classmethod
    def _families(cls, value: Any, info: ValidationInfo) -> list[str]:
        key, values = str(info.field_name), _as_list(value)
        if key in ("cuts", "groups") and values and all(type(v) is int for v in values):
            values = [values]  # [2, 4] is one explicit list
        return [families.canonical(key, value) for value in values]

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        size = prod(len(getattr(self, key)) or 1 for key in CELL_PARAMETERS)
        if size > MAX_CELLS:
            raise ValueError(
                f"{size:,} combinations are over the limit of {MAX_CELLS:,}; split the study"
            )
        for cuts in self.cuts:
            if not self.classes and families.fixed_cuts(cuts, 1) is None:
                raise ValueError(f"cuts = {cuts!r} needs a number of classes; add classes = 3")
        cells, notices = self.expand()
        if not cells:
            raise ValueError(f"no combination can exist ({notices[0]}); change one of them")
        return self

    def expand(self) -> tuple[list[Cell], list[str]]:
        """The cells that can exist, and a notice for each kind that cannot."""
        cells, notices = [], []
        for n, classes, cuts, groups in product(
            self.n, self.classes or [0], self.cuts, self.groups
        ):
            fixed = families.fixed_cuts(cuts, n)
            if fixed is not None:
                classes = len(fixed) + 1
                if self.classes and classes not in self.classes:
                    notices.append(f"cuts = {cuts} makes {classes} classes, whatever classes says")
            if classes > n + 1:
                notices.append(f"skipped n = {n} with {classes} classes: more classes than scores")
            elif fixed and fixed[-1] > n:
                notices.append(f"skipped n = {n} with cuts {cuts}: a cut is above n")
            elif families.group_sizes(groups, n) is None:
                notices.append(f"skipped n = {n} with groups {groups}: the sizes do not add to n")
            else:
                for costs, probs in product(self.costs, self.probs):
                    cells.append(Cell(n, classes, costs, probs, cuts, groups))
        return list(dict.fromkeys(cells)), list(dict.fromkeys(notices))


class Study(Model):
    """What a run computes. The instances come from `grid`, or are `given` one by one.

    >>> study = Study(instances=1000, strategies=["rr3"], grid={"n": [8, 10], "classes": 3})
    >>> study.cells[0].label
    'n=8 classes=3 costs=uniform(1,100) probs=uniform(0,1) cuts=random'
    """

    name: str = Field("study", min_length=1, max_length=200)
    seed: Whole = Field(0, ge=0, lt=2**63)
    instances: Whole | None = Field(None, ge=1, le=MAX_INSTANCES)
    strategies: tuple[str, ...] = Field(min_length=1, max_length=100)
    baseline: str = "auto"
    estimator: Literal["monte-carlo", "exact", "both"] = "both"
    samples: Whole = Field(1024, ge=2, le=MAX_SAMPLES)
    grid: Grid | None = None
    given: tuple[Instance, ...] = ()

    _names = field_validator("strategies", mode="before")(_as_list)

    @field_validator("estimator", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return (
            "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value
        )

    @model_validator(mode="after")
    def _has_instances(self) -> Self:
        if (self.grid is None) == (not self.given):
            raise ValueError('give either a [grid] table or given = "instances.json"')
        if self.grid and self.instances is None:
            raise ValueError("instances is missing; add the number per cell, like instances = 1000")
        if self.given and self.instances is not None:
            raise ValueError("instances is the number to draw from a grid; remove it")
        if len(self.cells) > MAX_CELLS:
            raise ValueError(f"the instances have over {MAX_CELLS:,} shapes; split the study")
        return self

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        if self.grid:
            return tuple(self.grid.expand()[0])
        by_shape = defaultdict(list)
        for instance in self.given:
            counts = instance.shape.counts
            groups = str(list(counts)) if instance.counts and max(counts) > 1 else "none"
            by_shape[instance.n, instance.classes, groups].append(instance)
        return tuple(
            Cell(n, classes, GIVEN, GIVEN, GIVEN, groups, tuple(instances))
            for (n, classes, groups), instances in by_shape.items()
        )

    def size(self, cell: Cell) -> int:
        """The number of instances in a cell."""
        return self.instances or len(cell.given)

    @cached_property
    def total(self) -> int:
        """The number of instances in all cells."""
        return sum(map(self.size, self.cells))

    @property
    def rows(self) -> int:
        return self.total * len(self.strategies)

    def to_toml(self) -> str:
        """The text of a study file. Given instances are named as given.json."""

        def lines(fields: dict[str, Any]) -> list[str]:
            values = ((k, json.dumps(v, ensure_ascii=False)) for k, v in fields.items() if v != [])
            return [f"{key} = {value}".replace("\x7f", "\\u007f") for key, value in values]

        fields = self.model_dump(mode="json", exclude={"given"}, exclude_none=True)
        rest = (
            ["", "[grid]", *lines(fields.pop("grid"))] if self.grid else [f'given = "{GIVEN_FILE}"']
        )
        return "\n".join([*lines(fields), *rest, ""])

    def replace(self, **changes: Any) -> "Study":
        """A copy with some fields changed, and checked again."""
        return Study(**{key: getattr(self, key) for key in Study.model_fields} | changes)
