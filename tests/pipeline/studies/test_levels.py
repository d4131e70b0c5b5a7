"""Tests with several levels, from what users write to what they publish."""

import json
from xml.etree import ElementTree

import numba
import numpy as np
import oracle_levels
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance
from ssclass.workers import batched, quantity

ODD = {
    "costs": [1, 2, 1.5, 4],
    "chances": [[0.7, 0.2, 0.1], [0.4, 0.6], [0.25, 0.25, 0, 0.5], [1]],
    "levels": [[0, 1, 3], [2, 0], [-0.5, 0.5, 1, 2], [7]],
    "cuts": [9, 11.5],
}
STUDY = small(
    instances=30,
    strategies=["rr2", "greedy", "local-search"],
    grid={"n": [3, 5], "classes": 3, "levels": ["none", 3, "graded(4)"]},
)
FEW = ["rr3", "greedy", "opt-nonadaptive", "split-bound"]


def as_doubles(instance):
    fields = {key: getattr(instance, key) for key in ("costs", "cuts")}
    fields = {key: list(map(float, values)) for key, values in fields.items()}
    for key in "chances", "levels":
        fields[key] = [list(map(float, values)) for values in getattr(instance, key)]
    return fields | {"setup": float(instance.setup)}


def padded(fields):
    """As arrays, where every test has equally many levels."""
    width = max(map(len, fields["levels"]))
    return fields | {
        "chances": [row + [0] * (width - len(row)) for row in fields["chances"]],
        "levels": [row + row[-1:] * (width - len(row)) for row in fields["levels"]],
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_every_form_gives_the_same_rows(seed, tmp_path):
    instance = oracle_levels.awkward(seed)
    fields = as_doubles(instance)
    arrays = {key: np.array([value] * 130) for key, value in padded(fields).items()}
    np.savez(tmp_path / "many.npz", **arrays)
    pl.DataFrame([fields] * 130).write_parquet(tmp_path / "many.parquet")
    wanted = pipeline.evaluate(instance, strategies=FEW)
    assert wanted["baseline_cost"][0] == pytest.approx(float(oracle_levels.opt(instance)))
    for form in [fields] * 1000, arrays, tmp_path / "many.npz", tmp_path / "many.parquet":
        found = pipeline.evaluate(form, strategies=FEW).filter(index=0)
        assert_frame_equal(found, wanted, rel_tol=1e-9, abs_tol=1e-12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"chances": [[0.7, 0.2, 0.2], *ODD["chances"][1:]]}, "add up to 1"),
        ({"levels": [[0, 1], *ODD["levels"][1:]]}, "levels"),
        ({"probs": [0.5] * 4}, "probs"),
        ({"weights": [1] * 4}, "weights"),
        ({"cuts": [15]}, "cuts"),
    ],
)
def test_bad_levels_are_explained_in_every_form(change, words):
    with pytest.raises(InputError, match=words):
        Instance(**ODD | change)
    frame = pl.DataFrame([ODD] * 5 + [ODD | change], strict=False, infer_schema_length=None)
    with pytest.raises(InputError, match=rf"5.*{words}"):
        pipeline.evaluate(frame, strategies="rr2")


@pytest.mark.parametrize("seed", range(20))
def test_a_tree_decides_each_case_at_its_cost(seed):
    instance = oracle_levels.awkward(seed)
    tree = pipeline.decision_tree(instance)
    cost = 0
    for answers, chance in oracle_levels.outcomes(instance, range(instance.n)):
        seen = {}
        at = 0 if tree.steps else None
        while isinstance(at, int):
            step = tree.steps[at]
            seen |= {test: answers[test] for test in step.tests}
            cost += chance * (instance.setup + sum(instance.costs[test] for test in step.tests))
            at = dict(step.goals)[sum(answers[test] for test in step.tests)]
        assert oracle_levels.is_decided(instance, seen)
    assert cost == tree.cost == oracle_levels.opt(instance)


def test_pictures_losses_and_classes_are_in_the_users_points(tmp_path):
    (file := tmp_path / "odd.json").write_text(json.dumps(ODD))
    text = ssclass("evaluate", file, "--tree", "text").stdout
    assert "If -0.5" in text and "stop, score 11.5 to 14" in text
    picture = ssclass("evaluate", file, "--strategy", "order(2, 1, 0, 3)", "--tree", "svg").stdout
    assert "-0.5" in "".join(ElementTree.fromstring(picture).itertext())
    costs = pipeline.evaluate(ODD, strategies="order(2, 1, 0, 3)").row(0, named=True)
    loss = costs["exact_cost"] - costs["baseline_cost"]
    assert pipeline.explain(ODD, strategy="order(2, 1, 0, 3)")["loss"].sum() == pytest.approx(loss)
    by_class = pipeline.evaluate(ODD, strategies="order(2, 1, 0, 3)", by_class=True)
    assert loss > 0 and by_class["exact_cost"].sum() == pytest.approx(costs["exact_cost"])


