"""Bad input names the place, the value and the fix."""

import json
from fractions import Fraction

import pytest
from support import small

from ssclass.schemas import InputError, Instance

GOOD = {"costs": [1, 2, 3], "probs": [0.1, 0.5, 1], "cuts": [2]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probs": [0.1, 1.5, 1]}, r"probs\[1\]: 1.5 is not a probability; it must be from 0 to 1"),
        ({"probs": [float("nan"), 0, 0]}, r"probs\[0\]: nan is not a finite number"),
        ({"costs": [1, 2, -3]}, r"costs\[2\]: -3 is negative"),
        ({"costs": [1, "x", 3]}, r"costs\[1\]: 'x' is not a number"),
        ({"costs": [1, True, 3]}, r"costs\[1\]: True is not a number"),
        ({"costs": [1, "1e999999999", 3]}, "more than 400 digits"),
        ({"costs": [1, 1e200, 3]}, "out of range"),
        ({"costs": [1, "1/0", 3]}, "not a finite number"),
        ({"costs": []}, "costs: the list is empty"),
        ({"probs": [0.5]}, "probs has 1 values but costs has 3"),
        ({"cuts": [3, 1]}, r"cuts: \[3, 1\] must increase; write \[1, 3\]"),
        ({"cuts": [4]}, "must lie from 1 to 3"),
        ({"cuts": [1.5]}, r"cuts\[0\]: found 1.5"),
        ({"counts": [1, 0, 1]}, r"counts\[1\]: found 0"),
        ({"counts": [1, 10**12, 1]}, "the limit is 100,000"),
    ],
)
def test_a_bad_instance_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        Instance(**GOOD | change)


def test_an_instance_survives_its_file_exactly():
    instance = Instance(costs=["1/3", "0.1", 1e-30], probs=[1, "0." + "9" * 30, 0], cuts=[], x=1)
    assert instance.costs[:2] == (Fraction(1, 3), Fraction(1, 10))
    assert Instance(**json.loads(instance.to_json())) == instance


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample": 5}, "unknown key 'sample'. Did you mean 'samples'"),
        ({"instances": 0}, "instances: found 0"),
        ({"instances": None}, "instances is missing"),
        ({"estimator": "mc"}, "'monte-carlo', 'exact', 'both' or 'auto'"),
        ({"grid": {"n": 5}}, "needs a number of classes"),
        ({"grid": {"n": 2, "classes": 9}}, "no combination can exist"),
        ({"grid": {"n": 5, "classes": 2, "cost": "unit"}}, "Did you mean 'costs'"),
        ({"grid": {"n": 5, "classes": 2, "costs": "unifrom"}}, "Did you mean 'uniform'"),
        ({"grid": {"n": 5, "classes": 2, "probs": "uniform(0, 2)"}}, "0 <= low <= high <= 1"),
        ({"grid": {"n": 5, "classes": 2, "probs": "beta(1)"}}, r"write beta\(a, b\)"),
        ({"grid": {"n": 5, "classes": 2, "probs": "constant(nan)"}}, "not a finite number"),
        ({"grid": {"n": 5, "cuts": [4, 2]}}, "must increase"),
        ({"grid": {"n": range(1, 5000), "classes": [1, 2, 3]}}, "over the limit of 10,000"),
    ],
)
def test_a_bad_study_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        small(**change)


def test_a_combination_that_cannot_exist_is_skipped_with_a_notice():
    cells, notices = small(grid={"n": [2, 6], "classes": [3, 5]}).grid.expand()
    assert [(cell.n, cell.classes) for cell in cells] == [(2, 3), (6, 3), (6, 5)]
    assert notices == ["skipped n = 2 with 5 classes: more classes than scores"]


def test_spellings_of_one_family_make_one_cell():
    spellings = ["uniform", "uniform(1,100)", "Uniform( 1.0, 1e2 )"]
    (cell,) = small(grid={"n": 4, "classes": 2, "costs": spellings}).cells
    assert cell.label == "n=4 classes=2 costs=uniform(1,100) probs=uniform(0,1) cuts=random"
