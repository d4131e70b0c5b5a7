"""A hash of all that a function's answers can depend on: its code, what it calls, its values.

It follows the user's own modules, wherever they are installed. A library goes in by name.

Runs store these hashes. What is written and its order must not change, and neither may the choice
of a list or a tuple to hold it: otherwise every stored strategy looks edited.
"""

import dis
import gc
import hashlib
import logging
import os
import random
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, MappingProxyType, ModuleType
from typing import Any, cast

import numpy as np

from ssclass.workers.functions.identity import syntax
from ssclass.workers.functions.identity.origins import is_compiled, is_compiled_class, is_own

# Code that mentions one of these can reach a module's member without naming it.
_DYNAMIC_LOOKUPS = {"getattr", "globals", "vars", "eval", "exec", "__dict__", "attrgetter"}
# With one of these, a function can reach all of its own module.
_GLOBAL_LOOKUPS = {"globals", "eval", "exec"}
_COPIED_ONTO_WRAPPERS = ("__module__", "__doc__", "__annotations__")
_PLAIN_TYPES = (type(None), bool, float, complex, bytes, range, type(...))
# Attributes that Python and libraries put on a class or a function for their own use.
_BOOKKEEPING = re.compile(
    "_abc_impl|_is_protocol|cache_parameters|__(doc|module|qualname|dict|weakref|slotnames|signature"
    "|firstlineno|static_attributes|abstractmethods|annotat.*|dataclass_.*|pydantic_(?!fields_).*)__"
)
# Everything in a process draws from these, so their state says nothing about the function.
_SHARED_GENERATORS = np.random.random.__self__, random.random.__self__  # type: ignore[attr-defined]


class Fingerprint:
    """The hash of a function, or of any other value, and of all that can be reached from it.

    `digest` is the hash, and `modules` names the user's own modules that were met on the way.
    Paths within `folder` count from there, so that a project can be moved.

    `as_before` gives the hash that format 2 stored. That one also changed with the spelling of the
    folder, and with the cell of a notebook in which an import stood.
    """

    def __init__(self, function: object, folder: str = "", *, as_before: bool = False) -> None:
        self.compiled: list[Any] = []  # the user's functions under `numba.njit` that were met
        self._as_before = as_before
        self.modules: set[str] = set()
        self._hash = hashlib.sha256()
        self._folder = folder
        self._spellings = [folder]
        if folder and not as_before:
            self._spellings += [os.path.normpath(folder), os.path.realpath(folder)]
            self._spellings.sort(key=len, reverse=True)  # one may hold another
        # Each object's number, by its id. The object is kept, so that no other takes its id.
        self._seen: dict[int, tuple[int, object]] = {}
        self._namespaces: dict[int, Mapping[str, Any]] = {}  # of modules used as values, by id
        self._mentioned: set[str] = set()  # the names in any of the code
        self._add(function)
        self._add_module_members()
        self.digest = self._hash.hexdigest()

    def _write(self, *parts: object) -> None:
        self._hash.update(ascii(parts).encode())

    def _add(self, value: Any) -> None:
        """Adds any value. An object that has been met before goes in by its number."""
        if type(value) is int:
            self._write(hex(value))  # Python refuses to write a huge number in decimal
        elif type(value) in _PLAIN_TYPES:
            self._write(value)
        elif type(value) is str or isinstance(value, PurePath):
            self._write(self._without_folder(str(value)))
        elif type(value) is tuple:
            self._add_items("tuple", value)
        elif type(value) in (set, frozenset):
            items = (Fingerprint(item, self._folder, as_before=self._as_before) for item in value)
            self._write("set", sorted(item.digest for item in items))
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self._write(value.dtype.descr, value.shape)
            self._hash.update(value.tobytes())
        elif id(value) in self._seen:
            number, _ = self._seen[id(value)]
            self._write("again", number)
        else:
            self._seen[id(value)] = (len(self._seen), value)
            self._add_object(value)

    def _without_folder(self, text: str) -> str:
        for spelling in self._spellings:
            if len(spelling) > 1:  # the root would match every separator
                text = text.replace(spelling, "")
        return text

    def _add_items(self, kind: str, items: Collection[Any]) -> None:
        self._write(kind, len(items))
        for item in items:
            self._add(item)

    def _add_object(self, value: Any) -> None:
        """Adds an object that is met for the first time."""
        if type(value) is list:
            self._add_items("list", value)
        elif type(value) in (dict, MappingProxyType):
            items = [(key, item) for key, item in value.items() if not _is_copied(key)]
            self._add_items("dict", items)
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, property | cached_property | staticmethod | classmethod):
            self._add(_decorated_method(value))
        elif any(value is generator for generator in _SHARED_GENERATORS):
            self._write("generator")
        elif _is_compiled_or_cached(value):  # its own state changes with every call
            self._add_compiled_or_cached(value)
        elif isinstance(value, logging.Logger):
            self._write("logger")
        else:
            self._add_state(value)

    def _add_compiled_or_cached(self, value: Any) -> None:
        if is_compiled(value) and is_own(value.__module__):
            self.compiled.append(value)
        options = (vars(value).get("targetoptions"), vars(value).get("is_batched"))
        self._add((type(value), value.__wrapped__, repr(options)))
        if vars(value).get("is_quantity"):
            self._write("quantity")

    def _add_state(self, value: Any) -> None:
        """Adds an object as pickle sees it.

        Of what cannot be pickled, such as a lock, only the name counts, and any function of the
        user's that it holds.
        """
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            reduced = f"{type(value).__name__} {getattr(value, '__name__', '')}"
        if isinstance(reduced, str):
            module = value.__module__ if isinstance(value, BuiltinFunctionType) else None
            self._write("library", module, reduced)
            self._add(_own_functions_in(value))
        else:
            recipe = reduced[:3]  # the constructor, its arguments and the state
            contents = [list(items) for items in reduced[3:5] if items]  # as a list and as a dict
            self._add((*recipe, *contents))

    def _add_class(self, cls: type) -> None:
        if not is_own(cls.__module__):
            self._write("library", cls.__module__.partition(".")[0], cls.__qualname__)
            return
        self.modules.add(str(cls.__module__))
        if is_compiled_class(cls):
            self.compiled += _compiled_methods(cls)
        # What Numba adds to a class differs in every process. The user's own class is its base.
        members = [] if is_compiled_class(cls) else sorted(_attributes(cls).items())
        self._add((cls.__bases__, members))

    def _add_module(self, module: ModuleType) -> None:
        if not is_own(module.__name__):
            self._write("library", module.__name__)
            return
        self.modules.add(str(module.__name__))
        # Which members count is known only once all the code has been read.
        self._namespaces[id(vars(module))] = vars(module)

    def _add_module_members(self) -> None:
        """Adds the members that the code can reach. Each may bring more code and more modules."""
        added: set[tuple[int, str]] = set()
        while True:
            waiting = [member for member in self._reachable_members() if member not in added]
            if not waiting:
                return
            added.update(waiting)
            for key, name in waiting:
                self._add((name, self._namespaces[key][name]))

    def _reachable_members(self) -> list[tuple[int, str]]:
        """Lists the members that the code read so far can reach, by namespace id and name."""
        reaches_all = not self._mentioned.isdisjoint(_DYNAMIC_LOOKUPS)
        members = []
        for key, namespace in self._namespaces.items():
            for name in sorted(namespace):
                if (reaches_all or name in self._mentioned) and not _is_dunder(name):
                    members.append((key, name))
        return members

    def _add_function(self, function: FunctionType) -> None:
        namespace = function.__globals__
        module = namespace.get("__name__")
        closure = _closure_values(function)
        if not is_own(module):
            self._write("library", str(module).partition(".")[0], function.__qualname__)
            if _may_hold_own_values(function):
                self._add(closure)
            return

        self.modules.add(str(module))
        attributes = _attributes(function)
        meaning = syntax.meaning(function, knows_cells=not self._as_before)
        self._add((meaning, function.__defaults__, function.__kwdefaults__))
        self._add((attributes, closure))

        global_names: set[str] = set()
        for code in syntax.nested(function.__code__):
            self._mentioned.update(code.co_names)
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            global_names |= _loaded_globals(steps)
            self._add_imports(function, steps)
        if global_names & _GLOBAL_LOOKUPS:
            self._namespaces[id(namespace)] = namespace
        used = sorted(name for name in global_names if name in namespace and not _is_dunder(name))
        self._add([(name, namespace[name]) for name in used])

    def _add_imports(self, function: FunctionType, steps: list[dis.Instruction]) -> None:
        """Imports and adds the modules that the function would import when it is called."""
        for index, step in enumerate(steps):
            if step.opname != "IMPORT_NAME":
                continue
            level = steps[index - 2].argval
            fromlist = steps[index - 1].argval
            with suppress(Exception):  # the call itself will report a failed import
                load = cast(Any, function).__builtins__["__import__"]
                self._add(load(step.argval, function.__globals__, None, fromlist, level))


