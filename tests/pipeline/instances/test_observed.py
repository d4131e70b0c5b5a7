"""Fitting an instance to observed answers, and replaying strategies on them."""

import json
import random
import statistics
from fractions import Fraction

import numpy as np
import openpyxl
import oracle_levels
import pandas as pd
import polars as pl
import pytest
from support import ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

ANSWERS = {
    "a": [0, 0, 1, 2, 0, 1, 0, 2],
    "b": [0, 1, 1, 2, 0, 0, 0, 2],
    "c": [0, 0, 0, 2, 1, 1, 0, 0],
}
EIGHTHS = [[4, 2, 2], [4, 2, 2], [5, 2, 1]]


def forms(folder, columns):
    frame = pl.DataFrame(columns)
    frame.write_csv(folder / "answers.csv")
    frame.write_parquet(folder / "answers.parquet")
    book = openpyxl.Workbook()
    for row in frame.columns, *frame.rows():
        book.active.append(row)
    book.save(folder / "answers.xlsx")
    files = [folder / f"answers.{suffix}" for suffix in ("csv", "parquet", "xlsx")]
    return [*files, columns, frame, frame.lazy(), frame.to_arrow(), pd.DataFrame(columns)]


def test_every_form_of_table_gives_the_frequencies(tmp_path):
    for table in *forms(tmp_path, ANSWERS), pl.DataFrame(ANSWERS).to_numpy():
        instance = pipeline.fit(table, cuts=3)
        assert [[8 * chance for chance in row] for row in instance.chances] == EIGHTHS
        assert instance.costs == (1, 1, 1) and instance.levels == ((0, 1, 2),) * 3


def test_the_command_prints_a_file_that_can_be_evaluated(tmp_path):
    answers = forms(tmp_path, ANSWERS)[0]
    options = "--cuts", 3, "--columns", "c,a", "--costs", "a=5", "--levels", "c=0,1,2,4"
    (file := tmp_path / "fitted.json").write_text(ssclass("fit", answers, *options).stdout)
    (instance,) = pipeline.load_instances(file)
    assert (instance.names, instance.costs) == (("c", "a"), (1, 5))
    assert instance.chances[0] == (Fraction(5, 8), Fraction(1, 4), Fraction(1, 8), 0)
    command = "evaluate", file, "--observed", answers, "--strategy", "order(0, 1)"
    (row,) = json.loads(ssclass(*command, "--format", "json").stdout)
    assert row["observed_cost"] == 1 + 5 * 3 / 8  # c = 0 settles it
    assert "observed" in ssclass(*command).stdout


def test_answers_of_yes_and_no_make_a_plain_instance():
    instance = pipeline.fit(
        {"a": ["yes", "No", "no", "no"], "b": [True, True, False, True]}, cuts=1
    )
    assert instance.probs == (Fraction(1, 4), Fraction(3, 4)) and not instance.levels


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("x", list(range(11, 19)), "looks like ids"),
        ("patient id", [1, 1, 2, 2, 3, 3, 0, 0], "looks like ids"),
        ("PHQ total", [0, 1] * 4, "looks like a total"),
        ("phq", list(map(sum, zip(*ANSWERS.values(), strict=True))), "the total of other"),
        ("ward", list("abababab"), "no numbers"),
    ],
)
def test_a_column_that_holds_no_answers_is_left_out_with_a_notice(name, values, reason, caplog):
    assert pipeline.fit({name: values} | ANSWERS, cuts=3).names == ("a", "b", "c")
    assert name in caplog.text and reason in caplog.text


@pytest.mark.parametrize(
    ("cell", "words"), [(None, "a blank"), (9, "code"), (-1, "code"), (77, "code")]
)
def test_a_blank_or_a_code_is_refused_with_its_row(tmp_path, cell, words):
    instance = pipeline.fit(ANSWERS, cuts=3)
    tables = forms(tmp_path, ANSWERS | {"b": [0, 1, 1, cell, 0, 0, 0, 2]})
    for table, row in zip(tables, [5, 3, 5, 3, 3, 3, 3, 3], strict=True):
        with pytest.raises(InputError, match=f"row {row}, column 'b'.*{'' if row == 3 else words}"):
            pipeline.fit(table, cuts=3)
        with pytest.raises(InputError, match=f"row {row}, column 'b'.*none of the test's levels"):
            pipeline.evaluate(instance, strategies="rr2", observed=table)


def test_a_code_counts_as_points_once_it_is_named():
    instance = pipeline.fit({"a": [0, 9, 0], "b": [0, 1, 1]}, cuts=1, levels={"a": [0, 9]})
    assert instance.levels == ((0, 9), (0, 1))


