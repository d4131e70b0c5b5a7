"""Checks instances in bulk, and sorts each chunk of them into groups of one shape."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.checks import first_fault
from ssclass.schemas.bulk.normal import Numbers
from ssclass.schemas.bulk.sources import LEVEL_KEYS, Bulk, Chunk
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_LEVELS, MAX_TESTS

Lengths: TypeAlias = Mapping[str, NDArray[np.int64]]  # by key and row; negative for no list


class Group(NamedTuple):
    """Some instances with equally many tests and cuts, and of one kind of problem."""

    rows: NDArray[np.int64]  # their places in the input, rising
    arrays: Mapping[str, NDArray[np.float64]]  # a row for each
    shape: Shape  # with the weight of the heaviest
    names: list[str] | None

    @property
    def levels(self) -> int:
        """How many levels are listed for each test, or 0 if they have none."""
        return self.arrays["levels"].shape[1] // self.shape.n if "levels" in self.arrays else 0

    def instances(self) -> Iterator[Instance]:
        """Yields them one by one, in fractions."""
        numbers = Numbers.of_arrays(self.arrays)
        for place, row in enumerate(self.rows.tolist()):
            name = self.names[place] if self.names else str(row)
            yield numbers.instance(place, name=name)


def groups(bulk: Bulk) -> Iterator[Group]:
    """Yields groups, chunk by chunk. A bad value is refused with its row, counted from 0."""
    first = 0
    try:
        for chunk in bulk.chunks():
            yield from _groups_of(chunk, first)
            first += len(chunk.columns["costs"].lengths)
        if first == 0:
            raise InputError("there are no rows; give at least one instance")
    except InputError as error:
        raise InputError(f"{bulk.title}: {error}" if bulk.title else str(error)) from None


def _groups_of(chunk: Chunk, first: int) -> Iterator[Group]:
    lengths = {key: column.lengths for key, column in chunk.columns.items()}
    _check_lengths(_with_probs_or_chances(lengths, first), first)
    n = lengths["costs"]
    has_weights = lengths.get("weights", np.full(len(n), -1)) >= 0
    setups = chunk.columns["setup"].values if "setup" in lengths else np.zeros(len(n))
    sizes = n * (int(lengths["cuts"].max()) + 1) + lengths["cuts"]
    outcomes = lengths.get("chances", -n) // n  # negative where there are none
    sizes = sizes * (MAX_LEVELS + 1) + outcomes.clip(0)
    kinds = 4 * sizes + 2 * (setups != 0) + has_weights
    for kind in np.unique(kinds):
        places = np.flatnonzero(kinds == kind)
        arrays = {
            key: column.take(places, int(column.lengths[places[0]]))
            for key, column in chunk.columns.items()
            if column.lengths[places[0]] >= 0
        }
        if setups[places[0]] == 0:
            arrays.pop("setup", None)
        for rows, alike in _with_and_without_weights(arrays):
            names = None
            if chunk.names is not None:
                names = [_name(chunk.names[place], first + place) for place in places[rows]]
            indices = first + places[rows]
            yield Group(indices, alike, _checked_shape(alike, indices), names)


def _name(name: object, row: int) -> str:
    return str(row if name is None else name)


def _with_probs_or_chances(lengths: Lengths, first: int) -> Lengths:
    """Refuses rows that have both. Returns the other lengths, in which chances count as probs."""
    n = lengths["costs"]
    absent = np.full(len(n), -1)
    has_chances = lengths.get("chances", absent) >= 0
    for key in "probs", "weights":
        if (has_both := has_chances & (lengths.get(key, absent) >= 0)).any():
            raise InputError(f"row {first + has_both.argmax()}: give {key} or chances, not both")
    others = {key: counts for key, counts in lengths.items() if key not in LEVEL_KEYS}
    return others | {"probs": np.where(has_chances, n, lengths.get("probs", absent))}


def _check_lengths(lengths: Lengths, first: int) -> None:
    n = lengths["costs"]
    for key, counts in lengths.items():
        if key == "cuts":
            is_wrong = counts < 0
        elif key == "setup":
            is_wrong = counts != 1
        elif key == "costs":
            is_wrong = (counts < 1) | (counts > MAX_TESTS)
        else:
            is_wrong = (counts != n) & ((counts >= 0) | (key == "probs"))
        if not is_wrong.any():
            continue
        at = int(is_wrong.argmax())
        problem = f"{key} has {counts[at]:,} values but costs has {n[at]:,}; give one for each test"
        if key == "costs":
            problem = f"there are {n[at]:,} tests; give from 1 to {MAX_TESTS:,}"
        if key == "setup":
            problem = f"setup has {counts[at]:,} values; give one number for each instance"
        if counts[at] < 0:
            problem = f"{key} is missing"
        raise InputError(f"row {first + at}: {problem}")


def _with_and_without_weights(
    arrays: Mapping[str, NDArray[np.float64]],
) -> Iterator[tuple[NDArray[np.bool_] | slice, Mapping[str, NDArray[np.float64]]]]:
    """Weights that are all 1 are no weights, as in a scan of a run that has both kinds."""
    if "weights" not in arrays:
        yield slice(None), arrays
        return
    are_whole = (arrays["cuts"] == np.rint(arrays["cuts"])).all(axis=1)
    is_plain = (arrays["weights"] == 1).all(axis=1) & are_whole
    if is_plain.any():
        yield is_plain, {key: array[is_plain] for key, array in arrays.items() if key != "weights"}
    if not is_plain.all():
        yield ~is_plain, {key: array[~is_plain] for key, array in arrays.items()}


def _checked_shape(arrays: Mapping[str, NDArray[np.float64]], rows: NDArray[np.int64]) -> Shape:
    n = arrays["costs"].shape[1]
    cuts = arrays["cuts"]
    points = next((key for key in ("weights", "levels") if key in arrays), None)
    shape = Shape((1,) * n, cuts.shape[1] + 1, n if points else 0, "setup" in arrays)
    if fault := first_fault(shape, arrays):
        raise InputError(f"row {rows[fault.row]}: found {fault.problem}")
    if points is None:
        return shape
    steps = Numbers.of_arrays(arrays).in_steps()
    totals = abs(steps.weights).sum(axis=1, keepdims=True)
    is_outside = ((steps.cuts < 1) | (steps.cuts > totals)).any(axis=1)
    if is_outside.any():
        at = int(is_outside.argmax())
        raise InputError(
            f"row {rows[at]}: the cuts {quote(cuts[at].tolist())} must lie above the lowest score "
            f"and up to the highest, with the {points} {quote(arrays[points][at].tolist())}"
        )
    return replace(shape, weight=int(totals.max()))
