"""Brings many instances to their normal form at once. `Instance.normal` does that for one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.decimals import Floats, Ints, Steps, complements, in_steps
from ssclass.schemas.bulk.levels import by_outcome, levels_in_steps, merged
from ssclass.schemas.instance import (
    Instance,
    has_own_units,
    outcomes,
    points,
    scale_of,
    with_settled_cuts,
)
from ssclass.schemas.limits import MAX_LEVELS
from ssclass.schemas.numbers import exact
from ssclass.schemas.scale import is_a_double
from ssclass.schemas.shape import MOST_GROUPS, Shape, useful_groups


@dataclass(frozen=True, kw_only=True)
class Numbers:
    """m instances with equally many tests and cuts. Each double stands for its shortest decimal."""

    costs: Floats  # (m, n)
    chances: Floats  # (outcomes, m, n). Each is rounded by itself, to keep its digits
    cuts: NDArray[Any]  # (m, cuts), in the units of the weights
    weights: NDArray[Any] | None = None  # (m, n), of any sign
    levels: NDArray[Any] | None = None  # (outcomes, m, n): the points, in place of weights
    setup: Floats | None = None  # (m,), above 0
    # (m,): the `Instance` of each row whose numbers are no such decimals, such as 1/3, or else None
    fractions: NDArray[np.object_] | None = None

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        """Takes checked arrays by their keys, each with a row for each instance."""
        n = arrays["costs"].shape[1]
        if "chances" in arrays:
            chances, levels = (by_outcome(arrays[key], n) for key in ("chances", "levels"))
        else:
            chances, levels = np.stack([complements(arrays["probs"]), arrays["probs"]]), None
        return cls(
            costs=np.array(arrays["costs"], order="C"),
            chances=chances,
            levels=levels,
            cuts=arrays["cuts"],
            weights=arrays.get("weights"),
            setup=np.array(arrays["setup"][:, 0]) if "setup" in arrays else None,
        )

    @classmethod
    def of_instances(cls, instances: Sequence[Instance], *, keep_fractions: bool = False) -> Self:
        """Takes instances that `alike` has put together. Their weights become whole numbers."""
        tests = np.array([instance.tests for instance in instances], np.float64)
        arrays = {"costs": tests[:, :, 0], "probs": tests[:, :, 1]}
        arrays["cuts"] = np.array([_whole_cuts(instance) for instance in instances], np.float64)
        if instances[0].weights:
            arrays["weights"] = np.array([points(instance) for instance in instances], np.float64)
        if instances[0].levels:
            arrays["chances"], arrays["levels"] = _padded_outcomes(instances)
        if instances[0].setup:
            arrays["setup"] = np.array([[instance.setup] for instance in instances], np.float64)
        numbers = cls.of_arrays(arrays)
        fractions = np.full(len(instances), None)
        for row, instance in enumerate(instances):
            chances = chain(*instance.chances or [instance.probs])
            if keep_fractions or not all(
                map(is_a_double, (*instance.costs, *chances, instance.setup))
            ):
                fractions[row] = instance
            if fractions[row] is not None and instance.probs:
                numbers.chances[0, row] = [float(1 - p) for _, p in instance.tests]
        return replace(numbers, fractions=fractions)

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, rows: Ints) -> Self:
        """Returns the instances at these rising places."""
        if len(rows) == len(self):
            return self
        taken = {
            key: value.take(rows, axis=1) if value.ndim == 3 else value[rows]
            for key, value in vars(self).items()
            if value is not None
        }
        return replace(self, **taken)

    def in_steps(self) -> Steps:
        """Returns the weights, or else the rises between levels, and the cuts in whole steps."""
        if self.levels is not None:
            return levels_in_steps(self.levels, self.cuts * 1.0)
        assert self.weights is not None
        return in_steps(self.weights * 1.0, self.cuts * 1.0)

    @property
    def has_own_units(self) -> bool:
        """Whether the score is anything but a count of ones."""
        return self.weights is not None or self.levels is not None

    def instance(self, row: int, counts: Sequence[int] = (), name: str | None = None) -> Instance:
        """Returns one row in fractions, with these sizes of groups."""
        if self.fractions is not None and self.fractions[row] is not None:
            return self.fractions[row]  # type: ignore[no-any-return]
        has_groups = max(counts, default=1) > 1
        tests: Any = np.cumsum((0, *counts[:-1])) if has_groups else slice(None)
        fields: dict[str, Any] = {"probs": self.chances[-1, row, tests].tolist()}
        if self.levels is not None:
            by_key = {"chances": self.chances, "levels": self.levels}
            fields = {key: array[:, row, tests].T.tolist() for key, array in by_key.items()}
        instance = Instance(
            **fields,
            name=name,
            costs=self.costs[row, tests].tolist(),
            cuts=self.cuts[row, self.standing(row)].tolist(),
            weights=None if self.weights is None else self.weights[row, tests].tolist(),
            counts=tuple(counts) if has_groups else None,
            setup=Fraction(0) if self.setup is None else exact(float(self.setup[row])),
        )
        return with_settled_cuts(instance)

    def for_each_class(self, values: Floats) -> Floats:
        """Spreads values for the classes of the normal forms over the instances' own classes.

        A class that holds no score is not in the normal form, and gets 0.
        """
        if values.shape[1] > self.cuts.shape[1]:
            return values
        _, cuts = self.in_steps()
        has_a_score = np.diff(cuts, prepend=0, append=np.iinfo(np.int64).max) > 0
        spread = np.zeros(has_a_score.shape)
        spread[has_a_score] = values.ravel()
        return spread

    def standing(self, row: int) -> NDArray[np.bool_]:
        """Says which of a row's cuts some score reaches and another does not, each of them once."""
        is_new = np.diff(self.cuts[row], prepend=-np.inf) > 0
        if not self.has_own_units:
            return np.asarray(is_new)
        weights, cuts = self.take(np.array([row])).in_steps()
        return np.asarray(is_new & (cuts[0] > 0) & (cuts[0] <= abs(weights).sum()))


