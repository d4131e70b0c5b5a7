"""Functions, dicts, arrays and parameters, wherever a strategy, an instance or a study goes."""

import subprocess
import sys
from functools import lru_cache, partial, wraps
from threading import Lock

import numpy as np
import oracle
import pytest
from polars.testing import assert_frame_equal
from support import ROOT, SMALL, rows, small, ssclass, study_file

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, RunError
from ssclass.workers import batched

SIX = {"costs": [3, 1, 4, 2, 6, 5], "probs": [0.2, 0.55, 0.9, 0.35, 0.7, 0.45], "cuts": [2, 4]}
POWER = "def power(costs, probs, cuts, alpha=1): return (costs / probs**alpha).argsort()\n"


def power(costs, probs, cuts, alpha=1):
    return (costs / probs**alpha).argsort()


@lru_cache
def one():
    return 1


def costs_of(table):
    return dict(table.select("strategy", "exact_cost").rows())


def test_evaluate_takes_functions_orders_and_labels():
    order, truth = [5, 3, 1, 0, 2, 4], costs_of(pipeline.evaluate(SIX))
    by_hand = float(oracle.order_cost(Instance(**SIX), order))
    arrays = {key: np.array(values) for key, values in SIX.items()}
    arrays["probs"] = arrays["probs"].astype(np.float32)
    chosen = [power, partial(power, alpha=0), lambda c, p, k: c.argsort(), lambda c, p, k: order]
    assert costs_of(pipeline.evaluate(arrays, strategies=[*chosen, np.array(order)])) == {
        "power": truth["ones-first"],
        "power(alpha=0)": truth["cheapest-first"],
        "lambda": truth["cheapest-first"],
        "lambda-2": by_hand,
        "order(5, 3, 1, 0, 2, 4)": by_hand,
    }
    assert pipeline.evaluate(SIX, strategies=order)["exact_cost"].item() == by_hand
    labelled = pipeline.evaluate(SIX, strategies={"a": power, "b": "rr2"}, baseline="a")
    assert costs_of(labelled) == {"a": truth["ones-first"], "b": truth["rr2"]}
    assert labelled["ratio"][0] == 1
    assert float(pipeline.decision_tree(SIX, strategy=power).cost) == truth["ones-first"]


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_run_takes_them_and_its_release_verifies_with_them(tmp_path):
    mine = {
        "cheap": partial(power, alpha=0),
        "ones": batched(lambda costs, probs, cuts: (costs / probs * one()).argsort()),
        "paper": "rr2",
    }
    run = pipeline.run(SMALL | {"strategies": mine}, out=tmp_path / "run")
    same = {"cheap": "cheapest-first", "ones": "ones-first", "paper": "round-robin(2, 2, 0)"}
    assert_frame_equal(rows(run), rows(pipeline.run(small(strategies=same), out=tmp_path / "b")))
    assert pipeline.summarize(run)["proven"].to_list() == [None, None, 2]
    release = pipeline.release(run, out=tmp_path / "release")
    assert len(pipeline.verify(release).skipped) == 3
    (tmp_path / "ideas.py").write_text(POWER)
    found = pipeline.verify(release, all_rows=True, code=[tmp_path / "ideas.py", mine["ones"]])
    assert found.problems == [] and len(found.skipped) == 1
    assert not any(b"pickle" in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


@pytest.mark.slow
def test_a_script_without_a_file_sends_its_functions_and_their_modules_to_ray(tmp_path):
    (tmp_path / "helper.py").write_text("class Key:\n    def of(self, c): return c\n")
    script = """
import helper
from ssclass import pipeline
study = dict(instances=9, baseline="cheapest-first", grid=dict(n=5, classes=2),
             strategies=lambda costs, probs, cuts: helper.Key().of(costs).argsort())
for count in 9, 12:
    run = pipeline.run(study, instances=count, out="run", address="local", workers=1)
assert pipeline.summarize(run).select("count", "min", "max").rows() == [(12, 1, 1)]
""".replace('"local"', '"local" if count == 12 else None')
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_function_is_hunted_and_certified_only_with_itself(tmp_path):
    mine = partial(power, alpha=0.5)
    best = pipeline.hunt(mine, n=3, floor=0.1, evaluations=1, out=tmp_path, progress=False)
    assert best.strategy == "power(alpha=0.5)" and pipeline.certify(best, code=mine).holds
    with pytest.raises(InputError, match="--code"):
        pipeline.certify(best, code=partial(power, alpha=2))


@pytest.mark.slow
def test_a_function_with_a_built_in_name_gets_no_proof(tmp_path):
    def rr2(costs, probs, cuts):
        return costs.argsort()

    summary = pipeline.summarize(pipeline.run(small(strategies=[rr2, "rr3"]), out=tmp_path))
    assert summary.select("strategy", "proven").rows() == [("my-rr2", None), ("rr3", 3)]


@pytest.mark.slow
def test_a_list_of_parameters_is_several_strategies(tmp_path):
    (tmp_path / "ideas.py").write_text(POWER)
    names = ["ideas.py:power(alpha=[0, 1.0])", "round-robin(1, 1, pc=[0, 1])"]
    run = pipeline.run(study_file(tmp_path, strategies=names), out=tmp_path / "run")
    same = {
        "ideas.py:power(alpha=0)": "cheapest-first",
        "ideas.py:power(alpha=1.0)": "ones-first",
        "round-robin(1, 1, 0)": "rr2",
        "round-robin(1, 1, 1)": "rr3",
    }
    built_in = rows(pipeline.run(small(strategies=[*same.values()]), out=tmp_path / "b"))
    for name, other in same.items():
        ours, theirs = rows(run).filter(strategy=name), built_in.filter(strategy=other)
        assert ours.drop("strategy").equals(theirs.drop("strategy"))
    release = pipeline.release(run, out=tmp_path / "release")
    found = pipeline.verify(release, code=tmp_path / "ideas.py")
    assert found.holds and len(found.skipped) == 1
    options = "--strategy", ",".join(names), "--format", "csv"
    printed = ssclass("evaluate", ROOT / "examples/six-tests.json", *options, cwd=tmp_path).stdout
    assert len(printed.splitlines()) == 5


@pytest.mark.slow
def test_the_round_robin_of_any_weights_is_hunted_to_its_bound_for_one_cut(tmp_path):
    best = pipeline.hunt("round-robin(1,1,0.5)", n=4, classes=2, evaluations=60_000, out=tmp_path)
    assert 2.45 < pipeline.certify(best).ratio <= 2.5


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        ("ideas.py:power(alpha=__import__('os').mkdir('ran'))", "plain number"),
        ("ideas.py:power(alpha=1)(2)", "plain number"),
        ("ideas.py:power(alpha=1, alpha=2)", "once"),
        ("ideas.py:power(alpha=[])", "0 combinations"),
        ("ideas.py:power(alfa=1)", "Did you mean 'alpha'"),
        ("ideas.py:power(0.5)", "by name"),
        ("ideas.py:power(cuts=1)", "takes|comes from the instance"),
        ("round-robin(1, 1)", r"write round-robin\(1, 1, 1.5\)"),
        ("round-robin(0, 0, 0)", "at least one must be above 0"),
        ("round-robin(1, -1, 0)", "each weight"),
        ("rr2(1)", "takes no parameters"),
        ([0, 0, 1], "each index"),
        ([2, 0, 1], "it lists only 3 tests"),
        ({"rr2": power}, "is a built-in name"),
        ({1: power}, "label"),
        (3.5, "not a strategy"),
        ([None], "not a strategy"),
    ],
)
def test_a_bad_strategy_is_explained(tmp_path, monkeypatch, strategy, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ideas.py").write_text(POWER)
    with pytest.raises(InputError, match=words):
        pipeline.evaluate(SIX, strategies=strategy)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("wrong", [5, None, [1, 2], object(), np.zeros((2, 2)), {3: 4}])
def test_a_wrong_type_is_an_input_error(wrong, tmp_path):
    for function in (
        *(pipeline.evaluate, pipeline.decision_tree, pipeline.run, pipeline.dry_run),
        *(pipeline.summarize, pipeline.scan_results, pipeline.plot, pipeline.certify),
        lambda value: pipeline.run(SMALL | {"grid": value}, out=tmp_path),
        lambda value: pipeline.run({"strategies": "rr2", "given": value}, out=tmp_path),
    ):
        with pytest.raises(InputError):
            function(wrong)


def test_what_cannot_travel_is_refused_by_a_run_and_a_failure_names_its_line(tmp_path):
    lock = Lock()

    def locked(costs, probs, cuts):
        with lock:
            return [][len(costs)]

    with pytest.raises(InputError, match="locked cannot be sent to workers"):
        pipeline.run(small(strategies=locked), out=tmp_path)
    with pytest.raises(RunError, match=r"IndexError at line \d+ of test_python_values"):
        pipeline.evaluate(SIX, strategies=locked)


@pytest.mark.slow
def test_sweeps_of_functions_are_known_again_and_other_functions_are_not(tmp_path):
    def family(rng, n, top):
        return {"costs": rng.uniform(1, top, n)}

    quiet = np.errstate(all="ignore")(power)
    sweep, families = (
        [partial(quiet, alpha=a) for a in (0, 1)],
        [partial(family, top=t) for t in (9, 2.5)],
    )
    study = small(strategies=sweep, instances=9, grid={"n": 5, "classes": 2, "family": families})
    run = pipeline.run(study, out=tmp_path / "run")
    assert pipeline.compare(run, *sweep, by="top")["top"].to_list() == [2.5, 9]
    assert pipeline.plot(run, by="top").axes[0].lines[0].get_xdata().tolist() == [2.5, 9]
    with pytest.raises(InputError, match=r"not made with this power\(alpha=1\)"):
        pipeline.compare(run, sweep[0], partial(wraps(power)(lambda *_, alpha: 0), alpha=1))
    found = pipeline.verify(pipeline.release(run, out=tmp_path / "r"), code=[quiet, family])
    assert found.holds and len(found.skipped) == 1
