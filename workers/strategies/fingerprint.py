"""A hash of all that a function's answers can depend on: its code, what it calls, its values.

It follows the user's own modules, wherever they are installed. A library goes in by name.
"""

import dis
import gc
import hashlib
import logging
import random
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, MappingProxyType, ModuleType
from typing import Any, cast

import numpy as np

from ssclass.workers.strategies import syntax
from ssclass.workers.strategies.origins import is_own

_BY_ANY_NAME = {"getattr", "globals", "vars", "eval", "exec", "__dict__", "attrgetter"}
_COPIED = ("__module__", "__doc__", "__annotations__")  # onto a wrapper
_PLAIN = (type(None), bool, int, float, complex, bytes, range, type(...))
_BOOKKEEPING = re.compile(
    "_abc_impl|_is_protocol|cache_parameters|__(doc|module|qualname|dict|weakref|slotnames|signature"
    "|firstlineno|static_attributes|abstractmethods|annotat.*|dataclass_.*|pydantic_(?!fields_).*)__"
)
# Everything in a process draws from these, so their state says nothing about the function.
_SHARED_GENERATORS = np.random.random.__self__, random.random.__self__  # type: ignore[attr-defined]


def _is_dunder(name: object) -> bool:
    return str(name).startswith("__") and str(name).endswith("__")


def _is_compiled_or_cached(value: object) -> bool:
    is_known = type(value).__module__.startswith("numba") or hasattr(type(value), "cache_info")
    return is_known and "__wrapped__" in getattr(value, "__dict__", ())


class Fingerprint:
    def __init__(self, function: object, folder: str = "") -> None:
        """Paths within `folder` count from there, so that a project can be moved."""
        self.modules: set[str] = set()  # the user's own that it uses
        self._hash, self._folder = hashlib.sha256(), folder
        self._seen: dict[int, tuple[int, object]] = {}
        self._spaces: dict[int, Mapping[str, Any]] = {}  # of modules that are used as values
        self._names: set[str] = set()  # that any of the code mentions
        self._add(function)
        done: set[tuple[int, str]] = set()
        while todo := [
            (key, name)
            for key, space in self._spaces.items()
            for name in sorted(space)
            if (key, name) not in done
            and (name in self._names or self._names & _BY_ANY_NAME)
            and not _is_dunder(name)
        ]:
            done.update(todo)
            for key, name in todo:
                self._add((name, self._spaces[key][name]))
        self.digest = self._hash.hexdigest()

    def _write(self, *parts: object) -> None:
        self._hash.update(ascii(parts).encode())

    def _add_all(self, kind: str, values: Any) -> None:
        self._write(kind, len(values))
        for each in values:
            self._add(each)

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self._write(hex(value) if type(value) is int else value)
        elif type(value) is str or isinstance(value, PurePath):
            self._write(str(value).replace(self._folder, "") if self._folder[1:] else str(value))
        elif type(value) is tuple:
            self._add_all("tuple", value)
        elif type(value) in (set, frozenset):
            self._write("set", sorted(Fingerprint(each, self._folder).digest for each in value))
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self._write(value.dtype.descr, value.shape)
            self._hash.update(value.tobytes())
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        if type(value) is list:
            self._add_all("list", value)
        elif type(value) in (dict, MappingProxyType):
            self._add_all(
                "dict", [(k, v) for k, v in value.items() if type(k) is not str or k not in _COPIED]
            )
        elif isinstance(value, ModuleType):
            if self._note(value.__name__):
                self._spaces[id(vars(value))] = vars(value)
            else:
                self._write("library", value.__name__)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, property):
            self._add(value.fget)
        elif isinstance(value, cached_property):
            self._add(value.func)
        elif isinstance(value, staticmethod | classmethod):
            self._add(value.__func__)
        elif any(value is each for each in _SHARED_GENERATORS):
            self._write("generator")
        elif _is_compiled_or_cached(value):  # its own state changes with every call
            options = vars(value).get("targetoptions"), vars(value).get("is_batched")
            self._add((type(value), value.__wrapped__, repr(options)))
        elif isinstance(value, logging.Logger):
            self._write("logger")
        else:
            self._add_state(value)

    def _note(self, module: str | None) -> bool:
        if found := is_own(module):
            self.modules.add(str(module))
        return found

    def _add_state(self, value: Any) -> None:
        """As pickle sees it. Of what cannot be pickled, such as a lock, only the name counts,
        and any function of the user's that it holds.
        """
        try:
            state = value.__reduce_ex__(4)
        except Exception:
            state = f"{type(value).__name__} {getattr(value, '__name__', '')}"
        if isinstance(state, str):
            module = value.__module__ if isinstance(value, BuiltinFunctionType) else None
            self._write("library", module, state)
            held = [*gc.get_referents(value), *getattr(value, "__dict__", {}).values()]
            self._add([f for f in held if isinstance(f, FunctionType) and is_own(f.__module__)])
        else:
            self._add((*state[:3], *([*items] for items in state[3:5] if items)))

    def _add_class(self, kind: type) -> None:
        if not self._note(kind.__module__):
            self._write("library", kind.__module__.partition(".")[0], kind.__qualname__)
            return
        members = [
            (name, each)
            for name, each in sorted(vars(kind).items())
            if not _BOOKKEEPING.fullmatch(name)
        ]
        self._add((kind.__bases__, members))

    def _add_function(self, function: FunctionType) -> None:
        space, closure = function.__globals__, []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is empty
                closure.append(cell.cell_contents)
        if not self._note(space.get("__name__")):
            self._write("library", str(space["__name__"]).partition(".")[0], function.__qualname__)
            is_wrapper = "<locals>" in function.__code__.co_qualname and is_own(function.__module__)
            if is_wrapper or "<locals>" in function.__qualname__:  # it may hold the user's values
                self._add(closure)
            return
        marks = {k: v for k, v in vars(function).items() if not _BOOKKEEPING.fullmatch(k)}
        self._add((syntax.meaning(function), function.__defaults__, function.__kwdefaults__))
        self._add((marks, closure))
        used = set()
        for code in syntax.nested(function.__code__):
            self._names.update(code.co_names)
            steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
            for at, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    used.add(step.argval)
                elif step.opname == "IMPORT_NAME":
                    level, wanted = (each.argval for each in steps[at - 2 : at])
                    with suppress(Exception):  # the call itself will tell
                        load = cast(Any, function).__builtins__["__import__"]
                        self._add(load(step.argval, space, None, wanted, level))
        if used & {"globals", "eval", "exec"}:
            self._spaces[id(space)] = space
        self._add([(name, space[name]) for name in sorted(used & {*space}) if not _is_dunder(name)])
