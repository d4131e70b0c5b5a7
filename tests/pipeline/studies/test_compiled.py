"""What the guide promises of a function under `numba.njit`, and attempts to break each promise."""

import json
import signal
from functools import partial

import numba
import numpy as np
import pytest
from support import PATIENCE, ssclass, started

from ssclass import pipeline
from ssclass.schemas import RunError
from ssclass.workers import batched

FOUR = {"costs": [3, 1, 4, 2], "probs": [0.9, 0.8, 0.2, 0.3], "cuts": [2]}
PREAMBLE = "import numba\nimport numpy as np\nfrom ssclass.workers import batched\n"
RULE = "def f(costs, probs, cuts, untested, ones):"
PAST_THE_END = {
    "callee": f"""
@numba.njit
def at(values, index): return values[index]
@numba.njit
{RULE} return untested[int(at(probs, 4) > 9)]
""",
    "callee with a signature, in a module": f"""
import helper
@numba.njit
{RULE} return untested[int(helper.at(probs, 4) > 9)]
""",
    "callee of plain Python, compiled at load": f"""
@numba.njit(cache=True)
def at(values, index): return values[index]
at(np.ones(1), 0)
{RULE} return untested[int(at(probs, 4) > 9)]
""",
    "method": f"""
@numba.experimental.jitclass([("values", numba.float64[:])])
class Table:
    def __init__(self, values): self.values = values
    def at(self, index): return self.values[index]
@numba.njit
{RULE} return untested[int(Table(probs).at(4) > 9)]
""",
    "round": """
@numba.njit
def f(costs, probs, cuts, untested, ones, setup): return untested[: 1 + int(probs[4] > 9)]
""",
    "batched": f"""
@batched
@numba.njit
{RULE} return np.full(len(ones), 4 - untested[0].sum() + int(probs[0, 4] > 9))
""",
    "parallel": f"""
@numba.njit(parallel=True)
{RULE}
    total = 0.0
    for test in numba.prange(5):
        total += probs[test]
    return untested[int(total > 99)]
""",
}
HELPER = """
import numba
@numba.njit("f8(f8[::1], i8)")
def at(values, index): return values[index]
"""


def strategy_in(folder, source):
    (folder / "helper.py").write_text(HELPER)
    (folder / "mine.py").write_text(PREAMBLE + source)
    return f"{folder}/mine.py:f"


def cost_of(strategy, instances=FOUR):
    rows = pipeline.evaluate(instances, strategies=strategy, baseline="ones-first")
    return rows["exact_cost"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize("source", PAST_THE_END.values(), ids=PAST_THE_END)
def test_an_index_out_of_bounds_is_an_error_on_every_path(source, tmp_path):
    with pytest.raises(RunError, match="f raised IndexError"):
        cost_of(strategy_in(tmp_path, source))


@pytest.mark.slow
def test_an_index_that_numba_cannot_check_gets_a_notice(tmp_path, caplog):
    source = f"""
@numba.extending.register_jitable
def at(values, index): return values[index]
@numba.njit
{RULE} return untested[int(at(probs[:2], 3) > 9)]
"""
    cost_of(strategy_in(tmp_path, source))
    assert caplog.text.count("goes out of bounds in Python") == 1


@numba.njit
def by_cost(costs):
    return sorted([(costs[test], test) for test in range(len(costs))], key=lambda pair: pair[0])


def unstable(costs, probs, cuts):
    return [pair[1] for pair in by_cost(costs)]


def wrapping(costs, probs, cuts, untested, ones):
    number = 1
    for _ in range(70):
        number *= 3
    return untested[number % len(untested)]


@pytest.mark.slow
@pytest.mark.parametrize("function", [unstable, wrapping])
def test_other_answers_than_pythons_get_one_notice(function, caplog):
    rng = np.random.default_rng(0)
    arrays = {"costs": rng.integers(1, 4, (30, 20)), "probs": rng.random((30, 20)), "cuts": [3]}
    cost_of(numba.njit(function), arrays)
    assert caplog.text.count("other answers under Numba than in Python") == 1


@pytest.mark.slow
def test_the_comparison_is_brief_and_leaves_the_users_generator_alone(caplog):
    @numba.njit
    def laborious(costs, probs, cuts):
        np.random.seed(1)
        total = 0
        for step in range(10**12):  # the compiler sums this at once
            total += step & 0
        return np.arange(len(costs)) + total

    np.random.seed(5)
    wanted = np.random.random()
    np.random.seed(5)
    assert cost_of(laborious) == cost_of([0, 1, 2, 3]) and not caplog.text
    assert np.random.random() == wanted


@numba.njit
def lexically(costs, probs):
    return np.lexsort((-probs, costs))


def by_a_helper(costs, probs, cuts):
    return lexically(costs, probs)


def by_a_mask(costs, probs, cuts, untested, ones, sign=1):
    keys = np.lexsort((-probs, sign * costs)).argsort()
    return untested[keys[untested] == keys[untested].min()][0]


def all_at_once(costs, probs, cuts):
    return np.lexsort((-probs, costs), axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "compiled",
    [
        lambda: numba.njit(by_a_helper),
        lambda: partial(numba.njit(by_a_mask), sign=1),
        lambda: batched(numba.njit(all_at_once)),
    ],
)
def test_what_numba_cannot_compile_runs_in_python_with_arrays(compiled, caplog):
    assert cost_of(compiled()) == pytest.approx(cost_of([1, 3, 0, 2]))
    assert caplog.text.count("cannot be compiled by Numba, so it is called from Python") == 1


@pytest.mark.slow
def test_a_rule_may_return_from_inside_a_loop(caplog):
    @numba.njit
    def cheapest(costs, probs, cuts, untested, ones):
        for test in untested:
            if costs[test] == costs[untested].min():  # so Numba types the answer as optional
                return test

    assert cost_of(cheapest) == pytest.approx(cost_of([1, 3, 0, 2])) and not caplog.text


@pytest.mark.slow
def test_a_crash_names_the_function_and_spares_this_process(tmp_path):
    source = f"""
@numba.njit
def deep(k):
    return 0 if k == 0 else (3 * deep(k + 1) + deep(k + 2)) % 7
@numba.njit
{RULE} return untested[deep(ones)]
"""
    with pytest.raises(RunError, match=r"mine.py:f crashed its process with SIGSEGV"):
        cost_of(strategy_in(tmp_path, source))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_endless_loop_ends_on_a_signal(number, tmp_path):
    source = f"""
@numba.njit
{RULE}
    print("inside")
    x = 1.0
    while x > 0:
        x = x / 2 + costs[0]
    return untested[int(x)]
"""
    (tmp_path / "four.json").write_text(json.dumps(FOUR))
    command = "evaluate", tmp_path / "four.json", "--strategy", strategy_in(tmp_path, source)
    with started(*command) as process:
        assert process.stderr.readline() == "inside\n"
        process.send_signal(number)
        assert process.wait(PATIENCE) == 130
        assert "mine.py:f has not returned" in process.stderr.read()


def test_a_comment_does_not_change_how_a_file_is_run(tmp_path):
    (tmp_path / "four.json").write_text(json.dumps(FOUR))
    source = """
import inspect
print(inspect.currentframe().f_code.co_filename)
def f(costs, probs, cuts):
    return range(4)
"""
    printed = []
    for remark in "", '# nothing random, no cache\n"""Nor here: random, cache."""':
        strategy = strategy_in(tmp_path, source + remark)
        printed.append(ssclass("evaluate", tmp_path / "four.json", "--strategy", strategy).stderr)
    assert printed[0] == printed[1] != ""
