"""What makes ratios sharp at large n: the split bound, the excess, `soft` and the window."""

import shutil
import subprocess
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from racing import best_times, draw

from ssclass import pipeline
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.strategies.registry import built_in

_WEIGHTS = "integer(1, 10)"
_RIVALS = ("two-covers", "greedy")


def _rows(folder: Path, grid: dict[str, object], **study: object) -> pl.DataFrame:
    """Runs a study afresh on one core, and returns its rows."""
    shutil.rmtree(folder / "run", ignore_errors=True)
    fields = {"baseline": "lower-bound", "grid": {"classes": 3} | grid} | study
    run = pipeline.run(fields, out=folder / "run", workers=1, progress=False)
    return pipeline.scan_results(run).collect()


def tightness(_: Path) -> None:
    """Measures how close the lower bounds come to opt, and how long the split bound takes."""
    names = "certificate", "lower-bound", "split-bound"
    families = ["uniform(1, 100)", "log-uniform(1, 1000)", "unit"]
    for n, costs, classes in product([12, 30], families, [3, 5]):
        if (n, costs) == (30, "unit"):
            continue
        batch = draw(n, 20_000 if n == 12 else 5000, classes=classes, costs=costs)
        *bounds, opt = (built_in(name).on(batch.problem).cost(batch) for name in (*names, "opt"))
        shares = bounds / opt
        figures = [f"{np.nanmean(row):.4f} ({np.nanmin(row):.2f})" for row in shares]
        print(f"n = {n}, {costs}, {classes} classes:", *zip(names, figures, strict=True))
    for n, classes in product([12, 60], [3, 5]):
        batch = draw(n, 200, classes=classes, weights=_WEIGHTS)
        lower, split = (built_in(name).on(batch.problem).cost(batch) for name in names[1:])
        share = ""
        if n == 12:
            share = f", {np.mean(split / built_in('opt').on(batch.problem).cost(batch)):.3f} of opt"
        print(
            f"Weights, n = {n}, {classes} classes: {np.mean(split / lower):.3f} lower-bounds{share}"
        )
    for weights in "unit", _WEIGHTS:
        instance = as_instance(draw(1000, 1, classes=5, weights=weights), 0)
        work = partial(
            pipeline.evaluate, instance, strategies="split-bound", baseline="lower-bound"
        )
        print(f"split-bound at n = 1,000, weights {weights}: {best_times((work, 1))[0]:.3f} s")


def excess(folder: Path) -> None:
    """Races the estimator "auto" against plain Monte Carlo, and `soft` against `thresholds`."""
    count = 150
    cases = [(name, {"classes": classes}) for classes in (3, 5) for name in ("soft", "thresholds")]
    for name, more in [*cases, ("greedy", {}), ("greedy", {"n": 60, "weights": _WEIGHTS})]:
        grid = {"n": 100} | more
        plain, auto = (
            partial(_rows, folder, grid, instances=count, strategies=name, estimator=estimator)
            for estimator in ("monte-carlo", "auto")
        )
        plain_errors, errors = plain()["mc_stderr"], auto()["mc_stderr"]
        is_sampled = errors.is_not_null()
        gain = (plain_errors.filter(is_sampled) ** 2).sum() / (errors**2).sum()
        plain_seconds, seconds = best_times((plain, count), (auto, count), rounds=2)
        print(
            f"{name}, {grid}: {gain:.1f} x less variance on the {is_sampled.mean():.0%} that are "
            f"sampled, in {seconds / plain_seconds:.2f} of plain's {plain_seconds * 1e3:.2f} ms"
        )


def two_covers(folder: Path) -> None:
    """Races the sampling of `two-covers` against that of `greedy`."""
    count = 100
    for weights, classes in product(["unit", _WEIGHTS], [3, 5]):
        grid = {"n": 100, "weights": weights, "classes": classes}
        study = {"instances": count, "estimator": "monte-carlo"}
        sides = [partial(_rows, folder, grid, strategies=name, **study) for name in _RIVALS]
        ours, greedy = best_times(*((side, count) for side in sides), rounds=2)
        print(f"{grid}: {ours / greedy:.1f} x the time of greedy, {greedy * 1e3:.1f} ms")


def window(folder: Path) -> None:
    """Races `opt` with unit costs against a plain search of the window in C++."""
    program = folder / "window"
    source = Path(__file__).with_name("window.cpp")
    if not shutil.which("c++"):
        print("The race against C++ needs a compiler named c++ on the PATH.")
        return
    subprocess.run(["c++", "-O2", "-o", program, source], check=True)
    for n, low, high in (26, 7, 21), (50, 18, 32), (50, 3, 48), (30, 7, 24):
        probs = np.random.default_rng(n).random(n).round(6).tolist()
        instance = {"costs": [1] * n, "probs": probs, "cuts": [low, high]}
        work = partial(pipeline.evaluate, instance, strategies="opt", baseline="opt")
        middle = pipeline.evaluate(
            instance, strategies="opt-verify", baseline="rr2", by_class=True
        ).row(1, named=True)
        question = " ".join(map(str, [n, low, n + 1 - high, *probs]))
        answer = subprocess.check_output([program], input=question, text=True)
        tests, theirs = map(float, answer.split())
        assert np.isclose(tests, middle["exact_cost"] + n * (1 - middle["chance"]), rtol=1e-12)
        (ours,) = best_times((work, 1), rounds=2)
        print(
            f"n = {n}, cuts {low} and {high}: {theirs / ours:.1f} x ({ours:.2f} s, {theirs:.2f} s)"
        )
