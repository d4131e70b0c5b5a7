"""One Stochastic Score Classification problem."""

import json
import logging
import textwrap
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import groupby, pairwise
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from ssclass.schemas.errors import quote
from ssclass.schemas.instance_keys import means_weights, stray_keys
from ssclass.schemas.levels import (
    Outcomes,
    check_levels,
    in_units,
    mean_share,
    scale_of_levels,
    with_a_list_for_each_test,
)
from ssclass.schemas.limits import MAX_TESTS
from ssclass.schemas.model import Model, Whole
from ssclass.schemas.numbers import Cost, Cut, Probability, Weight, plain
from ssclass.schemas.numbers import cut as as_cut
from ssclass.schemas.scale import Scale
from ssclass.schemas.setups import Setup
from ssclass.schemas.shape import Shape as Shape

_Value = TypeVar("_Value")


def _is_none(value: object) -> bool:
    return value is None


def as_text(cuts: Iterable[int]) -> str:
    """Spells cuts as a list, like "[2, 4.5]"."""
    return "[" + ", ".join(str(plain(Fraction(cut))) for cut in cuts) + "]"


def _listed(cuts: Iterable[int]) -> str:
    return textwrap.shorten(as_text(cuts), 80, placeholder=" ...")


def check_cuts(cuts: Sequence[int], n: int | None = None, scale: Scale | None = None) -> None:
    """Raises `ValueError` unless the cuts increase and lie within the scale, or from 1 to n."""
    if any(low >= high for low, high in pairwise(cuts)):
        raise ValueError(f"{_listed(cuts)} must increase; write {_listed(sorted(set(cuts)))}")
    if scale:
        if not all(0 < scale.step(cut) <= scale.total for cut in cuts):
            raise ValueError(
                f"{_listed(cuts)} must lie above the lowest score, {scale.as_text(0)}, and up to "
                f"the highest, {scale.as_text(scale.total)}: a cut is the lowest score of a class"
            )
    elif cuts and (cuts[0] < 1 or (n is not None and cuts[-1] > n)):
        highest = "n" if n is None else n
        raise ValueError(
            f"{quote(list(cuts))} must lie from 1 to {highest}, the number of tests: a cut is the "
            "lowest score of a class other than the first"
        )


