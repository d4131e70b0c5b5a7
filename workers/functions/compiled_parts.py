"""The parts of a user's function that are under `numba.njit`: their checks, and their Python."""

import threading
from dataclasses import dataclass
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from ssclass.workers import kernels
from ssclass.workers.functions.identity import syntax
from ssclass.workers.functions.identity.fingerprint import Fingerprint
from ssclass.workers.functions.identity.origins import is_compiled, is_own

# The hash that each part had when it got its checks. Machine code keeps the globals of that moment.
_checked: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_checking = threading.Lock()


@dataclass(frozen=True)
class CompiledParts:
    """All the functions under `njit` that a user's function can reach, itself included."""

    reach: dict[Any, Fingerprint]  # what each of them reaches in its turn

    @classmethod
    def of(cls, function: object) -> "CompiledParts":
        """Finds the parts of a function."""
        return cls({part: Fingerprint(part.py_func) for part in Fingerprint(function).compiled})

    @property
    def may_crash(self) -> bool:
        """Whether a part can overflow the stack by recursion, or has its checks turned off."""
        return any(
            part in reached.compiled or part.targetoptions.get("boundscheck") is False
            for part, reached in self.reach.items()
        )

    def add_checks(self) -> None:
        """Has each part check its indices. Callees go first, since a caller copies their code."""
        with _checking:
            for part in sorted(self.reach, key=self._count_callees):
                digest = self.reach[part].digest
                if _checked.get(part) != digest:
                    kernels.compiled.add_checks(part)
                    _checked[part] = digest

    def _count_callees(self, part: Any) -> int:
        return len(set(self.reach[part].compiled) - {part})


def python_self(function: Any) -> Any:
    """Returns a function as it would be without `njit`, on itself and on what it calls."""
    return _Interpreter().copy(function)


class _Interpreter:
    """Copies the user's functions, so that they name each other's copies and no machine code."""

    def __init__(self) -> None:
        self._functions: dict[FunctionType, FunctionType] = {}
        self._modules: dict[int, ModuleType] = {}  # by the id of the original's namespace
        self._filled: set[tuple[int, frozenset[str]]] = set()

    def copy(self, value: Any, names: frozenset[str] = frozenset()) -> Any:
        """Copies a value. Of a module, it copies the members that have these names."""
        if is_compiled(value) and is_own(value.__module__):
            return self._function(value.py_func)
        if isinstance(value, FunctionType) and is_own(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, ModuleType) and is_own(value.__name__):
            self._fill(vars(value), names)
            return self._module(vars(value))
        if isinstance(value, partial):
            keywords = {key: self.copy(item) for key, item in value.keywords.items()}
            return partial(self.copy(value.func), *self.copy(value.args), **keywords)
        if type(value) is tuple:
            return tuple(self.copy(item, names) for item in value)
        return value

    def _module(self, namespace: dict[str, Any]) -> ModuleType:
        if id(namespace) not in self._modules:
            module = ModuleType("")
            vars(module).update(namespace)
            self._modules[id(namespace)] = module
        return self._modules[id(namespace)]

    def _fill(self, namespace: dict[str, Any], names: frozenset[str]) -> None:
        if (id(namespace), names) in self._filled:  # modules may name each other
            return
        self._filled.add((id(namespace), names))
        for name in names & namespace.keys():
            vars(self._module(namespace))[name] = self.copy(namespace[name], names)

    def _function(self, function: FunctionType) -> FunctionType:
        if function in self._functions:
            return self._functions[function]
        code = function.__code__
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, vars(self._module(function.__globals__)), closure=cells)
        self._functions[function] = copy  # before its callees, which may call it in their turn

        names = frozenset(name for nested in syntax.nested(code) for name in nested.co_names)
        self._fill(function.__globals__, names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.copy(original.cell_contents, names)
        copy.__defaults__ = self.copy(function.__defaults__)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy
