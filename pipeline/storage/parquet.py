"""Results as Parquet, with a checksum inside each shard."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ssclass.pipeline.storage.layout import open_writer
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import CELL_PARAMETERS, Cell, own
from ssclass.schemas.instance import Instance, points, scale_of
from ssclass.schemas.results import FALLBACK, NUMBERS, RESULTS
from ssclass.workers import generate, weighting
from ssclass.workers.batch import Floats, Ints

VARYING = ["instance", "strategy", "baseline", *NUMBERS]  # the columns that a cell does not fix
_SEAL = b"sha256:"
_BLANK = b"0" * 64
# Neighbouring rows repeat these whole; the other numbers share only their leading bytes.
_REPEATING = ("exact_cost", "baseline_cost")


def result_table(
    cell: Cell,
    strategies: Sequence[str],
    baseline: str,
    indices: Ints,
    numbers: Mapping[str, Floats],
) -> pa.Table:
    """Rows by instance, and within it by strategy. Texts are dictionary arrays, for speed."""
    count = len(strategies)
    first = np.zeros(len(indices) * count, np.int8)
    each = np.tile(np.arange(count, dtype=np.int8), len(indices))
    columns = {name: pa.array(numbers[name].ravel(), from_pandas=True) for name in NUMBERS}
    columns["instance"] = pa.array(indices.repeat(count))
    columns["strategy"] = pa.DictionaryArray.from_arrays(each, strategies)
    constants = {key: getattr(cell, key) for key in CELL_PARAMETERS}
    for name, value in (constants | {"cell": cell.label, "baseline": baseline}).items():
        if isinstance(value, str):
            columns[name] = pa.DictionaryArray.from_arrays(first, [value])
        else:
            columns[name] = pa.array(np.full(len(first), value, np.int32))
    if baseline == "opt" and (fell_back := numbers["fell_back"].ravel() == 1).any():
        columns["baseline"] = pa.DictionaryArray.from_arrays(
            fell_back.astype(np.int8), [baseline, FALLBACK]
        )
    return pa.table({name: columns[name] for name in RESULTS.names})


def list_table(indices: Ints, arrays: Mapping[str, Any]) -> pa.Table:
    """A row for each instance, with a list from each array."""
    lists = {
        key: pa.ListArray.from_arrays(np.arange(len(each) + 1) * each.shape[1], each.ravel())
        for key, each in arrays.items()
    }
    return pa.table({"instance": indices} | lists)


def instance_table(cell: Cell, seed: int, schema: pa.Schema, indices: Ints) -> pa.Table:
    """In the score's own units."""
    schema = schema.remove_metadata()
    if cell.given and "weights" in schema.names:
        lists = [*zip(*(_lists(cell.given[index]) for index in indices), strict=True)]
        return pa.table([[cell.label] * len(indices), indices, *lists], schema=schema)
    batch = generate.draw(cell, seed, indices)
    arrays = {"costs": batch.costs, "probs": batch.p, "cuts": batch.cuts, "weights": batch.points}
    table = list_table(indices, {key: arrays[key] for key in schema.names[2:]})
    if batch.weights is not None:
        stands = weighting.standing(batch.weights, batch.cuts)
        cuts = pa.ListArray.from_arrays(np.r_[0, np.cumsum(stands.sum(axis=1))], batch.cuts[stands])
        table = table.set_column(3, "cuts", cuts)
    return pa.table([pa.repeat(cell.label, len(batch)), *table.columns], schema.names).cast(schema)


def _lists(instance: Instance) -> list[list[float]]:
    weights = (scale_of(instance).unit * each for each in points(instance))
    return [
        [*map(float, each)] for each in (*zip(*instance.tests, strict=True), instance.cuts, weights)
    ]


def own_arrays(cell: Cell, table: pa.Table) -> dict[str, Floats]:
    """What the user's family drew, from its lists, which may be a stranger's."""
    arrays = {}
    for key in own(cell):
        size, lists = cell.classes - 1 if key == "cuts" else cell.n, table[key].combine_chunks()
        if (lists.value_lengths().to_numpy(zero_copy_only=False) != size).any():
            raise RunError(f"a stored instance of cell {cell.label} has too few or too many {key}")
        values = lists.flatten().to_numpy(zero_copy_only=False)
        arrays[key] = values.astype(np.float64).reshape(len(table), size)
    if fault := generate.fault(cell, arrays):
        raise RunError(f"a stored instance of cell {cell.label} has {fault[1]}")
    return arrays


