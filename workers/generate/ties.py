"""Settles ties on the decimals that doubles stand for, before any kernel sees a batch.

In doubles 13 / 0.5 is above 23.4 / 0.9, though the two tie. So wherever two keys of P0, P1 or Pc
are close, they are compared again as quotients of whole numbers. Kernels take sums that are as
close for a tie, which is right unless the numbers are long or lie far apart. Those few instances
go along in rationals, and get the twins' orders.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.decimals import whole_numbers
from ssclass.schemas.bulk.normal import Numbers
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.exact import orders as twins

_CLOSE = 1e-12
_LARGEST_PRODUCT = 1e11  # of whole numbers. Up to here, quotients that are close are equal
_WIDE = 1e10  # all costs together, over the least
_WIDE_GAP = 1e8  # a cost over the next lower one
# For each sequence: the outcome by whose chance it divides, if any, and its twin.
_SEQUENCES = {
    "zeros-first": (0, twins.zeros_first),
    "ones-first": (1, twins.ones_first),
    "cheapest-first": (None, twins.cheapest_first),
}


def settled(batch: Batch, numbers: Numbers) -> Batch:
    """Returns the batch with its three sequences. `numbers` has its instances as given."""
    needs_fractions = _can_lose_a_cost(batch.costs)
    if numbers.fractions is not None:
        needs_fractions |= numbers.fractions.astype(np.bool_)
    sequences = {name: np.empty(batch.costs.shape, np.int64) for name in _SEQUENCES}
    for name, (outcome, _) in _SEQUENCES.items():
        if not needs_fractions.all():
            sequences[name], is_in_doubt = _sequence(batch, outcome)
            needs_fractions |= is_in_doubt
    exact = {}
    for row in np.flatnonzero(needs_fractions).tolist():
        exact[row] = numbers.instance(row).normal
        for name, (_, twin) in _SEQUENCES.items():
            sequences[name][row] = twin(exact[row])
    return replace(batch, sequences=sequences, has_decimals=True, exact=exact)


def _can_lose_a_cost(costs: Floats) -> Flags:
    """Says where two sums of costs are likely to differ by too little for doubles to show."""
    positive = np.where(costs > 0, costs, np.nan)
    is_wide = costs.sum(axis=1) > _WIDE * np.fmin.reduce(positive, axis=1)
    rising = np.sort(positive[is_wide])
    gaps = rising[:, 1:] / rising[:, :-1]
    is_wide[is_wide] = ((gaps == 1) | (gaps > _WIDE_GAP)).any(axis=1)
    return np.asarray(is_wide)


def _sequence(batch: Batch, outcome: int | None) -> tuple[Ints, Flags]:
    """Sorts by cost / (weight x chance), and says on which instances that is not sure."""
    chances = np.ones((2, 1, 1)) if outcome is None else np.stack([batch.q, batch.p])
    chances = np.broadcast_to(chances, (2, *batch.costs.shape))
    divisors = chances[outcome or 0]
    keys = _quotients(batch.costs / batch.points, divisors)
    order = np.argsort(keys, kind="stable")
    has_overflowed = (np.isinf(keys) & (divisors > 0)).any(axis=1)

    rows = _with_close_keys(keys, order, [batch.costs, batch.points, *chances])
    costs, _ = whole_numbers(batch.costs[rows])
    # Both chances go together, since one is long if the other only seems short.
    both, _ = whole_numbers(np.hstack(list(chances[:, rows])))
    yields = np.split(both, 2, axis=1)[outcome or 0] * batch.points[rows]
    is_short = costs.max(axis=1) * yields.max(axis=1) < _LARGEST_PRODUCT
    order[rows[is_short]] = np.argsort(_quotients(costs, yields)[is_short], kind="stable")

    is_in_doubt = np.asarray(has_overflowed)
    is_in_doubt[rows[~is_short]] = True
    return order, is_in_doubt


def _quotients(costs: Floats, divisors: Floats) -> Floats:
    with np.errstate(over="ignore"):
        quotients = np.full(costs.shape, np.inf)
        np.divide(costs, divisors, out=quotients, where=divisors > 0)
    return quotients


def _with_close_keys(keys: Floats, order: Ints, numbers: list[NDArray[Any]]) -> Ints:
    """Returns the rows in which two tests have close keys, and are not alike in these numbers."""
    rising = np.take_along_axis(keys, order, axis=1)
    lower, higher = rising[:, :-1], rising[:, 1:]
    rows, places = np.nonzero((lower > higher * (1 - _CLOSE)) & (higher < np.inf))
    first, second = order[rows, places], order[rows, places + 1]
    differ = np.any([values[rows, first] != values[rows, second] for values in numbers], axis=0)
    return np.unique(rows[differ])