@pytest.mark.parametrize("seed", range(20))
def test_a_replay_pays_what_plain_python_does_also_on_levels_without_a_chance(seed):
    instance = oracle_levels.awkward(seed)
    dice = random.Random(seed)
    cases = [[dice.choice(levels) for levels in instance.levels] for _ in range(70)]
    names = ["rr2", "greedy", "opt", "opt-nonadaptive"]
    found = pipeline.evaluate(instance, strategies=names, observed=np.array(cases, float))
    for name, row in zip(names, found.to_dicts(), strict=True):
        steps = pipeline.decision_tree(instance, strategy=name).steps
        paid = []
        for case in cases:
            rounds = []
            at = 0 if steps else None
            while isinstance(at, int):
                rounds.append(steps[at].tests)
                at = dict(steps[at].goals)[sum(case[test] for test in rounds[-1])]
            paid.append(float(oracle_levels.paid_on(instance, rounds, case)))
        assert row["observed_cost"] == pytest.approx(statistics.mean(paid)), name
        assert row["observed_stderr"] == pytest.approx(statistics.stdev(paid) / 70**0.5, abs=1e-7)
    classes = [sum(cut <= sum(case) for cut in instance.cuts) for case in cases]
    shares = [classes.count(j) / 70 for j in range(instance.classes)]
    assert row["observed_class_shares"] == pytest.approx(shares)


@pytest.mark.parametrize("weights", [None, [2, -1, 0, 3]])
def test_all_outcomes_of_fair_tests_cost_what_is_predicted(weights, caplog):
    instance = Instance(costs=[1, 2, 3, 5], probs=[0.5] * 4, weights=weights, cuts=[1, 3])
    every = np.indices((2,) * 4).reshape(4, -1).T
    found = pipeline.evaluate(instance, observed=np.tile(every, (50, 1)))
    played = found.filter("can_be_run")
    assert played["observed_cost"].to_list() == pytest.approx(played["exact_cost"].to_list())
    assert found.filter(strategy="lower-bound")["observed_cost"].to_list() == [None]
    assert "misleads" not in caplog.text


def test_columns_are_matched_by_name_and_dependence_gets_a_warning(caplog):
    together = [0] * 300 + [1] * 100
    columns = {"a": together, "b": together, "c": together, "d": [0, 1] * 200}
    instance = pipeline.fit(columns, cuts=3, costs=[1, 2, 3, 4])
    wanted = pipeline.evaluate(instance, strategies="opt", observed=columns)
    assert "misleads" in caplog.text
    shuffled = {"id": range(400)} | {name.upper(): columns[name] for name in "dbca"}
    assert pipeline.evaluate(instance, strategies="opt", observed=shuffled).equals(wanted)
    del columns["b"]
    with pytest.raises(InputError, match="no column 'b'"):
        pipeline.evaluate(instance, observed=columns)


def test_rows_count_alike_across_chunks():
    instance = pipeline.fit(ANSWERS, cuts=3)
    few = pipeline.evaluate(instance, strategies=["rr2", "greedy"], observed=ANSWERS)
    table = np.tile(pl.DataFrame(ANSWERS).to_numpy(), (50_001, 1))
    many = pipeline.evaluate(instance, strategies=["rr2", "greedy"], observed=table)
    assert many["observed_cost"].to_list() == pytest.approx(few["observed_cost"].to_list())
    assert many["observed_rows"][0] == 400_008


def test_empty_rows_are_left_out_with_a_notice_and_a_title_is_refused(tmp_path, caplog):
    (file := tmp_path / "answers.csv").write_text("a;b;c\n0;1;1\n;;\n1;1;0\n0;0;0\n1;0;0\n")
    assert pipeline.fit(file, cuts=2).probs == (0.5, 0.5, 0.25)
    assert "left out: 1." in caplog.text
    file.write_text("A survey;;\n" + file.read_text())
    with pytest.raises(InputError, match="looks like a title"):
        pipeline.fit(file, cuts=2)


def test_totals_are_found_among_other_columns_and_the_tests_are_listed(caplog):
    table = pd.DataFrame(np.random.default_rng(0).integers(3, size=(200, 5)), columns=list("abcde"))
    table = table.assign(whole=table.a + table.b + 2 - table.c + table.d, part=table.a + table.b)
    assert pipeline.fit(table, cuts=3).names == tuple("abcde")
    assert "These 5 columns count as tests: 'a', 'b'" in caplog.text


def test_a_summary_row_is_refused_even_if_its_name_is_not_among_the_tests():
    table = {name: [*answers, 0.5] for name, answers in ANSWERS.items()}
    with pytest.raises(InputError, match="row 8, column 'id': 'Mean' marks a summary"):
        pipeline.fit(table | {"id": [*"stuvwxyz", "Mean"]}, cuts=3, columns=["a", "b"])


def test_costs_in_a_series_go_by_their_labels_and_the_zero_of_sas_is_0():
    table = pd.DataFrame(ANSWERS).replace(0, 5.397605346934028e-79)
    instance = pipeline.fit(table, cuts=3, costs=pd.Series({"c": 5, "b": 2, "a": 1}))
    assert instance.costs == (1, 2, 5) and instance.levels == ((0, 1, 2),) * 3
