"""A cut that is above a score only by a double's rounding is that score."""

from fractions import Fraction

import oracle
import pytest

from ssclass import pipeline
from ssclass.schemas import Instance

TESTS = {"costs": [10, 20, 30, 40], "probs": [0.7, 0.8, 0.2, 0.3]}
DECIMALS = [0.4, 0.8, 0.9, 0.6]
THIRDS = [1 / 3, 2 / 3, 2 / 3, 1 / 3]
SLIPS = [
    (DECIMALS, 0.4 + 0.8, Instance(**TESTS, weights=[4, 8, 9, 6], cuts=[12])),
    ([0.1, 0.1, 0.2, 0.2], 0.1 * 6, Instance(**TESTS, weights=[1, 1, 2, 2], cuts=[6])),
    ([1, 2, 2, 1], 0.1 * 3 * 10, Instance(**TESTS, weights=[1, 2, 2, 1], cuts=[3])),
    (THIRDS, 1, Instance(**TESTS, weights=[1, 2, 2, 1], cuts=[3])),
    ([0.1, 0.2, -0.3, 0.4], 0.1 + 0.2 - 0.3, Instance(**TESTS, weights=[1, 2, -3, 4], cuts=[0])),
]


def optima(run):
    return pipeline.scan_results(run).collect()["baseline_cost"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize(("weights", "cut", "meant"), SLIPS)
def test_evaluate_a_tree_a_given_instance_and_a_family_agree(tmp_path, weights, cut, meant):
    fields, wanted = TESTS | {"weights": weights, "cuts": [cut]}, oracle.opt(meant)
    assert pipeline.evaluate(fields, strategies="opt")["exact_cost"].item() == float(wanted)
    assert pipeline.decision_tree(Instance(**fields)).cost == wanted
    grid = {"n": 4, "classes": 2, "family": lambda rng, n: fields}
    for name, instances in {
        "given": {"given": fields},
        "own": {"instances": 1, "grid": grid},
    }.items():
        run = pipeline.run({"strategies": "rr2"} | instances, out=tmp_path / name)
        assert optima(run) == [pytest.approx(float(wanted))]
        assert oracle.opt(pipeline.show(run, instance=0)) == wanted
        assert pipeline.verify(pipeline.release(run, out=tmp_path / f"{name}-release")).holds


@pytest.mark.slow
def test_a_grids_cut_over_a_familys_weights_is_settled_too(tmp_path):
    grid = {"n": 4, "cuts": [1], "family": lambda rng, n: TESTS | {"weights": THIRDS}}
    run = pipeline.run({"strategies": "rr2", "instances": 1, "grid": grid}, out=tmp_path)
    assert optima(run) == [pytest.approx(float(oracle.opt(SLIPS[3][2])))]


@pytest.mark.parametrize(
    "cuts", [[1.2000001], [Fraction(6, 5) + Fraction(1, 10**30)], [1e-30], [1.2, 0.4 + 0.8]]
)
def test_a_cut_that_is_meant_to_be_above_a_score_stays_there(cuts):
    instance = Instance(**TESTS, weights=DECIMALS, cuts=cuts)
    assert pipeline.decision_tree(instance).instance.cuts == instance.cuts