def alike(instances: Sequence[Instance]) -> list[Ints]:
    """Sorts the places of some instances into sets that fit into the same arrays."""
    places = defaultdict(list)
    for place, one in enumerate(instances):
        places[one.n, one.classes, bool(one.weights), bool(one.levels), bool(one.setup)].append(
            place
        )
    return [np.array(same) for same in places.values()]


def _whole_cuts(instance: Instance) -> Sequence[int]:
    """Returns the cuts in the unit of `points`."""
    if not has_own_units(instance):
        return instance.cuts
    lowest = sum(min(weight, 0) for weight in points(instance))
    return [lowest + scale_of(instance).step(cut) for cut in instance.cuts]


def _padded_outcomes(instances: Sequence[Instance]) -> tuple[Floats, Floats]:
    """Returns the chances and the points. A test with fewer repeats its last, with no chance."""
    most = max(len(own) for instance in instances for own in outcomes(instance))
    padded = [
        [pair for own in outcomes(one) for pair in (*own, *[(own[-1][0], 0)] * (most - len(own)))]
        for one in instances
    ]
    table = np.array(padded, np.float64)
    return table[:, :, 1], table[:, :, 0]


class NormalPart(NamedTuple):
    """Some instances whose normal forms have one shape."""

    rows: Ints  # their places among the numbers that they came from, rising
    numbers: Numbers  # with whole cuts, and whole, positive weights unless they are all 1
    # Any levels are whole and rise from 0, and then the weights are the highest levels.
    counts: tuple[int, ...]  # the sizes of the groups of equal tests
    is_kept: NDArray[np.bool_] | None  # which of the user's tests they have, unless it is all

    @property
    def shape(self) -> Shape:
        """The shape of the heaviest instance."""
        numbers = self.numbers
        weight = 0 if numbers.weights is None else int(numbers.weights.sum(axis=1).max())
        classes = numbers.cuts.shape[1] + 1
        return Shape(self.counts, classes, weight, numbers.setup is not None, len(numbers.chances))


