"""The proven ratios: that they are shown, that they hold, and that they are tight."""

import hashlib
import math
import runpy
import shutil
from fractions import Fraction
from functools import cache

import numpy as np
import oracle
import pytest
from support import DATA, ROOT, plain, small, ssclass, twin

from ssclass import pipeline
from ssclass.schemas import Instance
from ssclass.workers.claims import tight_claims

PROVEN = {
    "rr2": 2,
    "rr3": 3,
    "rr3-weighted": 2 + math.sqrt(2),
    "round-robin(2, 3, 4)": 4.5,
    "round-robin(3, 1, 0)": 4,
    "round-robin(0, 1, 1)": None,
    "round-robin(1, 0, 1)": None,
    "local-search": 2,
    "opt-nonadaptive": 2,
    "thresholds": 2,
    "two-covers": 14,
    "verify-rr2": 2,
    "opt": None,
}
JUST_UNDER_1 = 1 - Fraction(1, 10**6)


def proven(run, **options):
    return dict(pipeline.summarize(run, **options).select("strategy", "proven").rows())


def test_a_summary_has_each_bound_and_names_the_papers(tmp_path):
    study = small(instances=5, strategies=list(PROVEN), grid={"n": 5, "classes": 5})
    assert proven(pipeline.run(study, out=tmp_path)) == PROVEN
    printed = " ".join(ssclass("summarize", tmp_path).stdout.split())
    assert "3.4143" in printed and "For rr2 and rr3, the paper proves 6." in printed
    assert "rr2 2 opt-verify 6, the paper's" in " ".join(ssclass("list").stdout.split())


def test_a_bound_is_shown_only_where_its_proof_applies(tmp_path):
    study = small(instances=5, strategies=["opt", "thresholds"], baseline="opt-verify")
    one_cut = pipeline.run(study.replace(grid={"n": 5, "classes": 2}), out=tmp_path / "one cut")
    assert proven(one_cut) == {"opt": 1.6404, "thresholds": 1}
    printed = " ".join(ssclass("summarize", one_cut.location).stdout.split())
    assert "For opt they hold against opt-verify." in printed
    grid = {"n": 5, "classes": 3, "weights": "integer"}
    study = study.replace(strategies=["opt", "rr2", "round-robin(2, 3, 4)"], grid=grid)
    assert set(proven(pipeline.run(study, out=tmp_path / "weights")).values()) == {None}


@pytest.mark.parametrize("seed", range(60))
def test_the_bounds_hold_against_enumeration(seed):
    instance = oracle.awkward(seed)
    optima = {"opt": oracle.opt(instance), "opt-verify": oracle.opt_verify(instance)}
    for name in PROVEN:
        if proven := plain(name).proven:
            bound = Fraction(proven.value(instance.n, instance.classes))
            assert twin(name, instance) <= bound * optima[proven.against]


@pytest.mark.parametrize(
    ("name", "zeros"),
    [
        ("rr2", [1]),
        ("verify-rr2", [1]),
        ("rr3", [JUST_UNDER_1] * 2),
        ("rr3-weighted", ["0.414213", JUST_UNDER_1, JUST_UNDER_1]),
        ("round-robin(3, 1, 0)", [Fraction(1, 10)] * 30),
    ],
)
def test_sure_zeros_beside_a_sure_one_reach_the_bound(name, zeros):
    instance = Instance(costs=[*zeros, 1], probs=[0] * len(zeros) + [1], cuts=[1])
    assert twin(name, instance) == pytest.approx(PROVEN[name], rel=1e-5)


@pytest.mark.parametrize("k", [1, 2, 5])
def test_the_family_that_is_bad_for_thresholds_costs_what_the_docs_say(k):
    instance = Instance(
        costs=[2, 2, 1], probs=[1, 0, 0.5], counts=[k, k, 2 * k], cuts=[k, 3 * k + 1]
    )
    assert twin("thresholds", instance) == 4 * k
    assert twin("opt", instance) <= 2 * k * (1 + Fraction(math.comb(2 * k, k), 4**k))


