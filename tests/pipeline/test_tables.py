"""Users' own tests, as people really save them."""

import json
import re
from fractions import Fraction

import oracle
import pytest
from support import DATA, ROOT, rows, small, ssclass, study_file

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

CLEAN = "name,cost,probability\nCafé,1200.5,0.35\nX-ray,8,0.075\n"
TRUTH = Instance(
    name="t", names=["Café", "X-ray"], costs=[1200.5, 8], probs=[0.35, 0.075], cuts=[1]
)


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pipeline.load_instances(tmp_path / "t.csv", **{"cuts": [1]} | options)[0]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("é", "e\u0301"),
        "sep=;\nName;COST;Probability\nCafé;1.200,50;0,35\nX-ray;8;0,075\n",
        'Test,Price ($),Prevalence\nCafé,"$1,200.50",35%\nX-ray,$8.00,7.5 %\n',
        "item;cost in EUR;chance [%]\nCafé;1\u202f200,5 €;35\nX-ray;8 €;7,5\n",
        "Tests, 2026\n\n,,\nid,p,note,name,costs\n1,.35,a,Café,1200.5\n,,,\n2,7.5E-2,,X-ray,8\n",
        ",cost,prob\nCafé, 1200.5 ,7/20\n# a remark\nX-ray,8,0.075\nTotal,1208.5,0.425\n",
    ],
)
def test_a_table_reads_as_the_clean_one(tmp_path, content):
    assert read(tmp_path, content) == TRUTH


def test_another_code_page_can_be_named(tmp_path):
    content = CLEAN.replace("Café", "Krew żylna").encode("cp1250")
    assert read(tmp_path, content, encoding="cp1250").names[0] == "Krew żylna"


@pytest.mark.parametrize(
    ("content", "cost"),
    [("a;1.234;0,5", 1234), ("a;1,234;0,5", Fraction("1.234")), ("a;1,234;0.5", 1234)],
)
def test_clear_numbers_settle_unclear_ones(tmp_path, content, cost):
    assert read(tmp_path, "name;cost;p\n" + content).costs == (cost,)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;cost;p\na;1.234;35%", "row 2, 'cost': '1.234' can be read in two ways"),
        ("name,cost,p\n\na,1,0,35", "row 3 has more cells than the header"),
        ("name,cost,p\na,1,35", "row 2, 'p': 35 is not a probability.* % sign"),
        ("name,cost,p (%)\na,1,0.35", "row 2.*could be a fraction"),
        ("name,cost,p\na,,0.3", "row 2, 'cost': the number is missing"),
        ("name,cost,p\na,1,#N/A", "row 2, 'p': '#N/A' is not a number"),
        ("name,cost,p\na,1½,0.3", "row 2, 'cost': '1½' is not a number"),
        ("name,cost,p\na,-$4,0.3", "row 2, 'cost': -4 is negative"),
        ("name,cost,p\na,$1,0.3\nb,€1,0.3", "row 3.*not in the currency of"),
        ("name,cost,p\na,30%,0.3", "row 2.*a percentage, not a cost"),
        ("name,price,fee,p\na,1,2,0.3", "row 1: 'price' and 'fee' could each be the costs"),
        ("a,1,0.3", "no header"),
        ("name,cost,p\n", "rows of tests"),
    ],
)
def test_what_is_unclear_is_refused_with_its_row(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_studies_and_json_survive_windows(tmp_path, encoding):
    for path, load in (
        (study_file(tmp_path), pipeline.load_study),
        (DATA / "worked.json", pipeline.load_instances),
    ):
        copy = tmp_path / f"copy{path.suffix}"
        copy.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
        assert load(copy) == load(path)


@pytest.mark.parametrize(("name", "cuts"), [("metabolic-syndrome", [3]), ("fried-frailty", [1, 3])])
def test_the_examples_give_what_enumeration_gives(name, cuts):
    path = ROOT / "examples" / f"{name}.csv"
    (instance,) = pipeline.load_instances(path, cuts=cuts)
    options = "--cuts", ",".join(map(str, cuts)), "--strategy", "rr3", "--format", "json"
    (row,) = json.loads(ssclass("evaluate", path, *options).stdout)
    assert row["baseline_cost"] == float(oracle.opt(instance))
    assert row["order_names"] == [instance.names[test] for test in row["order"]]
    chances = [0] * instance.classes
    for x, chance in oracle.outcomes(instance):
        chances[oracle.class_of(instance, sum(x))] += chance
    assert row["class_probabilities"] == pytest.approx([float(each) for each in chances])


@pytest.mark.parametrize("seed", range(25))
def test_the_tree_finds_the_class_at_the_least_cost(seed):
    instance = oracle.awkward(seed)
    tree = pipeline.decision_tree(instance)

    def tests_on(x):
        tests, at = [], 0 if tree.steps else instance.class_names[0]
        while isinstance(at, int):
            tests.append((step := tree.steps[at]).test)
            at = step.on_one if x[step.test] else step.on_zero
        assert at == instance.class_names[oracle.class_of(instance, sum(x))]
        return tests

    assert oracle.expected(instance, tests_on) == tree.cost == oracle.opt(instance)


def test_names_stay_plain_text(tmp_path):
    (tmp_path / "t.csv").write_text('name,cost,p\n[red]a\x1b[2J,1,0.5\n"b""]; x \\N",2,0.5\n')
    table, text, dot = (
        ssclass("evaluate", tmp_path / "t.csv", "--cuts", 1, *more).stdout
        for more in ([], ["--tree", "text"], ["--tree", "dot"])
    )
    assert all(r"[red]a\x1b[2J" in output and "\x1b" not in output for output in (table, text))
    assert r'label="b\"]; x \\N"' in dot
    assert "x" not in re.sub(r'"(\\.|[^"\\])*"|box|plaintext', "", dot)


def test_a_study_takes_its_instances_from_a_file(ray, tmp_path):
    (tmp_path / "mine.json").write_bytes((DATA / "worked.json").read_bytes())
    (tmp_path / "s.toml").write_text('strategies = ["rr3", "rr2"]\ngiven = "mine.json"')
    run = pipeline.run(tmp_path / "s.toml", out=tmp_path / "run")
    cases = {case["name"]: case for case in json.loads((DATA / "worked.json").read_text())}
    assert run.rows == 2 * len(cases)
    for row in rows(run).to_dicts():
        expected = cases[pipeline.show(run, cell=row["cell"], instance=row["instance"]).name]
        assert row["exact_cost"] == pytest.approx(expected["expected"][row["strategy"]])


def test_auto_uses_opt_for_one_cut_and_for_groups_at_large_n(ray, tmp_path):
    grid = {"n": 60, "classes": [2, 3], "groups": ["none", "even(2)"]}
    table = rows(pipeline.run(small(instances=8, grid=grid), out=tmp_path))
    assert set(table.select("classes", "groups", "baseline").rows()) == {
        (2, "none", "opt"),
        (2, "even(2)", "opt"),
        (3, "none", "lower-bound"),
        (3, "even(2)", "opt"),
    }
