"""Version 3 judged ties in fractions for typed instances, and in plain doubles for all others.

It took 1 - p in doubles, and knew only the groups of equal tests that a cell declares. Its
`opt` had no window and no groups in rounds, and its `opt-verify` visited every set.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssclass.schemas.bulk.normal import Numbers
from ssclass.schemas.instance import Instance
from ssclass.schemas.numbers import exact
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels, solvers
from ssclass.workers.batch import Batch, Ints, first_tests
from ssclass.workers.effort import plain, rounds
from ssclass.workers.generate import weighting
from ssclass.workers.generate.batches import Batcher
from ssclass.workers.generate.population import GivenPopulation, Population, TablePopulation
from ssclass.workers.strategies.baselines import BEST_ROUNDS, best_verifiers
from ssclass.workers.strategies.procedures import Probe, Procedure
from ssclass.workers.strategies.strategy import Strategy


@dataclass(frozen=True, kw_only=True)
class _InFractions(Batcher):
    """Gives every instance the twins' orders, and leaves all other ties to rounding."""

    keeps_fractions: bool = True

    def batches(self, numbers: Numbers, indices: Ints) -> Iterator[tuple[Ints, Batch]]:
        for rows, batch in super().batches(numbers, indices):
            yield rows, replace(batch, has_decimals=False)


@dataclass(frozen=True, kw_only=True)
class _InDoubles(Batcher):
    """Settles no ties, except where a family's weights are not whole and positive."""

    settles_ties: bool = False
    has_own_probs: bool
    is_a_table: bool

    def batches(self, numbers: Numbers, indices: Ints) -> Iterator[tuple[Ints, Batch]]:
        if self.has_own_probs:
            probs = numbers.chances[1]
            numbers = replace(numbers, chances=np.stack([1 - probs, probs]))
        is_whole = np.ones(len(numbers), np.bool_)
        if numbers.weights is not None and not self.is_a_table:
            values = np.hstack([numbers.weights, numbers.cuts])
            is_whole = ((values > 0) & (values < 2**31) & (values == np.rint(values))).all(axis=1)
        whole = np.flatnonzero(is_whole)
        if len(whole):
            for rows, batch in super().batches(numbers.take(whole), indices[whole]):
                yield whole[rows], batch
        for row in np.flatnonzero(~is_whole)[:, None]:
            yield row, self._in_fractions(numbers.take(row), indices[row])

    def _in_fractions(self, one: Numbers, index: Ints) -> Batch:
        assert self.counts and one.weights is not None
        firsts = first_tests(self.counts)
        has_groups = max(self.counts) > 1
        instance = Instance(
            costs=one.costs[0, firsts].tolist(),
            probs=one.chances[1, 0, firsts].tolist(),
            cuts=one.cuts[weighting.standing(one.weights, one.cuts)].tolist(),
            weights=one.weights[0, firsts].tolist(),
            counts=self.counts if has_groups else None,
            setup=exact(0 if one.setup is None else float(one.setup[0])),
        )
        counts = instance.shape.counts if has_groups else self.counts
        (batch,) = _InFractions(key=self.key, counts=counts).of_instances([instance], index)
        return batch


def population(today: Population) -> Population:
    """Returns the same instances, with the batches that version 3 made of them."""
    if isinstance(today, GivenPopulation):
        shape = replace(today.cell, given=tuple(today.instances.values())).shape
        return replace(today, shape=shape, batcher=_InFractions(key=today.key, counts=shape.counts))
    batcher = _InDoubles(
        key=today.key,
        counts=today.cell.shape.counts,
        has_own_probs="probs" in today.own_keys,
        is_a_table=isinstance(today, TablePopulation),
    )
    return replace(today, shape=today.cell.shape, batcher=batcher)


def _best_rounds(_: Procedure) -> Procedure:
    return replace(
        BEST_ROUNDS,
        cost=lambda batch: kernels.optima.in_rounds.opt(batch),
        effort=rounds.opt,
        twin_limit=rounds.optimum_twin_refusal,
    )


def strategy(today: Strategy) -> Strategy:
    """Returns today's strategy as version 3 computed it."""
    name = None if today.function else today.definition or today.name
    in_rounds = today.in_rounds
    if name == "opt":
        ways = replace(solvers.OPT, has_window=False)
        procedure = replace(
            today.on(Problem.PLAIN),
            cost=ways.costs,
            probe=Probe(plain.can_use_dominance, ways.efforts),
        )
        in_rounds = _best_rounds
    elif name == "opt-verify":
        procedure = best_verifiers(
            lambda batch: kernels.optima.plain.best_verifications(batch), plain.every_verification
        )
    else:
        return today
    procedures = {**today.procedures, Problem.PLAIN: procedure}
    return replace(today, procedures=procedures, in_rounds=in_rounds, recipe=(strategy, (today,)))