def test_the_example_of_the_clock_has_the_numbers_of_the_docs():
    instance = Instance(costs=[2, 3, 4, 5], probs=[0.2, 0.9, 0.5, 0.6], cuts=[2])
    page = (ROOT / "docs/mathematics/tight-ratios.md").read_text()
    for j, clock in enumerate(tight_claims.mean_clocks(instance, (1, 1))):
        best = oracle.best_tree(instance, lambda x, j=j: oracle.class_on(instance, x) == j)
        assert f"| {float(clock):g} | {float(best):g} |" in page


@pytest.mark.parametrize(("stated", "holds"), [("6.0", True), ("", True), ("1.5", False)])
def test_a_release_may_state_a_looser_bound_but_no_tighter_one(tmp_path, stated, holds):
    release = shutil.copytree(DATA / "format-2/release", tmp_path / "release")

    def rewrite(name, old, new):
        before = (release / name).read_bytes()
        assert old.encode() in before
        after = before.replace(old.encode(), new.encode())
        (release / name).write_bytes(after)
        return [hashlib.sha256(data).hexdigest() for data in (before, after)]

    of_summary = rewrite("summary.csv", ",6.0,", f",{stated},")
    rewrite("SHA256SUMS", *rewrite("datapackage.json", *of_summary))
    rewrite("SHA256SUMS", *of_summary)
    found = pipeline.verify(release)
    assert found.holds == holds
    assert holds or "proven is 1.5, but the best bound" in found.problems[0]


@pytest.mark.parametrize("seed", range(40))
def test_the_strategy_with_coins_is_within_31_16_on_average(seed):
    """Takes the mean over the coins from the example's own weights."""
    weights_of = runpy.run_path(ROOT / "examples/below_two.py")["weights_of"]
    instance = oracle.awkward(seed)
    costs = np.array([float(cost) or 1e-3 for cost, _ in instance.tests])
    probs = np.array([float(p) for _, p in instance.tests])

    @cache
    def to_come(untested, ones):
        cuts = [cut - ones for cut in instance.cuts if 0 < cut - ones <= len(untested)]
        if not cuts:
            return 0
        tests = sorted(untested)
        odds = weights_of(costs[tests], probs[tests], cuts) / costs[tests]
        after = [[to_come(untested - {test}, ones + x) for test in tests] for x in (0, 1)]
        paid = costs[tests] + (1 - probs[tests]) * after[0] + probs[tests] * after[1]
        return np.average(paid, weights=odds)

    paid = Instance(costs=costs, probs=probs, cuts=instance.cuts)
    assert to_come(frozenset(range(instance.n)), 0) <= 31 / 16 * oracle.opt_verify(paid)


def test_the_example_with_coins_runs_and_its_seed_matters():
    rule = f"{ROOT}/examples/below_two.py:rule(seed=[0, 1, 2])"
    ratios = pipeline.evaluate(ROOT / "examples/six-tests.json", strategies=rule)["ratio"]
    assert ratios.n_unique() == 3 and ratios.min() >= 1


@pytest.mark.parametrize(("total", "is_a_sum"), [(3, True), (5, True), (4, False), (7, False)])
def test_the_best_order_answers_subset_sum_as_the_docs_say(total, is_a_sum):
    h, k = Fraction(1, 10**5), 2
    items = [(1 - h**2 * a, Fraction(a * a, 2) - total * a) for a in (1, 2, 4)] + [(1, 1)]
    costs = [p + h**4 * d for p, d in items] + [1, 0]
    instance = Instance(costs=costs, probs=[p for p, _ in items] + [0, h**3], cuts=[k, 6])
    bracket = (twin("opt-nonadaptive", instance) - k - 2 * h**3) / h**4 + Fraction(total**2, 2)
    assert bracket == pytest.approx(0 if is_a_sum else 0.5, abs=0.01)
