"""Hunts at several sizes, and from smaller instances."""

import json
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from support import contents, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

QUICK = {"evaluations": 30_000, "workers": 1, "progress": False}


def history(folder):
    return pl.read_parquet(folder / "history").sort("search")


def starts(folder):
    return json.loads((folder / "hunt.json").read_text())["question"]["starts"]


def harmonic(n):
    return sum(Fraction(1, k) for k in range(1, n + 1))


@pytest.mark.slow
def test_each_size_gets_its_certificate_in_the_order_that_was_asked(tmp_path):
    sizes = [5, 2, 3]
    results = pipeline.hunt("greedy", n=sizes, classes=2, out=tmp_path, workers=1, evaluations=3e5)
    for n, best in zip(sizes, results, strict=True):
        assert 0.99 * harmonic(n) < best.ratio <= harmonic(n)
        assert pipeline.certify(tmp_path / f"n-{n}").certificate == best
    table = pl.read_csv(tmp_path / "by-n.csv")
    assert table["n"].to_list() == [2, 3, 5]
    assert table["ratio"].to_list() == sorted(float(best.ratio) for best in results)
    assert "Worst case found for greedy" in (tmp_path / "by-n.svg").read_text()
    assert (tmp_path / "by-n.pdf").read_bytes().startswith(b"%PDF")
    assert set(history(tmp_path / "n-2")["start"]) == {"random"}
    assert set(history(tmp_path / "n-5")["start"]) == {"random", "smaller"}
    assert table["searches"][2] == (history(tmp_path / "n-5")["start"] == "random").sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": 3},
        {"unit_costs": True, "cuts": "majority"},
        {"max_weight": 5, "floor": 0.1, "cost_floor": 0.2},
        {"setup": "per-test(0.1)"},
        {"setup": "search", "groups": 2},
        {"by_class": True, "against": "opt-verify", "classes": 3},
    ],
)
def test_a_larger_size_is_never_worse_even_with_one_search(tmp_path, options):
    first = pipeline.hunt("rr3", n=[2, 3], out=tmp_path, **QUICK | options)
    again = pipeline.hunt("rr3", n=[2, 3, 6], out=tmp_path, **QUICK | options | {"evaluations": 1})
    assert again[:2] == first
    assert history(tmp_path / "n-6")["start"].to_list() == ["smaller"]
    assert again[2].ratio >= max(best.ratio for best in first) * (1 - 1e-4)


@pytest.mark.slow
def test_the_command_prints_the_ratio_by_n_and_a_target_counts_at_any_size(tmp_path):
    hunt = ["hunt", "--strategy", "rr3", "--n", "2, 3", "--evaluations", 50_000, "--out", tmp_path]
    lines = ssclass(*hunt, "--target", 2.9).stdout.splitlines()
    assert lines[0].split()[:2] == ["n", "ratio"]
    (two, at_two), (three, at_three) = (line.split()[:2] for line in lines[1:3])
    assert (two, three) == ("2", "3") and float(at_two) <= 2 < 2.9 <= float(at_three) <= 3
    assert "target 3.1 was not reached" in ssclass(*hunt, "--target", 3.1, code=1).stderr


@pytest.mark.parametrize("sizes", [(2,), range(2, 3), np.array([2])])
def test_a_list_of_one_size_returns_a_list(tmp_path, sizes):
    (best,) = pipeline.hunt("rr2", n=sizes, out=tmp_path, **QUICK)
    assert best.ratio == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": []}, "the list is empty"),
        ({"n": [3, 4, 3]}, "3 is given twice"),
        ({"n": [3, 0]}, "the size 0 is not from 1 to 1,000"),
        ({"n": range(1, 10**12)}, "the size 1001 is not from 1 to 1,000"),
        ({"n": [3, 4.5]}, "4.5 is no whole number"),
        ({"n": [3, True]}, "True is no whole number"),
        ({"n": [[3, 4]]}, "is no whole number"),
        ({"n": [3, 70]}, "n = 70: opt is out of reach"),
        ({"n": [3, 8], "classes": 6}, "n = 3: .*at most 4 classes"),
        ({"n": [3, 8], "cuts": [2, 5]}, "n = 3: .*needs more than 3 tests"),
        ({"n": [3, 4], "groups": 5}, "at most 4 groups"),
    ],
)
def test_a_bad_list_is_refused_before_any_search(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        pipeline.hunt("rr3", **options, out=tmp_path / "hunt")
    assert not (tmp_path / "hunt").exists()


@pytest.mark.parametrize("text", ["", "3,", "3,,4", "3;4", "three", "3.5,4", "3 4", "3,3"])
def test_the_command_refuses_a_bad_list(tmp_path, text):
    done = ssclass("hunt", "--strategy", "rr3", "--n", text, "--out", tmp_path / "hunt", code=2)
    assert "n: " in done.stderr and not (tmp_path / "hunt").exists()


def test_a_folder_of_another_kind_or_question_is_refused_untouched(tmp_path):
    pipeline.hunt("rr2", n=[3], out=tmp_path, **QUICK)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="n-3 holds another hunt"):
        pipeline.hunt("rr3", n=[2, 3], out=tmp_path, **QUICK)
    with pytest.raises(InputError, match="holds other files"):
        pipeline.hunt("rr2", n=3, out=tmp_path, **QUICK)
    with pytest.raises(InputError, match="holds a hunt of one size"):
        pipeline.hunt("rr2", n=[2, 3], out=tmp_path / "n-3", **QUICK)
    with pytest.raises(InputError, match="holds other files"):
        pipeline.hunt("rr2", n=[2, 3], out=tmp_path / "n-3" / "history", **QUICK)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_smaller_instance_or_hunt_is_a_start_and_grows(tmp_path):
    three = Instance(costs=[3333, 4999, 10_000], probs=[0, 0, 1], cuts=[1])
    more = QUICK | {"evaluations": 200_000}
    four = pipeline.hunt("greedy", n=4, start_from=three, out=tmp_path / "4", **more)
    five = pipeline.hunt("greedy", n=5, start_from=tmp_path / "4", out=tmp_path / "5", **more)
    assert four.ratio > 0.99 * harmonic(4) and five.ratio > 0.99 * harmonic(5)
    assert [len(start["costs"]) for start in starts(tmp_path / "5")] == [4]
    assert set(history(tmp_path / "5")["start"]) == {"given"}


@pytest.mark.slow
def test_the_largest_starts_that_fit_are_taken(tmp_path, caplog):
    given = [Instance(costs=[1] * n, probs=[0.5] * n, cuts=[1]) for n in (3, 4, 9)]
    pipeline.hunt("rr3", n=[2, 3, 6], start_from=given, out=tmp_path / "given", **QUICK)
    taken = [[len(s["costs"]) for s in starts(tmp_path / f"given/n-{n}")] for n in (2, 3, 6)]
    assert taken == [[], [3], [4]] and "Starting from 2 of 3 instances" in caplog.text
    run = pipeline.run(small(), out=tmp_path / "run", progress=False)
    pipeline.hunt("rr3", n=6, start_from=run, out=tmp_path / "from-run", **QUICK)
    assert {len(start["costs"]) for start in starts(tmp_path / "from-run")} == {5}
