"""Tables of tests with several levels."""

import pytest
from support import ROOT, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

WANTED = Instance(
    names=["RR", "oxygen"],
    costs=[2, 1],
    chances=[[0.7, 0.2, 0.1], [0.9, 0.1]],
    levels=[[0, 2, 3], [0, 2]],
    cuts=[3],
)


def read(folder, text):
    (file := folder / "table.csv").write_text(text.replace(" / ", "\n"))
    (instance,) = pipeline.load_instances(file, cuts=[3])
    return instance


@pytest.mark.parametrize(
    "text",
    [
        "name,cost,p,points / RR,2,0.7,0 / RR,2,0.2,2 / RR,2,0.1,3 / oxygen,1,0.1,2",
        "name,cost,p,points / RR,2,70%,0 / ,,20%,2 / ,,10%,3 / oxygen,1,10%,2",
        "name,level,cost,p / RR,0,2,.7 / oxygen,0,1,.9 / RR,2,2,.2 / RR,3,2,.1 / oxygen,2,1,.1",
        "name,cost,P(0),P(2),P(3) / RR,2,0.7,0.2,0.1 / oxygen,1,0.9,0.1,",
        "name;cost;p0;p2;p3 / RR;2;0,7;0,2;0,1 / oxygen;1;0,9;0,1;",
    ],
)
def test_a_level_has_a_row_or_a_column(tmp_path, text):
    instance = read(tmp_path, text)
    for key in "names", "costs", "chances", "levels":
        assert getattr(instance, key) == getattr(WANTED, key)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,cost,p0,p2,p3 / RR,2,.7,.2,.1 / O,1,.9,.2,", "row 3.* add up to 1.1"),
        ("name,cost,p,level / RR,2,.2,2 / RR,2,.1,3", "rows 2 and 3.* add up to 0.3"),
        ("name,cost,p,level / RR,2,.9,0 / RR,3,.1,3", "different costs"),
        ("name,cost,p0,p1,p3,points / RR,2,.7,.2,.1,5", "leave out the column 'points'"),
        ("name,cost,P(2),P(0),P(1),P(2) / RR,2,.1,.6,.2,.1", "add them up"),
        ("name,cost,P(low),P(mid),P(high) / RR,2,.7,.2,.1", "not their points"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_rounded_chances_are_scaled_with_a_notice(tmp_path, caplog):
    instance = read(tmp_path, "name,cost,p0,p1,p3 / a,1,33.3%,33.3%,33.3%")
    assert sum(instance.chances[0]) == 1 and "add up to 0.999" in caplog.text


@pytest.mark.parametrize(
    ("names", "warns"),
    [(["RR 21-24", "RR >= 25"], True), (["q1>=1", "q1>=2"], True), (["q1>=1", "q2>=1"], False)],
)
def test_ranges_of_one_item_get_a_warning(tmp_path, caplog, names, warns):
    read(tmp_path, f"name,cost,p,points / {names[0]},1,.2,2 / {names[1]},1,.1,3")
    assert ("give each level a row" in caplog.text) == warns


def test_phq9_has_the_costs_that_other_programs_found():
    for cuts, costs in ([10], [7.290740, 6.844923]), ([5, 10, 15, 20], [8.575115, 8.508423]):
        instances = pipeline.load_instances(ROOT / "examples/phq9.csv", cuts=cuts)
        found = pipeline.evaluate(instances, strategies=[list(range(9)), "opt-nonadaptive"])
        assert found["exact_cost"].to_list() == pytest.approx(costs, abs=5e-7)
    assert found["baseline_cost"][0] == pytest.approx(8.421144, abs=5e-7)


def test_a_table_shows_few_strategies_but_programs_get_all():
    command = "evaluate", ROOT / "examples/fried-frailty.csv", "--cuts", "1,3"
    brief = ssclass(*command).stdout
    assert "opt-nonadaptive" in brief and "--all shows" in brief and "rr3" not in brief
    assert "rr3" in ssclass(*command, "--all").stdout
    assert "rr3" in ssclass(*command, "--format", "csv").stdout
