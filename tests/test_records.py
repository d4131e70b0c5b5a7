import re
from fractions import Fraction

import pytest
from support import ROOT, fast

from ssclass import pipeline

RECORDS = sorted((ROOT / "examples" / "records").glob("*.json"))
TABLE = re.findall(
    r"\[([\d.]+)\]\(\.\./examples/records/(.+?)\)", (ROOT / "docs/records.md").read_text()
)


def test_the_docs_list_every_record():
    assert sorted(name for _, name in TABLE) == [path.name for path in RECORDS] != []


@pytest.mark.slow
@pytest.mark.parametrize(("shown", "name"), TABLE)
def test_a_record_holds_in_exact_arithmetic_and_in_the_kernels(shown, name):
    verdict = pipeline.certify(ROOT / "examples" / "records" / name)
    claim = verdict.certificate
    assert verdict.holds and 0 <= verdict.ratio - Fraction(shown) < 1e-4
    ratio = fast(claim.strategy, claim) / fast(claim.against, claim)
    assert ratio == pytest.approx(float(verdict.ratio), rel=1e-12)


@pytest.mark.slow
def test_no_choice_of_the_cut_escapes_the_tight_family():
    k = 12
    family = {
        "costs": [2, 2, 1.001],
        "probs": [1, 0, 0.5],
        "counts": [k, k, 2 * k],
        "cuts": [k, 3 * k + 1],
    }
    rules = ["thresholds", f"{ROOT}/examples/cuts.py:shared"]
    assert pipeline.evaluate(family, strategies=rules)["exact_cost"].to_list() == [4 * k] * 2


@pytest.mark.slow
def test_the_instance_of_40_tests_in_rounds_has_the_ratio_of_the_docs():
    instance = {
        "costs": [67340, 10000, 68135, 9997],
        "probs": [1, 0.85322, 0, 1],
        "counts": [1, 19, 1, 19],
        "cuts": [40],
        "setup": 23000,
    }
    assert 2.371 < pipeline.evaluate(instance, strategies="rr2")["ratio"][0] < 2.372
