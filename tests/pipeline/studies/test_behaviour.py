"""Users' functions are judged by what they do, and loaded afresh for each run."""

import functools
import os
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from support import ROOT, contents, rows, small, ssclass, study_file

from ssclass import pipeline
from ssclass.pipeline.display import slowness
from ssclass.schemas import InputError

SIX = ROOT / "examples/six-tests.json"
ALPHA = 0.0
FROM_THE_ENVIRONMENT = """
import os
def alpha():
    return float(os.environ.get("ALPHA", 0))
def f(costs, probs, cuts):
    return (costs / probs ** alpha()).argsort(kind="stable")
def draw(rng, n):
    return {"probs": rng.random(n) ** (1 + alpha())}
"""


def ratios(strategy, out, **options):
    study = small(strategies={"mine": strategy}, instances=30)
    return rows(pipeline.run(study, out=out, **options))["ratio"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["rows", "summary"])
@pytest.mark.parametrize("role", ["strategy", "baseline", "family"])
def test_an_edit_that_no_hash_sees_is_refused_until_it_is_redone(role, keep, tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(FROM_THE_ENVIRONMENT)
    name = f"{tmp_path}/own.py:{'draw' if role == 'family' else 'f'}"
    changes = {
        "strategy": {"strategies": ["rr2", name]},
        "baseline": {"baseline": name},
        "family": {"grid": {"n": 5, "classes": 2, "family": name}},
    }
    study = small(instances=20, keep=keep, **changes[role])
    out = tmp_path / "run"
    pipeline.run(study, out=out)
    before = contents(out)
    monkeypatch.setenv("ALPHA", "5")
    for options in {}, {"instances": 40}, {"accept": name}:
        with pytest.raises(InputError, match=r"own\.py.*instance \d+ of cell.*--redo"):
            pipeline.run(study, out=out, **options)
    assert contents(out) == before
    redone = pipeline.run(study, out=out, instances=40, redo=name)
    fresh = pipeline.run(study, out=tmp_path / "fresh", instances=40)
    assert pipeline.summarize(redone).equals(pipeline.summarize(fresh))


@pytest.mark.slow
def test_a_changed_hash_is_accepted_if_the_sample_agrees(tmp_path):
    own = tmp_path / "own.py"
    own.write_text("def f(costs, probs, cuts): return costs.argsort(kind='stable')")
    command = "run", study_file(tmp_path, strategies=["rr2", "own.py:f"]), "--out", tmp_path / "run"
    ssclass(*command)
    before = rows(tmp_path / "run")
    for factor in 2, 4:
        own.write_text(
            f"def f(costs, probs, cuts): return ({factor} * costs).argsort(kind='stable')"
        )
        assert "--accept 'own.py:f'" in ssclass(*command, code=2).stderr
        ssclass(*command, "--accept", "own.py:f")
        assert rows(tmp_path / "run").equals(before)
    ssclass(*command, "--instances", 300)
    release = pipeline.release(tmp_path / "run", out=tmp_path / "release")
    assert pipeline.verify(release, all_rows=True, code=own).rows_recomputed == 1200

    own.write_text("def f(costs, probs, cuts): return probs.argsort(kind='stable')")
    grown = *command, "--instances", 300
    assert "another cost" in ssclass(*grown, "--accept", "own.py:f", code=2).stderr
    assert "one of your own functions" in ssclass(*grown, "--accept", "rr2", code=2).stderr
    ssclass(*grown, "--redo", "own.py:f")
    assert not rows(tmp_path / "run").filter(instance=0).equals(before.filter(instance=0))


class Power:
    def __call__(self, costs, probs, cuts):
        return (costs / probs**ALPHA).argsort(kind="stable")


@numba.njit
def key(costs, probs):
    return costs / probs**ALPHA


def with_a_compiled_helper(costs, probs, cuts):
    return key(costs, probs).argsort(kind="stable")


@numba.njit
def all_compiled(costs, probs, cuts, untested, ones):
    keys = key(costs, probs)
    best = untested[0]
    for test in untested:
        best = test if keys[test] < keys[best] else best
    return best


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [Power(), with_a_compiled_helper, all_compiled])
def test_classes_and_compiled_code_see_todays_globals(strategy, tmp_path, monkeypatch):
    method = Power.__call__
    key(np.ones(1), np.ones(1))
    for alpha, same in (0.0, "cheapest-first"), (1.0, "ones-first"):
        monkeypatch.setitem(globals(), "ALPHA", alpha)
        wanted = pytest.approx(ratios(same, tmp_path / same), rel=1e-12)
        assert ratios(strategy, tmp_path / f"{alpha}") == wanted
        assert pipeline.evaluate(SIX, strategies=strategy, baseline=same)["ratio"].item() == 1
    assert Power.__call__ is method


