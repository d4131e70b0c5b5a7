"""Hunts with held cuts, a target or by class, and on quantities."""

import json
from fractions import Fraction

import numba
import numpy as np
import oracle
import polars as pl
import pytest
from support import ROOT, batch_of, rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, RunError
from ssclass.workers import batched, quantity
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.hunts.objective import Objective
from ssclass.workers.strategies.registry import built_in

CONJECTURES = ROOT / "examples" / "conjectures.py"
THREE = {"costs": ["1/3", 2, 5], "probs": [0.5, 0.25, 1], "cuts": [2]}


def hunt(strategy, out, **options):
    return pipeline.hunt(
        strategy, out=out, **{"n": 5, "evaluations": 20_000, "workers": 1} | options
    )


def history(folder):
    return pl.read_parquet(folder / "history")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "published", "within"),
    [
        ({"n": 10, "cuts": "unanimous"}, 1.2, 0.01),
        ({"n": 41, "cuts": "majority", "groups": 3}, 1.5, 0.02),
    ],
)
def test_the_published_gaps_with_unit_costs_are_reached(tmp_path, options, published, within):
    target = round(published * (1 - within), 3)
    best = hunt(
        "opt-nonadaptive", tmp_path, unit_costs=True, target=target, evaluations=10**6, **options
    )
    assert target <= best.ratio <= published and pipeline.certify(tmp_path).holds
    assert set(best.costs) == {1} and best.cuts in [(1, best.n), (best.n // 2 + 1,)]
    assert history(tmp_path)["evaluations"].sum() < 500_000


@pytest.mark.slow
@pytest.mark.parametrize("max_weight", [1, 6])
@pytest.mark.parametrize(
    ("cuts", "held"),
    [
        ("2,4", lambda total: [2, 4]),
        (3, lambda total: [3]),
        ("and", lambda total: [total]),
        ("fractions(0.5)", lambda total: [(total + 1) // 2]),
        ("unanimous", lambda total: [1, total]),
    ],
)
def test_cuts_are_held_in_the_search_and_in_the_winner(tmp_path, cuts, held, max_weight):
    best = hunt("rr3", tmp_path, cuts=cuts, max_weight=max_weight)
    assert list(best.cuts) == list(best.normal.cuts) == held(sum(oracle.weights(best)))
    for row in history(tmp_path).to_dicts():
        assert row["cuts"] == held(sum(row.get("weights", [1] * 5)))
    with pytest.raises(InputError, match="holds another hunt"):
        hunt("rr3", tmp_path, max_weight=max_weight)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cuts", "unanimus"], "unanimous"),
        (["--cuts", "4,2"], "must increase"),
        (["--cuts", "2,9"], "needs more than 5 tests"),
        (["--cuts", "1.5"], "whole numbers"),
        (["--cuts", "own"], "cannot use own as its cuts"),
        (["--cuts", "even"], "add --classes"),
        (["--cuts", "majority", "--classes", "3"], "makes 2 classes"),
        (["--target", "0"], "a ratio above 0"),
        (["--target", "nan"], "a ratio above 0"),
        (["--by-class", "--against", "lower-bound"], "--against opt-verify"),
        (["--against", "best"], "neither auto nor best"),
    ],
)
def test_bad_options_are_refused_before_any_search(tmp_path, options, message):
    command = ["hunt", "--strategy", "rr2", "--n", 5, "--out", tmp_path / "out", *options]
    assert message in ssclass(*command, code=2).stderr and not (tmp_path / "out").exists()


def test_the_exit_status_tells_whether_the_target_was_certified(tmp_path):
    command = ["hunt", "--strategy", "rr2", "--n", 4, "--workers", 1, "--out", tmp_path]
    reached = ssclass(*command, "--target", 2, "--seconds", 600)
    assert json.loads(reached.stdout)["ratio"] == 2 and "Where rr2 loses" in reached.stderr
    searches = len(history(tmp_path))
    ssclass(*command, "--target", 1.5, "--seconds", 600)
    assert len(history(tmp_path)) == searches < 10
    missed = ssclass(*command, "--target", 2.001, "--evaluations", 200_000, code=1)
    assert json.loads(missed.stdout)["ratio"] == 2 and "was not reached" in missed.stderr


@pytest.mark.slow
def test_by_class_rr2_reaches_2_and_never_passes_it(tmp_path):
    best = hunt("rr2", tmp_path, by_class=True, evaluations=300_000)
    assert best.against == "opt-verify"
    assert (
        f"about class {best.in_class} alone" in ssclass("evaluate", tmp_path / "best.json").stdout
    )
    assert best.ratio == 2 and history(tmp_path)["ratio"].max() <= 2 * (1 + 1e-12)
    verdict = pipeline.certify(tmp_path)
    least = oracle.best_tree(best, lambda x: oracle.class_on(best, x) == best.in_class)
    assert verdict.holds and verdict.against_cost == least and best.format == 3
    other = best.model_dump() | {"in_class": 1 - best.in_class, "ratio": 0}
    assert "altered" in pipeline.certify(other).problem


def test_no_search_feeds_on_a_cost_that_underflows():
    fields = {"costs": [0, 999999758, 0], "probs": [1e-9, 0.999999999, 0.07], "cuts": [39, 40]}
    objective = Objective(built_in("opt"), built_in("opt-verify"))
    assert objective.ratios(batch_of(Instance(**fields, counts=[37, 2, 1])))[0] <= 1


def test_one_class_can_be_worse_than_the_whole(tmp_path):
    best = hunt("opt-nonadaptive", tmp_path, against="opt-verify", by_class=True, n=3, floor=0.2)
    rows = pipeline.evaluate(best, strategies="opt-nonadaptive", by_class=True)
    assert rows["ratio"].arg_max() == best.in_class and rows["ratio"].max() == pytest.approx(
        best.ratio
    )
    assert best.ratio > oracle.opt_nonadaptive(best) / oracle.opt_verify(best) + 0.01


@pytest.mark.slow
def test_a_false_conjecture_is_refuted_exactly_and_a_true_one_is_not(tmp_path):
    best = hunt(f"{CONJECTURES}:half_of_all", tmp_path / "false", target=1.5, unit_costs=True)
    verdict = pipeline.certify(best, code=CONJECTURES)
    assert verdict.ratio == sum(best.costs) / 2 / oracle.opt(best) >= 1.5
    assert verdict.holds and verdict.caveat is None
    assert hunt(f"{CONJECTURES}:shortest_proof", tmp_path / "true").ratio == 1


@pytest.mark.parametrize("target", [None, 2])
def test_an_infinite_ratio_refutes_a_quantity(tmp_path, target):
    best = hunt(f"{CONJECTURES}:half_of_all", tmp_path, target=target)
    assert best.ratio is None and oracle.opt(best) == 0 < sum(best.costs)
    assert pipeline.certify(tmp_path, code=CONJECTURES).holds


@quantity
def mean_cost(costs, probs, cuts):
    return (costs * probs).sum()


@batched
@quantity
def in_batches(costs, probs, cuts):
    return (costs * probs).sum(axis=1)


@quantity
@numba.njit
def compiled(costs, probs):
    total = 0
    for test in range(len(costs)):
        total += costs[test] * probs[test]
    return total


@pytest.mark.slow
def test_a_quantity_stands_wherever_a_strategy_or_a_baseline_can(tmp_path):
    forms = [mean_cost, in_batches, compiled]
    study = small(strategies=[*forms, "rr2"], baseline=mean_cost, instances=30)
    run = pipeline.run(study, out=tmp_path, workers=1)
    table = rows(run).join(pipeline.scan_instances(run).collect(), on=["cell", "instance"])
    for row in table.to_dicts():
        wanted = np.dot(row["costs_right"], row["probs_right"])
        assert row["baseline_cost"] == pytest.approx(wanted)
        if row["strategy"] != "rr2":
            assert row["exact_cost"] == pytest.approx(wanted) and row["mc_cost"] is None
    assert pipeline.run(study, out=tmp_path, instances=40, workers=1).complete
    assert pipeline.table(run).to_latex().count(r"\textbf") == 2  # for rr2, though it costs more
    costs = pipeline.evaluate(THREE, strategies=forms)
    assert costs["exact_cost"].to_list() == pytest.approx([17 / 3] * 3)
    assert not costs["can_be_run"].any()
    for form in forms:
        claim = THREE | {"strategy": form.__name__, "against": "opt", "ratio": 0}
        claim["code"] = {form.__name__: UserFunction.of(form).digest()}
        verdict = pipeline.certify(claim, code=form)
        assert verdict.cost == Fraction(17, 3) and verdict.caveat is None


@pytest.mark.parametrize(
    ("body", "why"),
    [("0.5 * costs.sum()", "came back with a float"), ("np.sqrt(costs).sum()", "raised TypeError")],
)
def test_a_proof_in_floating_point_is_called_that(tmp_path, body, why):
    head = "import numpy as np\nfrom ssclass.workers import quantity\n@quantity\n"
    (tmp_path / "f.py").write_text(f"{head}def f(costs, probs, cuts):\n    return {body}\n")
    claim = THREE | {"strategy": "f.py:f", "against": "opt", "ratio": 0.1}
    (tmp_path / "claim.json").write_text(json.dumps(claim))
    printed = " ".join(
        ssclass("certify", "claim.json", "--code", "f.py", cwd=tmp_path).stdout.split()
    )
    assert "the proof is not exact" in printed and why in printed
    assert "The certificate holds" not in printed


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), None, "1", [1, 2], True, 1j])
def test_what_is_no_quantity_is_refused(value):
    with pytest.raises(RunError, match=r"must be finite|must return one number"):
        pipeline.evaluate(THREE, strategies=quantity(lambda costs, probs, cuts: value))


def test_a_wrong_form_is_told_what_to_write():
    with pytest.raises(RunError, match="mark the function @quantity"):
        pipeline.evaluate(THREE, strategies=lambda costs, probs, cuts: costs.sum())
    with pytest.raises(InputError, match=r"is marked @quantity.*; write f\(costs, probs, cuts\)"):
        pipeline.evaluate(THREE, strategies=quantity(lambda instance: 1))
