"""One Stochastic Score Classification problem."""

import json
import logging
import re
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from difflib import get_close_matches
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import groupby, pairwise
from math import prod
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from ssclass.schemas.errors import quote
from ssclass.schemas.limits import MAX_TESTS
from ssclass.schemas.model import Model, Whole
from ssclass.schemas.numbers import Cost, Probability


@dataclass(frozen=True)
class Shape:
    """What the effort of solving an instance depends on."""

    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    classes: int

    @cached_property
    def n(self) -> int:
        return sum(self.counts)

    @cached_property
    def states(self) -> int:
        """How many different sets of tests there are; at least 2^64 stands for any more."""
        return prod(count + 1 for count in self.counts[:64])


def check_cuts(cuts: Sequence[int], n: int | None = None) -> None:
    if any(low >= high for low, high in pairwise(cuts)):
        raise ValueError(f"{quote(list(cuts))} must increase; write {quote(sorted(set(cuts)))}")
    if cuts and (cuts[0] < 1 or (n is not None and cuts[-1] > n)):
        raise ValueError(
            f"{quote(list(cuts))} must lie from 1 to {n or 'n'}, the number of tests: a cut is the "
            "lowest score of a class other than the first"
        )


_KEYS = ("name", "costs", "probs", "cuts", "counts", "names")
_OTHER_WORDS = {"copies": "counts", "cutoffs": "cuts", "thresholds": "cuts", "labels": "names"}


@lru_cache(maxsize=1000)
def _near(key: str) -> str | None:
    return _OTHER_WORDS.get(key) or next(iter(get_close_matches(key, _KEYS, 1, 0.72)), None)


def stray_keys(fields: Mapping[str, object]) -> dict[str, str]:
    """A notice for each unknown key that looks as if it was meant to count."""
    notices, costs = {}, fields.get("costs")
    for key in (key for key in fields if key not in _KEYS):
        values = fields[key]
        if near := _near(key.strip().lower()):
            notices[key] = f"The key {quote(key)} is ignored. Did you mean {near!r}?"
        elif (
            isinstance(values, list | tuple)
            and isinstance(costs, Sized)
            and len(values) == len(costs)
            and all(re.fullmatch(r"[-+]?\.?\d[-+./\deE]*", str(value)) for value in values)
        ):
            notices[key] = f"The key {quote(key)} has a number for each test, but is ignored."
    return notices


class Instance(Model):
    """Tests with costs and probabilities, and the cuts between the classes of their sum.

    `counts` gives the number of copies of each test and `names` its name. Orders number the
    copies one after another. Numbers are kept exactly as typed.

    >>> Instance(costs=[1, 3], probs=[0.5, 0.9], cuts=[1]).probs
    (Fraction(1, 2), Fraction(9, 10))
    """

    model_config = ConfigDict(extra="ignore", coerce_numbers_to_str=True)

    name: str | None = None
    costs: tuple[Cost, ...] = Field(min_length=1)
    probs: tuple[Probability, ...]
    cuts: tuple[Whole, ...]
    counts: tuple[Annotated[Whole, Field(ge=1)], ...] | None = None
    names: tuple[str, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _tell_of_stray_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):  # NumPy's floats keep their own shortest decimals
            data = {k: list(v) if getattr(v, "shape", ()) else v for k, v in data.items()}
            for notice in stray_keys(data).values():
                logging.getLogger("ssclass").warning(notice)
        return data

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for key in ("probs", "counts", "names"):
            values = getattr(self, key)
            if values is not None and len(values) != len(self.costs):
                raise ValueError(
                    f"{key} has {len(values)} values but costs has {len(self.costs)}; "
                    "give one for each test"
                )
        if self.n > MAX_TESTS:
            raise ValueError(f"there are {self.n:,} tests, but the limit is {MAX_TESTS:,}")
        try:
            check_cuts(self.cuts, self.n)
        except ValueError as error:
            raise ValueError(f"cuts: {error}") from None
        return self

    @cached_property
    def n(self) -> int:
        """The number of tests, copies included."""
        return sum(self.counts) if self.counts else len(self.costs)

    @property
    def classes(self) -> int:
        return len(self.cuts) + 1

    @cached_property
    def tests(self) -> tuple[tuple[Fraction, Fraction], ...]:
        """(cost, probability) of each of the n tests."""
        rows = zip(self.costs, self.probs, self.counts or [1] * self.n, strict=True)
        return tuple((cost, prob) for cost, prob, count in rows for _ in range(count))

    @cached_property
    def test_names(self) -> tuple[str, ...]:
        """A name for each of the n tests: its index if it has no other."""
        if self.names is None:
            return tuple(map(str, range(self.n)))
        return tuple(
            name if count == 1 else f"{name} #{copy + 1}"
            for name, count in zip(self.names, self.counts or [1] * self.n, strict=True)
            for copy in range(count)
        )

    @property
    def class_names(self) -> list[str]:
        """Like "score 2 to 3"."""
        edges = pairwise([0, *self.cuts, self.n + 1])
        return [f"score {low}" + f" to {end - 1}" * (end > low + 1) for low, end in edges]

    @cached_property
    def shape(self) -> Shape:
        return Shape(tuple(len(list(run)) for _, run in groupby(self.tests)), self.classes)

    def to_json(self) -> str:
        """The text of an instance file."""
        fields = self.model_dump(mode="json").items()
        needed = {key for key, field in type(self).model_fields.items() if field.is_required()}
        lines = (f'  "{k}": {json.dumps(v)}' for k, v in fields if v is not None or k in needed)
        return "{\n" + ",\n".join(lines) + "\n}\n"