STEADY = {
    "a jitclass": """
from numba.experimental import jitclass
@jitclass
class Scorer:
    alpha: float
    def __init__(self, alpha):
        self.alpha = alpha
def f(costs, probs, cuts):
    return (costs * Scorer(1.0).alpha).argsort(kind="stable")
""",
    "its resolved folder": """
from pathlib import Path
HERE = Path(__file__).resolve().parent
def f(costs, probs, cuts):
    return (costs * HERE.exists()).argsort(kind="stable")
""",
    "standard output": """
import sys
def f(costs, probs, cuts, out=sys.stdout):
    return costs.argsort(kind="stable")
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("uses", STEADY)
def test_an_unedited_function_resumes_from_another_process_and_folder(uses, tmp_path):
    (tmp_path / "own.py").write_text(STEADY[uses])
    (tmp_path / "notes").mkdir()
    study_file(tmp_path, instances=5, strategies=["own.py:f"])
    ssclass("run", "study.toml", "--out", "run", cwd=tmp_path)
    ssclass("run", "../study.toml", "--out", "../run", cwd=tmp_path / "notes", env={})


@pytest.mark.slow
def test_a_jitclass_from_python_can_travel(tmp_path):
    scope = {"__name__": "__main__"}
    exec(STEADY["a jitclass"], scope)
    assert ratios(scope["f"], tmp_path / "run") == ratios("cheapest-first", tmp_path / "pc")


@pytest.mark.slow
def test_moving_an_import_to_another_cell_is_no_edit(tmp_path):
    from IPython.core.interactiveshell import InteractiveShell

    definition = "def f(costs, probs, cuts):\n    return np.argsort(costs, kind='stable')\n"
    shell = InteractiveShell(user_module=type(os)("notebook"))
    answers = []
    for cell in "import numpy as np\n" + definition, definition:
        shell.run_cell(cell, store_history=False)
        answers.append(ratios(shell.user_ns["f"], tmp_path / "run"))
    assert answers[0] == answers[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["def f(costs, probs, cuts)", "def f(costs, probs, cuts, untested, ones)"]
)
def test_a_seed_from_hash_is_named_and_refused(line, tmp_path):
    answer = "rng.choice(untested)" if "ones" in line else "rng.permutation(len(costs))"
    (tmp_path / "own.py").write_text(
        f"import numpy as np\n{line}:\n"
        f"    rng = np.random.default_rng(abs(hash(costs.tobytes())))\n    return {answer}"
    )
    study = study_file(tmp_path, instances=9, strategies=["own.py:f"])
    message = ssclass("run", study, "--out", tmp_path / "run", code=1).stderr
    assert "own.py:f gave different answers" in message and "hash()" in message


@pytest.mark.slow
def test_a_sort_that_depends_on_the_processor_gets_a_notice(tmp_path, caplog):
    def unstable(costs, probs, cuts):
        return costs.argsort()

    ties = np.arange(40.0) % 3
    if (ties.argsort() == ties.astype(np.float16).astype(object).argsort()).all():
        pytest.skip("NumPy sorts without vector instructions on this processor")
    grid = {"n": 40, "classes": 2, "costs": ["uniform", "integer(1, 3)"]}
    assert pipeline.run(small(strategies=unstable, instances=9, grid=grid), out=tmp_path).complete
    assert 'kind="stable"' in caplog.text


def test_an_order_may_be_any_iterable_but_a_set():
    orders = {
        "reversed": lambda costs, probs, cuts: reversed(range(6)),
        "map": lambda costs, probs, cuts: map(int, "543210"),
        "keys": lambda costs, probs, cuts: dict.fromkeys([5, 4, 3, 2, 1, 0]).keys(),
    }
    table = pipeline.evaluate(SIX, strategies=orders, baseline=[5, 4, 3, 2, 1, 0])
    assert table["ratio"].to_list() == [1, 1, 1]
    with pytest.raises(RuntimeError, match="must return whole numbers"):
        pipeline.evaluate(SIX, strategies=lambda costs, probs, cuts: set(range(6)))


def test_a_file_that_changes_folder_moves_only_itself(tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/order.txt").write_text("5 4 3 2 1 0")
    (tmp_path / "code/first.py").write_text(
        "import os\nos.chdir(os.path.dirname(__file__))\n"
        "def f(costs, probs, cuts): return map(int, open('order.txt').read().split())"
    )
    (tmp_path / "code/second.py").write_text("def f(costs, probs, cuts): return range(5, -1, -1)")
    monkeypatch.chdir(tmp_path)
    table = pipeline.evaluate(SIX, strategies="code/first.py:f", baseline="code/second.py:f")
    assert table["ratio"].item() == 1 and Path.cwd() == tmp_path


def slow(costs, probs, cuts):
    time.sleep(0.002)
    return range(len(costs))


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
@pytest.mark.parametrize("minutes", [0.005, 2])
def test_a_function_that_will_take_minutes_gets_advice(minutes, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(slowness, "_MINUTES", minutes)
    pipeline.run(small(strategies=slow, instances=100), out=tmp_path)
    arrays = {"costs": np.ones((200, 3)), "probs": [0.5] * 3, "cuts": [1]}
    pipeline.evaluate(arrays, strategies=slow)
    assert caplog.text.count("@numba.njit") == (2 if minutes < 1 else 0)


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
@pytest.mark.parametrize("is_in_a_file", [False, True])
def test_each_run_loads_a_function_afresh(is_in_a_file, tmp_path):
    data = tmp_path / "alpha.txt"

    @functools.cache
    def alpha():
        return float(data.read_text())

    def power(costs, probs, cuts):
        return (costs / probs ** alpha()).argsort(kind="stable")

    if is_in_a_file:
        (tmp_path / "own.py").write_text(
            "import functools\n@functools.cache\n"
            f"def alpha(): return float(open({str(data)!r}).read())\n"
            "def f(costs, probs, cuts): return (costs / probs ** alpha()).argsort(kind='stable')"
        )
    strategy = f"{tmp_path}/own.py:f" if is_in_a_file else power
    data.write_text("0")
    assert ratios(strategy, tmp_path / "run") == ratios("cheapest-first", tmp_path / "pc")
    data.write_text("1")
    assert ratios(strategy, tmp_path / "run", redo="mine") == ratios("ones-first", tmp_path / "p1")
