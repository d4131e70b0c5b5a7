"""Releases that carry the source of users' functions."""

import importlib
import shutil
import sys

import pytest
from support import ROOT, rows, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError

MINE = """
import os
from _keys import key

if os.environ.get("TRIPWIRE"):
    open(os.environ["TRIPWIRE"], "w").close()

def order(costs, probs, cuts, alpha=1):
    return key(costs, probs, alpha).argsort(kind="stable")

def draw(rng, n):
    return {"probs": rng.random(n)}
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/_keys.py").write_text("def key(c, p, alpha):\n    return c / p**alpha\n")
    (tmp_path / "work/my_own.py").write_text(MINE)
    return tmp_path / "work/my_own.py"


def run_with(folder, order, family="none"):
    grid = {"n": 5, "classes": 3, "family": family}
    study = small(strategies={"ours": order, "paper": "rr2"}, grid=grid, instances=20)
    return pipeline.run(study, out=folder / "run", workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("from_python", [False, True])
def test_the_study_file_runs_from_the_release_alone(tmp_path, mine, monkeypatch, from_python):
    with monkeypatch.context() as patch:
        if from_python:
            patch.syspath_prepend(mine.parent)
            module = importlib.import_module("my_own")
            run = run_with(tmp_path, module.order, module.draw)
            del sys.modules["my_own"], sys.modules["_keys"]
        else:
            run = run_with(tmp_path, f"{mine}:order(alpha=2)", f"{mine}:draw")
    release = tmp_path / "release"
    ssclass("release", run.location, "--out", release, "--source", "--code", mine)
    shutil.rmtree(mine.parent)
    assert (release / "my_own.py").read_text() == MINE

    monkeypatch.setenv("TRIPWIRE", str(tmp_path / "tripped"))
    unchecked = pipeline.verify(release, workers=1)
    assert unchecked.holds and unchecked.needs_code and not (tmp_path / "tripped").exists()
    checked = pipeline.verify(release, code=release / "my_own.py", all_rows=True, workers=1)
    assert checked.holds and not checked.needs_code and (tmp_path / "tripped").exists()

    again = pipeline.run(release / "study.toml", out=tmp_path / "again", workers=1)
    assert rows(again).equals(rows(run))
    (release / "_keys.py").write_text("")
    assert not pipeline.verify(release, workers=1).holds


@pytest.mark.slow
def test_no_source_goes_in_unasked_and_none_that_would_not_run(tmp_path, mine):
    run = run_with(tmp_path, f"{mine}:order")
    assert not list(pipeline.release(run, out=tmp_path / "plain", code=mine).glob("*.py"))
    with pytest.raises(InputError, match="pass the file that defines it"):
        pipeline.release(run, out=tmp_path / "out", source=True)
    mine.write_text(MINE + "\nDATA = open(__file__.replace('.py', '.txt')).read()\n")
    mine.with_suffix(".txt").write_text("1")
    with pytest.raises(InputError, match="would not run from the release"):
        pipeline.release(run, out=tmp_path / "out", source=True, code=mine)
    mine.write_text(MINE.replace("alpha=1", "alpha=3"))
    with pytest.raises(InputError, match="has been edited"):
        pipeline.release(run, out=tmp_path / "out", source=True, code=mine)
    assert not (tmp_path / "out").exists()


def test_the_source_of_a_typed_certificate_goes_in_too(tmp_path):
    conjectures = ROOT / "examples" / "conjectures.py"
    claim = {"costs": [1, 9], "probs": [1, 0], "cuts": [1], "ratio": 5, "against": "opt"}
    claim["strategy"] = "conjectures.py:half_of_all"
    options = {"source": True, "code": conjectures, "certificates": [claim]}
    release = pipeline.release(run_with(tmp_path, "rr3"), out=tmp_path / "out", **options)
    outcome = pipeline.verify(release, code=release / "conjectures.py", workers=1)
    assert "certificate-00.json holds in exact arithmetic" in outcome.checked
