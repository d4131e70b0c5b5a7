"""Between instances and tables that have a row of lists for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssclass.schemas.bulk.checks import first_fault
from ssclass.schemas.bulk.sources import LEVEL_KEYS
from ssclass.schemas.errors import RunError
from ssclass.schemas.instance import Instance, has_own_units, points, scale_of
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.generate import weighting
from ssclass.workers.generate.population import ArrayPopulation, DrawnPopulation, Population


def list_table(indices: Ints, arrays: Mapping[str, NDArray[Any]]) -> pa.Table:
    """Returns a row for each instance, with a list from each array."""
    columns = {"instance": indices}
    for key, array in arrays.items():
        lists = array.ravel()
        for length in reversed(array.shape[1:]):
            count = len(lists) // length if length else len(array)
            lists = pa.ListArray.from_arrays(np.arange(count + 1) * length, lists)
        columns[key] = lists
    return pa.table(columns)


def instance_table(population: Population, schema: pa.Schema, indices: Ints) -> pa.Table:
    """Returns some instances as a release holds them, in the score's own units."""
    schema = schema.remove_metadata()
    if not isinstance(population, ArrayPopulation):
        rows = [
            {"cell": population.label, "instance": index} | _lists(population.instance(index))
            for index in indices.tolist()
        ]
        return pa.Table.from_pylist(rows, schema)
    numbers = population.draw(indices)
    arrays = {"costs": numbers.costs, "cuts": numbers.cuts}
    if numbers.levels is None:
        arrays["probs"] = numbers.chances[1]
        arrays["weights"] = (
            np.ones(numbers.costs.shape) if numbers.weights is None else numbers.weights
        )
    else:
        arrays["chances"] = np.moveaxis(numbers.chances, 0, 2)
        arrays["levels"] = np.moveaxis(numbers.levels, 0, 2)
    table = list_table(indices, {key: arrays[key] for key in schema.names if key in arrays})
    if numbers.has_own_units and isinstance(population, DrawnPopulation):
        stands = weighting.standing(weighting.rises(numbers), numbers.cuts)
        offsets = np.r_[0, np.cumsum(stands.sum(axis=1))]
        cuts = pa.ListArray.from_arrays(offsets, numbers.cuts[stands])
        table = table.set_column(table.column_names.index("cuts"), "cuts", cuts)
    if "setup" in schema.names:
        setups = np.zeros(len(indices)) if numbers.setup is None else numbers.setup
        table = table.append_column("setup", pa.array(setups))
    table = table.append_column("cell", pa.repeat(population.label, len(indices)))
    for column in schema:
        if column.name not in table.column_names:
            table = table.append_column(column, pa.nulls(len(indices), column.type))
    return table.select(schema.names).cast(schema)


def _lists(instance: Instance) -> dict[str, Any]:
    unit = scale_of(instance).unit
    lists: dict[str, Any] = {
        "costs": [float(cost) for cost, _ in instance.tests],
        "cuts": [float(cut) if has_own_units(instance) else int(cut) for cut in instance.cuts],
        "setup": float(instance.setup),
    }
    if instance.chances and instance.levels:
        rows = np.repeat(range(len(instance.costs)), instance.counts or 1)
        lists["chances"] = [list(map(float, instance.chances[row])) for row in rows]
        lists["levels"] = [list(map(float, instance.levels[row])) for row in rows]
    else:
        lists["probs"] = [float(p) for _, p in instance.tests]
        lists["weights"] = [float(unit * steps) for steps in points(instance)]
    return lists


def own_arrays(population: Population, table: pa.Table) -> dict[str, Floats]:
    """Returns the arrays of a user's family or table. The stored lists may be a stranger's."""
    cell = population.cell
    arrays = {}
    for key in population.own_keys:
        size = {"cuts": cell.classes - 1, "setup": 1}.get(key, cell.n)
        if key in LEVEL_KEYS:
            size *= cell.shape.outcomes
        column = table[key].combine_chunks()
        is_by_test = pa.types.is_nested(column.type) and pa.types.is_nested(column.type.value_type)
        for length in [cell.n, size // cell.n] if is_by_test else [size]:
            if not pa.types.is_nested(column.type):
                break
            if (column.value_lengths().to_numpy(zero_copy_only=False) != length).any():
                raise RunError(
                    f"a stored instance of cell {cell.label} has too few or too many {key}"
                )
            column = column.flatten()
        values = column.to_numpy(zero_copy_only=False)
        arrays[key] = values.astype(np.float64).reshape(len(table), size)
    if fault := first_fault(cell.shape, arrays):
        raise RunError(f"a stored instance of cell {cell.label} has {fault.problem}")
    return arrays
