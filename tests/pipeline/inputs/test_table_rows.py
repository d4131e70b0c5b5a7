"""Rows that are no tests: summaries of the others, and the levels of one item."""

import json
from fractions import Fraction

import pytest
from support import DATA

from ssclass import pipeline
from ssclass.schemas import InputError

HEADER = "name,cost,p\n"
TESTS = "swab,12,0.15\nscan,300,0.2\ninterview,40,0.1\npanel,85,0.25\n"
NAMES = ("swab", "scan", "interview", "panel")


def read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return pipeline.load_instances(tmp_path / "t.csv", cuts=[1])[0]


@pytest.mark.parametrize(
    "summaries",
    [
        "Average,109.25,0.175",
        "Mean:,109,0.18",
        "Average cost,109.25,",
        "Total (4 tests),437,0.175",
        "Keskiarvo,109.25,0.175",
        "Yhteensä,437,0.7",
        "Yhteensä,437,",
        ",437,70%",
        "Min,12,0.1\nMax,300,0.25\nMedian,62.5,0.175\nSD,130.7,0.065\nCount,4,4",
        "Pienin,12,0.1\nYhteensä,437,0.7\nKeskiarvo,109.25,0.175\nSuurin,300,0.25",
        "Yhteensä,437,0.7\nAverage,109.25,0.175",
    ],
)
def test_summaries_are_left_out_with_a_warning_each(tmp_path, caplog, summaries):
    assert read(tmp_path, HEADER + TESTS + summaries).names == NAMES
    assert len(caplog.messages) == len(summaries.splitlines())
    assert all("is left out" in message for message in caplog.messages)


@pytest.mark.parametrize(
    "rows",
    [
        "Average,109.25,0.175\n" + TESTS,
        TESTS.replace("interview", "Lab subtotal,312,0.35\ninterview") + "Mean,62.5,0.175",
    ],
)
def test_summaries_may_stand_above_or_between_the_tests(tmp_path, rows):
    assert read(tmp_path, HEADER + rows).names == NAMES


def test_a_sum_of_unit_costs_is_told_by_its_probability_above_one(tmp_path):
    rows = "a,1,0.5\nb,1,0.29\nc,1,0.28\nd,1,0.27\nYhteensä,4,1.34"
    assert read(tmp_path, HEADER + rows).n == 4


@pytest.mark.parametrize(
    "rows",
    [
        "a,1,0.5\nb,1,0.5\nc,1,0.5\nd,1,0.5",
        "a,1,0.5\nb,1,0.5\nc,1,0.5\nTotal cholesterol,1,0.5",
        "a,1,0.2\nb,1,0.4\nc,1,0.3\nMean arterial pressure,1,0.3",
        "a,1,0.2\nb,1,0.4\nc,1,0.3\nMax 1,1,0.4",
        "a,1,0.1\nb,2,0.2\nc,3,0.3",
        "a,250,0.05\nb,500,0.1\nc,750,0.15\nd,500,0.1",
        TESTS + "Total cholesterol,9,0.4\nMean arterial pressure,2,0.1",
        TESTS + "second scan,300,0.25",
    ],
)
def test_tests_that_resemble_summaries_are_kept_without_a_word(tmp_path, caplog, rows):
    assert read(tmp_path, HEADER + rows).n == len(rows.splitlines())
    assert not caplog.messages


@pytest.mark.parametrize(
    "rows",
    [
        TESTS + "Average,90,0.3",
        "a,1,0.1\nb,2,0.2\nc,3,0.3\nd,6,0.6",
        "a,1,0.2\nb,1,0.4\nc,1,0.3\nSTD,1,0.3",
        "a,1,0.5\nb,1,0.29\nc,1,0.28\nd,1,0.27\ne,1,0.335",
    ],
)
def test_a_doubtful_row_is_kept_with_a_warning(tmp_path, caplog, rows):
    assert read(tmp_path, HEADER + rows).n == len(rows.splitlines())
    assert "counts as a test" in caplog.text


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (HEADER + "ECG,50,60%\nage,1,20%\necg,50,30%\nECG,50,10%", "rows 2, 4 and 5"),
        ("item,points,cost,p\nECG,0,50,0.33\n,1,,0.33\n,2,,0.33", "rows 2, 3 and 4"),
        ("item,level,cost,p\nECG,mild,50,0.3\nECG,severe,50,0.1", "rows 2 and 3"),
    ],
)
def test_levels_that_lack_points_or_chances_are_refused(tmp_path, text, rows):
    with pytest.raises(InputError, match=f"{rows}, 'ECG': .*levels"):
        read(tmp_path, text)


def test_a_row_for_each_level_makes_one_test(tmp_path):
    assert len(read(tmp_path, (DATA / "slips/levels.csv").read_text()).levels[0]) == 3


@pytest.mark.parametrize("rows", ["a,1,0.5\na,1,0.5", "a,1,0.3\na,1,0.4", "a,1,0.3\na,2,0.7"])
def test_any_other_repeated_name_gets_a_warning(tmp_path, caplog, rows):
    assert read(tmp_path, HEADER + rows).n == 2
    assert "the same name: 'a'" in caplog.text


def test_names_in_json_are_judged_like_those_in_tables(tmp_path, caplog):
    path = tmp_path / "i.json"
    fields = {"names": ["ECG"] * 3, "costs": [5, 5, 5], "probs": [0.6, 0.3, 0.3], "cuts": [1]}
    path.write_text(json.dumps([fields] * 3))
    assert len(pipeline.load_instances(path)) == 3
    assert len(caplog.messages) == 1
    assert "the same name: 'ECG'" in caplog.text
    path.write_text(json.dumps(fields | {"probs": [0.6, 0.3, 0.1]}))
    with pytest.raises(InputError, match="levels of one item, 'ECG'"):
        pipeline.load_instances(path)


def test_columns_that_leave_out_a_level_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"add up to 0\.4"):
        read(tmp_path, "name,cost,x,P(X=1),P(X=2)\nECG,5,0.6,0.3,0.1")


@pytest.mark.parametrize("headings", ["P(0),P(1)", "p_0,p_1", "prob (negative),prob (positive)"])
def test_columns_for_two_outcomes_give_the_chance_of_one(tmp_path, caplog, headings):
    assert read(tmp_path, f"name,cost,{headings}\nECG,5,0.7,0.3").probs == (Fraction(3, 10),)
    assert not caplog.messages
    with pytest.raises(InputError, match=r"row 2.*do not add up to 1"):
        read(tmp_path, f"name,cost,{headings}\nECG,5,0.6,0.3")


def test_the_chance_of_zero_is_not_taken_for_that_of_one(tmp_path):
    with pytest.raises(InputError, match="probability of outcome 0"):
        read(tmp_path, "name,cost,P(0)\nECG,5,0.7")


def test_an_error_in_the_first_column_is_no_comment(tmp_path):
    with pytest.raises(InputError, match=r"row 3.*not a number"):
        read(tmp_path, "cost,p\n1,0.5\n#DIV/0!,0.3")
