"""Reads and writes Parquet, and seals a shard's file with a checksum inside it."""

import hashlib
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ssclass.pipeline.storage.tables.layout import open_writer

_SEAL = b"sha256:"
_BLANK = b"0" * 64
# Neighbouring rows repeat these whole; the other numbers share only their leading bytes.
_REPEATING = ("exact_cost", "baseline_cost")


def writer(sink: Any, schema: pa.Schema, *, is_plain: bool = False) -> pq.ParquetWriter:
    """Uses the encodings that were measured to be smallest, or else those that all readers know."""
    floats = [field.name for field in schema if field.type == pa.float64()]
    encodings = {name: "PLAIN" if name in _REPEATING else "BYTE_STREAM_SPLIT" for name in floats}
    if "instance" in schema.names:
        encodings["instance"] = "DELTA_BINARY_PACKED"
    is_tallies = "pairs" in schema.names
    return open_writer(
        sink,
        schema,
        dictionaries=[name for name in schema.names if name not in encodings],
        statistics=[name for name in schema.names if name in ("cell", "instance", "n", "ratio")],
        encodings=None if is_plain or is_tallies else encodings,
        compression_level=9 if is_tallies else 1,
    )


def reader(source: Any, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
    """Opens a file. Its texts are read as dictionaries, which spares a copy for every row."""
    file = pq.ParquetFile(source, metadata=metadata)
    texts = [
        field.name
        for field in file.schema_arrow
        if "string" in str(field.type) and not field.type.num_fields
    ]
    return pq.ParquetFile(
        source, metadata=file.metadata, read_dictionary=texts, page_checksum_verification=True
    )


def sealed(row_groups: Iterable[pa.Table], identity: str) -> bytes:
    """Returns a file whose footer holds the hash of `identity` and of all its other bytes."""
    sink = pa.BufferOutputStream()
    output = None
    for table in row_groups:
        if output is None:
            output = writer(sink, table.schema)
        output.write_table(table, row_group_size=len(table))
    assert output is not None
    output.add_key_value_metadata({"ssclass": _SEAL + _BLANK})
    output.close()
    data = bytearray(sink.getvalue())
    at = data.rfind(_SEAL) + len(_SEAL)
    data[at : at + len(_BLANK)] = _checksum(data, at, identity)
    return bytes(data)


def is_intact(data: bytes, identity: str) -> bool:
    """Says whether a file is the one that was sealed with this identity."""
    at = data.rfind(_SEAL) + len(_SEAL)
    return data[at : at + len(_BLANK)] == _checksum(data, at, identity)


def _checksum(data: bytes | bytearray, at: int, identity: str) -> bytes:
    view = memoryview(data)
    digest = hashlib.sha256(identity.encode())
    digest.update(view[:at])
    digest.update(view[at + len(_BLANK) :])
    return digest.hexdigest().encode()
