"""The families that grow out of a result in groups."""

import math
import re
from fractions import Fraction
from itertools import product

import pytest
from support import ROOT

from ssclass import pipeline
from ssclass.pipeline.hunts.certifying import as_certificate
from ssclass.schemas import InputError, Instance
from ssclass.schemas.stored.hunt import Question
from ssclass.workers.hunts import doubling
from ssclass.workers.hunts.objective import Objective
from ssclass.workers.hunts.space import Space
from ssclass.workers.strategies.registry import built_in


def space_of(record, **held):
    sides = {"strategy": record.strategy, "against": record.against}
    question = Question(**sides, n=record.n, groups=len(record.costs), **held)
    return Space(question, Objective(*map(built_in, sides.values())))


def record(name):
    return as_certificate(ROOT / "examples" / "records" / f"{name}.json")


def value(text, k):
    """Reads an expression of the sentence as a person would."""
    exact = re.sub(r"\d[\d.]*(e-\d+)?", lambda number: f"F('{number[0]}')", text)
    return eval(exact.replace(")k", ")*k"), {"F": Fraction, "k": k})


def read(sentence, k):
    groups, cuts, *setup = sentence.removeprefix("For k = 1, 2, ...: ").rstrip(".").split("; ")
    pattern = r"(\S+) tests? of cost (\S+)(?: and weight (\d+))? with p = (.+)"
    rows = [re.fullmatch(pattern, group).groups() for group in groups.split(", ")]
    counts, costs, weights, probs = zip(*rows, strict=True)
    return Instance(
        counts=[int(value(count, k)) for count in counts],
        costs=[value(cost, k) for cost in costs],
        probs=[value(p, k) for p in probs],
        weights=weights if weights[0] else None,
        cuts=[value(cut, k) for cut in cuts.split(" ", 2)[2].split(", ")],
        setup=setup[0].split()[-1] if setup else 0,
    )


@pytest.mark.parametrize("more", [{}, {"weights": [2, 1, 3]}, {"setup": "1/3"}])
def test_the_sentence_says_what_is_computed(more):
    first = Instance(
        costs=[3, "2/7", 0], probs=[0.2, 1, "1/3"], counts=[4, 1, 2], cuts=[2, 6], **more
    )
    question = Question(strategy="rr2", n=7, setup="search" if first.setup else None)
    checked = 0
    for one, other, cut in product(doubling.GroupWay, doubling.GroupWay, doubling.CutWay):
        ways = (one, other, one), (doubling.CutWay.STAYS, cut)
        family = doubling.Family(question, first, *ways)
        assert family.member(1) == first
        try:
            member = family.member(3)
        except InputError:
            continue
        assert read(family.text, 3) == member
        checked += 1
    assert checked > 80


@pytest.mark.slow
def test_plain_doubling_agrees_with_evaluate():
    first = record("gap-unit-costs")
    space = space_of(first, unit_costs=True)
    ratios = doubling.ratios_by_k(space, doubling.families(space, first)[0])
    assert list(ratios)[:3] == [1, 2, 4]
    for k in 1, 2, 4:
        scaled = {"counts": [k * count for count in first.counts], "cuts": [k * first.cuts[0]]}
        instance = Instance(costs=first.costs, probs=first.probs, **scaled)
        wanted = pipeline.evaluate(instance, strategies=first.strategy)["ratio"].item()
        assert ratios[k] == pytest.approx(wanted, rel=1e-12)


@pytest.mark.slow
def test_the_family_keeps_to_what_the_question_holds():
    first = record("gap-unit-costs")
    space = space_of(first, unit_costs=True, cuts="majority")
    for family in doubling.families(space, first):
        member = family.member(4)
        assert set(member.costs) == {1} and member.cuts == (member.n // 2 + 1,)


@pytest.mark.parametrize(
    ("ratio_at", "limit"),
    [
        (lambda k: 2 - 1 / k, 2),
        (lambda k: 1 + 1 / math.sqrt(k), 1),
        (lambda k: 1.25, 1.25),
        (lambda k: 1 + math.log(k), None),
        (lambda k: k, None),
        (lambda k: 2 + (k in (2, 8)), None),
    ],
)
def test_a_limit_is_guessed_only_where_the_ratios_settle(ratio_at, limit):
    assert doubling.guess_limit([ratio_at(k) for k in (1, 2, 4, 8)]) == pytest.approx(limit)
    assert doubling.guess_limit([ratio_at(k) for k in (1, 2)]) is None
