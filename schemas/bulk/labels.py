"""Pairs up arrays by their labels and masks, which a plain conversion would drop."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssclass.schemas.errors import InputError, quote

_BY_TEST = ("costs", "probs", "weights", "counts", "names")  # the keys with a value for each test


def library_of(value: object) -> str:
    """Names the package of a value's type, without importing anything."""
    return type(value).__module__.partition(".")[0]


def is_frame(value: object) -> bool:
    """Says whether a value is a table of polars, pandas or Arrow."""
    return library_of(value) in ("polars", "pandas", "pyarrow") and "columns" in dir(type(value))


def has_rows(value: Any) -> bool:
    """Says whether a value holds a list for each instance, and not just one list."""
    if getattr(value, "ndim", 1) > 1 or is_frame(value):
        return True
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return False
    first = next(iter(value), None) if getattr(value, "ndim", 1) else None
    return hasattr(first, "__len__") and not isinstance(first, str | Mapping)


def lined_up(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the fields of one instance or of many, with their tests and rows in the same order.

    A masked test is left out later on, so it must be masked in every array.
    """
    fields = dict(fields)
    first_labels: dict[str, tuple[str, list[Any]]] = {}  # of the tests and of the rows, and whose
    for key in sorted(fields, key=lambda key: key != "costs"):
        value = fields[key]
        if library_of(value) not in ("pandas", "polars"):
            continue
        if is_frame(value) and key in _BY_TEST:
            places = _places(first_labels, "tests", key, list(value.columns))
            value = value[:, places] if library_of(value) == "polars" else value.iloc[:, places]
        if library_of(value) == "pandas" and hasattr(value, "iloc"):
            is_by_row = has_rows(value) or key in ("name", "setup")
            if is_by_row or key in _BY_TEST:
                axis = "rows" if is_by_row else "tests"
                value = value.iloc[_places(first_labels, axis, key, list(value.index))]
        fields[key] = value
    _check_masks({key: fields[key] for key in _BY_TEST if fields.get(key) is not None})
    return fields


def as_lists(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the fields of one instance, with a list for each array."""
    lists = lined_up(fields)
    for key, value in lists.items():
        if np.ma.isMaskedArray(value):
            lists[key] = list(value.compressed())
        elif is_frame(value):
            lists[key] = list(np.asarray(value))
        elif hasattr(value, "to_numpy") and len(value.shape) == 1:
            lists[key] = list(value.to_numpy())
        elif getattr(value, "shape", ()):
            lists[key] = list(value)  # unlike tolist(), this keeps a narrow float's own decimal
    return lists


def _places(
    first_labels: dict[str, tuple[str, list[Any]]], axis: str, key: str, labels: list[Any]
) -> list[int]:
    """Returns the places that put some labels into the order of the first ones on their axis."""
    first_key, wanted = first_labels.setdefault(axis, (key, labels))
    as_they_are = list(range(len(labels)))
    place_of = dict(zip(labels, as_they_are, strict=True))
    if labels == wanted or len(labels) != len(wanted) or place_of.keys().isdisjoint(wanted):
        return as_they_are
    if len(place_of) == len(labels) and place_of.keys() == set(wanted):
        return [place_of[label] for label in wanted]
    problem = (
        f"{first_key} and {key} have different labels for their {axis}, {quote(wanted)} and "
        f"{quote(labels)}"
    )
    if as_they_are not in (labels, wanted):  # which is what pandas has where there are no labels
        raise InputError(f"{problem}; give them the same ones, or pass plain lists")
    logging.getLogger("ssclass").warning(f"{problem}, so they are paired by place.")
    return as_they_are


def _check_masks(by_test: Mapping[str, Any]) -> None:
    masked = {key: values.mask for key, values in by_test.items() if np.ma.is_masked(values)}
    for key, mask in masked.items():
        for other in by_test:
            if not np.array_equal(mask, masked.get(other, False)):
                raise InputError(
                    f"{key} has another mask than {other}; to leave a test out, mask it in each"
                )
