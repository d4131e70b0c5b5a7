"""Labels, indexes, masks, narrow floats, decimals and folders are understood or refused by name."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

TWO = [
    {"costs": [4.0, 2.0, 7.0], "probs": [0.3, 0.6, 0.8], "cuts": [2]},
    {"costs": [5.0, 3.0, 8.0], "probs": [0.4, 0.7, 0.2], "cuts": [2]},
]
ARRAYS = {key: np.array([one[key] for one in TWO]) for key in TWO[0]}


def optima(instances):
    rows = pipeline.evaluate(instances, strategies="opt")
    return pytest.approx(rows["exact_cost"].to_list(), rel=1e-12)


def costs_of(instances):
    return pipeline.evaluate(instances, strategies="opt")["exact_cost"].to_list()


def test_series_are_paired_by_their_labels():
    costs = pd.Series(TWO[0]["costs"], index=["scan", "blood", "urine"])
    probs = pd.Series(TWO[0]["probs"], index=costs.index).sort_index()
    assert costs_of({"costs": costs, "probs": probs, "cuts": [2]}) == optima(TWO[0])
    with pytest.raises(InputError, match="different labels for their tests"):
        costs_of({"costs": costs, "probs": probs.rename({"scan": "x-ray"}), "cuts": [2]})


def test_wide_frames_are_paired_by_their_rows_and_columns():
    labels = {"index": ["lab", "ward"], "columns": ["scan", "blood", "urine"]}
    costs = pd.DataFrame(ARRAYS["costs"], **labels)
    probs = pd.DataFrame(ARRAYS["probs"], **labels).iloc[::-1, [1, 2, 0]].astype("Float64")
    assert costs_of({"costs": costs, "probs": probs, "cuts": [2]}) == optima(TWO)


def test_a_named_index_is_a_column():
    with_setups = [one | {"setup": setup} for one, setup in zip(TWO, [20, 6], strict=True)]
    assert costs_of(pd.DataFrame(with_setups).set_index("setup")) == optima(with_setups)


def test_a_masked_test_is_left_out():
    mask = [[False, False, True], [False] * 3]
    masked = {key: np.ma.array(ARRAYS[key], mask=mask) for key in ("costs", "probs")}
    shorter = {key: values[:2] for key, values in TWO[0].items()}
    assert costs_of(ARRAYS | masked) == optima([shorter, TWO[1]])
    with pytest.raises(InputError, match="costs has another mask than probs"):
        costs_of(ARRAYS | {"costs": masked["costs"]})


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_a_narrow_float_is_the_decimal_that_it_prints_as(kind):
    weighted = [one | {"weights": [0.1, 0.2, 0.1], "cuts": [0.3]} for one in TWO]
    arrays = {key: np.array([one[key] for one in weighted], kind) for key in weighted[0]}
    assert costs_of(arrays) == optima(weighted)


def test_decimals_are_numbers_and_a_null_is_none(tmp_path):
    columns = {key: array.tolist() for key, array in ARRAYS.items()}
    prices = [[Decimal(f"{cost:.2f}") for cost in one["costs"]] for one in TWO]
    table = pa.table(columns | {"costs": pa.array(prices, pa.list_(pa.decimal128(10, 2)))})
    pq.write_table(table, tmp_path / "prices.parquet")
    assert costs_of(tmp_path / "prices.parquet") == optima(TWO)
    with pytest.raises(InputError, match=r"row 1: .* among the costs"):
        costs_of(pa.table(columns | {"costs": [[1.0, 2.0, 3.0], [1.0, None, 3.0]]}))


def test_the_parts_of_a_data_set_are_read_by_their_numbers(tmp_path):
    many = [TWO[0] | {"costs": [k + 1.0, 2 * k + 3.0, 5.0]} for k in range(12)]
    for k, one in enumerate(many):
        pl.DataFrame([one]).write_parquet(tmp_path / f"part.{k}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert costs_of(tmp_path / "part.*.parquet") == optima(many)
    assert costs_of(tmp_path) == optima(many)


def test_a_partition_keeps_its_column(tmp_path):
    with_setups = [one | {"setup": setup} for one, setup in zip(TWO, [6, 20], strict=True)]
    pq.write_to_dataset(pa.Table.from_pylist(with_setups), tmp_path, partition_cols=["setup"])
    assert costs_of(tmp_path) == optima(with_setups)


@pytest.mark.parametrize("change", [{"probs": [0.1, [0.2], 0.3]}, {"setup": [1, [2, 3]]}])
def test_ragged_lists_are_refused_by_name(change):
    with pytest.raises(InputError, match=next(iter(change))):
        costs_of(ARRAYS | change)


def test_each_row_gets_its_own_shuffle():
    rows = pipeline.evaluate([TWO[0]] * 1000, strategies="random")
    assert rows["order"].n_unique() == 6


def test_a_copy_forgets_what_was_worked_out_for_the_original():
    first = Instance(costs=[1, 3], probs=[0.5, 0.9], cuts=[1])
    assert costs_of(first) == [2.5]
    assert costs_of(first.model_copy(update={"costs": (100, 3)})) == [13]
