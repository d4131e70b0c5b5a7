"""Where a strategy loses, against an enumeration, and the pictures that show it."""

import json
from fractions import Fraction
from itertools import combinations, product
from xml.etree import ElementTree

import numpy as np
import oracle
import pytest
from support import ROOT, ssclass, twin, wait_for

from ssclass import pipeline
from ssclass.pipeline.display import long_work
from ssclass.schemas import InputError, Instance

SIX = ROOT / "examples/six-tests.json"
SVG = "{http://www.w3.org/2000/svg}"


def least_to_come(instance, seen, first=None):
    """The best play after some outcomes, with a given first test or any."""
    if oracle.proves(instance, seen, seen):
        return 0
    return min(
        cost
        + (1 - p) * least_to_come(instance, seen | {test: 0})
        + p * least_to_come(instance, seen | {test: 1})
        for test, (cost, p) in enumerate(instance.tests)
        if test not in seen and first in (None, test)
    )


def outcomes_with_score(instance, tests, score):
    weights = oracle.weights(instance)
    for bits in product((0, 1), repeat=len(tests)):
        seen = dict(zip(tests, bits, strict=True))
        if float(sum(weights[test] * bit for test, bit in seen.items())) == score:
            return seen
    raise AssertionError(f"no outcomes of {tests} have the score {score}")


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["rr3", "random", "dual-greedy", "opt"])
@pytest.mark.parametrize("make", [oracle.awkward, oracle.weighted])
def test_each_loss_is_as_defined_and_they_add_up_exactly(make, strategy):
    for seed in range(20):
        instance = make(seed)
        losses = pipeline.explain(instance, strategy=strategy)
        whole = twin(strategy, instance) - oracle.opt(instance)
        assert sum(map(Fraction, losses["exact_loss"])) == whole
        assert losses["loss"].is_sorted(descending=True)
        for row in losses.to_dicts():
            seen = outcomes_with_score(instance, row["tested"], row["score"])
            least = least_to_come(instance, seen)
            assert least_to_come(instance, seen, row["best_move"]) == least
            excess = least_to_come(instance, seen, row["move"]) - least
            assert row["loss"] == pytest.approx(row["chance"] * float(excess))
            assert row["chance"] > 0 and (excess > 0) == (row["move"] != row["best_move"])


@pytest.mark.parametrize(
    "fields",
    [
        {"costs": [3, 1, 2], "probs": [0.2, 0.5, 0.9], "counts": [3, 4, 3], "cuts": [3, 7]},
        {"costs": list(range(1, 19)), "probs": [0.3, 0.5, 0.8] * 6, "cuts": [6, 11]},
        {"costs": list(range(1, 21)), "probs": [0.3, 0.8] * 10, "cuts": [9]},
    ],
    ids=["groups", "dominance", "formula"],
)
def test_the_losses_add_up_by_every_way_to_opt(fields):
    instance = Instance(**fields)
    losses = pipeline.explain(instance, strategy="random")
    assert sum(map(Fraction, losses["exact_loss"])) == twin("random", instance) - twin(
        "opt", instance
    )


def test_the_command_explains_a_certificate_and_refuses_what_makes_no_moves():
    record = ROOT / "examples/records/rr2.json"
    assert "The strategy costs 1 more than opt" in ssclass("explain", record).stdout
    assert json.loads(ssclass("explain", record, "--format", "json").stdout)[0]["loss"] == 1
    assert "--strategy" in ssclass("explain", SIX, code=2).stderr
    assert "no decision tree" in ssclass("explain", SIX, "--strategy", "verify", code=2).stderr
    large = {"costs": list(range(1, 71)), "probs": [0.5] * 70, "cuts": [20, 40]}
    with pytest.raises(InputError, match="out of reach"):
        pipeline.explain(large, strategy="rr2")


def texts(element):
    return [text.text for text in element.iter(f"{SVG}text")]


