"""What counts as an edit, and redoing what was edited."""

import subprocess
import sys

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from support import contents, rows, small, ssclass, study_file

from ssclass import pipeline
from ssclass.pipeline.inputs.strategies import resolve_one
from ssclass.pipeline.studies.shards import ShardJob
from ssclass.schemas import InputError
from ssclass.workers import kernels

FILES = {
    "own.py": """
import functools, pathlib
import numpy as np
import helper
SCALE, UNUSED = np.array([1.0]), 5
DATA = int(pathlib.Path(__file__).with_name("data.txt").read_text())

class Key:
    shift = 0
    def of(self, costs):
        return costs + self.shift

@functools.cache
def exponent(n, default=1):
    return default

def make(weight):
    def f(costs, probs, cuts):
        'Words.'
        keys = Key().of(costs) * SCALE * DATA / helper.chance(probs) ** exponent(len(costs))
        return np.argsort(keys + weight * probs, kind="stable")
    return f

f = make(0)
""",
    "helper.py": "def chance(p):\n    return p\n\ndef other():\n    return 1\n",
    "data.txt": "1",
}


@pytest.fixture
def edit(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def edit(name, old, new):
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))

    return edit


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        ("own.py", "keys + weight", "keys - weight"),
        ("own.py", "make(0)", "make(3)"),
        ("own.py", "[1.0]", "[-1.0]"),
        ("own.py", "shift = 0", "shift = 9"),
        ("own.py", "costs + self", "costs - self"),
        ("own.py", "default=1", "default=2"),
        ("own.py", "f = make", "SCALE[0] = -1\nf = make"),
        ("helper.py", "return p", "return 1 - p"),
        ("data.txt", "1", "-1"),
    ],
)
def test_an_edit_is_refused_by_name_and_redo_ends_in_a_fresh_runs_rows(tmp_path, edit, change):
    study, out = small(strategies=[f"{tmp_path}/own.py:f", "rr2"], instances=20), tmp_path / "run"
    before = contents(out) if pipeline.run(study, out=out) else None
    edit(*change)
    with pytest.raises(InputError, match=r"own\.py:f: .*edited.*--redo 'own\.py:f'"):
        pipeline.run(study, out=out, instances=30)
    assert contents(out) == before
    pipeline.run(study, out=out, instances=30, redo="own.py:f")
    fresh = pipeline.run(study, out=tmp_path / "fresh", instances=30)
    assert_frame_equal(rows(out), rows(fresh), check_exact=True)
    assert pipeline.status(out).complete and pipeline.run(study, out=out, instances=31).complete


@pytest.mark.slow
def test_comments_layout_unused_code_and_a_move_are_no_edit(tmp_path, edit):
    pipeline.run(small(strategies=f"{tmp_path}/own.py:f", instances=5), out=tmp_path / "run")
    edit("own.py", "import helper", "import helper, math\n# A note\ndef new(): return math.pi\n")
    edit("own.py", "'Words.'", "'Other words.'\n\n")
    edit("own.py", ", 5", ", 6")
    edit("helper.py", "return 1", "return 2")
    (moved := tmp_path / "moved").mkdir()
    for name in FILES:
        (tmp_path / name).rename(moved / name)
    assert pipeline.run(small(strategies=f"{moved}/own.py:f"), out=tmp_path / "run").complete


def test_an_edit_to_an_installed_module_is_noticed(tmp_path, edit, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "helper.py").rename(tmp_path / "lib/helper.py")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    study = small(strategies=f"{tmp_path}/own.py:f", instances=5)
    pipeline.run(study, out=tmp_path / "run")
    edit("lib/helper.py", "return p", "return 1 - p")
    with pytest.raises(InputError, match=r"helper\.py, which has been edited since"):
        pipeline.run(study, out=tmp_path / "run", instances=9)
    del sys.modules["helper"]
    with pytest.raises(InputError, match="--redo"):
        pipeline.run(study, out=tmp_path / "run", instances=9)
    del sys.modules["helper"]


@pytest.mark.slow
def test_a_value_that_a_function_closes_over_and_a_labels_meaning_count(tmp_path):
    def study(alpha, paper="rr2"):
        seen = {}  # a memo that calls fill is no edit
        return small(
            strategies={
                "a": lambda c, p, k: (c / p ** seen.setdefault(0, alpha)).argsort(),
                "b": paper,
            }
        )

    pipeline.run(same := study(1), out=tmp_path, instances=5)
    pipeline.run(same, out=tmp_path, instances=6)
    pipeline.run(study(1), out=tmp_path, instances=7)
    for name, other in ("a", study(2)), ("b", study(1, "rr3")):
        with pytest.raises(InputError, match=f"strategy {name}: .*edited"):
            pipeline.run(other, out=tmp_path)


