"""One Stochastic Score Classification problem."""

import json
import logging
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from difflib import get_close_matches
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import groupby, pairwise, repeat
from math import prod
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from ssclass.schemas.errors import quote
from ssclass.schemas.limits import MAX_TESTS
from ssclass.schemas.model import Model, Whole
from ssclass.schemas.numbers import Cost, Cut, Probability, Weight, plain
from ssclass.schemas.numbers import cut as as_cut
from ssclass.schemas.scale import Scale


@dataclass(frozen=True)
class Shape:
    """What the effort of solving an instance depends on."""

    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    classes: int
    weight: int = 0  # of all tests, in normal form; 0 without weights

    @property
    def has_formula(self) -> bool:
        """Whether `opt` needs no search."""
        return self.classes <= (1 if self.weight else 2)

    @cached_property
    def n(self) -> int:
        return sum(self.counts)

    @cached_property
    def states(self) -> int:
        """How many different sets of tests there are; at least 2^64 stands for any more."""
        return prod(count + 1 for count in self.counts[:64])


def spelt(cuts: Iterable[int]) -> str:
    return "[" + ", ".join(str(plain(Fraction(cut))) for cut in cuts) + "]"


def _listed(cuts: Iterable[int]) -> str:
    return textwrap.shorten(spelt(cuts), 80, placeholder=" ...")


def check_cuts(cuts: Sequence[int], n: int | None = None, scale: Scale | None = None) -> None:
    if any(low >= high for low, high in pairwise(cuts)):
        raise ValueError(f"{_listed(cuts)} must increase; write {_listed(sorted(set(cuts)))}")
    if scale:
        if not all(0 < scale.step(cut) <= scale.total for cut in cuts):
            raise ValueError(
                f"{_listed(cuts)} must lie above the lowest score, {scale.spelt(0)}, and up to the "
                f"highest, {scale.spelt(scale.total)}: a cut is the lowest score of a class"
            )
    elif cuts and (cuts[0] < 1 or (n is not None and cuts[-1] > n)):
        raise ValueError(
            f"{quote(list(cuts))} must lie from 1 to {n or 'n'}, the number of tests: a cut is the "
            "lowest score of a class other than the first"
        )


_KEYS = ("name", "costs", "probs", "cuts", "counts", "names", "weights")
_WEIGHTS = ("weights", "weight", "points")
_OTHER_WORDS = {"copies": "counts", "cutoffs": "cuts", "thresholds": "cuts", "labels": "names"}
_OTHER_WORDS |= dict.fromkeys(["point", "pts", "scores", "coefficients"], "weights")


@lru_cache(maxsize=1000)
def _near(key: str) -> str | None:
    return _OTHER_WORDS.get(key) or next(iter(get_close_matches(key, _KEYS, 1, 0.72)), None)


