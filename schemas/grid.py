"""Cells, and the grids that span them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ssclass.schemas.bulk.table import TableCell
from ssclass.schemas.errors import quote, with_example
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_CELLS, MAX_INSTANCES, MAX_TESTS, MAX_WEIGHT
from ssclass.schemas.model import Model, Whole
from ssclass.schemas.naming import families
from ssclass.schemas.naming.calls import name_of
from ssclass.schemas.setups import NO_SETUP, Setup

CELL_PARAMETERS = (
    "n",
    "classes",
    "costs",
    "probs",
    "cuts",
    "groups",
    "weights",
    "family",
    "setup",
    "levels",
)
DRAWN = ("costs", "probs", "cuts", "weights")  # what a family of the user's own may return
GIVEN = "given"  # stands for the families in a cell of instances that the user gave
NONE = "none"
UNIT = "unit"
_UNSAID = ("groups=none", "weights=unit", "family=none", f"setup={NO_SETUP}", "levels=none")


def _name(value: Any) -> str:
    return value if isinstance(value, str) else name_of(value)


def _with_hyphens(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "-".join(value.lower().replace("_", " ").split())


def _is_none(value: Any) -> bool:
    return value is None


AnySpelling = BeforeValidator(_with_hyphens)
Estimator: TypeAlias = Literal["monte-carlo", "exact", "both", "auto"]
Named = Annotated[Any, PlainSerializer(_name, when_used="json")]  # a text or a function


@dataclass(frozen=True)
class Cell:
    """One combination of a study's parameters.

    Attributes:
        n: The number of tests.
        classes: The number of classes.
        costs: The family of the costs.
        probs: The family of the probabilities.
        cuts: The family of the cuts, or the cuts themselves.
        groups: The groups of equal tests.
        given: The cell's instances, if they were given one by one.
        weights: The family of the weights.
        family: The user's function that draws the instances, or the label of given instances.
        setup: The set-up cost of a round of tests.
        table: What stands in for `given`, if the instances came in bulk.
        levels: The family of the tests' levels.
    """

    n: int
    classes: int
    costs: str
    probs: str
    cuts: str
    groups: str = NONE
    given: tuple[Instance, ...] = field(default=(), compare=False, repr=False)
    weights: str = field(default=UNIT, kw_only=True)
    family: str = field(default=NONE, kw_only=True)
    setup: str = field(default=NO_SETUP, kw_only=True)
    table: TableCell | None = field(default=None, kw_only=True, compare=False, repr=False)
    levels: str = field(default=NONE, kw_only=True)

    @cached_property
    def label(self) -> str:
        """A readable name. It must never change, since the random streams are keyed by it."""
        pairs = [f"{key}={getattr(self, key)}".replace(" ", "") for key in CELL_PARAMETERS]
        return " ".join(pair for pair in pairs if pair not in _UNSAID)

    @cached_property
    def shape(self) -> Shape:
        """The shape of a typical instance, or of the heaviest that is given."""
        outcomes = families.level_count(self.levels)
        if self.weights == UNIT and outcomes == 2:
            weight = 0
        elif self.table:
            weight = self.table.weight
        elif self.given:
            weight = max(instance.shape.weight for instance in self.given)
        else:
            weight = round(self.n * (outcomes - 1) * families.weight_range(self.weights)[1])
        counts = families.group_sizes(self.groups, self.n) or ()
        return Shape(counts, self.classes, weight, self.setup != NO_SETUP, outcomes)

    def key(self, seed: int) -> int:
        """Returns the 64-bit key of this cell's random streams.

        Args:
            seed: The study's seed.
        """
        return int.from_bytes(hashlib.sha256(f"{seed} {self.label}".encode()).digest()[:8])


def cell_of_table(label: str, rows: TableCell) -> Cell:
    """Returns the cell of a table's rows of one shape."""
    weights = GIVEN if rows.weight else UNIT
    setup = GIVEN if rows.in_rounds else NO_SETUP
    return Cell(
        rows.n,
        rows.classes,
        GIVEN,
        GIVEN,
        GIVEN,
        weights=weights,
        family=label,
        setup=setup,
        table=rows,
        levels=families.given_levels(rows.levels),
    )


def own(cell: Cell) -> list[str]:
    """Returns which of an instance's numbers come from a user's family or table."""
    if cell.table and cell.table.levels:
        return ["costs", "chances", "levels", "cuts", *(["setup"] if cell.table.in_rounds else [])]
    source = GIVEN if cell.table else families.OWN
    return [key for key in (*DRAWN, "setup") if getattr(cell, key) == source]