def _is_dunder(name: object) -> bool:
    return str(name).startswith("__") and str(name).endswith("__")


def _is_copied(key: object) -> bool:
    return type(key) is str and key in _COPIED_ONTO_WRAPPERS


def _is_compiled_or_cached(value: object) -> bool:
    is_numbas = type(value).__module__.startswith("numba")
    is_cached = hasattr(type(value), "cache_info")
    return (is_numbas or is_cached) and "__wrapped__" in getattr(value, "__dict__", ())


def _compiled_methods(cls: Any) -> list[Any]:
    kind = cls.class_type
    accessors = [method for pair in kind.jit_props.values() for method in pair.values()]
    return [*kind.jit_methods.values(), *kind.jit_static_methods.values(), *accessors]


def _attributes(owner: object) -> dict[str, Any]:
    """Returns the attributes of a class or a function, without the bookkeeping."""
    return {name: value for name, value in vars(owner).items() if not _BOOKKEEPING.fullmatch(name)}


def _decorated_method(descriptor: Any) -> Any:
    if isinstance(descriptor, property):
        return descriptor.fget
    if isinstance(descriptor, cached_property):
        return descriptor.func
    return descriptor.__func__


def _own_functions_in(value: object) -> list[FunctionType]:
    held = [*gc.get_referents(value), *getattr(value, "__dict__", {}).values()]
    return [item for item in held if isinstance(item, FunctionType) and is_own(item.__module__)]


def _closure_values(function: FunctionType) -> list[Any]:
    if function.__closure__ is None:
        return []
    values = []
    for cell in function.__closure__:
        with suppress(ValueError):  # the cell is empty
            values.append(cell.cell_contents)
    return values


def _may_hold_own_values(function: FunctionType) -> bool:
    """Tells whether a library's function was made by a call, which the user may have made."""
    if "<locals>" in function.__qualname__:
        return True
    # A wrapper takes the names of the user's function, but its code keeps its own.
    return "<locals>" in function.__code__.co_qualname and is_own(function.__module__)


def _loaded_globals(steps: list[dis.Instruction]) -> set[str]:
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