class Instance(Model):
    """Tests with costs and probabilities, and the cuts between the classes of their score.

    Numbers are kept exactly as they were typed, as fractions.

    Attributes:
        name: A name for the instance, or None.
        costs: The cost of each test.
        probs: The probability that each test comes out 1. It is empty if there are `chances`.
        cuts: The lowest score of every class but the first.
        counts: The number of copies of each test, or None. Orders number the copies one after
            another.
        names: A name for each test, or None.
        weights: The points that each test adds to the score when it comes out 1. If it is None,
            each adds 1.
        setup: What a round of tests costs beside the tests themselves. At 0, tests are taken one by
            one.
        chances: For tests with several levels, a list for each test with the chance of each level,
            in place of `probs` and `weights`. Otherwise it is None.
        levels: The points of those levels. You can pass one list for all tests, and by default they
            are 0, 1, 2 and so on.

    Example:
        >>> from ssclass.schemas import Instance
        >>> Instance(costs=[1, 3], probs=[0.5, 0.9], cuts=[1]).probs
        (Fraction(1, 2), Fraction(9, 10))
    """

    model_config = ConfigDict(extra="ignore", coerce_numbers_to_str=True)

    name: str | None = None
    costs: tuple[Cost, ...] = Field(min_length=1)
    probs: tuple[Probability, ...] = Field(default=(), exclude_if=lambda value: not value)
    cuts: tuple[Cut, ...]
    counts: tuple[Annotated[Whole, Field(ge=1)], ...] | None = None
    names: tuple[str, ...] | None = None
    weights: tuple[Weight, ...] | None = Field(default=None, exclude_if=_is_none)
    setup: Cost = Field(default=Fraction(0), exclude_if=lambda value: value == 0)
    chances: tuple[tuple[Probability, ...], ...] | None = Field(default=None, exclude_if=_is_none)
    levels: tuple[tuple[Weight, ...], ...] | None = Field(default=None, exclude_if=_is_none)

    @field_validator("setup", mode="before")
    @classmethod
    def _as_a_number(cls, value: Any, info: ValidationInfo) -> Fraction:
        if value is None:
            return Fraction(0)
        counts = info.data.get("counts")
        return Setup.read(value).at(sum(counts) if counts else len(info.data.get("costs", ())))

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, data: Any) -> Any:
        """Finds the weights under any of their keys, and tells of keys that are ignored."""
        if not isinstance(data, dict):
            return data
        fields = dict(data)
        keys = [key for key in fields if means_weights(key) and fields[key] is not None]
        if len(keys) > 1:
            raise ValueError(f"{keys[0]} and {keys[1]} could each be the weights; keep one")
        fields["weights"] = fields[keys[0]] if keys else None
        if any(getattr(value, "shape", ()) for value in fields.values()):
            from ssclass.schemas.bulk.labels import as_lists

            fields = as_lists(fields)
        for notice in stray_keys(fields).values():
            logging.getLogger("ssclass").warning(notice)
        return with_a_list_for_each_test(fields)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self._check_lengths()
        scale = None
        if self.chances and self.levels:
            check_levels(self.chances, self.levels, self.names)
        if has_own_units(self):
            try:
                scale = scale_of(self)
            except ValueError as error:
                raise ValueError(f"{'levels' if self.levels else 'weights'}: {error}") from None
            self._settle_last_cut(scale)
        else:
            self._check_whole_cuts()
        try:
            check_cuts(self.cuts, self.n, scale)
        except ValueError as error:
            raise ValueError(f"cuts: {error}") from None
        return self

    def _check_lengths(self) -> None:
        chances = ("probs",) if self.chances is None else ("chances", "levels")
        for key in (*chances, "counts", "names", "weights"):
            values = getattr(self, key)
            if values is not None and len(values) != len(self.costs):
                raise ValueError(
                    f"{key} has {len(values)} values but costs has {len(self.costs)}; "
                    "give one for each test"
                )
        if self.n > MAX_TESTS:
            raise ValueError(f"there are {self.n:,} tests, but the limit is {MAX_TESTS:,}")

    def _settle_last_cut(self, scale: Scale) -> None:
        """Lowers a last cut that is above the highest score only by rounding.

        The sum of all the weights can come out that way if it was taken in doubles.
        """
        if self.cuts and scale.step(self.cuts[-1]) > scale.total:
            last = as_cut(scale.settled(self.cuts)[-1])
            vars(self)["cuts"] = (*self.cuts[:-1], last)  # the model is frozen

    def _check_whole_cuts(self) -> None:
        for j, cut in enumerate(self.cuts):
            if cut.denominator > 1:
                raise ValueError(
                    f"cuts[{j}]: found {float(cut)}, but without weights it must be whole"
                )

    @cached_property
    def n(self) -> int:
        """The number of tests, copies included."""
        return sum(self.counts) if self.counts else len(self.costs)

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.cuts) + 1

    @cached_property
    def tests(self) -> tuple[tuple[Fraction, Fraction], ...]:
        """The cost and the probability of each of the n tests.

        With levels, a test's mean points as a share of its range stand for its probability.
        """
        probs = self.probs or map(mean_share, _listed_outcomes(self))
        return _for_each_copy(zip(self.costs, probs, strict=True), self.counts)

    @cached_property
    def test_names(self) -> tuple[str, ...]:
        """A name for each of the n tests: its index if it has no other."""
        if self.names is None:
            return tuple(map(str, range(self.n)))
        if not self.counts:
            return tuple(self.names)
        names = []
        for name, count in zip(self.names, self.counts, strict=True):
            if count == 1:
                names.append(name)
            else:
                names += [f"{name} #{copy}" for copy in range(1, count + 1)]
        return tuple(names)

    @property
    def class_names(self) -> list[str]:
        """A name for each class, like "score 2 to 3"."""
        scale = scale_of(self)
        edges = [0, *map(scale.step, self.cuts), scale.total + 1]
        names = []
        for j, (low, end) in enumerate(pairwise(edges)):
            high = end - 1
            if low < high:
                names.append(f"score {scale.as_text(low)} to {scale.as_text(high)}")
            elif low == high:
                names.append(f"score {scale.as_text(low)}")
            else:
                names.append(f"no score, from {plain(Fraction(self.cuts[j - 1]))}")
        return names

    @property
    def normal(self) -> "Instance":
        """The same problem with whole, positive weights, or none if they are all alike.

        Tests of weight 0 are dropped, and a negative weight swaps its test's outcomes. Levels are
        whole and rise from 0, and become weights if no test has more than two.
        """
        if not has_own_units(self):
            return self
        return _cached(self, "_normal", _find_normal_form)

    @cached_property
    def shape(self) -> Shape:
        """The shape of the normal form."""
        normal = self.normal
        runs = groupby(
            zip(normal.tests, outcomes(normal) if normal.levels else points(normal), strict=True)
        )
        counts = tuple(len(list(run)) for _, run in runs)
        weight = scale_of(normal).total if has_own_units(normal) else 0
        most = max(map(len, normal.levels)) if normal.levels else 2
        return Shape(counts, normal.classes, weight, self.setup > 0, most)

    def to_json(self) -> str:
        """Returns the text of an instance file."""
        fields = type(self).model_fields
        lines = []
        for key, value in self.model_dump(mode="json").items():
            if value is not None or fields[key].is_required():
                lines.append(f'  "{key}": {json.dumps(value)}')
        return "{\n" + ",\n".join(lines) + "\n}\n"


