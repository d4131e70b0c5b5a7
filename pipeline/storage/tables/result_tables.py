"""Between `Results` and the table that has a row for each instance and strategy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from ssclass.pipeline.plans.plan import CellPlan
from ssclass.schemas.grid import CELL_PARAMETERS
from ssclass.schemas.stored.results import NUMBERS
from ssclass.workers.batch import Ints
from ssclass.workers.results import Results


def to_table(cell: CellPlan, results: Results) -> pa.Table:
    """Returns rows by instance, and within it by strategy. Texts are dictionaries, for speed."""
    width = len(results.names)
    zeros = np.zeros(len(results.indices) * width, np.int8)
    strategies = np.tile(np.arange(width, dtype=np.int8), len(results.indices))
    columns = {key: _numbers(getattr(results, key).ravel()) for key in NUMBERS}
    columns["instance"] = _numbers(results.indices.repeat(width))
    columns["strategy"] = _texts(strategies, results.names)
    constants = {key: getattr(cell.parameters, key) for key in CELL_PARAMETERS}
    for key, value in (constants | {"cell": cell.label, "baseline": cell.baseline}).items():
        if isinstance(value, str):
            columns[key] = _texts(zeros, [value])
        else:
            columns[key] = _numbers(np.full(len(zeros), value, np.int32))
    if cell.fallback and results.fell_back.any():
        choices = results.fell_back.ravel().astype(np.int8)
        columns["baseline"] = _texts(choices, [cell.baseline, cell.fallback])
    return pa.table({key: columns[key] for key in cell.algorithms.result_columns.names})


def _numbers(values: NDArray[Any]) -> pa.Array:
    """Turns NaN into null. `pa.array` would import pandas, which takes longer than a shard."""
    return pl.Series(values, nan_to_null=True).to_arrow()


def _texts(choices: NDArray[np.int8], texts: Sequence[str]) -> pa.DictionaryArray:
    dictionary = pl.Series(texts).to_arrow().cast(pa.string())
    return pa.DictionaryArray.from_arrays(_numbers(choices), dictionary)


def from_table(cell: CellPlan, rows: pa.Table, names: Sequence[str] = ()) -> Results:
    """Returns the results in up to a window of rows, which may come in any order, or lack some.

    They are of these strategies, or else of all the cell's. A column that was not read is NaN.
    """
    names = names or cell.names
    instances = rows["instance"].to_numpy()
    indices = np.arange(instances.min(), instances.max() + 1)
    places = (instances - indices[0]) * len(names) + _decoded(rows["strategy"], names.index)
    return placed(cell, rows, names, indices, places)


def placed(
    cell: CellPlan, rows: pa.Table, names: Sequence[str], indices: Ints, places: Ints
) -> Results:
    """Returns results in which each row has the given place, counted instance by instance."""
    shape = (len(indices), len(names))
    is_in_order = len(places) == shape[0] * shape[1] and (np.diff(places) == 1).all()

    def spread(values: NDArray[Any], absent: object) -> NDArray[Any]:
        if is_in_order:
            return values.reshape(shape)
        array = np.full(shape, absent, values.dtype)
        array.ravel()[places] = values
        return array

    numbers = dict.fromkeys(NUMBERS, np.broadcast_to(np.nan, shape))
    for key in NUMBERS:
        if key in rows.column_names:
            numbers[key] = spread(rows[key].to_numpy(), np.nan)
    fell_back = _decoded(rows["baseline"], lambda baseline: baseline == cell.fallback) == 1
    return Results(
        names=tuple(names),
        indices=indices,
        fell_back=spread(fell_back, False),
        is_present=spread(np.ones(len(rows), np.bool_), False),
        **numbers,
    )


def _decoded(texts: pa.ChunkedArray, meaning: Callable[[str], int]) -> Ints:
    """Returns a number for each text of a column that was read as dictionaries."""
    parts = []
    for chunk in texts.chunks:
        meanings = np.array([meaning(text) for text in chunk.dictionary.to_pylist()], np.int64)
        parts.append(meanings[chunk.indices.to_numpy()])
    return np.concatenate(parts)
