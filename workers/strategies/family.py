"""A user's function as a family of instances."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.grid import DRAWN, Cell, own
from ssclass.workers import generate
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.strategies.code import printing_aside
from ssclass.workers.strategies.own import Own, StrategyError


@dataclass(frozen=True)
class OwnFamily:
    own: Own

    @cached_property
    def takes_classes(self) -> bool:
        try:
            signature = inspect.signature(self.own.function)
            takes = "classes" in signature.parameters and "classes" not in self.own.keywords
            signature.bind(None, 1, **{"classes": 2} if takes else {})
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.own.name}: {error}; write draw(rng, n)") from None
        return takes

    def _failure(self, cell: Cell, index: int, problem: str) -> StrategyError:
        return StrategyError(f"{self.own.name} {problem} (n = {cell.n}, instance {index})")

    def draw(
        self, cell: Cell, key: int, index: int, function: Callable[..., Any] | None = None
    ) -> dict[str, Floats]:
        rng = np.random.Generator(np.random.PCG64([key, index]))
        more = {"classes": cell.classes} if self.takes_classes else {}
        try:
            found = (function or self.own.function)(rng, cell.n, **more)
        except (Exception, SystemExit) as error:
            raise self._failure(cell, index, f"raised {self.own.explain(error)}") from None
        if not isinstance(found, Mapping) or not found:
            problem = f"returned {quote(found)}, not a dict with some of {', '.join(DRAWN)}"
            raise self._failure(cell, index, problem)
        arrays = {}
        for name, values in found.items():
            if name not in DRAWN:
                raise self._failure(cell, index, f"returned an {unknown('key', str(name), DRAWN)}")
            try:
                arrays[name] = np.array(values, np.float64, ndmin=1)
            except (TypeError, ValueError, OverflowError):
                problem = f"returned {quote(values)} as {name}, not a list of numbers"
                raise self._failure(cell, index, problem) from None
        return arrays

    def __call__(self, cell: Cell, key: int, indices: Ints) -> dict[str, Floats]:
        """Checks every instance, and draws the first one twice."""
        sizes = {name: cell.classes - 1 if name == "cuts" else cell.n for name in own(cell)}
        arrays = {name: np.empty((len(indices), size)) for name, size in sizes.items()}
        with printing_aside():
            for row, index in enumerate(indices.tolist()):
                if (found := self.draw(cell, key, index)).keys() != sizes.keys():
                    problem = (
                        f"returned {', '.join(found)}, but must give {', '.join(sizes)} always"
                    )
                    raise self._failure(cell, index, problem)
                for name, values in found.items():
                    if values.shape != (sizes[name],):
                        each = f"{cell.classes} classes" if name == "cuts" else f"{cell.n} tests"
                        problem = f"returned {quote(values.tolist())} as {name}, but the cell has"
                        raise self._failure(cell, index, f"{problem} {each}")
                    arrays[name][row] = values
            again = self.draw(cell, key, int(indices[0]), self.own.double)
        if fault := generate.fault(cell, arrays):
            raise self._failure(cell, int(indices[fault[0]]), f"returned {fault[1]}")
        if not all(np.array_equal(arrays[name][0], again.get(name, ())) for name in arrays):
            problem = "drew one instance in two ways; take all randomness from its first argument"
            raise self._failure(cell, int(indices[0]), problem)
        return arrays
