"""Slips that a newcomer makes, and whether the answer shows the way on."""

import polars as pl
import pytest
from support import rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError

TWO = {"costs": [1, 2], "probs": [0.5, 0.5], "cuts": [1]}


def test_a_heading_that_is_not_understood_is_named(tmp_path):
    path = tmp_path / "checks.csv"
    path.write_text("My checks;;\nCheck;Cost (€);Fail rate\nscan;12;30%\n")
    with pytest.raises(InputError, match=r"row 2 has no column named probability.*'Fail rate'"):
        pipeline.load_instances(path, cuts=[1])


def test_a_missing_column_is_named_and_a_test_is_not_taken_for_a_header(tmp_path):
    path = tmp_path / "checks.csv"
    path.write_text("name,cost\nc,4\n")
    with pytest.raises(InputError, match=r"row 1 has no column named probability\. Add one"):
        pipeline.load_instances(path, cuts=[1])
    path.write_text("c,4,0.5\n")
    with pytest.raises(InputError, match="found no header"):
        pipeline.load_instances(path, cuts=[1])


def test_a_table_from_python_is_pointed_to_its_reader(tmp_path):
    frame = pl.DataFrame({"cost": [1, 2], "probability": [0.5, 0.5]})
    frame.write_csv(tmp_path / "checks.csv")
    with pytest.raises(InputError, match=r"load_instances\(path, cuts="):
        pipeline.evaluate(tmp_path / "checks.csv")
    for function in pipeline.evaluate, pipeline.load_instances:
        with pytest.raises(InputError, match="has a row for each test, pass a dict"):
            function(frame)


def test_an_order_by_names_is_pointed_to_places():
    with pytest.raises(InputError, match="by their places, counted from 0"):
        pipeline.evaluate(TWO, strategies="order(ID check, scan)")


@pytest.mark.slow
def test_a_labelled_sweep_is_redone_by_the_name_of_its_function(tmp_path):
    source = tmp_path / "mine.py"
    text = "def f(costs, probs, cuts, a):\n    return (SIGN * costs**a).argsort(kind='stable')\n"
    study = small(strategies={"ours": f"{source}:f(a=[1, 2])"}, instances=5)
    source.write_text(text.replace("SIGN", "1"))
    pipeline.run(study, out=tmp_path / "run")
    source.write_text(text.replace("SIGN", "-1"))
    with pytest.raises(InputError, match=r"(?s)has rows from earlier code.*whole sweep"):
        pipeline.run(study, out=tmp_path / "run")
    redone = pipeline.run(study, out=tmp_path / "run", redo="mine.py:f")
    assert rows(redone).equals(rows(pipeline.run(study, out=tmp_path / "fresh")))


@pytest.mark.slow
def test_points_are_explained_and_a_wide_picture_is_announced(tmp_path):
    path = tmp_path / "checks.csv"
    tests = range(1, 11)
    columns = {"cost": tests, "probability": [test / 11 for test in tests], "points": tests}
    pl.DataFrame(columns).write_csv(path)
    done = ssclass("evaluate", path, "--cuts", "20,35")
    assert "go by the cost per point" in done.stdout
    assert "not defined with weights: soft, thresholds, verify, verify-rr2." in done.stderr
    assert "wider than a screen" in ssclass("evaluate", path, "--cuts=20,35", "--tree=svg").stderr
