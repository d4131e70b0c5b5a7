"""Costs by class, against an enumeration of the outcomes."""

import json

import numpy as np
import oracle
import pytest
from support import ROOT, batch_of, draw, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError
from ssclass.workers.strategies import forms
from ssclass.workers.strategies.registry import BUILT_IN

INSTANCES = [*map(oracle.awkward, range(25)), *map(oracle.weighted, range(25))]


def paid_on(tree, x):
    place = 0 if tree.steps else "nowhere"
    paid = 0
    while isinstance(place, int):
        step = tree.steps[place]
        paid += tree.instance.tests[step.test][0]
        place = step.on_one if x[step.test] else step.on_zero
    return paid


def enumerated(instance, cost_on):
    costs = [0] * instance.classes
    for x, chance in oracle.outcomes(instance):
        costs[oracle.class_on(instance, x)] += chance * cost_on(x)
    return costs


@pytest.mark.slow
@pytest.mark.parametrize("instance", INSTANCES)
def test_each_class_costs_what_its_outcomes_cost_and_the_classes_add_up(instance):
    table = pipeline.evaluate(instance, by_class=True)
    wholes = dict(pipeline.evaluate(instance).select("strategy", "exact_cost").rows())
    assert set(wholes) - set(table["strategy"]) == {"certificate", "lower-bound", "split-bound"}
    least = [
        oracle.best_tree(instance, lambda x, j=j: oracle.class_on(instance, x) == j)
        for j in range(instance.classes)
    ]
    for (name,), part in table.partition_by("strategy", as_dict=True).items():
        assert part["class"].to_list() == list(range(instance.classes))
        assert part["chance"].to_list() == pytest.approx(enumerated(instance, lambda x: 1))
        assert part["baseline_cost"].to_list() == pytest.approx(least)
        assert part["exact_cost"].sum() == pytest.approx(wholes[name])
        if part["can_be_run"][0] and name != "opt-nonadaptive":  # of which there can be several
            tree = pipeline.decision_tree(instance, strategy=name)
            costs = enumerated(instance, lambda x, tree=tree: paid_on(tree, x))
            assert part["exact_cost"].to_list() == pytest.approx(costs)


@pytest.mark.parametrize("instance", INSTANCES)
def test_the_kernels_split_costs_as_their_twins_do(instance):
    for name in "rr2", "greedy", "thresholds", "verify", "verify-rr2", "opt-verify":
        if BUILT_IN[name].knows(instance.shape.problem):
            procedure = BUILT_IN[name].on(instance.shape.problem)
            twin = procedure.twin_class_costs(instance.normal)
            assert procedure.class_costs(batch_of(instance))[0].tolist() == pytest.approx(twin)


@pytest.mark.parametrize("name", ["rr3", "thresholds", "verify"])
def test_the_classes_add_up_in_a_batch_of_over_64_tests(name):
    batch = draw(5, n=70, classes=4)
    procedure = BUILT_IN[name].on(batch.problem)
    assert np.allclose(procedure.class_costs(batch).sum(axis=1), procedure.cost(batch), rtol=1e-12)


def test_past_the_reach_of_opt_verify_there_are_costs_but_no_ratios(caplog):
    large = {"costs": list(range(1, 71)), "probs": [0.3] * 70, "cuts": [8, 15]}
    table = pipeline.evaluate(large, strategies="rr2", by_class=True)
    assert table["exact_cost"].min() > 0 and table["ratio"].is_null().all()
    assert "instances have no ratios" in caplog.text
    with pytest.raises(InputError, match="lower-bound cannot be split by class"):
        pipeline.evaluate(large, strategies="rr2", baseline="lower-bound", by_class=True)


def test_the_command_gives_the_same_rows():
    command = ["evaluate", ROOT / "examples/six-tests.json", "--strategy", "rr2", "--by-class"]
    printed = json.loads(ssclass(*command, "--format", "json").stdout)
    assert printed == pipeline.evaluate(command[1], strategies="rr2", by_class=True).to_dicts()
    assert "class 2: score 4 to 6, with chance 0.3725" in ssclass(*command).stdout


def test_a_default_whose_tree_is_too_large_is_left_out(caplog, monkeypatch):
    monkeypatch.setattr(forms, "MAX_RULE_STATES", 2)
    instance = {"costs": [3, 1, 4], "probs": [0.2, 0.5, 0.9], "cuts": [2]}
    strategies = set(pipeline.evaluate(instance, by_class=True)["strategy"])
    assert "rr2" in strategies and "greedy" not in strategies
    assert "greedy is left out" in caplog.text
    with pytest.raises(InputError, match="too large to split"):
        pipeline.evaluate(instance, by_class=True, strategies="greedy")
