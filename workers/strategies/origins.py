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
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_LIBRARIES = sys.stdlib_module_names | {"ssclass", "numpy", "numba", "scipy"}
_CACHED = type(lru_cache(len))
_registering = threading.Lock()
_distributions = cache(importlib.metadata.packages_distributions)


def _is_from_a_folder(distribution: str) -> bool:
    read = importlib.metadata.distribution(distribution).read_text
    source = json.loads(read("direct_url.json") or "{}")
    return bool({"dir_info", "vcs_info"} & {*source}) and "conda" not in (read("INSTALLER") or "")


def is_own(module: str | None) -> bool:
    """Anything but the standard library and what was installed from an index."""
    top = (module or "__main__").partition(".")[0]
    if top in _LIBRARIES:
        return False
    found = getattr(sys.modules.get(top), "__dict__", {})
    place = found.get("__file__") or next(iter(found.get("__path__", ())), "")
    if top == "__main__" or not {"site-packages", "dist-packages"} & {*Path(place).parts}:
        return True
    return all(map(_is_from_a_folder, _distributions().get(top, ())))


def _cached_again(function: Callable[..., Any], options: dict[str, Any], marks: Any) -> Any:
    vars(again := lru_cache(**options)(function)).update(marks)
    return again


def _wrapped_again(
    code: CodeType, home: str, cells: list[Any], name: str, defaults: Any, marks: Any, keywords: Any
) -> FunctionType:
    closure = tuple(map(CellType, cells))
    again = FunctionType(code, vars(importlib.import_module(home)), name, defaults, closure)
    again.__kwdefaults__ = keywords
    vars(again).update(marks)
    return again


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED) and is_own(value.__module__):  # it would go by its name
            marks = {key: each for key, each in vars(value).items() if isinstance(each, bool)}
            return _cached_again, (value.__wrapped__, value.cache_parameters(), marks)
        if isinstance(value, FunctionType) and value.__closure__ and is_own(value.__module__):
            home = str(value.__globals__.get("__name__"))
            if not is_own(home):  # a library's wrapper, which must not bring the library along
                state = (value.__name__, value.__defaults__, vars(value))
                cells = [cell.cell_contents for cell in value.__closure__]
                return _wrapped_again, (value.__code__, home, cells, *state, value.__kwdefaults__)
        home = type(value).__module__
        if type(value).__name__.startswith("_") and not is_own(home):
            # A library's private marker, as in np.errstate, is known by its identity.
            for key, each in list(getattr(sys.modules.get(home), "__dict__", {}).items()):
                if each is value:
                    return pkgutil.resolve_name, (f"{home}:{key}",)
        return super().reducer_override(value)


def pickled(value: object, modules: Iterable[str]) -> bytes:
    """With whatever it uses of these modules, which a worker cannot import."""
    with _registering, ExitStack() as stack:
        for name in {*modules} - cloudpickle.list_registry_pickle_by_value():
            module = sys.modules.get(name)
            if isinstance(module, ModuleType) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
