"""Batches of instances: drawn from a cell's families, or made from typed ones."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssclass.schemas import families
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.grid import UNIT, Cell, own
from ssclass.schemas.instance import Instance, points
from ssclass.schemas.limits import MAX_COST_EXPONENT, MAX_WEIGHT
from ssclass.workers import kernels, streams, weighting
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.exact import orders as exact_orders

# Probabilities have twelve decimals, so that the printed instance is the one that was solved.
_PROBABILITY_STEPS = 1e12


def draw(cell: Cell, seed: int, indices: Ints) -> Batch:
    """These instances of a cell. Each depends only on the seed, the cell and its own index.

    Drawn weights and their cuts are in the score's own units, until `parts` has been at them.
    """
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
    weights = _weights(cell, key, indices, drawn)
    if "cuts" in drawn:
        cuts = weighting.narrowed(drawn["cuts"])
        if weights is not None and cell._settles_cuts:
            cuts = weighting.settled(weights, cuts)
        if weights is not None and not (stands := weighting.standing(weights, cuts)).all():
            row = int(stands.all(axis=1).argmin())
            raise RunError(
                f"{cell.family} gave instance {indices[row]} the cuts {quote(cuts[row].tolist())}, "
                f"but with the weights {quote(weights[row].tolist())} not each makes two classes"
            )
    elif weights is None:
        cuts = _cuts(cell, key, indices)
    else:
        draws = _uniforms(key, indices, streams.CUTS, cell.classes - 1)
        cuts = weighting.cuts_for(cell.cuts, weights, draws)
        if cell._settles_cuts:
            cuts = weighting.settled(weights, cuts)
    return Batch(costs, p, q, cuts, counts, key, indices, weights=weights)


def parts(batch: Batch) -> Iterator[tuple[Any, Batch]]:
    """A drawn batch as batches in normal form, each with its rows."""
    if batch.weights is None or batch.typed:
        yield slice(None), batch
        return
    values = np.hstack([batch.weights, batch.cuts])  # row by row, so that no neighbour matters
    is_plain = ((values > 0) & (values < 2**31) & (values == np.rint(values))).all(axis=1)
    if len(rows := np.flatnonzero(is_plain)):
        weights, cuts = (each[rows].astype(np.int64) for each in (batch.weights, batch.cuts))
        for some, part in weighting.normal_parts(
            replace(batch.take(rows), weights=weights, cuts=cuts)
        ):
            yield rows[some], part
    by_shape = defaultdict(list)
    for row in np.flatnonzero(~is_plain).tolist():
        shape = (instance := to_instance(batch, row)).shape
        counts = shape.counts if len(batch.counts) < batch.n else (1,) * shape.n
        by_shape[counts, shape.classes, bool(shape.weight)].append((row, instance))
    for (counts, *_), pairs in by_shape.items():
        rows, instances = np.array([row for row, _ in pairs]), [each for _, each in pairs]
        yield (
            rows,
            replace(
                from_instances(instances, counts, batch.key, batch.indices[rows]),
                budget=batch.budget,
            ),
        )


def fault(cell: Cell, drawn: Mapping[str, Floats]) -> tuple[int, str] | None:
    """The first row that is no instance of this cell, and why. Kernels check nothing."""
    counts, most = cell.shape.counts, 10.0**MAX_COST_EXPONENT
    leaders = np.repeat(np.cumsum((0, *counts[:-1])), counts)
    for name, x in drawn.items():
        is_in_range = (x == 0) | (abs(x) >= 1 / most) & (abs(x) <= most)
        if name == "cuts" and cell.shape.weight:
            rule, is_good = "rising", is_in_range & (np.diff(x, prepend=-np.inf) > 0)
        elif name == "cuts":
            rule = f"whole, rising, and from 1 to {cell.n}"
            is_good = (x == np.floor(x)) & (np.diff(x, prepend=0) > 0) & (x <= cell.n)
        elif name == "probs":
            rule, is_good = "from 0 to 1", (x >= 0) & (x <= 1)
        else:
            rule = f"0, or from {1 / most:g} to {most:g}" + " in size" * (name == "weights")
            is_good = is_in_range & ((x >= 0) | (name == "weights"))
        if name != "cuts" and len(counts) < cell.n:
            rule, is_good = f"{rule}, and equal within a group", is_good & (x == x[:, leaders])
        for row, place in np.argwhere(~is_good)[:1]:
            shown = f"{x[row, place]:g} among the {name} {quote(x[row].tolist())}"
            return int(row), f"{shown}, which must be {rule}"
    if "weights" in drawn:
        x = drawn["weights"]
        is_plain = ((x > 0) & (x == np.rint(x))).all(axis=1) & (x.sum(axis=1) <= MAX_WEIGHT)
        for row in np.flatnonzero(~is_plain):
            try:
                weighting.scales(x[row, None])
            except ValueError as error:
                return int(row), f"the weights {quote(x[row].tolist())}: {error}"
    return None


def _weights(cell: Cell, key: int, indices: Ints, drawn: Mapping[str, Floats]) -> Any:
    if cell.weights == UNIT or "weights" in drawn:
        return weighting.narrowed(drawn["weights"]) if "weights" in drawn else None
    u = _uniforms(key, indices, streams.WEIGHTS, len(cell.shape.counts))
    match families.parse("weights", cell.weights):
        case "integer", (low, high):
            found = low + np.floor((high - low + 1) * u)
        case "pareto", (shape, high):
            found = np.floor(kernels.variates.power(u, np.full_like(u, -1 / shape))).clip(1, high)
    return np.repeat(found.astype(np.int64), cell.shape.counts, axis=1)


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
    cuts = families.spread_cuts(cell.cuts, n, cell.classes)
    return np.tile(np.array(cuts, np.int64), (len(indices), 1))


def from_instances(
    instances: Sequence[Instance],
    counts: tuple[int, ...],
    key: int = 0,
    indices: Ints | None = None,
) -> Batch:
    """Typed instances in normal form, with their ties already settled in exact arithmetic."""
    instances = [each.normal for each in instances]
    weights = np.array([*map(points, instances)], np.int64) if instances[0].weights else None
    costs = np.array([[float(c) for c, _ in each.tests] for each in instances])
    p = np.array([[float(p) for _, p in each.tests] for each in instances])
    q = np.array([[float(1 - p) for _, p in each.tests] for each in instances])
    cuts = np.array([each.cuts for each in instances], np.int64)
    settled = [exact_orders.tie_sensitive(each) for each in instances]
    orders = {name: np.array([each[name] for each in settled]) for name in settled[0]}
    indices = np.zeros(len(instances), np.int64) if indices is None else indices
    return Batch(
        costs, p, q, cuts, counts, key, indices, orders, typed=tuple(instances), weights=weights
    )


def alone(instance: Instance) -> Batch:
    return from_instances([instance], instance.shape.counts)


def one(cell: Cell, seed: int, index: int) -> Instance:
    if cell.given:
        return cell.given[index]
    return to_instance(draw(cell, seed, np.array([index])), 0, f"{cell.label} instance={index}")


def to_instance(batch: Batch, row: int, name: str | None = None) -> Instance:
    firsts, cuts, weights = np.cumsum((0, *batch.counts[:-1])), batch.cuts[row], batch.weights
    if weights is not None:
        cuts = cuts[weighting.standing(weights[row, None], cuts[None])[0]]
    return Instance(
        name=name,
        costs=batch.costs[row, firsts].tolist(),
        probs=batch.p[row, firsts].tolist(),
        cuts=cuts.tolist(),
        weights=None if weights is None else weights[row, firsts].tolist(),
        counts=batch.counts if len(firsts) < batch.n else None,
    )
