import json
from fractions import Fraction

import oracle
import pytest
from support import DATA, ssclass
from typer.testing import CliRunner

from ssclass import pipeline
from ssclass.pipeline.cli import app
from ssclass.schemas import InputError, Instance
from ssclass.workers.claims import cases, listing
from ssclass.workers.exact import orders, rules


@pytest.mark.slow
def test_every_claim_holds_and_its_tightest_instance_reproduces():
    findings = pipeline.audit(count=30, seed=1)
    assert findings["claim"].to_list() == list(listing.CLAIMS) and not findings["violated"].any()
    assert findings.filter(claim="Discussion")["tightest"].item() > 1
    for row in findings.to_dicts():
        again = pipeline.audit(Instance(**json.loads(row["instance"])))
        assert again.filter(claim=row["claim"])["tightest"].item() == row["tightest"]


@pytest.mark.slow
def test_the_claims_hold_on_awkward_instances():
    assert not pipeline.audit(oracle.awkward(seed) for seed in range(80))["violated"].any()


def test_a_file_is_audited():
    text = ssclass("audit", DATA / "worked.json").stdout
    assert text.count(" holds\n") == len(listing.CLAIMS) - 1 and '"name":"' in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "caught"),
    [
        ("rr3", {"Lemma 5", "Lemma 5 by outcome", "Theorem 1", "rr3 within 3"}),
        ("rr3_weighted", {"rr3-weighted"}),
        (
            "rr2",
            {"Lemma 7", "Corollary 1", "V'", "Theorem 2", "rr2 within 2", "verify-rr2 within 2"},
        ),
        ("cheapest_first", {"Lemma 1"}),
        (
            "ones_first",
            {"Lemma 4", "Lemma 6", "The heads", "The clock", "The prefixes", "thresholds within 2"},
        ),
    ],
)
def test_a_broken_strategy_is_caught(monkeypatch, name, caught):
    right = getattr(orders, name)
    monkeypatch.setattr(orders, name, lambda instance: right(instance)[::-1])
    done = CliRunner().invoke(app, ["audit", "--instances", "25", "--format", "json"])
    assert done.exit_code == 1
    assert caught <= {row["claim"] for row in json.loads(done.stdout) if row["violated"]}


def test_the_counterexample_is_what_enumeration_gives():
    instance = Instance(costs=[2, 3], probs=[0.5, 0.6], cuts=[1, 2])
    # Score 1 is (1, 0) with chance 0.2 or (0, 1) with chance 0.3. P1 is [0, 1].
    by_ratio, other = (
        2 * Fraction("0.2") + 5 * Fraction("0.3"),
        5 * Fraction("0.2") + Fraction("0.9"),
    )
    remarks = (case for case in listing.cases(instance) if case.claim == "Discussion")
    (case,) = (case for case in remarks if case.where.startswith("score 1,"))
    assert (case.cost, case.against) == (by_ratio, min(by_ratio, other))


def test_a_large_instance_is_refused():
    with pytest.raises(InputError, match="handles at most 14"):
        pipeline.audit(Instance(costs=[1], probs=[0.5], counts=[15], cuts=[3]))


def test_a_rule_that_leaves_the_prefixes_is_caught(monkeypatch):
    monkeypatch.setattr(rules, "thresholds", lambda _: lambda untested, _: min(untested))
    findings = pipeline.audit(Instance(costs=[9, 1], probs=[0.5, 0.5], cuts=[1]))
    assert "Within the prefixes" in findings.filter("violated")["claim"]


@pytest.mark.parametrize("seed", range(30))
def test_the_costs_by_class_are_what_enumeration_gives(seed):
    instance = oracle.awkward(seed)
    order = orders.rr2(instance)
    wanted = [0] * instance.classes
    for x, chance in oracle.outcomes(instance):
        paid = oracle.price(instance, oracle.follow(instance, x, order))
        wanted[oracle.class_on(instance, x)] += chance * paid
    assert cases.class_costs(instance, order) == wanted
