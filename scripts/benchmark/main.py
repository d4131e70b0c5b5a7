"""The measured figures of the docs. Every ratio is measured side by side, in one run."""

import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import baseline
import hunter
import in_rounds
import large
import numpy as np
import own_work
import polars as pl
import releases
import scaling
from commands import CORES, ssclass, write_study
from racing import ROUNDS, best_times, draw

from ssclass import pipeline
from ssclass.schemas import Instance
from ssclass.workers import kernels, solvers
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.claims.tight_claims import mean_clocks
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.strategies.registry import built_in

SAMPLES = 1024


def three_orders(batch: Batch) -> list[Ints]:
    """Returns the orders of the main job."""
    orders = kernels.orders
    return [orders.rr3(batch), orders.rr2(batch), orders.cheapest_first(batch)]


def our_monte_carlo(batch: Batch, orders: list[Ints], samples: int) -> tuple[Floats, Floats]:
    """Returns the kernels' means and standard errors."""
    simulators = [kernels.sampled_orders.order_simulator(batch, order) for order in orders]
    return kernels.sampling.estimate(batch, simulators, samples)


def race_monte_carlo(n: int, **grid: object) -> list[float]:
    """Returns the seconds for an instance: NumPy's, and ours."""
    few, many = draw(n, 10_000 // n, **grid), draw(n, 2**17 // n, **grid)
    theirs = partial(baseline.monte_carlo, few, three_orders(few), SAMPLES)
    (a, a_error), (b, b_error) = theirs(), our_monte_carlo(few, three_orders(few), SAMPLES)
    assert np.mean(abs(a - b) <= 4 * np.hypot(a_error, b_error) + 1e-9) > 0.97, "they disagree"
    ours = partial(our_monte_carlo, many, three_orders(many), SAMPLES)
    return best_times((theirs, len(few)), (ours, len(many)))


def race_opt(n: int) -> list[float]:
    """NumPy gets the best of three batch sizes."""
    batches = [draw(n, size) for size in ((1024, 4096, 8192) if n <= 10 else (256, 512, 1024))]
    assert np.allclose(baseline.opt(batches[0]), kernels.optima.plain.opt(batches[0]), rtol=1e-12)
    *theirs, ours = best_times(
        *((partial(baseline.opt, batch), len(batch)) for batch in batches),
        (partial(kernels.optima.plain.opt, batches[-1]), len(batches[-1])),
    )
    return [min(theirs), ours]


def kernel_speed(_: Path) -> None:
    """Races the two kernels of the main job against NumPy."""
    for name, race, sizes in (
        ("Monte Carlo", race_monte_carlo, (10, 100)),
        ("opt", race_opt, (10, 14)),
    ):
        for n in sizes:
            theirs, ours = race(n)
            times = f"NumPy {theirs * 1e6:.0f} us, ssclass {ours * 1e6:.1f} us an instance"
            print(f"{name}, n = {n}: {theirs / ours:.0f} x ({times})")


def weights(folder: Path) -> None:
    """Measures the speed and the reach with weights."""
    grid = {"weights": "integer(1, 10)"}
    batch = draw(10, 1000, **grid)
    assert np.allclose(baseline.weighted_opt(batch), kernels.optima.weighted.opt(batch), rtol=1e-12)
    sides = (
        (partial(side, batch), len(batch))
        for side in (baseline.weighted_opt, kernels.optima.weighted.opt)
    )
    races = {f"Monte Carlo, n = {n}": race_monte_carlo(n, **grid) for n in (10, 100)}
    for name, (theirs, ours) in (races | {"opt, n = 10": best_times(*sides)}).items():
        print(f"{name}: {theirs / ours:.0f} x (NumPy {theirs * 1e6:.0f} us, ours {ours * 1e6:.1f})")
    (file := folder / "twenty.json").write_text(as_instance(draw(20, 1, **grid), 0).to_json())
    ssclass("evaluate", file, "--strategy", "opt")
    used = ssclass("evaluate", file, "--strategy", "opt")
    print(f"evaluate, opt of 20 items: {used.seconds:.1f} s, {used.peak / 2**30:.2f} GiB")
    study = write_study(folder, 1000, 1000, "lower-bound", '["knapsack", "rr2"]')
    study.write_text(study.read_text() + 'weights = "integer(1, 10)"')
    used = ssclass("run", study, "--out", folder / "run")
    print(f"1,000 instances of knapsack and rr2 at n = 1,000: {used.seconds:.0f} s")
    for n, classes in product((8, 14), (2, 3, 5)):
        batch = draw(n, 4000, classes=classes, **grid)
        bounds = (
            kernels.weighted_bounds.lower_bound(batch),
            kernels.weighted_bounds.certificate_cost(batch),
        )
        ours, certificate = (bounds / kernels.optima.weighted.opt(batch)).mean(axis=1)
        print(f"n = {n}, {classes} classes: lower-bound {ours:.3f}, certificate {certificate:.3f}")


def levels(folder: Path) -> None:
    """Measures the speed and the reach with four levels, and with observed answers."""
    grid = {"levels": "graded(4)"}
    for n in 10, 100:
        theirs, ours = race_monte_carlo(n, **grid)
        times = f"NumPy {theirs * 1e6:.0f} us, ours {ours * 1e6:.1f}"
        print(f"Monte Carlo, n = {n}: {theirs / ours:.0f} x ({times})")
    (file := folder / "twenty.json").write_text(as_instance(draw(20, 1, **grid), 0).to_json())
    ssclass("evaluate", file, "--strategy", "opt")
    used = ssclass("evaluate", file, "--strategy", "opt")
    print(f"evaluate, opt of 20 items: {used.seconds:.1f} s, {used.peak / 2**30:.2f} GiB")
    batch = draw(10, 500, **grid)
    bound, opt = (built_in(name).on(batch.problem).cost(batch) for name in ("split-bound", "opt"))
    print(f"split-bound at n = 10: {np.mean(bound / opt):.3f} of opt")
    (file := folder / "nine.json").write_text(as_instance(draw(9, 1, **grid), 0).to_json())
    for count in 1000, 10**6, 4 * 10**6:
        answers = np.random.default_rng(0).integers(4, size=(count, 9), dtype=np.int8)
        pl.DataFrame(answers).write_csv(folder / "answers.csv")
        used = ssclass("evaluate", file, "--strategy", "rr2", "--observed", folder / "answers.csv")
        print(f"An order on {count:,} rows: {used.seconds:.1f} s, {used.peak / 2**30:.2f} GiB")


def dominance(folder: Path) -> None:
    """Means over the tail. The other side is the solver of every set."""
    every_set = kernels.optima.plain.opt
    unit = partial(every_set, draw(18, 16)), 16
    for n, count in (20, 20_000), (30, 4000), (40, 400), (50, 40):
        other = (partial(every_set, draw(20, 8)), 8) if n == 20 else unit
        batch = draw(n, count)
        theirs, ours = best_times(other, (partial(solvers.OPT.costs, batch), count))
        states = kernels.optima.dominance.solve(batch, with_costs=False)[1]
        ratio = f"{theirs / ours:.0f} x" if n == 20 else f"{ours / theirs:.3f} of n = 18"
        spread = f"states: mean {states.mean():,.0f}, most {states.max():,}"
        print(f"opt, n = {n}: {ratio} ({ours * 1e3:.3g} ms, against {theirs * 1e3:.3g}; {spread})")
    for n, costs, count in (10, "uniform", 8192), (14, "unit", 512):
        sides = (
            partial(side, draw(n, count, costs=costs)) for side in (every_set, solvers.OPT.costs)
        )
        theirs, ours = best_times(*((side, count) for side in sides))
        print(f"opt, n = {n}, {costs} costs: {theirs / ours:.2f} x")
    used = ssclass("run", write_study(folder, 400, n=40), "--out", folder / "run")
    print(f"A run of 400 instances, n = 40: largest process {used.largest_peak / 2**30:.2f} GiB")


def whole_command(folder: Path) -> None:
    """Races the whole command, per core, against NumPy's computing alone."""
    study, count = write_study(folder, 100), 2_000_000
    ssclass("run", study, "--out", folder / "warm")
    numpy = race_monte_carlo(10)[0] + race_opt(10)[0]
    for cores in CORES[:1], CORES:
        out = folder / f"on-{len(cores)}"
        seconds = ssclass("run", study, "--instances", count, "--out", out, cores=cores).seconds
        ratio = numpy * count / (seconds * len(cores))
        times = f"{seconds:.1f} s; NumPy {numpy * 1e6:.0f} us an instance"
        print(f"Whole command on {len(cores)} core(s): {ratio:.1f} x per core ({times})")


def small_run(folder: Path) -> None:
    """Against an `evaluate` that is just too large for rationals, and so loads the kernels."""
    study, file = write_study(folder, 16), folder / "instance.json"
    file.write_text(as_instance(draw(10, 1), 0).to_json())
    outs = (folder / str(turn) for turn in range(ROUNDS))
    run, evaluate = best_times(
        (lambda: ssclass("run", study, "--out", next(outs)), 1),
        (lambda: ssclass("evaluate", file, "--strategy", "rr3,rr2,cheapest-first"), 1),
    )
    print(f"A run of 16 instances: {run / evaluate:.2f} x evaluate ({run:.2f} s, {evaluate:.2f} s)")


def reach(folder: Path) -> None:
    """Times the largest instances of opt and of the orders."""
    for n, against in (50, "opt"), (10_000, "certificate"):
        study = write_study(folder, 1, n, against)
        used = ssclass("run", study, "--out", folder / against)
        memory = f"largest process {used.largest_peak / 2**30:.2f} GiB"
        print(f"Three orders and {against} at n = {n:,}: {used.seconds:.1f} s in all, {memory}")


def groups(_: Path) -> None:
    """Times the optima on groups of equal tests."""
    instance = Instance(costs=[0, 1, 1], probs=[0.5, 1, 0], counts=[200, 4, 4], cuts=[102, 106])
    (seconds,) = best_times((partial(pipeline.evaluate, instance, strategies="opt-nonadaptive"), 1))
    print(f"opt and opt-nonadaptive on groups of 200, 4 and 4: {seconds * 1e3:.0f} ms")


def mean_prefix(costs: Floats, chances: Floats, cuts: Ints) -> float:
    """Returns the mean cost of the shortest start of P1 that holds the ones which a class needs."""
    order = np.argsort(costs / chances, kind="stable")
    outcomes = np.arange(2 ** len(costs))[:, None] >> np.arange(len(costs)) & 1
    likelihoods = np.where(outcomes, chances[order], 1 - chances[order]).prod(axis=1)
    needed = np.r_[0, cuts][np.searchsorted(cuts, outcomes.sum(axis=1), side="right")]
    is_in_prefix = outcomes.cumsum(axis=1) - outcomes < needed[:, None]
    return float(likelihoods @ is_in_prefix @ costs[order])


def other_bounds(_: Path) -> None:
    """Measures what the mean clock of rr2 and the mean prefixes would add to lower-bound."""
    for costs, classes in product(["uniform(1, 100)", "log-uniform(1, 1000)", "unit"], [3, 5]):
        batch = draw(12, 2000, classes=classes, costs=costs)
        others = []
        for row, (c, p, q, cuts) in enumerate(zip(*batch.arrays, strict=True)):
            clock = sum(mean_clocks(as_instance(batch, row), (1, 1)))
            prefixes = mean_prefix(c, p, cuts), mean_prefix(c, q, batch.n + 1 - cuts[::-1])
            others.append((float(clock), max(prefixes)))
        opt = kernels.optima.plain.opt(batch)
        clock, prefix = np.transpose(others) / opt
        ours = kernels.bounds.lower_bound(batch) / opt
        gain = np.max([ours, clock, prefix], axis=0) - ours
        print(
            f"{costs}, {classes} classes: clock {clock.mean():.3f}, prefix {prefix.mean():.3f}; "
            f"they raise {np.mean(gain > 1e-9):.1%} of the bounds, the mean by {gain.mean():.5f}"
        )


MEASURES = {
    "kernels": kernel_speed,
    "opt": dominance,
    "weights": weights,
    "levels": levels,
    "rounds": in_rounds.race,
    "command": whole_command,
    "release": releases.against_release,
    "small": small_run,
    "workers": scaling.two_workers,
    "reach": reach,
    "groups": groups,
    "own": own_work.rules,
    "own-study": own_work.rules_in_a_study,
    "bulk": own_work.bulk,
    "ten-million": own_work.ten_million,
    "bound": large.tightness,
    "excess": large.excess,
    "two-covers": large.two_covers,
    "window": large.window,
    "other-bounds": other_bounds,
    "hunter": hunter.records,
    "scale": scaling.scale,
    "driver": scaling.driver,
    "parts": scaling.parts,
    "dry-run": scaling.forecasts,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(MEASURES):
        sys.exit(f"Choose from: {', '.join(MEASURES)}")
    for chosen in sys.argv[1:] or MEASURES:
        with tempfile.TemporaryDirectory() as scratch:
            MEASURES[chosen](Path(scratch))
            sys.stdout.flush()
