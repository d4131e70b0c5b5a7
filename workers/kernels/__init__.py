"""The fast algorithms. Each module loads, and imports Numba, only when it is first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssclass.workers.kernels import (
        annealing,
        bounds,
        local_search,
        optimum,
        orders,
        philox,
        proofs,
        rules,
        sampling,
        variates,
    )

__all__ = [
    "annealing",
    "bounds",
    "local_search",
    "optimum",
    "orders",
    "philox",
    "proofs",
    "rules",
    "sampling",
    "variates",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
