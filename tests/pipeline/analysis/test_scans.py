"""A query on a scan gives what it gives on the collected table, whatever polars pushes down."""

from itertools import permutations, product

import polars as pl
import pytest
from support import small

from ssclass import pipeline
from ssclass.pipeline.analysis import scans

STEPS = {
    "head": lambda rows: rows.head(25),
    "no rows": lambda rows: rows.head(0),
    "slice": lambda rows: rows.slice(8, 27),
    "tail": lambda rows: rows.tail(23),
    "later cell": lambda rows: rows.filter(pl.col("cell").str.starts_with("n=7")),
    "no cell": lambda rows: rows.filter(pl.col("cell") == "none"),
    "odd instances": lambda rows: rows.filter(pl.col("instance") % 2 == 1),
    "select": lambda rows: rows.select("instance", "cell"),
    "row index": lambda rows: rows.with_row_index(f"index {len(rows.collect_schema())}"),
}
ENDINGS = {
    "all": lambda rows: rows,
    "len": lambda rows: rows.select(pl.len()),
    "one column": lambda rows: rows.select("instance"),
    "a constant": lambda rows: rows.with_columns(one=1).select("one"),
    "false": lambda rows: rows.filter(pl.lit(False)),
    "last cell": lambda rows: rows.filter(pl.col("cell") == pl.col("cell").max()),
    "top": lambda rows: rows.sort("cell", "instance", descending=True, maintain_order=True).head(3),
    "top cell": lambda rows: rows.select("cell").top_k(2, by="cell"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = small(instances=20, strategies="rr3")
    return pipeline.run(study, out=tmp_path_factory.mktemp("run"), shard_size=12)


@pytest.fixture(params=[pipeline.scan_results, pipeline.scan_instances])
def scan(request, run):
    return request.param(run)


def assert_agrees(scan, queries, engine):
    table = scan.collect()
    for *steps, ending in queries:
        lazy = scan
        eager = table
        for step in steps:
            lazy = STEPS[step](lazy)
            eager = STEPS[step](eager)
        scanned = ENDINGS[ending](lazy).collect(engine=engine)
        wanted = ENDINGS[ending](eager)
        assert scanned.schema == wanted.schema, (steps, ending)
        assert scanned.equals(wanted), (steps, ending)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_steps_in_any_order_give_the_rows_of_the_collected_table(scan, engine):
    assert_agrees(scan, product(STEPS, STEPS, ["all", "len"]), engine)
    assert_agrees(scan, product(STEPS, ENDINGS), engine)


@pytest.mark.slow
def test_a_limit_a_filter_and_a_third_step_agree_in_every_order(scan):
    triples = product(["head", "slice", "tail"], ["later cell"], ["select", "row index", "head"])
    queries = [(*order, "all") for triple in triples for order in permutations(triple)]
    assert_agrees(scan, queries, "auto")


def test_a_filter_on_cells_reads_no_other_cell(run, monkeypatch):
    read = []
    pieces = scans.pieces

    def noting(source, cells, **options):
        read.extend(cell.parameters.n for cell in cells)
        return pieces(source, cells, **options)

    monkeypatch.setattr(scans, "pieces", noting)
    assert pipeline.scan_results(run).filter(n=7).head(5).collect().height == 5
    assert read == [7]
