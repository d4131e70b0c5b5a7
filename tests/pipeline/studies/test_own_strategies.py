"""Users' own strategies."""

import json
import shlex

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import DATA, ROOT, contents, rows, shards, small, ssclass

from ssclass import pipeline
from ssclass.schemas import InputError, Instance, RunError

IDEAS = ROOT / "examples" / "ideas.py"
SIX = ROOT / "examples" / "six-tests.json"
MINE = """
import numpy as np
from ssclass.workers import batched

def order(costs, probs, cuts):
    print("thinking")
    found = np.argsort(costs)
    costs[:] = 0
    return found

def rule(costs, probs, cuts, untested, ones):
    return min(untested, key=lambda i: costs[i])

def sometimes(costs, probs, cuts):
    return [0] * len(costs) if costs[0] > 98 else range(len(costs))

def repeats(costs, probs, cuts, untested, ones):
    return 0 if costs[0] > 98 else untested[0]

@batched
def raises(costs, probs, cuts):
    assert costs[:, 0].max() <= 98, "too dear"
    return np.argsort(costs)

def nothing(costs, probs, cuts):
    return None if costs[0] > 98 else range(len(costs))

def two(costs, probs):
    pass
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


def numbers(table, name):
    return table.filter(strategy=name).select(pl.selectors.float())


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_users_order_and_rule_cost_what_the_built_in_one_costs(mine, tmp_path):
    study = small(strategies=[f"{mine}:order", f"{mine}:rule", "cheapest-first"], instances=60)
    table = rows(pipeline.run(study, out=tmp_path / "run"))
    for name in "mine.py:order", "mine.py:rule":
        assert_frame_equal(numbers(table, name), numbers(table, "cheapest-first"), rel_tol=1e-6)
    assert str(tmp_path) not in (tmp_path / "run" / "manifest.json").read_text()


@pytest.mark.slow
def test_the_batched_examples_equal_the_plain_ones(tmp_path):
    names = ["decisive", "follow_the_forecast"]
    study = small(strategies=[f"{IDEAS}:{n}{form}" for n in names for form in ("", "_batched")])
    table = rows(pipeline.run(study, out=tmp_path))
    for name in names:
        plain, fast = (numbers(table, f"ideas.py:{name}{form}") for form in ("", "_batched"))
        assert len(plain) == 400 and plain.equals(fast)


def test_a_study_file_finds_code_beside_itself(tmp_path):
    run = pipeline.run(IDEAS.with_suffix(".toml"), out=tmp_path, instances=20)
    assert "ideas.py:decisive" in pipeline.summarize(run)["strategy"]


def test_evaluate_takes_them_as_strategy_and_as_baseline(mine):
    options = "--strategy", f"{mine}:order", "--baseline", f"{mine}:rule", "--format", "json"
    (row,) = json.loads(ssclass("evaluate", SIX, *options).stdout)
    assert (row["exact_cost"], row["ratio"], row["baseline"]) == (17.728875, 1, "mine.py:rule")


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("sometimes", "not a permutation"),
        ("repeats", "returned 0, but the untested tests are"),
        ("raises", "AssertionError at line 22: too dear"),
        ("nothing", "returned None"),
    ],
)
@pytest.mark.usefixtures("each_back_end")
def test_a_failure_names_the_function_and_an_instance_that_show_prints(mine, name, problem):
    with pytest.raises(RunError, match=f"mine.py:{name} .*{problem}") as failure:
        pipeline.run(small(strategies=f"{mine}:{name}"), out=mine.parent / "my run")
    command = shlex.split(str(failure.value).split("The instance: ssclass ")[1])
    assert json.loads(ssclass(*command).stdout)["costs"][0] > 98


def test_an_edited_function_is_not_mixed_with_old_results(mine, tmp_path):
    study, out = small(strategies=f"{mine}:order"), tmp_path / "run"
    pipeline.run(study, out=out)
    before = contents(out)
    mine.write_text(MINE.replace("argsort(costs)", "argsort(probs)"))
    with pytest.raises(
        InputError, match=r"mine\.py:order: it, or something that it uses, has been"
    ):
        pipeline.run(study, out=out, instances=300)
    assert contents(out) == before


def test_a_function_that_never_worked_can_be_mended_in_place(mine, tmp_path):
    mine.write_text(MINE.replace("return found", "return fund"))
    with pytest.raises(RunError, match="NameError"):
        pipeline.run(small(strategies=f"{mine}:order"), out=tmp_path / "run")
    mine.write_text(MINE)
    assert len(rows(pipeline.run(small(strategies=f"{mine}:order"), out=tmp_path / "run"))) == 400


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("", "names no function"),
        (":ordr", "Did you mean 'order'"),
        (":two", "takes 2 arguments"),
        ("x:order", "cannot be read"),
    ],
)
def test_a_wrong_name_is_explained(mine, suffix, message):
    with pytest.raises(InputError, match=message):
        pipeline.evaluate(SIX, strategies=f"{mine}{suffix}")


@pytest.mark.parametrize(
    "text",
    [
        (DATA / "slips/slips.py").read_text().replace("swapped", "f"),
        "def f(cuts, Probabilities, cost): return cost.argsort()",
        "def f(p, c, k): return c.argsort()",
        "def f(a, b, c): return a.argsort()",
        "def f(cuts, x, y, scale=1): return x.argsort()",
        "def f(scale=1, *, probs, cuts, costs): return costs.argsort()",
        "def f(costs, probs, *rest): return costs.argsort() + 0 * rest[0][0]",
        "def f(ones, untested, cuts, probs, costs): return min(untested, key=costs.__getitem__)",
        "def f(untested, probs, costs): return min(untested, key=costs.__getitem__)",
    ],
)
def test_arguments_with_our_names_get_our_values(tmp_path, text):
    (tmp_path / "own.py").write_text(text)
    found = pipeline.evaluate(SIX, strategies=f"{tmp_path}/own.py:f", baseline="cheapest-first")
    assert found["ratio"].item() == 1


@pytest.mark.parametrize(
    "text",
    [
        (DATA / "slips/slips.py").read_text().replace("unsteady", "f"),
        "import random\ndef f(costs, probs, cuts, untested, ones): return random.choice(untested)",
        "import numpy as np\nW = np.random.rand(99)\n"
        "def f(costs, probs, cuts): return W[: len(costs)].argsort()",
        "import numpy as np\nfrom ssclass.workers import batched\nR = np.random.default_rng(1)\n"
        "@batched\ndef f(costs, probs, cuts): return R.random(costs.shape).argsort()",
    ],
)
def test_a_function_that_answers_in_two_ways_is_refused_everywhere(tmp_path, text):
    def fresh(name):
        (tmp_path / name).write_text(text)
        return f"{tmp_path / name}:f"

    large = Instance(costs=range(1, 13), probs=[0.5] * 12, cuts=[6])
    for work in (
        lambda: pipeline.evaluate(large, strategies=fresh("a.py")),
        lambda: pipeline.run(
            small(strategies=fresh("b.py"), grid={"n": 12, "classes": 2}), out=tmp_path / "run"
        ),
        lambda: pipeline.hunt(fresh("c.py"), n=12, evaluations=1, out=tmp_path / "hunt"),
    ):
        with pytest.raises(RunError, match=r"\.py:f gave two different answers"):
            work()
    assert not shards(tmp_path / "run") and not (tmp_path / "hunt/best.json").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_file_can_use_its_path_numbas_cache_and_the_modules_beside_it(tmp_path):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/__init__.py").write_text("from .keys import key")
    (tmp_path / "tools/keys.py").write_text("import unit\ndef key(c): return c * unit.ONE")
    (tmp_path / "unit.py").write_text("ONE = 1")
    (tmp_path / "sign.txt").write_text("1")
    (tmp_path / "own.py").write_text("""
from pathlib import Path
import numba
SIGN = int(Path(__file__).with_name("sign.txt").read_text())
@numba.njit(cache=True)
def signed(x): return x * SIGN
def f(costs, probs, cuts):
    import tools.keys
    return signed(tools.key(costs)).argsort()
""")
    study = small(strategies=f"{tmp_path}/own.py:f", baseline="cheapest-first")
    assert rows(pipeline.run(study, out=tmp_path / "run"))["ratio"].unique().to_list() == [1]
    (tmp_path / "unit.py").write_text("ONE = -1")
    with pytest.raises(InputError, match="has been edited"):
        pipeline.run(study, out=tmp_path / "run", instances=300)
