"""Evaluations and trees, against enumeration."""

import json
import re

import oracle
import pytest
from support import ROOT, ssclass, twin

from ssclass import pipeline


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
@pytest.mark.parametrize("name", ["opt", "greedy", "thresholds", "rr2"])
def test_a_tree_finds_the_class_at_its_strategys_cost(seed, name):
    instance = oracle.awkward(seed)
    tree = pipeline.decision_tree(instance, strategy=name)

    def tests_on(x):
        tests, at = [], 0 if tree.steps else instance.class_names[0]
        while isinstance(at, int):
            tests.append((step := tree.steps[at]).test)
            at = step.on_one if x[step.test] else step.on_zero
        assert at == instance.class_names[oracle.class_of(instance, sum(x))]
        return tests

    assert oracle.expected(instance, tests_on) == tree.cost == twin(name, instance)
    assert name != "opt" or tree.cost == oracle.opt(instance)


def test_names_stay_plain_text(tmp_path):
    (tmp_path / "t.csv").write_text('name,cost,p\n[red]a\x1b[2J,1,0.5\n"b""]; x \\N",2,0.5\n')
    table, text, dot = (
        ssclass("evaluate", tmp_path / "t.csv", "--cuts", 1, *more).stdout
        for more in ([], ["--tree", "text"], ["--tree", "dot"])
    )
    assert all(r"[red]a\x1b[2J" in output and "\x1b" not in output for output in (table, text))
    assert r'label="b\"]; x \\N"' in dot
    assert "x" not in re.sub(r'"(\\.|[^"\\])*"|box|plaintext', "", dot)


@pytest.mark.parametrize("n", [4, 18])
@pytest.mark.parametrize("classes", [2, 3])
def test_the_best_tree_takes_a_free_test_first(n, classes):
    costs, probs = [*range(1, n), 0], [0.5] * (n - 1) + [1]
    instance = {"costs": costs, "probs": probs, "cuts": [n // 2, n][: classes - 1]}
    tree = pipeline.decision_tree(instance)
    assert tree.steps[0].test == n - 1
    best = pipeline.evaluate(instance, strategies="opt")["exact_cost"].item()
    assert float(tree.cost) == pytest.approx(best, rel=1e-12)


def test_a_certificate_shows_its_two_sides_under_their_own_names():
    record = ROOT / "examples/records/round-robin.json"
    sides = ["round-robin(2, 1, 3)", "opt"]
    assert pipeline.evaluate(record)["strategy"].to_list()[:2] == sides
    assert "round-robin(2, 1, 3) costs 6.0000 times opt" in ssclass("evaluate", record).stdout
    lines = ssclass("evaluate", record, "--tree", "text").stdout.splitlines()
    titles = [line for line in lines if "expected cost" in line]
    assert titles == [f"{sides[0]}: expected cost 5999995", "opt: expected cost 1000000"]


def test_a_certificates_own_function_is_shown_only_if_its_file_is_passed(tmp_path):
    (tmp_path / "own.py").write_text("def f(costs, probs, cuts): return range(len(costs))")
    claim = {
        "costs": [3, 1],
        "probs": [0, 1],
        "cuts": [1],
        "strategy": "own.py:f",
        "against": "opt",
    }
    (tmp_path / "best.json").write_text(json.dumps(claim | {"ratio": 4}))
    without = ssclass("evaluate", "best.json", "--tree", "text", cwd=tmp_path)
    assert "'own.py:f' is left out" in without.stderr and "own.py" not in without.stdout
    trusted = ssclass("evaluate", "best.json", "--code", "own.py", cwd=tmp_path)
    assert "own.py:f costs 4.0000 times opt" in trusted.stdout
