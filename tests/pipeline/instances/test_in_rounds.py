"""A set-up cost on a user's own instances and functions: evaluate, trees and explain."""

import json
from fractions import Fraction
from xml.etree import ElementTree

import numba
import numpy as np
import oracle_rounds
import polars as pl
import pytest
from support import ROOT, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, RunError
from ssclass.workers import batched, quantity

FIVE = {"costs": [3, 1, 4, 2, 6], "probs": [0.2, 0.55, 0.9, 0.35, 0.7], "cuts": [2, 4], "setup": 2}
TEN = {
    "costs": [3, 1, 4, 2, 6] * 2,
    "probs": [0.2, 0.55, 0.9, 0.35, 0.7] * 2,
    "cuts": [3],
    "setup": 2,
}


def costs_of(instance, *strategies, **options):
    return pipeline.evaluate(instance, strategies=list(strategies), **options)[
        "exact_cost"
    ].to_list()


@pytest.mark.parametrize(
    "setup", [-1, "-0.5", "per-test(-1)", "many", "nan", True, [1], "per-test()"]
)
def test_a_bad_setup_cost_is_refused(setup):
    with pytest.raises(InputError, match=r"setup.*(negative|is not a set-up cost)"):
        Instance(**FIVE | {"setup": setup})


def test_a_setup_cost_per_test_counts_copies():
    assert Instance(**FIVE | {"setup": "per-test(0.5)", "counts": [1, 1, 1, 1, 3]}).setup == 3.5


@pytest.mark.parametrize("key", ["Setup", "set-up", "setup_cost", "batch_cost"])
def test_another_spelling_is_not_dropped_in_silence(key, caplog):
    Instance(costs=[1], probs=[0.5], cuts=[1], **{key: 3})
    assert "Did you mean 'setup'?" in caplog.text


def test_no_setup_cost_changes_nothing():
    plain = {key: value for key, value in FIVE.items() if key != "setup"}
    assert "setup" not in Instance(**FIVE | {"setup": 0}).to_json()
    rows = pipeline.evaluate(FIVE | {"setup": 0})
    assert rows.equals(pipeline.evaluate(plain))
    assert "rounds" not in rows.columns and "even-rounds" not in rows["strategy"]


@pytest.mark.parametrize("seed", range(12))
def test_the_rounds_that_are_shown_have_the_cost_that_is_shown(seed):
    instance = oracle_rounds.awkward(seed)
    for row in pipeline.evaluate(instance).drop_nulls("rounds").to_dicts():
        assert row["exact_cost"] == float(oracle_rounds.rounds_cost(instance, row["rounds"]))


def test_the_command_shows_rounds_in_every_format():
    command = (
        "evaluate",
        ROOT / "examples/pesi.csv",
        "--cuts",
        66,
        "--strategy",
        "rr2",
        "--setup",
        5,
    )
    (row,) = json.loads(ssclass(*command, "--format", "json").stdout)
    spelt = " | ".join(" ".join(map(str, tests)) for tests in row["rounds"])
    assert len(row["rounds"]) > 1 and spelt in ssclass(*command, "--format", "csv").stdout
    table = ssclass(*command).stdout
    assert "set-up cost 5" in table and " | " in table
    assert "negative" in ssclass(*command[:-1], "-5", code=2).stderr


def in_pairs(costs, probs, cuts):
    return [list(range(start, min(start + 2, len(costs)))) for start in range(0, len(costs), 2)]


def two_at_a_time(costs, probs, cuts, untested, ones):
    return untested[:2]


@batched
def all_in_pairs(costs, probs, cuts):
    return [in_pairs(row, None, None) for row in costs]


@batched
def masks_of_two(costs, probs, cuts, untested, ones):
    return untested & (untested.cumsum(axis=1) <= 2)


@pytest.mark.parametrize("fields", [FIVE, TEN], ids=["in rationals", "in doubles"])
def test_rounds_that_a_function_gives_are_taken_as_given(fields):
    instance = Instance(**fields)
    wanted = oracle_rounds.rounds_cost(instance, in_pairs(instance.costs, None, None))
    functions = in_pairs, two_at_a_time, all_in_pairs, masks_of_two
    assert costs_of(instance, *functions) == pytest.approx([float(wanted)] * 4, rel=1e-12)


def mixed(costs, probs, cuts, untested, ones, setup):
    """Takes one test while no 1 has been seen, and then as many as the set-up cost says."""
    return untested[-1] if ones == 0 else set(untested[: 1 + int(setup)])


@pytest.mark.parametrize("setup", [0, 2])
def test_a_rule_may_take_the_setup_cost_and_mix_tests_with_rounds(setup):
    instance = Instance(**TEN | {"setup": setup})

    def next_round(seen):
        untested = sorted(set(range(10)) - set(seen))
        answer = mixed(None, None, None, untested, sum(seen.values()), setup)
        return answer if isinstance(answer, set) else [answer]

    wanted = oracle_rounds.policy_cost(instance, next_round)
    assert costs_of(instance, mixed) == pytest.approx([float(wanted)], rel=1e-12)
    assert pipeline.decision_tree(instance, strategy=mixed).cost == wanted
    by_class = costs_of(instance, mixed, by_class=True)
    assert sum(by_class) == pytest.approx(float(wanted), rel=1e-12)


@pytest.mark.slow
def test_a_compiled_order_gets_the_setup_cost_and_is_cut():
    @numba.njit
    def rising(costs, probs, cuts, setup):
        return np.argsort(costs * (setup - 1), kind="mergesort")

    assert len(set(costs_of(TEN, rising, "cheapest-first"))) == 1


