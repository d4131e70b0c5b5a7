"""Which modules are the user's own, and how a function from them travels to a worker."""

import importlib.metadata
import io
import json
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache, lru_cache
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from ssclass.workers.functions.marks import MARKS

_LIBRARIES = sys.stdlib_module_names | {"ssclass", "numpy", "numba", "scipy"}
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_LRU_CACHE_WRAPPER = type(lru_cache(len))
_registering = threading.Lock()  # cloudpickle has one registry for the whole process
_distributions = cache(importlib.metadata.packages_distributions)


def is_own(module: str | None) -> bool:
    """Tells whether a module is the user's: neither standard, nor installed from an index."""
    if not module:
        return True
    top_level = module.partition(".")[0]
    if top_level in _LIBRARIES:
        return False
    if top_level == "__main__" or _INSTALL_FOLDERS.isdisjoint(_location(top_level).parts):
        return True
    return all(_is_from_a_folder(name) for name in _distributions().get(top_level, ()))


def is_compiled(value: object) -> bool:
    """Tells whether a value is a function under `numba.njit`, without importing Numba."""
    return type(value).__module__.startswith("numba") and type(value).__name__ == "CPUDispatcher"


def is_compiled_class(value: object) -> bool:
    """Tells whether a value is a class under Numba's `jitclass`."""
    return type(value).__module__.startswith("numba") and type(value).__name__ == "JitClassType"


def _namespace(module: str) -> dict[str, Any]:
    """Returns a module's variables, or none if it has not been imported."""
    return getattr(sys.modules.get(module), "__dict__", {})


def _location(module: str) -> Path:
    """Returns a module's file or first folder, or an empty path if it has neither."""
    namespace = _namespace(module)
    if namespace.get("__file__"):
        return Path(namespace["__file__"])
    folders = namespace.get("__path__", ())
    return Path(next(iter(folders), ""))


def _is_from_a_folder(name: str) -> bool:
    """Tells whether a distribution was installed from a local folder or a repository."""
    distribution = importlib.metadata.distribution(name)
    direct_url = distribution.read_text("direct_url.json")
    if not direct_url:
        return False
    origin = json.loads(direct_url)
    if "dir_info" not in origin and "vcs_info" not in origin:
        return False
    # A conda package names the folder in which its packager built it.
    installer = distribution.read_text("INSTALLER")
    return installer is None or "conda" not in installer


def pickled(value: object, modules: Iterable[str], digest: Callable[[object], str]) -> bytes:
    """Pickles a value with whatever it uses of these modules, which a worker cannot import.

    It loads as a true copy, also in this process. Compiled functions of one `digest` share code.
    """
    file = io.BytesIO()
    with _registering, ExitStack() as stack:
        for name in set(modules) - cloudpickle.list_registry_pickle_by_value():
            module = sys.modules.get(name)
            if isinstance(module, ModuleType) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file, digest).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Handles the values that cloudpickle would send in a form that does not work, or is stale."""

    def __init__(self, file: io.BytesIO, digest: Callable[[object], str]) -> None:
        super().__init__(file)
        self._digest = digest

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _LRU_CACHE_WRAPPER) and is_own(value.__module__):
            return _reduce_cached(value)
        if is_compiled(value) and is_own(value.__module__):
            return _reduce_compiled(value, self._digest(value))
        if is_compiled_class(value) and is_own(value.__module__):
            return _rebuild_compiled_class, (value.__base__, list(value.class_type.struct.items()))
        if _is_wrapper_from_a_library(value):
            return _reduce_wrapper(value)
        marker = _marker_name(value)
        if marker is not None:
            return pkgutil.resolve_name, (marker,)
        return _untracked(super().reducer_override(value))


def _untracked(reduced: Any) -> Any:
    """Drops the id by which cloudpickle would load a class into the user's own, and change that."""
    if reduced is NotImplemented or not reduced[0].__name__.startswith("_make_skeleton_"):
        return reduced
    make, (*arguments, _, extra), *rest = reduced
    return make, (*arguments, None, extra), *rest


def _reduce_compiled(compiled: Any, digest: str) -> tuple[Any, ...]:
    """Pickles a jitted function by its parts. Numba's own way would reuse stale machine code."""
    rebuild, (parts,) = compiled.__reduce__()
    states = parts.states | {"uuid": digest}
    marks = {mark: True for mark in MARKS if vars(compiled).get(mark)}
    return _rebuild_compiled, (rebuild, parts.ctor, states), marks or None


def _rebuild_compiled(rebuild: Callable[[Any], Any], cls: type, states: dict[str, Any]) -> Any:
    """Makes a jitted function from its parts, which were pickled together with its helpers."""
    return rebuild(SimpleNamespace(ctor=cls, states=states))


def _rebuild_compiled_class(cls: type, fields: list[tuple[str, Any]]) -> Any:
    return pkgutil.resolve_name("numba.experimental:jitclass")(cls, fields)


def _reduce_cached(cached: Any) -> tuple[Any, ...]:
    """Sends a cached function by value. It would go by its name, which a worker cannot import."""
    flags = {name: value for name, value in vars(cached).items() if isinstance(value, bool)}
    return _rebuild_cached, (cached.__wrapped__, cached.cache_parameters(), flags)


def _rebuild_cached(
    function: Callable[..., Any], options: dict[str, Any], flags: dict[str, bool]
) -> Any:
    cached = lru_cache(**options)(function)
    vars(cached).update(flags)
    return cached


def _is_wrapper_from_a_library(value: object) -> bool:
    """Tells whether this is what a library's decorator has made of a user's function."""
    if not isinstance(value, FunctionType) or not value.__closure__:
        return False
    return is_own(value.__module__) and not is_own(_defining_module(value))


def _defining_module(function: FunctionType) -> str:
    """Names the module that holds the code. `functools.wraps` overwrites `__module__`."""
    return str(function.__globals__.get("__name__"))


def _reduce_wrapper(wrapper: Any) -> tuple[Any, ...]:
    """Sends a wrapper without the globals of its library, which a worker can import."""
    return _rebuild_wrapper, (
        wrapper.__code__,
        _defining_module(wrapper),
        [cell.cell_contents for cell in wrapper.__closure__],
        wrapper.__name__,
        wrapper.__defaults__,
        vars(wrapper),
        wrapper.__kwdefaults__,
    )


def _rebuild_wrapper(
    code: CodeType,
    module: str,
    cell_contents: list[Any],
    name: str,
    defaults: tuple[Any, ...] | None,
    attributes: dict[str, Any],
    keyword_defaults: dict[str, Any] | None,
) -> FunctionType:
    namespace = vars(importlib.import_module(module))
    closure = tuple(map(CellType, cell_contents))
    wrapper = FunctionType(code, namespace, name, defaults, closure)
    wrapper.__kwdefaults__ = keyword_defaults
    vars(wrapper).update(attributes)
    return wrapper


def _marker_name(value: object) -> str | None:
    """Returns module:name if the value is a library's private marker, as in `np.errstate`.

    The library knows such a marker by its identity, so a copy would not do.
    """
    module = type(value).__module__
    if not type(value).__name__.startswith("_") or is_own(module):
        return None
    for name, member in list(_namespace(module).items()):
        if member is value:
            return f"{module}:{name}"
    return None