def heaviest(cell: Cell) -> int:
    """Returns the largest total weight that an instance can have, and 0 without weights."""
    if cell.weights in (UNIT, GIVEN):
        return cell.shape.weight
    steps = cell.n * (cell.shape.outcomes - 1)
    return min(steps * families.weight_range(cell.weights)[2], MAX_WEIGHT)


def as_list(value: Any) -> list[Any]:
    """Makes a list of one value or of several, with NumPy's as plain ones."""

    def plain(item: Any) -> Any:
        return item.tolist() if hasattr(item, "tolist") else item

    value = plain(value)
    if isinstance(value, str | Mapping | Model) or not hasattr(value, "__iter__"):
        return [value]
    if isinstance(value, range) and value[MAX_TESTS:]:
        raise ValueError(f"{value} has over {MAX_TESTS:,} values")
    return [*map(plain, value)]


GRID_EXAMPLES = {
    "n": "[8, 10]",
    "classes": "3",
    "costs": '"uniform(1, 100)"',
    "probs": '"beta(0.5, 0.5)"',
    "cuts": "[2, 4]",
    "groups": '"even(3)"',
    "weights": '"integer(1, 10)"',
    "family": '"mine.py:draw"',
    "setup": '[0, 5, "per-test(0.5)"]',
    "levels": '"binomial(4)"',
}
_KEYS_OF_A_STUDY = (
    "name",
    "seed",
    "strategies",
    "baseline",
    "samples",
    "keep",
)