# These are functions, because every member of Instance is part of the public API.


def has_own_units(instance: Instance) -> bool:
    """Says whether the score is anything but a count of ones."""
    return bool(instance.weights or instance.levels)


def outcomes(instance: Instance) -> tuple[Outcomes, ...]:
    """Returns what each of the n tests can add, in the unit of the normal form.

    With levels, that is counted from the test's least. Otherwise outcome 0 comes first.
    """
    return _cached(instance, "_outcomes", _find_outcomes)


def least_points(instance: Instance, tests: Iterable[int]) -> Fraction:
    """Returns the user's points from which the `outcomes` of these tests are counted."""
    if not instance.levels:
        return Fraction(0)
    least = _for_each_copy(map(min, instance.levels), instance.counts)
    return sum((least[test] for test in tests), Fraction(0))


def points(instance: Instance) -> tuple[int, ...]:
    """Returns the weight of each of the n tests, with its sign, in the unit of the normal form.

    With levels, it is the test's range.
    """
    return _cached(instance, "_steps", _find_points)


def scale_of(instance: Instance) -> Scale:
    """Returns the scale between an instance's scores and those of its normal form."""
    return _cached(instance, "_scale", _find_scale)


class Origin(NamedTuple):
    """Where a normal form has come from."""

    tests: tuple[int, ...]  # the index that each of its tests has for the user
    n: int  # the user's number of tests
    place: int = 0  # among the instances that were given together. It selects the random numbers


def origin(normal: Instance) -> Origin:
    """Returns where a normal form has come from."""
    return _cached(normal, "_origin", lambda own: Origin(tuple(range(own.n)), own.n))


def placed(instance: Instance, place: int) -> Instance:
    """Returns a copy of an instance that knows its place among those that were given with it."""
    copy = instance.model_copy()
    vars(copy).pop("_normal", None)
    vars(copy)["_origin"] = origin(instance)._replace(place=place)
    return copy


def for_each_class(instance: Instance, values: Sequence[_Value], empty: _Value) -> list[_Value]:
    """Spreads a value for each class of the normal form over the instance's own classes.

    A class that holds no score is not in the normal form, and gets `empty`.
    """
    scale = scale_of(instance)
    edges = [0, *map(scale.step, instance.cuts), scale.total + 1]
    remaining = iter(values)
    return [next(remaining) if low < end else empty for low, end in pairwise(edges)]