def test_a_default_stands_where_there_is_no_setup_cost():
    seen = set()

    def own(costs, probs, cuts, setup="mine"):
        seen.add(setup)
        return range(len(costs))

    costs_of([FIVE, FIVE | {"setup": 0}], own)
    assert seen == {2.0, "mine"}


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ([], "one or more tests"),
        ([0, 0], "different tests among"),
        ([0, 7], "different tests"),
        ([0.5], "one or more"),
    ],
)
def test_a_round_that_cannot_be_taken_is_refused(answer, words):
    with pytest.raises(RunError, match=words):
        costs_of(FIVE, lambda costs, probs, cuts, untested, ones: answer)


def test_rounds_must_hold_each_test_once_and_need_a_reason():
    with pytest.raises(RunError, match="a list of rounds that has each test once"):
        costs_of(FIVE, lambda costs, probs, cuts: [[0, 1], [2]])
    with pytest.raises(RunError, match="not a permutation"):
        costs_of(FIVE, lambda costs, probs, cuts: [[0, 1], [2, 3, 3]])
    with pytest.raises(RunError, match="must return whole numbers"):
        costs_of(FIVE | {"setup": 0}, in_pairs)


def test_a_quantity_must_take_the_setup_cost():
    with pytest.raises(InputError, match="does not take the set-up cost"):
        costs_of(FIVE, quantity(lambda costs: costs.sum()))
    assert costs_of(FIVE, quantity(lambda costs, setup: costs.sum() + setup)) == [18]


@pytest.mark.parametrize("seed", range(16))
def test_a_tree_can_be_walked_and_its_losses_add_up(seed):
    instance = oracle_rounds.awkward(seed)
    weights = instance.weights or [1] * instance.n
    for name in "opt", "rr2", "greedy":
        tree = pipeline.decision_tree(instance, strategy=name)

        def next_round(seen, tree=tree):
            step = tree.steps[0]
            while True:
                tests = step.tests if isinstance(step, pipeline.Round) else [step.test]
                if tests[0] not in seen:
                    return tests
                if isinstance(step, pipeline.Round):
                    goal = dict(step.goals)[sum(weights[test] * seen[test] for test in tests)]
                else:
                    goal = step.on_one if seen[step.test] else step.on_zero
                step = tree.steps[goal]

        assert tree.cost == oracle_rounds.policy_cost(instance, next_round)
        losses = pipeline.explain(instance, strategy=name)["exact_loss"]
        assert sum(map(Fraction, losses)) == tree.cost - oracle_rounds.opt(instance)
        ElementTree.fromstring(tree.to_svg())


def test_a_round_is_one_step_in_text():
    text = pipeline.decision_tree(Instance(**FIVE | {"setup": 1000, "cuts": [3]})).to_text()
    assert " ".join(text.split()).endswith(
        "1. test 0 + test 1 + test 2 + test 3 + test 4. If their sum is 0 to 2: stop, score 0 to "
        "2. If their sum is 3 to 5: stop, score 3 to 5."
    )


def test_past_the_limit_opt_is_refused_or_gives_way():
    large = {"costs": range(1, 22), "probs": [0.5] * 21, "cuts": [9], "setup": 2}
    assert pipeline.evaluate(large, strategies="rr2")["baseline"].item() == "lower-bound"
    with pytest.raises(InputError, match=r"opt is out of reach at n = 21.*at most 20 tests"):
        pipeline.evaluate(large, strategies="rr2", baseline="opt")
    with pytest.raises(InputError, match="too large for a tree"):
        pipeline.decision_tree(large)
    with pytest.raises(InputError, match="has a set-up cost"):
        pipeline.audit(FIVE)


@pytest.mark.slow
def test_instances_in_bulk_equal_typed_ones_in_every_form(tmp_path):
    rng = np.random.default_rng(0)
    arrays = {
        "costs": rng.uniform(1, 9, (6, 5)),
        "probs": rng.uniform(0, 1, (6, 5)),
        "cuts": np.tile([2, 4], (6, 1)),
        "weights": np.array([[1, 1, 1, 1, 1], [2, 0, -1, 3, 1]] * 3),
        "setup": np.array([0, 0, 1, 1, 2.5, 7]),
    }
    typed = [{key: array[row].tolist() for key, array in arrays.items()} for row in range(6)]
    np.savez(tmp_path / "all.npz", **arrays)
    pl.DataFrame(typed).write_parquet(tmp_path / "all.parquet")
    wanted = pipeline.evaluate(typed, strategies=["rr2", "opt"])
    for form in arrays, pl.DataFrame(typed), tmp_path / "all.npz", tmp_path / "all.parquet":
        rows = pipeline.evaluate(form, strategies=["rr2", "opt"])
        for column in "exact_cost", "cost_of_all_tests":
            assert rows[column].to_list() == pytest.approx(wanted[column].to_list())
        assert rows["rounds"].equals(wanted["rounds"])

    for_all = costs_of([fields | {"setup": 2.5} for fields in typed], "opt")
    np.savez(tmp_path / "one.npz", **arrays | {"setup": 2.5})
    for form in arrays | {"setup": 2.5}, arrays | {"setup": "per-test(0.5)"}, tmp_path / "one.npz":
        assert costs_of(form, "opt") == pytest.approx(for_all)
    assert {one.setup for one in pipeline.load_instances(tmp_path / "all.npz", setup=3)} == {3}
    for bad, words in (
        ([1, 2, -3, 4, 5, 6], "row 2.*-3 as the set-up"),
        ([np.nan] * 6, "nan as"),
        (["x"] * 6, "numbers"),
    ):
        with pytest.raises(InputError, match=words):
            pipeline.evaluate(arrays | {"setup": bad})
