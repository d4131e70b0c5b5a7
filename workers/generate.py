"""Batches of instances: drawn from a cell's families, or made from typed ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from ssclass.schemas import families
from ssclass.schemas.errors import quote
from ssclass.schemas.grid import Cell, own
from ssclass.schemas.instance import Instance
from ssclass.schemas.limits import MAX_COST_EXPONENT
from ssclass.workers import kernels, streams
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.exact import orders as exact_orders

# Probabilities have twelve decimals, so that the printed instance is the one that was solved.
_PROBABILITY_STEPS = 1e12


def draw(cell: Cell, seed: int, indices: Ints) -> Batch:
    """These instances of a cell. Each depends only on the seed, the cell and its own index."""
    key, counts = cell.key(seed), cell.shape.counts
    if cell.given:
        return from_instances([cell.given[i] for i in indices], counts, key, indices)
    drawn, firsts = {}, np.cumsum((0, *counts[:-1]))
    if own(cell):
        assert cell._maker
        drawn = dict(cell._maker(cell, key, indices))
    if "probs" in drawn:
        p = drawn["probs"].take(firsts, 1)
        q = 1 - p
    else:
        steps = np.rint(_probs(cell.probs, key, indices, len(counts)) * _PROBABILITY_STEPS)
        p, q = steps / _PROBABILITY_STEPS, (_PROBABILITY_STEPS - steps) / _PROBABILITY_STEPS
    if "costs" in drawn:
        costs = drawn["costs"].take(firsts, 1)
    else:
        costs = _costs(cell.costs, key, indices, p, q)
    if len(counts) < cell.n:
        costs, p, q = (np.repeat(values, counts, axis=1) for values in (costs, p, q))
    cuts = drawn["cuts"].astype(np.int64) if "cuts" in drawn else _cuts(cell, key, indices)
    return Batch(costs, p, q, cuts, counts, key, indices)


def fault(cell: Cell, drawn: Mapping[str, Floats]) -> tuple[int, str] | None:
    """The first row that is no instance of this cell, and why. Kernels check nothing."""
    counts, most = cell.shape.counts, 10.0**MAX_COST_EXPONENT
    leaders = np.repeat(np.cumsum((0, *counts[:-1])), counts)
    for name, x in drawn.items():
        if name == "cuts":
            rule = f"whole, rising, and from 1 to {cell.n}"
            is_good = (x == np.floor(x)) & (np.diff(x, prepend=0) > 0) & (x <= cell.n)
        elif name == "probs":
            rule, is_good = "from 0 to 1", (x >= 0) & (x <= 1)
        else:
            rule = f"0, or from {1 / most:g} to {most:g}"
            is_good = (x == 0) | (x >= 1 / most) & (x <= most)
        if name != "cuts" and len(counts) < cell.n:
            rule, is_good = f"{rule}, and equal within a group", is_good & (x == x[:, leaders])
        for row, place in np.argwhere(~is_good)[:1]:
            shown = f"{x[row, place]:g} among the {name} {quote(x[row].tolist())}"
            return int(row), f"{shown}, which must be {rule}"
    return None


def _uniforms(key: int, indices: Ints, stream: int, count: int) -> Floats:
    return kernels.philox.uniforms(np.uint64(key), indices, stream, count)


def _probs(family: str, key: int, indices: Ints, count: int) -> Floats:
    u = _uniforms(key, indices, streams.PROBS, count)
    match families.parse("probs", family):
        case "uniform", (low, high):
            return low + (high - low) * u
        case "beta", (a, b):
            return kernels.variates.betas(np.uint64(key), indices, streams.PROBS, count, a, b)
        case "extreme", (width,):
            return np.where(u < 0.5, 2 * width * u, 1 - 2 * width * (1 - u))
        case "constant", (p,):
            return np.full_like(u, p)
    raise NotImplementedError(family)


def _costs(family: str, key: int, indices: Ints, p: Floats, q: Floats) -> Floats:
    u = _uniforms(key, indices, streams.COSTS, p.shape[1])
    match families.parse("costs", family):
        case "unit", ():
            return np.ones_like(u)
        case "uniform", (low, high):
            return low + (high - low) * u
        case "integer", (low, high):
            return low + np.floor((high - low + 1) * u)
        case "log-uniform", (low, high):
            return low * kernels.variates.power(np.full_like(u, high / low), u)
        case "pareto", (shape,):
            return kernels.variates.power(u, np.full_like(u, -1 / shape))
        case "exponential", (mean,):
            return np.asarray(-mean * kernels.variates.logarithms(u))
        case "lognormal", (mu, sigma):
            at = np.uint64(key), indices, streams.COSTS, p.shape[1]
            return kernels.variates.lognormals(*at, mu, sigma)
        case "correlated", (weight,):
            return 1 + 99 * (abs(weight) * (p if weight > 0 else q) + (1 - abs(weight)) * u)
    raise NotImplementedError(family)


def _cuts(cell: Cell, key: int, indices: Ints) -> Ints:
    n, count = cell.n, cell.classes - 1
    if cell.cuts == "random":
        draws = _uniforms(key, indices, streams.CUTS, count)
        return np.sort(kernels.philox.shuffles(draws, n)[:, :count]) + 1
    even = [-(-j * (n + 1) // cell.classes) for j in range(1, cell.classes)]
    cuts = even if cell.cuts == "even" else families.fixed_cuts(cell.cuts, n)
    return np.tile(np.array(cuts, np.int64), (len(indices), 1))


def from_instances(
    instances: Sequence[Instance],
    counts: tuple[int, ...],
    key: int = 0,
    indices: Ints | None = None,
) -> Batch:
    """A batch of typed instances, with their ties already settled in exact arithmetic."""
    costs = np.array([[float(c) for c, _ in each.tests] for each in instances])
    p = np.array([[float(p) for _, p in each.tests] for each in instances])
    q = np.array([[float(1 - p) for _, p in each.tests] for each in instances])
    cuts = np.array([each.cuts for each in instances], np.int64)
    settled = [exact_orders.tie_sensitive(each) for each in instances]
    orders = {name: np.array([each[name] for each in settled]) for name in settled[0]}
    indices = np.zeros(len(instances), np.int64) if indices is None else indices
    return Batch(costs, p, q, cuts, counts, key, indices, orders, typed=tuple(instances))


def alone(instance: Instance) -> Batch:
    return from_instances([instance], instance.shape.counts)


def one(cell: Cell, seed: int, index: int) -> Instance:
    if cell.given:
        return cell.given[index]
    return to_instance(draw(cell, seed, np.array([index])), 0, f"{cell.label} instance={index}")


def to_instance(batch: Batch, row: int, name: str | None = None) -> Instance:
    firsts = np.cumsum((0, *batch.counts[:-1]))
    return Instance(
        name=name,
        costs=batch.costs[row, firsts].tolist(),
        probs=batch.p[row, firsts].tolist(),
        cuts=batch.cuts[row].tolist(),
        counts=batch.counts if len(firsts) < batch.n else None,
    )
