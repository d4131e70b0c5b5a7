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


@pytest.mark.parametrize(("shown", "name"), TABLE)
def test_a_record_holds_in_exact_arithmetic_and_in_the_kernels(shown, name):
    verdict = pipeline.certify(ROOT / "examples" / "records" / name)
    claim = verdict.certificate
    assert verdict.holds and 0 <= verdict.ratio - Fraction(shown) < 1e-4
    ratio = fast(claim.strategy, claim) / fast(claim.against, claim)
    assert ratio == pytest.approx(float(verdict.ratio), rel=1e-12)