@pytest.mark.parametrize("strategy", ["rr2", "greedy", "opt"])
def test_a_picture_has_every_step_and_loss_in_boxes_that_do_not_overlap(strategy):
    tree = pipeline.decision_tree(SIX, strategy=strategy)
    picture = ElementTree.fromstring(tree._repr_svg_())
    words = texts(picture)
    assert words.count("yes") == words.count("no") == len(tree.steps)
    assert "cost 1, yes 55%" in words
    losses = [loss for loss in pipeline.explain(SIX, strategy=strategy)["loss"] if loss]
    marked = [word for word in words if word.startswith("loses")]
    assert sorted(marked) == sorted(f"loses {loss:.3g}" for loss in losses)
    frames = [group.find(f"{SVG}rect") for group in picture.iter(f"{SVG}g")]
    boxes = [[float(frame.get(key)) for key in ("x", "y", "width", "height")] for frame in frames]
    for (x, y, width, height), (u, v, other_width, other_height) in combinations(boxes, 2):
        assert x + width < u or u + other_width < x or y + height < v or v + other_height < y
    assert max(x + width for x, _, width, _ in boxes) < float(picture.get("width"))


def test_names_stay_text_and_several_trees_are_one_document(tmp_path):
    names = ["<script>&", "é\x07\uffff"]
    fields = {"names": names, "costs": [1, 2], "probs": [0.5, 0.5], "cuts": [1]}
    (tmp_path / "odd.json").write_text(json.dumps(fields))
    printed = ssclass("evaluate", tmp_path / "odd.json", "--tree", "svg", "--strategy", "rr2,opt")
    assert texts(ElementTree.fromstring(printed.stdout)).count("<script>&") == 2
    alone = pipeline.decision_tree({"costs": [1], "probs": [0.5], "cuts": []})
    assert "no test is needed" in alone.to_svg()


def test_a_tree_that_is_too_large_for_a_picture_is_refused():
    many = {"costs": [1], "probs": [0.5], "counts": [80], "cuts": [40]}
    with pytest.raises(InputError, match="a picture has room for at most 1,000"):
        pipeline.decision_tree(many, strategy="rr2").to_svg()


def test_evaluate_sets_apart_what_cannot_be_run_and_says_what_the_best_saves():
    rows = pipeline.evaluate(SIX)
    apart = {"verify", "verify-rr2", "opt-verify", "certificate", "lower-bound", "split-bound"}
    assert set(rows.filter(can_be_run=False)["strategy"]) == apart
    above, below = ssclass("evaluate", SIX).stdout.split("cannot be run")
    assert "verify" not in above and "greedy" not in below
    saving = 21 - float(oracle.opt(pipeline.load_instances(SIX)[0]))
    assert f"Taking every test costs 21. The best strategy, opt, saves {saving:.4g}" in below


@pytest.mark.parametrize("cuts", [[4], [3, 6], [2, 4, 6]])
def test_the_best_tree_of_eight_tests_fits_a_screen(cuts):
    rng = np.random.default_rng(len(cuts))
    fields = {"costs": rng.integers(1, 100, 8), "probs": rng.integers(5, 96, 8) / 100}
    picture = ElementTree.fromstring(pipeline.decision_tree(fields | {"cuts": cuts}).to_svg())
    assert int(picture.get("width")) <= 1920 and int(picture.get("height")) <= 1080


def test_a_tree_takes_as_many_tests_as_the_page_of_limits_says():
    def either(n):
        return {"costs": [1], "probs": [0.5], "counts": [n], "cuts": [1]}

    assert len(pipeline.decision_tree(either(500)).steps) == 500
    with pytest.raises(InputError, match="limit is 500 tests"):
        pipeline.decision_tree(either(501))


def test_long_work_says_where_it_is(monkeypatch):
    def waiting(costs, probs, cuts):
        wait_for(lambda: costs[0] == 1 or any("50% is done" in notice for notice in notices))
        return [0]

    notices = []
    monkeypatch.setattr(long_work.log, "warning", notices.append)
    monkeypatch.setattr(long_work, "_FIRST_PAUSE_SECONDS", 0.01)
    given = [{"costs": [cost], "probs": [0.5], "cuts": [1]} for cost in (1, 2)]
    pipeline.evaluate(given, strategies=waiting)
    assert any("on waiting. 50% is done" in notice for notice in notices)
