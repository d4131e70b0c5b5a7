"""How fast a user's own functions and instances are, against their script and our built-in ones."""

import runpy
import shutil
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from commands import CORES, ssclass, write_study
from racing import best_times, draw

from ssclass import pipeline
from ssclass.pipeline.inputs.strategies import resolve_one
from ssclass.schemas.problems import Problem
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.method import Method
from ssclass.workers.strategies.registry import built_in

_EXAMPLES = Path(__file__).parents[2] / "examples"
_MAIN_JOB = ["rr3", "rr2", "cheapest-first"]


def memoized_recursion(rule: Callable[..., int], batch: Batch) -> Floats:
    """Returns a rule's costs as a researcher's own script would."""

    def cost(costs: Floats, probs: Floats, cuts: Floats) -> float:
        plain_cuts = cuts.tolist()

        @cache
        def value(untested: frozenset[int], ones: int) -> float:
            if not any(ones < cut <= ones + len(untested) for cut in plain_cuts):
                return 0.0
            test = rule(costs, probs, cuts, sorted(untested), ones)
            rest = untested - {test}
            p = probs[test]
            return costs[test] + p * value(rest, ones + 1) + (1 - p) * value(rest, ones)

        return value(frozenset(range(len(costs))), 0)

    return np.array([cost(*row) for row in zip(batch.costs, batch.p, batch.cuts, strict=True)])


def _cost(name: str, batch: Batch) -> Callable[[], Floats]:
    """Returns the work, which starts from a batch that has no order yet."""
    source = str(_EXAMPLES / name) if ":" in name else name
    procedure = resolve_one(source).on(Problem.PLAIN)
    work = lambda: procedure.cost(batch.take(np.arange(len(batch))))  # noqa: E731
    work()
    return work


def rules(_: Path) -> None:
    """Races the example rule, in its three forms, against the recursion and the built-in rules."""
    python = runpy.run_path(str(_EXAMPLES / "ideas.py"))["follow_the_forecast"]
    for n in 10, 30, 36, 50:
        few = draw(n, 12 if n > 10 else 200)
        many = draw(n, 500 if n > 10 else 10_000)
        script = partial(memoized_recursion, python, few)
        in_python = _cost("ideas.py:follow_the_forecast", few)
        compiled = _cost("compiled.py:follow_the_forecast", many)
        assert np.allclose(script(), in_python(), rtol=1e-12)
        assert np.array_equal(compiled()[: len(few)], in_python())
        # The many instances are scaled to the few by their numbers of states.
        states = _states(many) / _states(few) * len(few)
        times = best_times(
            (script, len(few)),
            (in_python, len(few)),
            (_cost("ideas.py:follow_the_forecast_batched", many), states),
            (compiled, states),
            (_cost("thresholds", many), states),
            (_cost("greedy", many), states),
        )
        recursion, plain, batched, njit, thresholds, greedy = times
        print(
            f"n = {n}, {_states(few) / len(few):,.0f} states: recursion {recursion * 1e3:.2f} ms; "
            f"Python {recursion / plain:.2f} x, batched {recursion / batched:.0f} x, "
            f"njit {recursion / njit:.0f} x; njit takes {njit / thresholds:.2f} of thresholds "
            f"and {njit / greedy:.2f} of greedy"
        )
    _sampled(draw(36, 200))
    batch = draw(10, 5000)
    names = "ideas.py:decisive", "ideas.py:decisive_batched", "compiled.py:decisive", "ones-first"
    times = best_times(*((_cost(name, batch), len(batch)) for name in names))
    for name, seconds in zip(names, times, strict=True):
        print(f"The order {name}, n = 10: {seconds * 1e6:.2f} us an instance")


