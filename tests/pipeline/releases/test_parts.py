"""A release that many cores write in parts has the bytes of one that a single core writes."""

import io

import pyarrow as pa
import pytest
from support import contents, small

from ssclass import pipeline
from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.releases import table_writing
from ssclass.pipeline.storage.tables import parquet
from ssclass.pipeline.storage.tables.splicing import splice


def written(tables):
    sink = io.BytesIO()
    with parquet.writer(sink, tables[0].schema, is_plain=True) as writer:
        for table in tables:
            writer.write_table(table)
    return sink.getvalue()


@pytest.mark.parametrize("cuts", [[], [1], [14, 15, 16], list(range(1, 200))])
def test_spliced_files_are_what_one_writer_makes(cuts):
    groups = [
        pa.table({"cell": ["a", "b" * i], "ratio": [None, i / 7], "costs": [[1.5] * i, [2.0]]})
        for i in range(200)
    ]
    parts = (groups[low:high] for low, high in zip([0, *cuts], [*cuts, 200], strict=True))
    output = io.BytesIO()
    splice(map(written, parts), output)
    assert output.getvalue() == written(groups)


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["rows", "summary"])
def test_the_number_of_cores_changes_no_byte(keep, tmp_path, monkeypatch):
    grid = {"n": [3, 40], "classes": 2}  # the larger has row groups that are no whole windows
    study = small(
        instances=40_000, strategies="cheapest-first", estimator="exact", keep=keep, grid=grid
    )
    run = pipeline.run(study, out=tmp_path / "run", workers=1)
    whole = pipeline.release(run, out=tmp_path / "whole")

    part_counts = []

    def counting(parts, output):
        parts = list(parts)
        part_counts.append(len(parts))
        splice(parts, output)

    monkeypatch.setattr(Engine, "cores", lambda _: 1000)
    monkeypatch.setattr(table_writing, "_LEAST_NUMBERS_PER_PART", 1)
    monkeypatch.setattr(table_writing, "splice", counting)
    assert contents(pipeline.release(run, out=tmp_path / "in parts")) == contents(whole)
    assert part_counts == ([4, 4] if keep == "rows" else [2])
