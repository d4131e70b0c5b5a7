"""scripts/prove. All but the first test need Coq."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT

needs_coq = pytest.mark.skipif(not shutil.which("coqc"), reason="Coq is not installed")


def prove(*folder):
    command = [sys.executable, ROOT / "scripts/check_proof.py", *folder]
    return subprocess.run(command, capture_output=True, text=True)


def test_without_coq_it_says_what_to_install(tmp_path):
    command = [shutil.which("bash"), ROOT / "scripts/prove"]
    done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 2 and "apt install coq" in done.stderr


@needs_coq
@pytest.mark.slow
def test_the_proofs_hold_and_are_about_our_strategies():
    done = prove()
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Closed under the global context") == 5 and "agree" in done.stdout


@needs_coq
@pytest.mark.slow
def test_a_lemma_that_is_only_admitted_is_noticed(tmp_path):
    copy = shutil.copytree(ROOT / "docs/mathematics/coq", tmp_path / "coq")
    text = (copy / "Basics.v").read_text()
    (copy / "Basics.v").write_text(text.replace("Proof. apply seq_NoDup. Qed.", "Admitted."))
    done = prove(copy)
    assert done.returncode == 1 and "tests_NoDup" in done.stdout and "assumes" in done.stderr