def stray_keys(fields: Mapping[str, object]) -> dict[str, str]:
    """A notice for each unknown key that looks as if it was meant to count."""
    notices, costs = {}, fields.get("costs")
    for key in (key for key in fields if key not in _KEYS and key.strip().lower() not in _WEIGHTS):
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
    copies one after another. With `weights`, a test adds its weight to the score when it comes out
    1, and the cuts are in the same units. Numbers are kept exactly as typed.

    >>> Instance(costs=[1, 3], probs=[0.5, 0.9], cuts=[1]).probs
    (Fraction(1, 2), Fraction(9, 10))
    """

    model_config = ConfigDict(extra="ignore", coerce_numbers_to_str=True)

    name: str | None = None
    costs: tuple[Cost, ...] = Field(min_length=1)
    probs: tuple[Probability, ...]
    cuts: tuple[Cut, ...]
    counts: tuple[Annotated[Whole, Field(ge=1)], ...] | None = None
    names: tuple[str, ...] | None = None
    weights: tuple[Weight, ...] | None = Field(default=None, exclude_if=lambda v: v is None)

    @model_validator(mode="before")
    @classmethod
    def _tell_of_stray_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):  # NumPy's floats keep their own shortest decimals
            data = {k: list(v) if getattr(v, "shape", ()) else v for k, v in data.items()}
            keys = [k for k in data if k.strip().lower() in _WEIGHTS and data[k] is not None]
            if keys[1:]:
                raise ValueError(f"{keys[0]} and {keys[1]} could each be the weights; keep one")
            data["weights"] = data[keys[0]] if keys else None
            for notice in stray_keys(data).values():
                logging.getLogger("ssclass").warning(notice)
        return data

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for key in ("probs", "counts", "names", "weights"):
            values = getattr(self, key)
            if values is not None and len(values) != len(self.costs):
                raise ValueError(
                    f"{key} has {len(values)} values but costs has {len(self.costs)}; "
                    "give one for each test"
                )
        if self.n > MAX_TESTS:
            raise ValueError(f"there are {self.n:,} tests, but the limit is {MAX_TESTS:,}")
        try:
            scale = self._scale if self.weights else None
        except ValueError as error:
            raise ValueError(f"weights: {error}") from None
        if scale and self.cuts and scale.step(self.cuts[-1]) > scale.total:
            # The sum of all the weights, in doubles, can come out just above the highest score.
            vars(self)["cuts"] = (*self.cuts[:-1], as_cut(scale.settled(self.cuts)[-1]))
        for j, cut in enumerate(self.cuts):
            if cut.denominator > 1 and not scale:
                raise ValueError(
                    f"cuts[{j}]: found {float(cut)}, but without weights it must be whole"
                )
        try:
            check_cuts(self.cuts, self.n, scale)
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
        scale, names = self._scale, []
        edges = [0, *map(scale.step, self.cuts), scale.total + 1]
        for j, (low, end) in enumerate(pairwise(edges)):
            name = f"score {scale.spelt(low)}" + f" to {scale.spelt(end - 1)}" * (end > low + 1)
            names.append(
                name if end > low else f"no score, from {spelt(self.cuts[j - 1 : j])[1:-1]}"
            )
        return names

    @cached_property
    def _scale(self) -> Scale:
        if self.weights:
            return Scale.of(self.weights, self.counts)
        return Scale(Fraction(0), Fraction(1), self.n)

    @cached_property
    def _steps(self) -> tuple[int, ...]:
        """The weight of each of the n tests, with its sign, in the unit of the normal form."""
        weights = [int(weight / self._scale.unit) for weight in self.weights or ()]
        pairs = zip(weights or [1] * len(self.costs), self.counts or repeat(1), strict=False)
        return tuple(weight for weight, count in pairs for _ in range(count))

    @cached_property
    def _origin(self) -> tuple[tuple[int, ...], int]:
        return tuple(range(self.n)), self.n

    @property
    def normal(self) -> "Instance":
        """The same problem with whole, positive weights, or none if they are all alike.

        Tests of weight 0 are dropped, and a negative weight swaps its test's outcomes.
        """
        return self._normal if self.weights else self

    @cached_property
    def _normal(self) -> "Instance":
        scale, weights = self._scale, self.weights or ()
        rows = [row for row, weight in enumerate(weights) if weight]
        steps = tuple(abs(weights[row]) / scale.unit for row in rows)
        found = Instance.model_construct(
            costs=tuple(self.costs[row] for row in rows),
            probs=tuple(self.probs[r] if weights[r] > 0 else 1 - self.probs[r] for r in rows),
            cuts=tuple(sorted({*map(scale.step, self.cuts)})),
            counts=self.counts and tuple(self.counts[row] for row in rows),
            weights=steps if max(steps) > 1 else None,
        )
        kept = tuple(test for test, step in zip(self._origin[0], self._steps, strict=True) if step)
        vars(found)["_origin"] = kept, self._origin[1]
        return found

    @cached_property
    def shape(self) -> Shape:
        """Of the normal form."""
        normal = self.normal
        runs = groupby(zip(normal.tests, normal._steps, strict=True))
        weight = normal._scale.total if normal.weights else 0
        return Shape(tuple(len(list(run)) for _, run in runs), normal.classes, weight)

    def to_json(self) -> str:
        """The text of an instance file."""
        fields = self.model_dump(mode="json").items()
        needed = {key for key, field in type(self).model_fields.items() if field.is_required()}
        lines = (f'  "{k}": {json.dumps(v)}' for k, v in fields if v is not None or k in needed)
        return "{\n" + ",\n".join(lines) + "\n}\n"


def points(instance: Instance) -> tuple[int, ...]:
    """The weight of each of the n tests, in the unit of the normal form."""
    return instance._steps


def scale_of(instance: Instance) -> Scale:
    return instance._scale


def origin(normal: Instance) -> tuple[tuple[int, ...], int]:
    """The index that each test of a normal form has for the user, and the user's n."""
    return normal._origin


def with_settled_cuts(instance: Instance) -> Instance:
    """Takes a cut that is above a score only by a double's rounding as that score."""
    if not instance.weights:
        return instance
    cuts = tuple(scale_of(instance).settled(instance.cuts))
    if cuts == instance.cuts:
        return instance
    fields: dict[str, Any] = {key: getattr(instance, key) for key in type(instance).model_fields}
    fields["cuts"] = cuts
    return type(instance)(**fields)
