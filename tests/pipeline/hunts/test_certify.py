import json
import subprocess
import sys
from fractions import Fraction
from math import isqrt

import oracle
import pytest
from support import ssclass

from ssclass import pipeline
from ssclass.pipeline.hunts.certifying import make_certificate
from ssclass.pipeline.inputs.strategies import resolve
from ssclass.schemas import Certificate, InputError, Instance
from ssclass.workers.hunts.objective import Objective

# The two zeros settle the class for 11, but RR pays for both ones as well.
BAD = {"costs": [10, 10, 1, 10], "probs": [1, 1, 0, 0], "cuts": [3]}
CLAIM = BAD | {"strategy": "rr3", "against": "opt", "ratio": 2.8}


def write(folder, fields):
    (folder / "claim.json").write_text(json.dumps(fields))
    return folder / "claim.json"


def test_the_ratio_is_printed_as_a_decimal_and_a_fraction(tmp_path):
    printed = ssclass("certify", write(tmp_path, CLAIM)).stdout
    assert "2.81818181818181 = 31/11" in printed and "holds" in printed
    assert "rr3" in ssclass("evaluate", tmp_path / "claim.json").stdout


def test_one_false_certificate_among_several_fails_the_command(tmp_path):
    write(tmp_path, CLAIM | {"ratio": 3}).rename(tmp_path / "best.json")
    printed = ssclass("certify", tmp_path, write(tmp_path, CLAIM), code=1).stdout
    assert printed.index("FAILED") < printed.index("holds")


@pytest.mark.parametrize("seed", range(20))
def test_the_ratio_is_that_of_an_enumeration(seed):
    instance = oracle.awkward(seed, least=2)
    claim = Certificate(**instance.model_dump(), strategy="opt-nonadaptive", against="opt", ratio=1)
    verdict = pipeline.certify(claim)
    assert verdict.cost == oracle.opt_nonadaptive(instance)
    assert verdict.against_cost == oracle.opt(instance) and verdict.holds


@pytest.mark.parametrize(("ratio", "holds"), [("31/11", True), ("2.818181818181818182", False)])
def test_a_claim_that_is_too_high_by_any_amount_fails(tmp_path, ratio, holds):
    printed = ssclass("certify", write(tmp_path, CLAIM | {"ratio": ratio}), code=1 - holds).stdout
    assert ("FAILED" in printed) != holds


@pytest.mark.parametrize("change", [{"costs": [10, 10, 2, 10]}, {"costs": [20, 20, 1, 20]}])
def test_an_altered_instance_fails_even_if_it_is_worse(tmp_path, change):
    fields = json.loads(
        make_certificate(Instance(**BAD), Objective(*resolve(["rr3", "opt"]))).certificate.to_json()
    )
    assert pipeline.certify(write(tmp_path, fields)).holds
    assert not pipeline.certify(write(tmp_path, fields | change)).holds


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ratio": float("nan")}, "ratio: 'NaN' is not a finite number"),
        ({"probs": [1, 1, 0, float("nan")]}, r"probs\[3\]"),
        ({"format": 99, "costs": "another way"}, "format 99 is newer"),
        ({"against": "best"}, "unknown strategy"),
        ({"costs": list(range(44)), "probs": [0.5] * 44, "cuts": [3, 9]}, "out of reach"),
    ],
)
def test_a_bad_certificate_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        pipeline.certify(write(tmp_path, CLAIM | change))


def test_null_claims_an_infinite_ratio():
    free = {"costs": [0, 1], "probs": [1, 0.5], "cuts": [1], "strategy": "zeros-first"}
    assert pipeline.certify(Certificate(**CLAIM | free | {"ratio": None})).holds
    assert not pipeline.certify(Certificate(**CLAIM | {"ratio": None})).holds


def test_the_root_of_two_is_compared_exactly():
    def ratio(cheap):
        """Pc gets a second test before P1's sure one just if 1 + cheap is below sqrt 2."""
        tests = {"costs": [cheap, 1, 1, 1], "probs": [0, 0, 0, 1], "cuts": [1]}
        return pipeline.certify(Certificate(**CLAIM | tests | {"strategy": "rr3-weighted"})).ratio

    below = Fraction(isqrt(2 * 10**60), 10**30) - 1
    above = below + Fraction(1, 10**30)
    assert (ratio(below), ratio(above)) == (3 + below, 2 + above)


@pytest.mark.parametrize("name", ["{}/own.py:f", "own.py:f", "../own.py:f", "own:f"])
def test_a_certificate_cannot_make_code_run(tmp_path, name):
    (tmp_path / "own.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w')\ndef f(costs, probs, cuts): return range(4)"
    )
    path = write(tmp_path, CLAIM | {"strategy": name.format(tmp_path)})
    assert "--code" in ssclass("certify", path, code=2, cwd=tmp_path).stderr
    assert not (tmp_path / "ran").exists()


def test_code_that_the_user_passes_must_be_the_certificates(tmp_path):
    (tmp_path / "own.py").write_text("def f(costs, probs, cuts): return range(4)")
    claim = CLAIM | {"strategy": "own.py:f"}
    assert (
        "31/11" in ssclass("certify", write(tmp_path, claim), "--code", tmp_path / "own.py").stdout
    )
    with pytest.raises(InputError, match="not the file"):
        path = write(tmp_path, claim | {"code": {"own.py:f": "0" * 64}})
        pipeline.certify(path, code=tmp_path / "own.py")


@pytest.mark.slow
def test_certifying_loads_no_kernel(tmp_path):
    script = f"""
import sys
from ssclass import pipeline
assert pipeline.certify({str(write(tmp_path, CLAIM))!r}).holds and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
