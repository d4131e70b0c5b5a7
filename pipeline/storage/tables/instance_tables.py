"""Between instances and tables that have a row of lists for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssclass.schemas.bulk.checks import first_fault
from ssclass.schemas.errors import RunError
from ssclass.schemas.instance import Instance, points, scale_of
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.generate import weighting
from ssclass.workers.generate.population import ArrayPopulation, DrawnPopulation, Population


def list_table(indices: Ints, arrays: Mapping[str, NDArray[Any]]) -> pa.Table:
    """Returns a row for each instance, with a list from each array."""
    columns = {"instance": indices}
    for key, array in arrays.items():
        offsets = np.arange(len(array) + 1) * array.shape[1]
        columns[key] = pa.ListArray.from_arrays(offsets, array.ravel())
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
    weights = np.ones(numbers.costs.shape) if numbers.weights is None else numbers.weights
    arrays = {"costs": numbers.costs, "probs": numbers.chances[1], "cuts": numbers.cuts}
    arrays["weights"] = weights
    table = list_table(indices, {key: arrays[key] for key in schema.names if key in arrays})
    if numbers.weights is not None and isinstance(population, DrawnPopulation):
        stands = weighting.standing(weights, numbers.cuts)
        offsets = np.r_[0, np.cumsum(stands.sum(axis=1))]
        cuts = pa.ListArray.from_arrays(offsets, numbers.cuts[stands])
        table = table.set_column(table.column_names.index("cuts"), "cuts", cuts)
    if "setup" in schema.names:
        setups = np.zeros(len(indices)) if numbers.setup is None else numbers.setup
        table = table.append_column("setup", pa.array(setups))
    return table.add_column(0, "cell", pa.repeat(population.label, len(indices))).cast(schema)


def _lists(instance: Instance) -> dict[str, Any]:
    unit = scale_of(instance).unit
    return {
        "costs": [float(cost) for cost, _ in instance.tests],
        "probs": [float(p) for _, p in instance.tests],
        "cuts": [float(cut) if instance.weights else int(cut) for cut in instance.cuts],
        "weights": [float(unit * steps) for steps in points(instance)],
        "setup": float(instance.setup),
    }


def own_arrays(population: Population, table: pa.Table) -> dict[str, Floats]:
    """Returns the arrays of a user's family or table. The stored lists may be a stranger's."""
    cell = population.cell
    arrays = {}
    for key in population.own_keys:
        size = {"cuts": cell.classes - 1, "setup": 1}.get(key, cell.n)
        column = table[key].combine_chunks()
        if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
            if (column.value_lengths().to_numpy(zero_copy_only=False) != size).any():
                raise RunError(
                    f"a stored instance of cell {cell.label} has too few or too many {key}"
                )
            column = column.flatten()
        values = column.to_numpy(zero_copy_only=False)
        arrays[key] = values.astype(np.float64).reshape(len(table), size)
    if fault := first_fault(cell.shape, arrays):
        raise RunError(f"a stored instance of cell {cell.label} has {fault.problem}")
    return arrays