def rules_in_a_study(folder: Path) -> None:
    """Races a whole command of about 20 s on one core against the recursion on its instances."""
    python = runpy.run_path(str(_EXAMPLES / "ideas.py"))["follow_the_forecast"]
    few = draw(36, 200)
    (seconds,) = best_times((partial(memoized_recursion, python, few), _states(few)), rounds=2)
    for file, count in ("ideas.py", 1000), ("compiled.py", 32_000):
        rule = f'["{_EXAMPLES}/{file}:follow_the_forecast"]'
        study = write_study(folder, count, 36, "lower-bound", rule)
        ssclass("run", study, "--instances", 2, "--out", folder / f"warm-{file}")
        ours = ssclass("run", study, "--out", folder / file, cores=CORES[:1]).seconds
        theirs = seconds * _states(draw(36, count))
        print(f"{file}, {count:,} instances: {theirs / ours:.2f} x the recursion ({ours:.1f} s)")


@cache
def _compiled_rule() -> Callable[..., object]:
    rule = resolve_one(f"{_EXAMPLES}/compiled.py:follow_the_forecast").on(Problem.PLAIN).rule
    assert rule
    return rule


def _states(batch: Batch) -> int:
    from ssclass.workers.kernels.adaptive import following

    return int(following.exact_cost(batch, _compiled_rule()(batch), 2**20).states.sum())


def _sampled(batch: Batch) -> None:
    def work(name: str) -> Callable[[], object]:
        method = Method((resolve_one(name),), built_in("cheapest-first"), "monte-carlo", 1024)
        return partial(method.apply, batch, batch.shape)

    names = f"{_EXAMPLES}/compiled.py:follow_the_forecast", "thresholds"
    njit, thresholds = best_times(*((work(name), len(batch)) for name in names))
    print(f"Monte Carlo, n = {batch.n}: njit takes {njit / thresholds:.2f} of thresholds")


def _arrays(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Returns instances like those of the main job."""
    rng = np.random.default_rng(seed)
    cuts = np.sort(rng.random((count, 10)).argsort(axis=1)[:, :2] + 1)
    costs = rng.uniform(1, 100, (count, 10))
    return {"costs": costs, "probs": rng.random((count, 10)), "cuts": cuts}


def bulk(folder: Path) -> None:
    """Races 100,000 given instances, in several forms, against as many drawn ones."""
    count = 100_000
    arrays = _arrays(count)
    frame = pl.DataFrame(arrays).with_columns(pl.all().arr.to_list())
    frame.write_parquet(folder / "given.parquet")
    forms = {"arrays": arrays, "Parquet": folder / "given.parquet", "dicts": frame.to_dicts()}
    study = {"strategies": _MAIN_JOB, "baseline": "opt"}

    def run(instances: dict[str, object]) -> None:
        shutil.rmtree(folder / "run", ignore_errors=True)
        pipeline.run(study | instances, out=folder / "run", progress=False)

    works = {"drawn": partial(run, {"instances": count, "grid": {"n": 10, "classes": 3}})}
    for name, given in forms.items():
        works[f"run, {name}"] = partial(run, {"given": given})
        works[f"evaluate, {name}"] = partial(pipeline.evaluate, given, strategies=_MAIN_JOB)
    drawn, *times = best_times(*((work, 1) for work in works.values()))
    print(f"A run of {count:,} drawn instances: {drawn:.2f} s")
    for name, seconds in zip(list(works)[1:], times, strict=True):
        print(f"{name}: {seconds / drawn:.2f} times as long")


def ten_million(folder: Path) -> None:
    """Measures the memory of runs on a million and on ten million instances from a Parquet file."""
    for count in 10**6, 10**7:
        path = folder / "given.parquet"
        chunks = (_table(_arrays(10**5, seed)) for seed in range(count // 10**5))
        first = next(chunks)
        with pq.ParquetWriter(path, first.schema, use_dictionary=False) as writer:
            writer.write_table(first)
            for chunk in chunks:
                writer.write_table(chunk)
        study = write_study(folder, 1)
        study.write_text(f'strategies = {_MAIN_JOB}\nbaseline = "opt"\ngiven = "given.parquet"')
        used = ssclass("run", study, "--out", folder / str(count), cores=CORES)
        memory = f"driver {used.peak / 2**30:.2f} GiB, any process {used.largest_peak / 2**30:.2f}"
        print(f"{count:,} given instances: {used.seconds:.0f} s, {memory}")


def _table(arrays: dict[str, np.ndarray]) -> pa.Table:
    return pl.DataFrame(arrays).with_columns(pl.all().arr.to_list()).to_arrow()
