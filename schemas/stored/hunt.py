"""A hunt: the ratio to maximize, the instances to search among, and the record of its searches."""

import re
from fractions import Fraction
from typing import Any, Self

import pyarrow as pa
from pydantic import Field, field_validator, model_validator

from ssclass.schemas.errors import quote
from ssclass.schemas.grid import as_list
from ssclass.schemas.instance import Instance
from ssclass.schemas.limits import MAX_LEVELS, MAX_WEIGHT
from ssclass.schemas.model import Model, Whole
from ssclass.schemas.naming import families
from ssclass.schemas.numbers import Probability
from ssclass.schemas.setups import NO_SETUP, Setup
from ssclass.schemas.stored.manifest import Stored
from ssclass.schemas.stored.results import SETUP, column

QUESTION = "hunt.json"
BEST = "best.json"
ROBUST = "robust.json"
ASSESSMENT = "assessment.json"
_WIDEST_SETUP = Fraction(10**80)  # since a hunt's costs can be 10^9 times as large, or as small
SEARCHED = "search"  # stands for a set-up cost that is not held
MOST_TESTS = 1000

# Where a search starts.
RANDOM = "random"
GIVEN = "given"
SMALLER = "smaller"


class Question(Model):
    """The ratio that a hunt maximizes, and the instances that it searches among."""

    strategy: str
    against: str = "opt"
    n: Whole = Field(ge=1, le=MOST_TESTS)
    seed: Whole = Field(0, ge=0, lt=2**63)
    classes: Whole | None = Field(None, ge=2)
    groups: Whole | None = Field(None, ge=1)  # of equal tests, whose sizes are searched too
    unit_costs: bool = False
    floor: Probability = Field(0, validate_default=True)
    max_weight: Whole = Field(1, ge=1)
    starts: tuple[Instance, ...] = ()
    cuts: str | None = Field(default=None, exclude_if=lambda cuts: cuts is None)  # that are held
    by_class: bool = Field(default=False, exclude_if=lambda by_class: not by_class)
    setup: str | None = Field(default=None, exclude_if=lambda setup: setup is None)
    # The least that a cost may be, as a share of the largest.
    cost_floor: Probability = Field(0, validate_default=True, exclude_if=lambda floor: not floor)
    levels: Whole = Field(2, ge=2, le=MAX_LEVELS, exclude_if=lambda levels: levels == 2)

    @property
    def steps(self) -> int:
        """How many rises from a level to the next each test has."""
        return self.levels - 1

    @property
    def highest_score(self) -> int:
        """The most that any instance can score."""
        return self.n * self.steps * self.max_weight

    @field_validator("setup", mode="before")
    @classmethod
    def _held_or_searched(cls, value: Any) -> str | None:
        if value is None or (isinstance(value, str) and value == SEARCHED):
            return value
        try:
            setup = Setup.read(value)
        except ValueError as error:
            raise ValueError(f"{error}. To have it searched too, write {SEARCHED}") from None
        if setup.amount == 0:
            return None
        if not 1 / _WIDEST_SETUP <= setup.amount <= _WIDEST_SETUP:
            raise ValueError(f"a hunt takes a set-up cost from 1e-80 to 1e80, not {quote(value)}")
        return str(setup)

    def held_setup(self, n: int) -> Fraction | None:
        """Returns the set-up cost of an instance of n tests, or None if it is searched."""
        return None if self.setup == SEARCHED else Setup.read(self.setup or NO_SETUP).at(n)

    @field_validator("cuts", mode="before")
    @classmethod
    def _as_in_a_grid(cls, value: Any) -> str | None:
        """Reads the cuts as a grid does. Random cuts can be any, so they are searched."""
        if value is None:
            return None
        if not isinstance(value, str):
            value = as_list(value)
        elif re.fullmatch(r"\[?[-\d\s,.]+\]?", value):
            value = "[" + ", ".join(re.findall(r"[-\d.]+", value)) + "]"
        cuts = families.canonical("cuts", value)
        if cuts in (families.OWN, families.INNER, "[]"):
            raise ValueError(
                f"a hunt cannot use {cuts} as its cuts; write a family like majority, or a list "
                "like 2,4"
            )
        return None if cuts == "random" else cuts

    def cuts_up_to(self, highest_score: int) -> tuple[int, ...]:
        """Returns the cuts that are held, for an instance with this highest score."""
        assert self.cuts
        return families.spread_cuts(self.cuts, highest_score, self.classes or 0)

    @property
    def held_classes(self) -> int | None:
        """The number of classes, if it is given or follows from the cuts."""
        if self.cuts is None:
            return self.classes
        return len(self.cuts_up_to(self.highest_score)) + 1

    @model_validator(mode="after")
    def _can_have_its_cuts(self) -> Self:
        if self.cuts is None:
            return self
        if self.cuts == "even" and self.classes is None:
            raise ValueError("cuts: even needs a number of classes; add --classes")
        highest = self.highest_score
        cuts = self.cuts_up_to(highest)
        if cuts[-1] > highest or len(set(cuts)) < len(cuts) or len(cuts) > self.n * self.steps:
            raise ValueError(f"cuts: {self.cuts} needs more than {self.n} tests; raise n")
        if self.classes not in (None, self.held_classes):
            raise ValueError(
                f"cuts: {self.cuts} makes {self.held_classes} classes, but classes is "
                f"{self.classes}; leave out --classes"
            )
        return self

    @model_validator(mode="after")
    def _has_instances(self) -> Self:
        if self.strategy == self.against:
            raise ValueError(f"{self.strategy} against itself is always 1; change --against")
        if self.highest_score > MAX_WEIGHT:
            raise ValueError(
                f"max_weight: {self.n} tests of weight {self.max_weight:,} add up to more than the "
                f"limit of {MAX_WEIGHT:,}; lower --max-weight"
            )
        most_classes = self.n * self.steps + 1
        if self.classes and self.classes > most_classes:
            raise ValueError(f"classes: {self.n} tests make at most {most_classes} classes")
        if self.groups and self.groups > self.n:
            raise ValueError(f"groups: {self.n} tests make at most {self.n} groups")
        if self.groups and self.levels > 2:
            raise ValueError("groups are not searched for tests with levels; leave out --groups")
        if self.floor > 0.5:
            raise ValueError(
                f"floor: p and 1 - p cannot both reach {float(self.floor)}; give 0.5 or less"
            )
        return self


class HuntManifest(Stored):
    """What a hunt stores in hunt.json: its question, and the code that answers it."""

    question: Question
    algorithms: int
    code: dict[str, str]  # the hash of each of the user's own strategies


HISTORY = pa.schema(
    [
        column("search", pa.int64(), "The search's index, from 0"),
        column("evaluations", pa.int64(), "How many instances it tried"),
        column("ratio", pa.float64(), "The largest ratio that it found, not certified"),
        column("costs", pa.list_(pa.float64()), "The instance with that ratio"),
        column("probs", pa.list_(pa.float64()), "Its probabilities"),
        column("cuts", pa.list_(pa.int64()), "Its cuts"),
        column("counts", pa.list_(pa.int64()), "The copies of each of its tests"),
        column("start", pa.string(), f"Where it started: {RANDOM}, {GIVEN} or {SMALLER}"),
    ]
)


def history_schema(question: Question) -> pa.Schema:
    """Returns the columns that a hunt's searches need."""
    schema = HISTORY
    if question.max_weight > 1:
        schema = schema.append(column("weights", pa.list_(pa.int64()), "Its weights"))
    return schema.append(SETUP) if question.setup else schema
