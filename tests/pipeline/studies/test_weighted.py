"""Weights, from what users write to what they publish."""

import json
import shutil

import polars as pl
import pytest
from support import DATA, ROOT, draw, rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, RunError
from ssclass.workers import batched
from ssclass.workers.generate.batches import as_instance

ODD = next(c for c in json.loads((DATA / "weighted.json").read_text()) if "negative" in c["name"])
STUDY = small(
    instances=40,
    strategies=["rr2", "knapsack", "greedy", "dual-greedy"],
    grid={"n": [3, 7], "classes": [2, 3], "weights": ["unit", "integer(1, 3)"]},
)


def assert_shown_instances_give_the_rows(run):
    table = rows(run).join(pipeline.scan_instances(run).collect(), on=["cell", "instance"])
    for row in table.sample(min(40, len(table)), seed=1).to_dicts():
        listed = {key: row[f"{key}_right"] for key in ("costs", "probs", "cuts", "weights")}
        for instance in listed, pipeline.show(run, cell=row["cell"], instance=row["instance"]):
            again = pipeline.evaluate(instance, strategies=row["strategy"]).row(0, named=True)
            assert again["ratio"] == pytest.approx(row["ratio"], rel=1e-9)


def test_a_table_with_points_is_read_and_answered_in_its_own_units(tmp_path):
    lines = zip(
        "abcdef", ODD["costs"], ODD["probs"], ["+1,5", "\u22122", 3, 1, 0, "-0,5"], strict=True
    )
    text = "name;cost;p;Points\n" + "\n".join(";".join(map(str, line)) for line in lines)
    (table := tmp_path / "score.csv").write_text(text)
    command = "evaluate", table, "--cuts", "0,2.25"
    found = json.loads(ssclass(*command, "--format", "json").stdout)
    costs = {row["strategy"]: row["exact_cost"] for row in found}
    assert {name: costs[name] for name in ODD["expected"]} == pytest.approx(ODD["expected"])
    assert {row["order"][-1] for row in found if row["order"]} == {4}
    shown = ssclass(*command)
    assert "score -2.5 to -0.5: " in shown.stdout and "thresholds" in shown.stderr
    assert "stop, score 2.5 to 5.5" in ssclass(*command, "--tree", "text").stdout
    order = next(row for row in found if row["strategy"] == "rr3")["order"]
    assert (
        pipeline.evaluate(ODD, strategies=order[-1:] + order[:-1])["exact_cost"][0] == costs["rr3"]
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"weights": [0.333333, 1, 1, 1, 1, 1]}, r"limit; round them to multiples of 0\.0001"),
        ({"weights": [1e-90, 1e90, 1, 1, 1, 1]}, "limit"),
        ({"weights": [0] * 6}, "all are 0"),
        ({"weights": [1]}, "weights has 1 values"),
        ({"weights": [1, 1, 1, 1, 1, "nan"]}, r"weights\[5\]"),
        ({"cuts": [-2.5]}, "above the lowest score, -2.5, and up to the highest, 5.5"),
        ({"points": [1] * 6}, "keep one"),
    ],
)
def test_bad_weights_are_explained(change, words):
    with pytest.raises(InputError, match=words):
        Instance(**ODD | change)


def test_what_has_no_meaning_with_weights_is_refused_everywhere(tmp_path):
    def order(costs, probs, cuts):
        return costs.argsort()

    def rule(costs, probs, cuts, weights, untested, ones):
        return untested[0]

    for strategy, words in (
        ("thresholds", "use two-covers or greedy"),
        (order, r"def order\(costs, probs, cuts, weights\)"),
        (rule, r"def rule\(costs, probs, cuts, weights, untested, score\)"),
    ):
        for work in (
            lambda s: pipeline.evaluate(ODD, strategies=s),
            lambda s: pipeline.decision_tree(ODD, strategy=s),
            lambda s: pipeline.run(STUDY.replace(strategies=s), out=tmp_path / "run"),
            lambda s: pipeline.hunt(s, n=3, max_weight=2, out=tmp_path / "hunt"),
        ):
            with pytest.raises(InputError, match=words):
                work(strategy)
    with pytest.raises(InputError, match="opt-verify"):
        pipeline.evaluate(ODD, strategies="verify")
    with pytest.raises(InputError, match="has weights"):
        pipeline.audit(ODD)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_users_functions_get_the_weights_and_the_score(tmp_path):
    def order(weights, costs, probs, cuts):
        return (costs / weights).argsort(kind="stable")

    def greedy(costs, probs, cuts, untested, score, weights):
        left = weights[untested].sum()
        needs = [(c - score, score + left - c + 1) for c in cuts if 0 < c - score <= left]

        def gain(p, a):
            return sum(p * min(a, u) * v + (1 - p) * u * min(a, v) for u, v in needs)

        return min(untested, key=lambda i: costs[i] / gain(probs[i], weights[i]))

    first = batched(lambda costs, weights, untested, score: untested.argmax(axis=1))
    mine = {"a": order, "b": greedy, "c": first}
    same = {"a": "cheapest-first", "b": "greedy", "c": "order(0, 1, 2, 3, 4)"}
    study = STUDY.replace(grid={"n": 5, "classes": 3, "weights": ["unit", "integer"]})
    ours, theirs = (
        rows(pipeline.run(study.replace(strategies=s), out=tmp_path / str(id(s))))
        for s in (mine, same)
    )
    for column in "exact_cost", "mc_cost":
        assert ours[column].to_list() == pytest.approx(theirs[column].to_list(), rel=1e-5)
    own_default = pipeline.evaluate(
        {"costs": [1, 2], "probs": [1, 1], "cuts": [1]},
        strategies=lambda costs, probs, cuts, weights=(1, 0): weights,
    )
    assert own_default["order"][0].to_list() == [1, 0]


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_weighted_study_goes_all_the_way_to_a_verified_release(tmp_path):
    run = pipeline.run(STUDY, out=tmp_path / "run")
    assert_shown_instances_give_the_rows(run)
    plain = pipeline.run(STUDY.replace(grid={"n": [3, 7], "classes": [2, 3]}), out=tmp_path / "b")
    assert rows(run).filter(weights="unit").equals(rows(plain))
    summary = pipeline.summarize(run, by=["weights", "classes"]).drop_nulls("proven")
    assert summary.filter(pl.col("weights") != "unit").select("classes", "strategy").rows() == [
        (2, "greedy"),
        (2, "dual-greedy"),
        (3, "greedy"),
    ]
    assert pipeline.summarize(run)["proven"].is_null().to_list() == [True, True, False, True]
    release = pipeline.release(run, out=tmp_path / "release")
    assert pipeline.verify(release, all_rows=True).problems == []
    assert "no bound holds for a round robin" in (release / "report.html").read_text()