def _cached(instance: Instance, key: str, compute: Callable[[Instance], _Value]) -> _Value:
    """Computes a value once and keeps it on the instance, as `cached_property` would."""
    cache = instance.__dict__
    if key not in cache:
        cache[key] = compute(instance)
    value: _Value = cache[key]
    return value


def _for_each_copy(values: Iterable[_Value], counts: Sequence[int] | None) -> tuple[_Value, ...]:
    """Repeats each test's value for every copy of that test."""
    if not counts:
        return tuple(values)
    repeated = []
    for value, count in zip(values, counts, strict=True):
        repeated += [value] * count
    return tuple(repeated)


def _listed_outcomes(instance: Instance) -> list[Outcomes]:
    """Returns the outcomes of the tests as they are listed, without their copies."""
    unit = scale_of(instance).unit
    if instance.chances and instance.levels:
        pairs = zip(instance.chances, instance.levels, strict=True)
        return [in_units(chances, levels, unit) for chances, levels in pairs]
    weights = instance.weights or (Fraction(1),) * len(instance.probs)
    tests = zip(instance.probs, weights, strict=True)
    return [((0, 1 - p), (int(weight / unit), p)) for p, weight in tests]


def _find_outcomes(instance: Instance) -> tuple[Outcomes, ...]:
    return _for_each_copy(_listed_outcomes(instance), instance.counts)


def _find_points(instance: Instance) -> tuple[int, ...]:
    if instance.levels:
        return tuple(own[-1][0] for own in outcomes(instance))
    if not instance.weights:
        return (1,) * instance.n
    unit = scale_of(instance).unit
    return _for_each_copy([int(weight / unit) for weight in instance.weights], instance.counts)


def _find_scale(instance: Instance) -> Scale:
    if instance.levels:
        return scale_of_levels(instance.levels, instance.counts)
    if not instance.weights:
        return Scale(lowest=Fraction(0), unit=Fraction(1), total=instance.n)
    return Scale.of(instance.weights, instance.counts)


def _find_normal_form(instance: Instance) -> Instance:
    scale = scale_of(instance)
    by_row = {}
    for row, own in enumerate(_listed_outcomes(instance)):
        least = min(gain for gain, _ in own)
        if any(gain for gain, _ in own):
            by_row[row] = sorted((Fraction(gain - least), chance) for gain, chance in own)
    levels = tuple(tuple(gain for gain, _ in own) for own in by_row.values())
    chances = tuple(tuple(chance for _, chance in own) for own in by_row.values())
    fields: dict[str, Any] = {"chances": chances, "levels": levels}
    if max(map(len, levels)) == 2:
        weights = tuple(weight for _, weight in levels)
        probs = tuple(p for _, p in chances)
        fields = {"probs": probs, "weights": weights if max(weights) > 1 else None}
    normal = Instance.model_construct(
        costs=tuple(instance.costs[row] for row in by_row),
        cuts=tuple(sorted({scale.step(cut) for cut in instance.cuts})),
        counts=tuple(instance.counts[row] for row in by_row) if instance.counts else None,
        setup=instance.setup,
        **fields,
    )
    pairs = zip(origin(instance).tests, points(instance), strict=True)
    kept = tuple(index for index, weight in pairs if weight != 0)
    vars(normal)["_origin"] = origin(instance)._replace(tests=kept)
    return normal


def without_setup(normal: Instance) -> Instance:
    """Returns an instance in normal form as it would be if tests came one at a time."""
    fields: dict[str, Any] = {key: getattr(normal, key) for key in Instance.model_fields}
    fields["setup"] = Fraction(0)
    return Instance.model_construct(**fields)


def with_settled_cuts(instance: Instance) -> Instance:
    """Takes a cut that is above a score only by a double's rounding as that score."""
    if not has_own_units(instance):
        return instance
    cuts = tuple(scale_of(instance).settled(instance.cuts))
    return instance if cuts == instance.cuts else instance.model_copy(update={"cuts": cuts})