class Grid(Model):
    """Values of the parameters, with a cell for each combination. A single value needs no list.

    Attributes:
        n: The numbers of tests.
        classes: The numbers of classes.
        costs: The families of costs, such as "uniform(1, 100)".
        probs: The families of probabilities.
        cuts: The families of cuts, or lists of cuts.
        groups: The ways to form groups of equal tests.
        weights: The families of weights.
        family: Functions of your own that draw instances.
        setup: The set-up costs of a round of tests.
        instances: The number of instances in each of these cells, in place of the study's.
        estimator: How the costs in these cells are computed, in place of the study's way.
        levels: The families of levels, for tests with more than two outcomes.
    """

    n: tuple[Annotated[Whole, Field(ge=1, le=MAX_TESTS)], ...] = Field(min_length=1)
    classes: tuple[Annotated[Whole, Field(ge=1)], ...] = ()
    costs: tuple[str, ...] = Field(("uniform(1, 100)",), min_length=1)
    probs: tuple[str, ...] = Field(("uniform(0, 1)",), min_length=1)
    cuts: tuple[str, ...] = Field(("random",), min_length=1)
    groups: tuple[str, ...] = Field((NONE,), min_length=1)
    weights: tuple[str, ...] = Field((UNIT,), min_length=1, exclude_if=lambda v: v == (UNIT,))
    family: tuple[Named, ...] = Field((NONE,), min_length=1, exclude_if=lambda v: v == (NONE,))
    setup: tuple[str, ...] = Field((NO_SETUP,), min_length=1, exclude_if=lambda v: v == (NO_SETUP,))
    instances: Whole | None = Field(None, ge=1, le=MAX_INSTANCES, exclude_if=_is_none)
    estimator: Annotated[Estimator | None, AnySpelling] = Field(None, exclude_if=_is_none)
    levels: tuple[str, ...] = Field((NONE,), min_length=1, exclude_if=lambda v: v == (NONE,))

    _examples: ClassVar = GRID_EXAMPLES | {"instances": "1000", "estimator": '"auto"'}
    _misplaced: ClassVar = {
        key: f"{key} is not a key of the grid; move its line above [grid]"
        for key in _KEYS_OF_A_STUDY
    }
    _numbers = field_validator("n", "classes", mode="before")(as_list)

    @field_validator("costs", "probs", "cuts", "groups", "weights", "levels", mode="before")
    @classmethod
    def _families(cls, value: Any, info: ValidationInfo) -> list[str]:
        key = str(info.field_name)
        values = as_list(value)
        if key == "levels":
            values = [f"binomial({value})" if type(value) is int else value for value in values]
        if key in ("cuts", "groups") and values and all(type(v) is int for v in values):
            values = [values]  # [2, 4] is one explicit list
        return [
            families.canonical(key, as_list(v) if isinstance(v, list | tuple) else v)
            for v in values
        ]

    @field_validator("setup", mode="before")
    @classmethod
    def _setups(cls, value: Any) -> list[str]:
        return [str(Setup.read(setup)) for setup in as_list(value)]

    @field_validator("family", mode="before")
    @classmethod
    def _functions(cls, value: Any) -> list[Any]:
        values = as_list(value)
        for family in values:
            if not isinstance(family, str) and not callable(family):
                raise ValueError(f"{quote(family)} is neither a function nor the name of one")
        return values

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        size = prod(len(getattr(self, key)) or 1 for key in CELL_PARAMETERS)
        if size > MAX_CELLS:
            raise ValueError(
                f"{size:,} combinations are over the limit of {MAX_CELLS:,}; split the study"
            )
        if NONE in self.family:  # a family of the user's own may bring its cuts
            self._check_that_all_can_be_drawn()
        for weights in set(self.weights) - {families.OWN}:
            steps = max(self.n) * (max(map(families.level_count, self.levels)) - 1)
            most = steps * families.weight_range(weights)[2]
            if most > MAX_WEIGHT:
                raise ValueError(
                    f"weights = {weights!r} can add up to {most:,}, but the limit is "
                    f"{MAX_WEIGHT:,}; lower n or the largest weight"
                )
        if families.OWN in self.weights and self.levels != (NONE,):
            raise ValueError("levels cannot go with weights that a family of your own draws")
        cells, notices = self.expand()
        if not cells:
            raise ValueError(f"no combination can exist ({notices[0]}); change one of those values")
        return self

    def _check_that_all_can_be_drawn(self) -> None:
        if any(families.OWN in getattr(self, key) for key in DRAWN):
            raise ValueError(
                with_example(
                    '"own" stands for what your own function draws; name it under family',
                    'family = "mine.py:draw"',
                )
            )
        for cuts in self.cuts:
            if not self.classes and families.fixed_cuts(cuts, 1) is None:
                message = f"cuts = {cuts!r} needs a number of classes"
                raise ValueError(with_example(message, "classes = 3"))

    def expand(self) -> tuple[list[Cell], list[str]]:
        """Returns the cells that can exist, and a notice for each kind that cannot."""
        cells = []
        notices: list[str] = []
        for n, classes_asked, cuts, groups, weights, levels in product(
            self.n, self.classes or [0], self.cuts, self.groups, self.weights, self.levels
        ):
            asked = Cell(n, classes_asked, "", "", cuts, groups, weights=weights, levels=levels)
            classes = self._classes_of(asked, notices)
            if classes is None:
                continue
            for costs, probs, family, setup in product(
                self.costs, self.probs, self.family, self.setup
            ):
                drawn = replace(asked, classes=classes, costs=costs, probs=probs)
                cells.append(replace(drawn, family=_name(family), setup=setup))
        return list(dict.fromkeys(cells)), list(dict.fromkeys(notices))

    def _classes_of(self, asked: Cell, notices: list[str]) -> int | None:
        """Returns a combination's classes, or None if it cannot exist. Adds to the `notices`."""
        n, classes, cuts = asked.n, asked.classes, asked.cuts
        groups, weights = asked.groups, asked.weights
        steps = n * (families.level_count(asked.levels) - 1)
        least, _, most = (steps * weight for weight in families.weight_range(weights))
        fixed = families.fixed_cuts(cuts, int(most))
        if fixed is not None:
            classes = len(fixed) + 1
            if self.classes and classes not in self.classes:
                notices.append(
                    f"cuts = {cuts} makes {classes} classes, so the key classes is ignored for it"
                )
            if len(fixed) < len(families.parse("cuts", cuts)[1]):
                notices.append(
                    f"at n = {n}, some of the cuts {cuts} are the same cut, so there are fewer "
                    "classes"
                )
        if cuts == families.INNER:  # which leaves the highest score out
            least -= 1
            most -= 1
        if classes > most + 1:
            notices.append(f"skipped n = {n} with {classes} classes: more classes than scores")
            return None
        if fixed and fixed[-1] > most:
            notices.append(f"skipped n = {n} with cuts {cuts}: a cut is above every score")
            return None
        if families.group_sizes(groups, n) is None:
            notices.append(f"skipped n = {n} with groups {groups}: the sizes do not add to n")
            return None
        if classes > least + 1 or (cuts.startswith("[") and fixed and fixed[-1] > least):
            notices.append(
                f"at n = {n} with weights {weights}, an instance loses any cut that its total "
                "weight does not reach"
            )
        return classes