@pytest.mark.slow
def test_odd_weights_of_a_family_given_ones_and_unreachable_cuts(tmp_path, caplog):
    def odd(rng, n):
        return {"weights": [1.5, *rng.choice([-1, 0, 0.5, 2], n - 1)]}

    grids = [{"n": 4, "classes": 3, "family": odd}, {"n": 3, "cuts": [4, 20], "weights": "integer"}]
    given = [ODD, ODD | {"cuts": [0.1, 0.2]}, ODD | {"weights": [2] * 6, "cuts": [3]}]
    for name, fields in ("a", {"grid": grids, "instances": 20}), ("b", {"given": given}):
        run = pipeline.run({"strategies": ["rr3", "dual-greedy"]} | fields, out=tmp_path / name)
        assert_shown_instances_give_the_rows(run)
        release = pipeline.release(run, out=tmp_path / f"{name}-release")
        assert pipeline.verify(release, all_rows=True, code=odd).problems == []
    assert "loses any cut" in caplog.text
    for drawn, words in (
        ({"weights": [0.333333, 1]}, "round"),
        ({"weights": [1, 2], "cuts": [4]}, "cuts"),
    ):
        grid = {"n": 2, "classes": 2, "family": lambda rng, n, drawn=drawn: drawn}
        with pytest.raises(RunError, match=words):
            pipeline.run(small(strategies="rr2", grid=grid), out=tmp_path / words)


@pytest.mark.slow
def test_an_old_run_gains_weighted_cells_and_stays_one_table(tmp_path):
    stored = shutil.copytree(DATA / "format-1", tmp_path / "stored")
    study, before = pipeline.load_study(stored / "release/study.toml"), rows(stored / "run")
    grids = [study.grid, {"n": 6, "classes": 3, "weights": "integer"}]
    run = pipeline.run(study.replace(grid=grids), out=stored / "run")
    assert rows(run).filter(~pl.col("cell").str.contains("weights")).equals(before)
    assert pipeline.scan_results(run).filter(weights="integer(1, 10)").collect().height == 10
    assert pipeline.verify(pipeline.release(run, out=tmp_path / "release"), all_rows=True).holds


@pytest.mark.slow
def test_a_hunt_searches_the_weights_and_its_certificate_binds_them(tmp_path):
    best = pipeline.hunt("rr2", n=3, max_weight=50, evaluations=40_000, out=tmp_path / "a")
    assert pipeline.certify(best).ratio > 10 and max(best.weights) <= 50 and best.format == 2
    fields = json.loads(best.to_json())
    assert not pipeline.certify(
        fields | {"weights": [2 * a for a in fields["weights"]], "ratio": 0}
    ).holds
    run = pipeline.run(STUDY, out=tmp_path / "run")
    options = {"n": 7, "max_weight": 3, "evaluations": 1, "start_from": run}
    worst = rows(run).filter(strategy="knapsack", n=7)["ratio"].max()
    assert pipeline.hunt("knapsack", **options, out=tmp_path / "b").ratio >= worst * 0.999


@pytest.mark.slow
def test_evaluate_gives_opt_for_twenty_items_and_reads_the_example():
    instance = as_instance(draw(1, n=20, cuts=[30, 60], weights="integer"), 0)
    found = pipeline.evaluate(instance, strategies=["greedy", "lower-bound"])
    assert found["baseline"][0] == "opt" and found["ratio"][1] < 1 < found["ratio"][0]
    (pesi,) = pipeline.load_instances(ROOT / "examples/pesi.csv", cuts=[2, 22, 42, 62])
    assert pipeline.evaluate(pesi, strategies="opt")["exact_cost"][0] == pytest.approx(
        8.94914077043348
    )


@pytest.mark.parametrize("heading", ["Points if present", "Points (0-3)", "Weight (points)", "PTS"])
def test_the_usual_headings_for_points_count(tmp_path, heading):
    (table := tmp_path / "t.csv").write_text(f"cost,p,{heading},weight (kg)\n1,.5,1,70\n2,.5,3,80")
    assert pipeline.load_instances(table, cuts=[3])[0].weights == (1, 3)