@pytest.mark.slow
def test_an_interrupted_redo_loses_nothing_else_and_mixes_nothing(tmp_path, edit, monkeypatch):
    study = study_file(tmp_path, strategies=["own.py:f", "rr2"], instances=40)
    out, work, done = tmp_path / "run", ShardJob.run, []
    old = rows(pipeline.run(study, out=out, shard_size=10))

    def twice(job):
        if len(done) == 2:
            done.clear()
            raise KeyboardInterrupt
        done.append(job)
        return work(job)

    with monkeypatch.context() as patch:
        patch.setattr(ShardJob, "run", twice)
        for text in "-1", "-2":
            (tmp_path / "data.txt").write_text(text)
            patch.setattr(sys, "argv", ["ssclass", "run", "s.toml", "--redo", "own.py:f"])
            stopped = ssclass("run", study, "--out", out, "--redo", "own.py:f", code=130)
            assert stopped.stderr.endswith("to resume: ssclass run s.toml\n")
    status, found = pipeline.status(out), pipeline.scan_results(out).collect()
    assert (len(status.missing), status.damaged, status.rows_done) == (6, (), 100)
    assert found.filter(strategy="rr2").equals(old.filter(strategy="rr2"))
    assert pipeline.summarize(out)["count"].to_list() == [20, 80]
    with monkeypatch.context() as patch:  # neither the baseline nor the others are computed again
        patch.delattr(kernels.optima.plain, "opt")
        patch.delattr(kernels.orders, "rr2")
        pipeline.run(study, out=out)
    assert_frame_equal(
        rows(out), rows(pipeline.run(study, out=tmp_path / "fresh")), check_exact=True
    )


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_baseline_and_a_whole_sweep_can_be_redone(tmp_path, edit):
    study = small(strategies="round-robin(1, 1, [0, 2])", baseline=f"{tmp_path}/own.py:f")
    pipeline.run(study, out=tmp_path / "run")
    edit("data.txt", "1", "-1")
    with pytest.raises(InputError, match=r"Did you mean 'own\.py:f'"):
        pipeline.run(study, out=tmp_path / "run", redo="own.py:g")
    again = pipeline.run(study, out=tmp_path / "run", redo=[study.baseline, "round-robin"])
    fresh = pipeline.run(study, out=tmp_path / "fresh")
    assert_frame_equal(rows(again), rows(fresh), check_exact=True)
    one, other = (pipeline.release(r, out=f"{r.location}-release") for r in (again, fresh))
    assert contents(one) == contents(other)


@pytest.mark.parametrize(
    "text",
    [
        "class C(typing.NamedTuple): a: float = {}\ndef g(p): return p ** C().a",
        "class C(pydantic.BaseModel): a: float = {}\ndef g(p): return p ** C().a",
        "@dataclasses.dataclass\nclass C: a: float = {}\ndef g(p): return p ** C().a",
        "def h(p, a): return p**a\ng = functools.update_wrapper(functools.partial(h, a={}), h)",
        "class C:\n @functools.cache\n def __getitem__(s, k): return {}\ng = lambda p: p**C()[0]",
        "h = np.frompyfunc(lambda p: p ** {}, 1, 1)\ndef g(p): return h(p).astype(float)",
        "D = scipy.stats.beta(2, {})\ndef g(p): return D.pdf(p) + 1",
        "@np.errstate(all='ignore')\ndef g(p): return p ** {}",
        "@functools.singledispatch\ndef g(p): return p ** {}",
    ],
)
def test_a_value_counts_wherever_it_hides_and_nothing_else_does(tmp_path, text):
    def digest(value):
        start = "import dataclasses, functools, typing, pydantic, scipy.stats, numpy as np\n"
        end = "\ndef f(costs, probs, cuts): return (costs / g(probs)).argsort()"
        (tmp_path / "own.py").write_text(start + text.format(value) + end)
        np.random.rand()
        return resolve_one(f"{tmp_path}/own.py:f").digest()

    assert digest(0.5) == digest("0.5  ") != digest(3.0)
    script = "from ssclass.pipeline.inputs.strategies import resolve_one as r\n"
    script += "print(r('own.py:f').digest())"
    if "scipy" in text or "pydantic" in text:
        other = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
        assert other.strip() == digest(3.0)
