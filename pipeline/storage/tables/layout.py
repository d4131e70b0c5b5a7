"""The one place that opens a Parquet writer, so that pyarrow's defaults never decide a layout."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

# An older pyarrow lacks these, along with the features that they steer.
_NEWER_OPTIONS = {"max_rows_per_page": 20_000, "bloom_filter_options": None}


def open_writer(
    sink: Any,
    schema: pa.Schema,
    *,
    dictionaries: Sequence[str] | bool,
    statistics: Sequence[str] | bool,
    encodings: Mapping[str, str] | None = None,
    compression_level: int = 1,
    store_schema: bool = False,
) -> pq.ParquetWriter:
    """Opens a writer with every option set that bears on our types of column.

    `dictionaries` and `statistics` name the columns that get them, or are True for all columns.
    The caller gives `row_group_size` with each table that it writes.
    """
    known = inspect.signature(pq.ParquetWriter).parameters
    return pq.ParquetWriter(
        sink,
        schema,
        version="2.6",
        data_page_version="1.0",  # fastparquet cannot read our lists in pages of version 2
        data_page_size=2**20,
        write_batch_size=10_000,
        use_content_defined_chunking=False,
        compression="zstd",
        compression_level=compression_level,
        use_dictionary=dictionaries,
        dictionary_pagesize_limit=2**20,
        use_byte_stream_split=False,
        column_encoding=encodings,
        use_compliant_nested_type=True,
        write_statistics=statistics,
        write_page_index=False,
        write_page_checksum=True,
        sorting_columns=None,
        store_schema=store_schema,
        **{name: value for name, value in _NEWER_OPTIONS.items() if name in known},
    )
