"""Many instances of one shape, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_STATES

Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]


@dataclass(frozen=True)
class Batch:
    """m instances with the same number of tests, of classes, and of tests in each group."""

    costs: Floats  # (m, n)
    p: Floats  # (m, n)
    q: Floats  # (m, n): 1 - p, rounded by itself so that it keeps its digits when p is near 1
    cuts: Ints  # (m, classes - 1)
    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    key: int  # with `indices`, selects each instance's random streams
    indices: Ints  # (m,)
    orders: dict[str, Ints] = field(default_factory=dict)  # (m, n) each, by strategy
    budget: int = MAX_STATES  # of states, for `opt` on each instance
    typed: tuple[Instance, ...] = ()  # the same instances in rationals, if a user typed them

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def n(self) -> int:
        return int(self.costs.shape[1])

    @cached_property
    def shape(self) -> Shape:
        return Shape(self.counts, self.cuts.shape[1] + 1)

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats, Ints]:
        """The leading arguments of most kernels."""
        return self.costs, self.p, self.q, self.cuts

    def take(self, rows: Ints | Flags) -> "Batch":
        arrays: dict[str, Any] = {
            key: each[rows] for key, each in vars(self).items() if type(each) is np.ndarray
        }
        orders = {name: order[rows] for name, order in self.orders.items()}
        typed = tuple(self.typed[i] for i in np.arange(len(self))[rows]) if self.typed else ()
        return replace(self, **arrays, orders=orders, typed=typed)

    def order(self, name: str, compute: Callable[["Batch"], Ints]) -> Ints:
        """A strategy's orders, computed at most once."""
        if name not in self.orders:
            self.orders[name] = compute(self)
        return self.orders[name]
