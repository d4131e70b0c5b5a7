"""Cells, and the grids that span them."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Annotated, Any, ClassVar, Self, TypeAlias

from pydantic import Field, PlainSerializer, ValidationInfo, field_validator, model_validator

from ssclass.schemas import families
from ssclass.schemas.calls import name_of
from ssclass.schemas.errors import quote, with_example
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_CELLS, MAX_TESTS
from ssclass.schemas.model import Model, Whole

CELL_PARAMETERS = ("n", "classes", "costs", "probs", "cuts", "groups", "family")
DRAWN = ("costs", "probs", "cuts")  # what a family of the user's own may return
NONE = "none"

# From a cell, its key and the instances' indices to an array for each of its `own` parameters.
Maker: TypeAlias = Callable[[Any, int, Any], Mapping[str, Any]]


def _name(value: Any) -> str:
    return value if isinstance(value, str) else name_of(value)


Named = Annotated[Any, PlainSerializer(_name, when_used="json")]  # a text or a function


@dataclass(frozen=True)
class Cell:
    """One combination of a study's parameters."""

    n: int
    classes: int
    costs: str
    probs: str
    cuts: str
    groups: str = NONE
    given: tuple[Instance, ...] = field(default=(), compare=False, repr=False)
    family: str = field(default=NONE, kw_only=True)  # the user's own, or a label of given instances
    _maker: Maker | None = field(default=None, compare=False, repr=False, kw_only=True)

    @cached_property
    def label(self) -> str:
        """Readable and stable: the random streams are keyed by it."""
        pairs = [f"{key}={getattr(self, key)}".replace(" ", "") for key in CELL_PARAMETERS]
        return " ".join(pair for pair in pairs if pair not in ("groups=none", "family=none"))

    @cached_property
    def shape(self) -> Shape:
        return Shape(families.group_sizes(self.groups, self.n) or (), self.classes)

    def key(self, seed: int) -> int:
        """The 64-bit key of this cell's random streams."""
        return int.from_bytes(hashlib.sha256(f"{seed} {self.label}".encode()).digest()[:8])


def own(cell: Cell) -> list[str]:
    """What the user's family draws."""
    return [key for key in DRAWN if getattr(cell, key) == families.OWN]


def as_list(value: Any) -> list[Any]:
    def plain(item: Any) -> Any:
        return item.tolist() if hasattr(item, "tolist") else item

    value = plain(value)
    if isinstance(value, str | Mapping | Model) or not hasattr(value, "__iter__"):
        return [value]
    if isinstance(value, range) and value[MAX_TESTS:]:
        raise ValueError(f"{value} has over {MAX_TESTS:,} values")
    return [*map(plain, value)]


class Grid(Model):
    """A cell for each combination. A single value needs no list."""

    n: tuple[Annotated[Whole, Field(ge=1, le=MAX_TESTS)], ...] = Field(min_length=1)
    classes: tuple[Annotated[Whole, Field(ge=1)], ...] = ()
    costs: tuple[str, ...] = Field(("uniform(1, 100)",), min_length=1)
    probs: tuple[str, ...] = Field(("uniform(0, 1)",), min_length=1)
    cuts: tuple[str, ...] = Field(("random",), min_length=1)
    groups: tuple[str, ...] = Field((NONE,), min_length=1)
    family: tuple[Named, ...] = Field((NONE,), min_length=1, exclude_if=lambda v: v == (NONE,))

    _examples: ClassVar = {
        "n": "[8, 10]",
        "classes": "3",
        "costs": '"uniform(1, 100)"',
        "probs": '"beta(0.5, 0.5)"',
        "cuts": "[2, 4]",
        "groups": '"even(3)"',
        "family": '"mine.py:draw"',
    }
    _misplaced: ClassVar = {
        key: f"{key} is not a key of the grid; move its line above [grid]"
        for key in ("name", "seed", "instances", "strategies", "baseline", "estimator", "samples")
    }
    _numbers = field_validator("n", "classes", mode="before")(as_list)

    @field_validator("costs", "probs", "cuts", "groups", mode="before")
    @classmethod
    def _families(cls, value: Any, info: ValidationInfo) -> list[str]:
        key, values = str(info.field_name), as_list(value)
        if key in ("cuts", "groups") and values and all(type(v) is int for v in values):
            values = [values]  # [2, 4] is one explicit list
        return [
            families.canonical(key, as_list(v) if isinstance(v, list | tuple) else v)
            for v in values
        ]

    @field_validator("family", mode="before")
    @classmethod
    def _functions(cls, value: Any) -> list[Any]:
        for each in (values := as_list(value)):
            if not isinstance(each, str) and not callable(each):
                raise ValueError(f"{quote(each)} is neither a function nor the name of one")
        return values

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        size = prod(len(getattr(self, key)) or 1 for key in CELL_PARAMETERS)
        if size > MAX_CELLS:
            raise ValueError(
                f"{size:,} combinations are over the limit of {MAX_CELLS:,}; split the study"
            )
        if NONE in self.family:  # a family of the user's own may bring its cuts
            if any(families.OWN in getattr(self, key) for key in DRAWN):
                raise ValueError(with_example("own needs a family", 'family = "mine.py:draw"'))
            for cuts in self.cuts:
                if not self.classes and families.fixed_cuts(cuts, 1) is None:
                    message = f"cuts = {cuts!r} needs a number of classes"
                    raise ValueError(with_example(message, "classes = 3"))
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
                if len(fixed) < len(families.parse("cuts", cuts)[1]):
                    notices.append(f"at n = {n}, some of the cuts {cuts} are the same cut")
            if classes > n + 1:
                notices.append(f"skipped n = {n} with {classes} classes: more classes than scores")
            elif fixed and fixed[-1] > n:
                notices.append(f"skipped n = {n} with cuts {cuts}: a cut is above n")
            elif families.group_sizes(groups, n) is None:
                notices.append(f"skipped n = {n} with groups {groups}: the sizes do not add to n")
            else:
                for costs, probs, family in product(self.costs, self.probs, self.family):
                    cells.append(Cell(n, classes, costs, probs, cuts, groups, family=_name(family)))
        return list(dict.fromkeys(cells)), list(dict.fromkeys(notices))