def test_what_is_not_defined_is_refused_by_name(tmp_path):
    def order(costs, probs, cuts):
        return costs.argsort()

    for strategy, words in (
        ("thresholds", "thresholds .*levels"),
        ("two-covers", "two-covers .*levels"),
        (order, r"def order\(costs, cuts, chances, levels\)"),
    ):
        for work in (
            lambda s: pipeline.evaluate(ODD, strategies=s),
            lambda s: pipeline.decision_tree(ODD, strategy=s),
            lambda s: pipeline.run(STUDY.replace(strategies=s), out=tmp_path / "run"),
            lambda s: pipeline.hunt(s, n=3, levels=3, out=tmp_path / "hunt"),
        ):
            with pytest.raises(InputError, match=words):
                work(strategy)
    with pytest.raises(InputError, match="has levels"):
        pipeline.audit(ODD)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_users_functions_get_the_chances_and_the_levels(tmp_path):
    def order(costs, cuts, chances, levels):
        return (costs / (chances * levels).sum(axis=1)).argsort(kind="mergesort")

    def greedy(costs, cuts, chances, levels, untested, score):
        left = levels[untested, -1].sum()
        needs = [(c - score, score + left - c + 1) for c in cuts if 0 < c - score <= left]

        def gain(x, p):
            return sum(u * v - p @ ((u - x).clip(0) * (v - x[-1] + x).clip(0)) for u, v in needs)

        return min(untested, key=lambda i: costs[i] / gain(levels[i], chances[i]))

    first = batched(lambda chances, levels, untested, score: untested.argmax(axis=1))
    mine = {"a": order, "b": greedy, "c": first, "d": numba.njit(order)}
    same = {"a": "ones-first", "b": "greedy", "c": "order(0, 1, 2, 3, 4)", "d": "p1"}
    study = STUDY.replace(grid={"n": 5, "classes": 3, "levels": ["none", "graded(3)"]})
    ours, theirs = (
        rows(pipeline.run(study.replace(strategies=s), out=tmp_path / str(id(s))))
        for s in (mine, same)
    )
    for column in "exact_cost", "mc_cost":
        assert ours[column].to_list() == pytest.approx(theirs[column].to_list(), rel=1e-5)
    mean = quantity(lambda chances, levels: (chances * levels).sum())
    halves_above_the_least = 2 * (0.5 + 0.8 + 1.5)
    found = pipeline.evaluate(ODD, strategies=mean)["exact_cost"][0]
    assert found == pytest.approx(halves_above_the_least)


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_study_goes_all_the_way_to_a_release_that_is_verified_and_extended(tmp_path):
    grids = [STUDY.grid, {"n": 4, "classes": 2, "levels": 3, "setup": 5}]
    run = pipeline.run(STUDY.replace(grid=grids), out=tmp_path / "run")
    table = rows(run).join(pipeline.scan_instances(run).collect(), on=["cell", "instance"])
    for row in table.filter(pl.col("levels") != "none").sample(30, seed=1).to_dicts():
        listed = {key: row[f"{key}_right"] for key in ("costs", "cuts", "levels", "setup")}
        listed["chances"] = row["chances"]
        for instance in listed, pipeline.show(run, cell=row["cell"], instance=row["instance"]):
            again = pipeline.evaluate(instance, strategies=row["strategy"]).row(0, named=True)
            assert again["ratio"] == pytest.approx(row["ratio"], rel=1e-9)
    plain = pipeline.run(STUDY.replace(grid={"n": [3, 5], "classes": 3}), out=tmp_path / "plain")
    assert rows(run).filter(levels="none")["mc_cost"].equals(rows(plain)["mc_cost"])
    assert set(pipeline.summarize(run, by="levels").drop_nulls("proven")["levels"]) == {"none"}
    release = pipeline.release(run, out=tmp_path / "release")
    assert pipeline.verify(release, all_rows=True).problems == []
    more = pipeline.run({"strategies": "rr3"}, extend=release, out=tmp_path / "more")
    assert rows(more).filter(pl.col("strategy") != "rr3").equals(rows(run))


@pytest.mark.slow
@pytest.mark.parametrize("in_bulk", [False, True])
def test_given_instances_are_stored_and_verified(in_bulk, tmp_path):
    instances = [oracle_levels.awkward(seed) for seed in range(12)]
    listed = [as_doubles(instance) | {"setup": 0} for instance in instances]
    given = pl.DataFrame(listed) if in_bulk else listed
    run = pipeline.run({"given": given, "strategies": ["rr2", "greedy"]}, out=tmp_path / "run")
    wanted = pipeline.evaluate(listed, strategies=["rr2", "greedy"])["exact_cost"].sort()
    assert rows(run)["exact_cost"].sort().to_list() == pytest.approx(wanted.to_list())
    release = pipeline.release(run, out=tmp_path / "release")
    assert pipeline.verify(release, all_rows=True).problems == []


@pytest.mark.slow
def test_a_hunt_ends_in_a_certificate_that_enumeration_confirms(tmp_path):
    options = {"n": 3, "levels": 3, "out": tmp_path, "workers": 1}
    pipeline.hunt("ones-first", evaluations=2000, **options)
    certificate = pipeline.hunt("ones-first", evaluations=4000, **options)
    assert pipeline.certify(tmp_path / "best.json").holds
    order = pipeline.evaluate(certificate, strategies="ones-first")["order"][0]
    cost = oracle_levels.rounds_cost(certificate, [[test] for test in order])
    assert cost / oracle_levels.opt(certificate) >= certificate.ratio > 2
    assert max(map(len, certificate.levels)) == 3