def normal_parts(numbers: Numbers, counts: tuple[int, ...] | None = None) -> Iterator[NormalPart]:
    """Yields the instances in normal form. They can come to differ in shape on the way.

    `counts` are the sizes of their groups. Without them, groups are found where they are of use.
    """
    for rows, normal, is_kept in _with_whole_weights(numbers):
        n = normal.costs.shape[1]
        if counts and sum(counts) == n:
            yield NormalPart(rows, normal, counts, is_kept)
        elif counts and max(counts) == 1:
            yield NormalPart(rows, normal, (1,) * n, is_kept)
        else:
            for groups, places in _by_groups(normal).items():
                kept = None if is_kept is None else is_kept[places]
                yield NormalPart(rows[places], normal.take(places), groups, kept)


def _with_whole_weights(numbers: Numbers) -> Iterator[tuple[Ints, Numbers, Any]]:
    """Yields the rows, the normal forms and the tests kept, for each number of tests and cuts."""
    if not numbers.has_own_units:
        yield np.arange(len(numbers)), replace(numbers, cuts=numbers.cuts.astype(np.int64)), None
        return
    steps, cuts = numbers.in_steps()
    if numbers.levels is None:
        levels = np.stack([np.zeros_like(steps), abs(steps)])
        chances = np.where(steps < 0, numbers.chances[::-1], numbers.chances)
        most_outcomes = np.full(len(numbers), 2)
    else:
        chances, levels, most_outcomes = merged(numbers.chances, numbers.levels, steps)
    weights = levels[-1]
    is_kept = weights > 0
    is_new = np.diff(cuts, prepend=0) > 0
    stands = is_new & (cuts <= weights.sum(axis=1, keepdims=True))
    sizes = is_kept.sum(axis=1) * (cuts.shape[1] + 1) + stands.sum(axis=1)
    kinds = 2 * (sizes * (MAX_LEVELS + 1) + most_outcomes) + (weights.max(axis=1) > 1)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        kept = is_kept[rows]
        whole = _where(weights[rows], kept)
        count = most_outcomes[rows[0]]
        normal = replace(
            numbers.take(rows),
            costs=_where(numbers.costs[rows], kept),
            chances=np.stack([_where(outcome[rows], kept) for outcome in chances[:count]]),
            levels=np.stack([_where(x[rows], kept) for x in levels[:count]]) if count > 2 else None,
            cuts=_where(cuts[rows], stands[rows]),
            weights=whole if whole.max() > 1 else None,
        )
        yield rows, normal, None if kept.all() else kept


def _where(values: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[Any]:
    """Keeps the entries of each row that a mask marks. All rows have equally many."""
    return values[mask].reshape(len(values), int(mask[0].sum()))


def _by_groups(normal: Numbers) -> dict[tuple[int, ...], Ints]:
    """Returns the places of the instances, by the sizes of their `useful_groups`."""
    m, n = normal.costs.shape
    weights = np.ones((m, n), np.int64) if normal.weights is None else normal.weights
    differs = np.zeros((m, n - 1), np.bool_)
    for values in (
        normal.costs,
        *normal.chances,
        *([weights] if normal.levels is None else normal.levels),
    ):
        differs |= values[:, 1:] != values[:, :-1]
    runs = differs.sum(axis=1) + 1
    places = defaultdict(list)
    is_single = np.ones(m, np.bool_)
    for row in np.flatnonzero((runs <= n - 3) & (runs <= MOST_GROUPS)).tolist():
        counts = np.diff([-1, *np.flatnonzero(differs[row]), n - 1]).tolist()
        groups = useful_groups(tuple(counts), int(weights[row].sum()), normal.setup is not None)
        if len(groups) < n:
            places[groups].append(row)
            is_single[row] = False
    by_groups = {groups: np.array(rows) for groups, rows in places.items()}
    if is_single.any():
        by_groups[(1,) * n] = np.flatnonzero(is_single)
    return by_groups
