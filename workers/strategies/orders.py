"""The built-in orders. To add one, add its declaration to `ORDERS`.

The kernels are named inside lambdas, so that reading a declaration does not import Numba.
"""

from dataclasses import replace
from fractions import Fraction

from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Ints, Schedule
from ssclass.workers.effort import plain, rounds, weighted
from ssclass.workers.exact import orders as twins
from ssclass.workers.strategies import guarantees
from ssclass.workers.strategies.forms import order_of, order_procedure, order_strategy
from ssclass.workers.strategies.parametric import PARAMETRIC
from ssclass.workers.strategies.strategy import Strategy

_RR3 = order_strategy(
    "rr3",
    "The paper's RR: round robin over P0, P1, Pc",
    lambda batch: kernels.orders.rr3(batch),
    twins.rr3,
    proven=guarantees.RR3,
)
RR2 = order_strategy(
    "rr2",
    "The paper's RR2: round robin over P0, P1",
    lambda batch: kernels.orders.rr2(batch),
    twins.rr2,
    proven=guarantees.RR2,
)
_RR3_WEIGHTED = order_strategy(
    "rr3-weighted",
    "Plank and Schewior: P0, P1, Pc with weights 1, 1, sqrt 2",
    lambda batch: kernels.orders.rr3_weighted(batch),
    twins.rr3_weighted,
    proven=guarantees.RR3_WEIGHTED,
)
_KNAPSACK = replace(PARAMETRIC["knapsack"].make(Fraction(1)), name="knapsack")


def _local_search(batch: Batch) -> Ints:
    """Runs local search. With weights, round robins can be poor, so `knapsack` is a start too."""
    starts = [_RR3, RR2, _RR3_WEIGHTED]
    if batch.weights is not None and not batch.outcomes:
        starts.append(_KNAPSACK)
    return kernels.local_search.local_search(batch, [order_of(start, batch) for start in starts])


def _even_rounds(batch: Batch) -> Schedule:
    round_robin = RR2 if batch.shape.classes == 2 else _RR3_WEIGHTED
    return kernels.rounds.even_rounds(batch, order_of(round_robin, batch))


_WEIGHTED_LOCAL_SEARCH = order_procedure(
    "local-search", _local_search, twins.local_search, weighted.local_search
)

ORDERS = [
    _RR3,
    RR2,
    _RR3_WEIGHTED,
    order_strategy(
        "zeros-first",
        "P0: by c/(1-p)",
        lambda batch: kernels.orders.zeros_first(batch),
        twins.zeros_first,
        twin_breaks_ties=False,  # they are settled in the batch
    ),
    order_strategy(
        "ones-first",
        "P1: by c/p",
        lambda batch: kernels.orders.ones_first(batch),
        twins.ones_first,
        twin_breaks_ties=False,  # they are settled in the batch
    ),
    order_strategy(
        "cheapest-first",
        "Pc: by c",
        lambda batch: kernels.orders.cheapest_first(batch),
        twins.cheapest_first,
        twin_breaks_ties=False,  # they are settled in the batch
    ),
    order_strategy(
        "random",
        "A seeded shuffle",
        lambda batch: kernels.orders.shuffled(batch),
        twins.shuffled,
        twin_breaks_ties=False,  # the twin does not know an instance's place in a study
    ),
    _KNAPSACK,
    Strategy(
        name="local-search",
        kind="order",
        about="The best round robin, improved by moving single tests",
        procedures={
            Problem.PLAIN: order_procedure(
                "local-search",
                _local_search,
                twins.local_search,
                plain.local_search,
                guarantees.NO_WORSE_THAN_RR2,
            ),
            Problem.WEIGHTED: _WEIGHTED_LOCAL_SEARCH,
            Problem.LEVELS: _WEIGHTED_LOCAL_SEARCH,
        },
        in_rounds=lambda procedure: replace(procedure, effort=rounds.local_search),
    ),
    Strategy(
        name="even-rounds",
        kind="order",
        about="Tan, Xu and Nagarajan: rounds of about equal cost. It needs a set-up cost",
        procedures={
            Problem.PLAIN: order_procedure(
                "even-rounds",
                _even_rounds,
                twins.even_rounds,
                rounds.even_rounds,
                twin_breaks_ties=True,
            )
        },
        refusals={Problem.PLAIN: "needs a set-up cost above 0; give one as setup"},
    ),
]