def _places(texts: pa.ChunkedArray, place: Callable[[str], int]) -> Ints:
    return np.concatenate(
        [
            np.array([*map(place, chunk.dictionary.to_pylist())], int)[chunk.indices.to_numpy()]
            for chunk in texts.chunks
        ]
    )


def numbers_of(rows: pa.Table) -> dict[str, Floats]:
    """What `result_table` takes, flat."""
    fell_back = _places(rows["baseline"], FALLBACK.__eq__).astype(np.float64)
    return {k: rows[k].to_numpy() for k in NUMBERS if k in rows.column_names} | {
        "fell_back": fell_back
    }


def by_strategy(window: pa.Table, strategies: Sequence[str]) -> tuple[Ints, dict[str, Floats]]:
    """The instances of some rows, and each number as (instances, strategies), NaN where absent."""
    instances, arrays, width = window["instance"].to_numpy(), {}, len(strategies)
    indices = np.arange(instances.min(), instances.max() + 1)
    flat = (instances - indices[0]) * len(strategies) + _places(
        window["strategy"], strategies.index
    )
    is_in_order = len(flat) == len(indices) * width and bool((np.diff(flat) == 1).all())
    for column, values in numbers_of(window).items():
        if is_in_order:
            arrays[column] = values.reshape(-1, width)
            continue
        arrays[column] = np.full((len(indices), len(strategies)), np.nan)
        arrays[column].ravel()[flat] = values
    return indices, arrays


def writer(sink: Any, schema: pa.Schema, *, is_plain: bool = False) -> pq.ParquetWriter:
    """With the encodings that were measured to be smallest, or with those that all readers know."""
    floats = [field.name for field in schema if field.type == pa.float64()]
    encodings = {name: "PLAIN" if name in _REPEATING else "BYTE_STREAM_SPLIT" for name in floats}
    encodings |= {"instance": "DELTA_BINARY_PACKED"} if "instance" in schema.names else {}
    is_tallies = "pairs" in schema.names
    return open_writer(
        sink,
        schema,
        dictionaries=[name for name in schema.names if name not in encodings],
        statistics=[n for n in schema.names if n in ("cell", "instance", "n", "ratio")],
        encodings=None if is_plain or is_tallies else encodings,
        compression_level=9 if is_tallies else 1,
    )


def sealed(row_groups: Iterable[pa.Table], identity: str) -> bytes:
    """A Parquet file whose footer holds the hash of `identity` and of all its other bytes."""
    sink, output = pa.BufferOutputStream(), None
    for table in row_groups:
        output = output or writer(sink, table.schema)
        output.write_table(table, row_group_size=len(table))
    assert output is not None
    output.add_key_value_metadata({"ssclass": _SEAL + _BLANK})
    output.close()
    data = bytearray(sink.getvalue())
    at = data.rfind(_SEAL) + len(_SEAL)
    data[at : at + len(_BLANK)] = _checksum(data, at, identity)
    return bytes(data)


def is_intact(data: bytes, identity: str) -> bool:
    at = data.rfind(_SEAL) + len(_SEAL)
    return data[at : at + len(_BLANK)] == _checksum(data, at, identity)


def _checksum(data: bytes | bytearray, at: int, identity: str) -> bytes:
    digest, view = hashlib.sha256(identity.encode()), memoryview(data)
    digest.update(view[:at])
    digest.update(view[at + len(_BLANK) :])
    return digest.hexdigest().encode()


def reader(source: Any, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
    """Texts are read as dictionaries, which spares a copy for every row."""
    file = pq.ParquetFile(source, metadata=metadata)
    texts = [f.name for f in file.schema_arrow if "string" in str(f.type) and not f.type.num_fields]
    return pq.ParquetFile(
        source, metadata=file.metadata, read_dictionary=texts, page_checksum_verification=True
    )
