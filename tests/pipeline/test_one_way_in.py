"""One instance gets the same answers, orders and refusals in whatever form it comes."""

import random

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import batch_of, rows, twin

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, Study
from ssclass.schemas.bulk.normal import Numbers, normal_parts
from ssclass.schemas.instance import points
from ssclass.workers.strategies.procedures import Order
from ssclass.workers.strategies.registry import BUILT_IN

# Many of their quotients and sums tie as decimals, and not as doubles.
COSTS = [0.0, 0.1, 0.2, 0.3, 0.6, 0.7, 1.3, 2.34, 13.0, 23.4]
PROBS = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9, 1.0]
WEIGHTS = [[1], [2.5], [0, 1], [1, 2, 3], [-0.1, 0.0, 0.1, 0.2, 0.3]]


def awkward(seed, most_tests=6):
    dice = random.Random(seed)
    n = dice.randint(2, most_tests)
    fields = {"costs": dice.choices(COSTS, k=n), "probs": dice.choices(PROBS, k=n)}
    weights = [dice.choice(WEIGHTS[seed % 5]) for _ in range(n - 1)] + [WEIGHTS[seed % 5][-1]]
    lowest = sum(min(weight, 0) for weight in weights)
    span = sum(map(abs, weights))
    cuts = {round(lowest + span * dice.randint(1, 8) / 8, 4) for _ in range(dice.randint(1, 3))}
    if seed % 5:
        fields |= {"weights": weights, "cuts": sorted(cuts)}
    else:
        fields["cuts"] = sorted({int(np.ceil(cut)) for cut in cuts})
    return fields | ({"setup": dice.choice([0.1, 5])} if seed % 3 == 2 else {})


def forms(fields, folder):
    """The instance comes first in each. Alone, it is small enough to be computed in rationals."""
    many = [fields] * 130
    pl.DataFrame(many).write_parquet(folder / "many.parquet")
    return {
        "typed": fields,
        "list": many,
        "long list": [fields] * 1000,
        "arrays": {key: np.array([value] * 130) for key, value in fields.items()},
        "parquet": folder / "many.parquet",
    }


def first_rows(instances, **options):
    try:
        return pipeline.evaluate(instances, **options).filter(index=0)
    except InputError as error:
        return str(error)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_every_form_gives_the_same_rows(seed, tmp_path):
    fields = awkward(seed)
    wanted, *others = (first_rows(form) for form in forms(fields, tmp_path).values())
    assert wanted.height >= 12
    for found in others:
        assert_frame_equal(found, wanted, rel_tol=1e-11, abs_tol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_every_form_is_refused_alike(seed, tmp_path):
    fields = awkward(seed)
    backwards = list(range(len(fields["costs"])))[::-1]
    refused = 0
    for strategy in "thresholds", "verify", "even-rounds", backwards, [*backwards, len(backwards)]:
        given = forms(fields, tmp_path).values()
        wanted, *others = (first_rows(form, strategies=[strategy]) for form in given)
        refused += isinstance(wanted, str)
        for found in others:
            if isinstance(wanted, str):
                assert found == wanted
            else:
                assert_frame_equal(found, wanted, rel_tol=1e-11, abs_tol=1e-14)
    assert 1 <= refused < 5


@pytest.mark.slow
@pytest.mark.parametrize("in_bulk", [False, True])
def test_a_study_gives_what_evaluate_does(in_bulk, tmp_path):
    given = {str(seed): [awkward(seed)] for seed in range(30)}
    names = ["rr3", "rr2", "ones-first", "knapsack", "local-search", "greedy", "lower-bound"]
    tables = {label: pl.DataFrame(one) for label, one in given.items()}
    study = Study(given=tables if in_bulk else given, strategies=names, estimator="exact")
    pipeline.run(study, out=tmp_path, workers=1)
    found = rows(tmp_path)
    assert found.height == 30 * len(names)
    for row in found.iter_rows(named=True):
        instance = Instance(**given[row["family"]][0])
        assert row["exact_cost"] == pytest.approx(float(twin(row["strategy"], instance)), rel=1e-11)
        assert row["baseline"] == "opt"


@pytest.mark.slow
def test_kernels_break_ties_of_decimals_as_the_twins_do():
    for seed in range(150):
        instance = Instance(**awkward(seed))
        batch = batch_of(instance)
        assert not batch.exact
        for name, strategy in BUILT_IN.items():
            procedure = strategy.on(batch.problem) if strategy.knows(batch.problem) else None
            if isinstance(procedure, Order):
                wanted = np.hstack(procedure.twin_order(instance.normal))
                assert procedure.schedule(batch).order[0].tolist() == wanted.tolist(), (seed, name)


def test_the_normal_form_of_arrays_is_that_of_fractions():
    for seed in range(500):
        fields = awkward(seed, most_tests=12)
        arrays = {key: np.array(value, float).reshape(1, -1) for key, value in fields.items()}
        ((_, found, _, _),) = normal_parts(Numbers.of_arrays(arrays))
        wanted = Instance(**fields).normal
        assert found.costs[0].tolist() == [float(cost) for cost in wanted.costs]
        assert found.chances[1, 0].tolist() == [float(p) for p in wanted.probs]
        assert found.chances[0, 0].tolist() == [float(1 - p) for p in wanted.probs]
        assert tuple(found.cuts[0]) == wanted.cuts
        assert (found.weights is None) == (wanted.weights is None)
        assert found.weights is None or tuple(found.weights[0]) == points(wanted)
