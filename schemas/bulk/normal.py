"""Brings many instances to their normal form at once. `Instance.normal` does that for one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.decimals import Floats, Ints, complements, in_steps
from ssclass.schemas.instance import Instance, points, scale_of, with_settled_cuts
from ssclass.schemas.numbers import exact
from ssclass.schemas.scale import is_a_double
from ssclass.schemas.shape import MOST_GROUPS, Shape, useful_groups


@dataclass(frozen=True, kw_only=True)
class Numbers:
    """m instances with equally many tests and cuts. Each double stands for its shortest decimal."""

    costs: Floats  # (m, n)
    chances: Floats  # (2, m, n): of 0 and of 1. Each is rounded by itself, to keep its digits
    cuts: NDArray[Any]  # (m, cuts), in the units of the weights
    weights: NDArray[Any] | None = None  # (m, n), of any sign
    setup: Floats | None = None  # (m,), above 0
    # (m,): the `Instance` of each row whose numbers are no such decimals, such as 1/3, or else None
    fractions: NDArray[np.object_] | None = None

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        """Takes checked arrays by their keys, each with a row for each instance."""
        return cls(
            costs=np.array(arrays["costs"], order="C"),
            chances=np.stack([complements(arrays["probs"]), arrays["probs"]]),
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
        if instances[0].setup:
            arrays["setup"] = np.array([[instance.setup] for instance in instances], np.float64)
        numbers = cls.of_arrays(arrays)
        fractions = np.full(len(instances), None)
        for row, instance in enumerate(instances):
            exact_numbers = (*instance.costs, *instance.probs, instance.setup)
            if keep_fractions or not all(map(is_a_double, exact_numbers)):
                fractions[row] = instance
                numbers.chances[0, row] = [float(1 - p) for _, p in instance.tests]
        return replace(numbers, fractions=fractions)

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, rows: Ints) -> Self:
        """Returns the instances at these rising places."""
        if len(rows) == len(self):
            return self
        by_row = {key: value for key, value in vars(self).items() if key != "chances"}
        taken = {key: value[rows] for key, value in by_row.items() if value is not None}
        return replace(self, **taken, chances=self.chances.take(rows, axis=1))

    def instance(self, row: int, counts: Sequence[int] = (), name: str | None = None) -> Instance:
        """Returns one row in fractions, with these sizes of groups."""
        if self.fractions is not None and self.fractions[row] is not None:
            return self.fractions[row]  # type: ignore[no-any-return]
        has_groups = max(counts, default=1) > 1
        tests: Any = np.cumsum((0, *counts[:-1])) if has_groups else slice(None)
        instance = Instance(
            name=name,
            costs=self.costs[row, tests].tolist(),
            probs=self.chances[1, row, tests].tolist(),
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
        assert self.weights is not None
        _, cuts = in_steps(self.weights * 1.0, self.cuts * 1.0)
        has_a_score = np.diff(cuts, prepend=0, append=np.iinfo(np.int64).max) > 0
        spread = np.zeros(has_a_score.shape)
        spread[has_a_score] = values.ravel()
        return spread

    def standing(self, row: int) -> NDArray[np.bool_]:
        """Says which of a row's cuts some score reaches and another does not, each of them once."""
        is_new = np.diff(self.cuts[row], prepend=-np.inf) > 0
        if self.weights is None:
            return np.asarray(is_new)
        weights, cuts = in_steps(self.weights[row, None] * 1.0, self.cuts[row, None] * 1.0)
        return np.asarray(is_new & (cuts[0] > 0) & (cuts[0] <= abs(weights).sum()))


def alike(instances: Sequence[Instance]) -> list[Ints]:
    """Sorts the places of some instances into sets that fit into the same arrays."""
    places = defaultdict(list)
    for place, one in enumerate(instances):
        places[one.n, one.classes, bool(one.weights), bool(one.setup)].append(place)
    return [np.array(same) for same in places.values()]


def _whole_cuts(instance: Instance) -> Sequence[int]:
    """Returns the cuts in the unit of `points`."""
    if not instance.weights:
        return instance.cuts
    scale = scale_of(instance)
    return [int(scale.lowest / scale.unit) + scale.step(cut) for cut in instance.cuts]


class NormalPart(NamedTuple):
    """Some instances whose normal forms have one shape."""

    rows: Ints  # their places among the numbers that they came from, rising
    numbers: Numbers  # with whole cuts, and whole, positive weights unless they are all 1
    counts: tuple[int, ...]  # the sizes of the groups of equal tests
    is_kept: NDArray[np.bool_] | None  # which of the user's tests they have, unless it is all

    @property
    def shape(self) -> Shape:
        """The shape of the heaviest instance."""
        numbers = self.numbers
        weight = 0 if numbers.weights is None else int(numbers.weights.sum(axis=1).max())
        return Shape(self.counts, numbers.cuts.shape[1] + 1, weight, numbers.setup is not None)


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
    if numbers.weights is None:
        yield np.arange(len(numbers)), replace(numbers, cuts=numbers.cuts.astype(np.int64)), None
        return
    signed, cuts = in_steps(numbers.weights.astype(np.float64), numbers.cuts.astype(np.float64))
    weights = abs(signed)
    chances = np.where(signed < 0, numbers.chances[::-1], numbers.chances)
    is_kept = weights > 0
    is_new = np.diff(cuts, prepend=0) > 0
    stands = is_new & (cuts <= weights.sum(axis=1, keepdims=True))
    sizes = is_kept.sum(axis=1) * (cuts.shape[1] + 1) + stands.sum(axis=1)
    kinds = 2 * sizes + (weights.max(axis=1) > 1)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        kept = is_kept[rows]
        whole = _where(weights[rows], kept)
        normal = replace(
            numbers.take(rows),
            costs=_where(numbers.costs[rows], kept),
            chances=np.stack([_where(outcome[rows], kept) for outcome in chances]),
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
    for values in normal.costs, *normal.chances, weights:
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
