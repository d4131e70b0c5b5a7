"""A user's function as a family of instances."""

import inspect
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ssclass.schemas.bulk.checks import first_fault
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.grid import DRAWN, Cell, own
from ssclass.schemas.setups import NO_SETUP, Setup
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.functions.asking import current_call, time_limit
from ssclass.workers.functions.asking.time_limit import OverdueCallError
from ssclass.workers.functions.function import FunctionError, UserFunction
from ssclass.workers.generate.population import Population


@dataclass(frozen=True)
class UserFamily:
    """Calls `function(rng, n)` once for each instance, and checks what it returns."""

    function: UserFunction

    @cached_property
    def _wanted(self) -> dict[str, inspect.Parameter]:
        """Which of the cell's `classes` and `setup` the function has an argument for."""
        try:
            signature = inspect.signature(self.function.loaded)
            wanted = {
                name: parameter
                for name, parameter in signature.parameters.items()
                if name in ("classes", "setup") and name not in self.function.keywords
            }
            signature.bind(None, 1, **dict.fromkeys(wanted))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.function.name} cannot be called as a family ({error}); write draw(rng, n)"
            ) from None
        return wanted

    @property
    def takes_classes(self) -> bool:
        """Whether the function wants the cell's number of classes too."""
        return "classes" in self._wanted

    def _keywords(self, cell: Cell) -> dict[str, float]:
        """Returns what the function gets from the cell. Without a set-up cost, a default stands."""
        keywords: dict[str, float] = {}
        if self.takes_classes:
            keywords["classes"] = cell.classes
        has_setup = cell.setup != NO_SETUP
        if has_setup and "setup" in getattr(self.function.loaded, "keywords", ()):
            raise InputError(
                f"{self.function.name} has a parameter setup, and the grid has a set-up cost too. "
                "Leave the parameter out to get the grid's value, or rename it"
            )
        argument = self._wanted.get("setup")
        if argument and (has_setup or argument.default is argument.empty):
            keywords["setup"] = float(Setup.read(cell.setup).at(cell.n))
        return keywords

    @cached_property
    def parcel(self) -> bytes:
        """A copy that can be sent to another process."""
        return pickle.dumps(UserFamily(self.function.pinned()))

    def drawing(self, population: Population) -> Population:
        """Returns the population with this family as the source of its own numbers."""
        return population.drawn_by(partial(self.draw_many, population.cell, population.key))

    def _failure(self, cell: Cell, index: int, problem: str) -> FunctionError:
        return FunctionError(f"{self.function.name} {problem} (n = {cell.n}, instance {index})")

    def _in_time(self, work: Callable[..., Any], cell: Cell, *arguments: Any) -> dict[str, Floats]:
        try:
            return time_limit.call(work, self, cell, *arguments)  # type: ignore[no-any-return]
        except OverdueCallError as error:
            raise self._failure(cell, error.place, str(error)) from None

    def sample(self, cell: Cell) -> dict[str, Floats]:
        """Returns one instance's arrays, from which to learn what the family draws."""
        return self._in_time(UserFamily._sample_here, cell)

    def _sample_here(self, cell: Cell) -> dict[str, Floats]:
        with self.function.surroundings():
            return self._draw(self.function.loaded, cell, key=0, index=0)

    def _draw(
        self, copy: Callable[..., Any], cell: Cell, key: int, index: int
    ) -> dict[str, Floats]:
        """Returns one instance's arrays, from a loaded copy of the function."""
        rng = np.random.Generator(np.random.PCG64([key, index]))
        keywords = self._keywords(cell)
        try:
            with current_call.series(self.function, first=index):
                answer = copy(rng, cell.n, **keywords)
        except (Exception, SystemExit) as error:
            raise self._failure(cell, index, f"raised {self.function.explain(error)}") from None
        if not isinstance(answer, Mapping) or not answer:
            problem = f"returned {quote(answer)}, not a dict with some of {', '.join(DRAWN)}"
            raise self._failure(cell, index, problem)
        arrays = {}
        for name, values in answer.items():
            if name not in DRAWN:
                raise self._failure(cell, index, f"returned an {unknown('key', str(name), DRAWN)}")
            try:
                arrays[name] = np.array(values, np.float64, ndmin=1)
            except (TypeError, ValueError, OverflowError):
                problem = f"returned {quote(values)} as {name}, not a list of numbers"
                raise self._failure(cell, index, problem) from None
        return arrays

    def draw_many(self, cell: Cell, key: int, indices: Ints) -> dict[str, Floats]:
        """Returns a row for each instance. It checks them all, and draws the first one twice."""
        return self._in_time(UserFamily._draw_many_here, cell, key, indices)

    def _draw_many_here(self, cell: Cell, key: int, indices: Ints) -> dict[str, Floats]:
        sizes = {name: cell.classes - 1 if name == "cuts" else cell.n for name in own(cell)}
        arrays = {name: np.empty((len(indices), size)) for name, size in sizes.items()}
        first = int(indices[0])
        with self.function.surroundings():
            for row, index in enumerate(indices.tolist()):
                drawn = self._draw(self.function.loaded, cell, key, index)
                self._check_sizes(cell, index, drawn, sizes)
                for name, values in drawn.items():
                    arrays[name][row] = values
            again = self._draw(self.function.second_copy, cell, key, first)
        if fault := first_fault(cell.shape, arrays):
            raise self._failure(cell, int(indices[fault.row]), f"returned {fault.problem}")
        if not all(np.array_equal(arrays[name][0], again.get(name, ())) for name in arrays):
            problem = (
                "drew two different instances from the same seed; take all randomness from its "
                "first argument"
            )
            raise self._failure(cell, first, problem)
        return arrays

    def _check_sizes(
        self, cell: Cell, index: int, drawn: Mapping[str, Floats], sizes: Mapping[str, int]
    ) -> None:
        if drawn.keys() != sizes.keys():
            problem = (
                f"returned {', '.join(drawn)}, but must return the same keys every time: "
                f"{', '.join(sizes)}"
            )
            raise self._failure(cell, index, problem)
        for name, values in drawn.items():
            if values.shape != (sizes[name],):
                wanted = f"{cell.classes} classes" if name == "cuts" else f"{cell.n} tests"
                problem = f"returned {quote(values.tolist())} as {name}, but the cell has {wanted}"
                raise self._failure(cell, index, problem)
