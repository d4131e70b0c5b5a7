"""The layout of our Parquet files is ours, whatever pyarrow's defaults are."""

import inspect
from functools import partial

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.history import History
from ssclass.pipeline.storage.tables import parquet
from ssclass.pipeline.storage.tables.instance_tables import list_table
from ssclass.schemas.stored.hunt import HuntManifest, Question

OTHER_DEFAULTS = {
    "version": "1.0",
    "data_page_version": "2.0",
    "data_page_size": 100,
    "max_rows_per_page": 7,
    "write_batch_size": 3,
    "use_content_defined_chunking": {"min_chunk_size": 1024, "max_chunk_size": 8192},
    "compression": "gzip",
    "compression_level": 5,
    "use_dictionary": False,
    "dictionary_pagesize_limit": 10,
    "use_byte_stream_split": True,
    "use_compliant_nested_type": False,
    "write_statistics": False,
    "write_page_index": True,
    "write_page_checksum": False,
    "sorting_columns": [pq.SortingColumn(0)],
    "store_schema": False,
}
HUNT = HuntManifest(question=Question(strategy="rr2", n=2), algorithms=1, code={})
SEARCHES = [
    {
        "search": index,
        "evaluations": 10,
        "ratio": 1 + index / 64,
        "costs": [1.0, index + 0.5],
        "probs": [0.25, 0.5],
        "cuts": [1],
        "counts": [1, 1],
    }
    for index in range(50)
]


def shard(folder):
    costs = np.random.default_rng(0).random((3000, 4))
    return parquet.sealed([list_table(np.arange(3000), {"costs": costs})], "identity")


def history(folder):
    searches = History(Folder.at(folder), HUNT)
    for row in SEARCHES:
        searches.add(row)
    searches.save()
    return (folder / "history/0000000000.parquet").read_bytes()


@pytest.mark.parametrize("write", [shard, history])
def test_other_defaults_in_pyarrow_change_no_byte(write, tmp_path, monkeypatch):
    before = write(tmp_path / "before")
    known = inspect.signature(pq.ParquetWriter).parameters
    defaults = {name: value for name, value in OTHER_DEFAULTS.items() if name in known}
    writer = partial(pq.ParquetWriter, **defaults)
    monkeypatch.setattr(pq, "ParquetWriter", writer)
    monkeypatch.setattr(pq.core, "ParquetWriter", writer)
    assert write(tmp_path / "after") == before


@pytest.mark.parametrize("engine", ["pyarrow", "fastparquet"])
def test_pandas_reads_a_hunts_history_with_either_engine(engine, tmp_path):
    history(tmp_path)
    table = pd.read_parquet(tmp_path / "history/0000000000.parquet", engine=engine)
    for column in table.columns:
        values = [np.asarray(value).tolist() for value in table[column]]
        assert values == [row[column] for row in SEARCHES], column


def test_a_history_with_one_changed_bit_is_searched_again(tmp_path, caplog):
    data = bytearray(history(tmp_path))
    path = tmp_path / "history/0000000000.parquet"
    ratios = pq.read_metadata(path).row_group(0).column(2)
    data[ratios.dictionary_page_offset + ratios.total_compressed_size - 3] ^= 1
    path.write_bytes(data)
    assert len(History(Folder.at(tmp_path), HUNT).done) == 0
    assert "is damaged; its searches are done again" in caplog.text
