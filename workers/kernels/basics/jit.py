"""Compilation with Numba, and a disk cache that cannot go stale or hand out damaged code."""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, config, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from ssclass.workers import status
from ssclass.workers.cache import cache_folder, log, put, unusable
from ssclass.workers.kernels.basics.turns import turn_to_compile

Function = TypeVar("Function", bound=Callable[..., Any])

_HASH_BYTES = hashlib.sha256().digest_size

_warn_once = cache(log.warning)


def _folder() -> Path:
    return cache_folder("kernels")


@cache
def _digest_of(module: str) -> str:
    """Hashes all that can be compiled into the kernels of a module.

    That is its source, that of the kernels' modules which it uses, and any constants and named
    tuples from elsewhere. Numba's own cache misses whatever stands in another file.
    """
    digest = hashlib.sha256()
    modules = [sys.modules[module]]
    for current in modules:  # the list grows meanwhile
        digest.update(Path(str(current.__file__)).read_bytes())
        for name, value in vars(current).items():
            if name.startswith("__"):
                continue
            origin = value if isinstance(value, ModuleType) else _kernel_module_of(value)
            if origin and origin.__name__.startswith("ssclass.") and origin not in modules:
                modules.append(origin)
            if isinstance(value, int | float | tuple | np.generic):
                digest.update(f"{name} = {value!r}".encode())
            elif isinstance(value, type):
                digest.update(repr(getattr(value, "_fields", "")).encode())
    return digest.hexdigest()


def _kernel_module_of(value: object) -> ModuleType | None:
    """Returns the module in which a function or a class is defined, if it is one of kernels."""
    name = str(getattr(value, "__module__", ""))
    return sys.modules[name] if name.startswith("ssclass.workers.kernels.") else None


def _trace(message: str) -> None:
    """Prints a line if NUMBA_DEBUG_CACHE is set, as Numba's own cache does."""
    if config.DEBUG_CACHE:
        print(f"[cache] {message}")


class _Codec(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Numba's conversion of compiled code to plain data and back."""

    def __init__(self) -> None:
        """Skips the base class's search for a folder, since `_Cache` has its own."""


class _Cache(caching.NullCache):  # type: ignore[misc]
    """The compiled code of one kernel, in a file for each signature.

    A file begins with the hash of its remainder, because LLVM aborts the process on damaged code.
    """

    def __init__(self, function: Callable[..., Any], context: Any) -> None:
        self._module = function.__module__
        self._name = f"{self._module.rpartition('.')[2]}.{function.__name__}"
        self._context = context

    def path(self, signature: Any) -> Path:
        """Returns the file for a signature, on this processor and with this Numba and Python."""
        processor = self._context.codegen().magic_tuple()
        key = (_digest_of(self._module), signature, processor, numba.__version__, sys.version)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return _folder() / f"{self._name}-{digest[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Returns the stored code, or None if it is missing or damaged."""
        try:
            data = self.path(signature).read_bytes()
        except OSError:
            return None
        digest = data[:_HASH_BYTES]
        code = data[_HASH_BYTES:]
        if hashlib.sha256(code).digest() != digest:
            _warn_once(f"The cache {_folder()} holds damaged code, which is compiled again.")
            return None
        # Numba's own cache first imports its whole compiler, which compiled code does not need.
        rtsys.initialize(context)
        _trace(f"data loaded for {self._name}")
        return _Codec().rebuild(context, pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Stores compiled code, or warns that it cannot."""
        code = serialize.dumps(_Codec().reduce(compiled))
        try:
            put(self.path(signature), hashlib.sha256(code).digest() + code)
        except OSError as error:
            _warn_once(unusable(_folder(), error))
        else:
            _trace(f"data saved for {self._name}")


@contextmanager
def _compiler() -> Iterator[None]:
    """Holds Numba's compiler, and turns it on for that time even if NUMBA_DISABLE_JIT is set.

    The kernels cannot run as plain Python: they use vectors, and integers that wrap around. The
    setting still applies to a user's own functions.
    """
    with global_compiler_lock:
        config.reload_config()  # now, or the compiler would do it and undo our change
        was_disabled = config.DISABLE_JIT
        config.DISABLE_JIT = 0
        try:
            yield
        finally:
            config.DISABLE_JIT = was_disabled


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """A jitted function that keeps its code in `_Cache`, and that processes compile in turn."""

    def __init__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        super().__init__(function, *args, **kwargs)
        self._cache = _Cache(function, self.targetctx)

    def compile(self, signature: Any) -> Any:
        """Loads the code for a signature, or compiles and stores it."""
        with status.not_counted(), _compiler(), turn_to_compile(self._cache.path(signature)):
            return super().compile(signature)


def kernel(function: Function) -> Function:
    """Compiles a function that Python calls. It gets no fastmath, whose results vary by CPU."""
    options = {"nopython": True, "nogil": True, "error_model": "numpy"}
    return cast(Function, _Kernel(function, targetoptions=options))


def inline(function: Function) -> Function:
    """Compiles a helper into the kernels that call it. It can neither make nor return an array.

    In return it counts no references to its arrays, which can take longer than its own work.
    """
    return _helper(function, counts_references=False)


def allocating(function: Function) -> Function:
    """Compiles a helper that makes, reshapes or returns arrays, or calls another that does."""
    return _helper(function, counts_references=True)


def _helper(function: Function, *, counts_references: bool) -> Function:
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    with _compiler():
        dispatcher = numba.njit(**options, error_model="numpy", _nrt=counts_references)(function)
    return cast(Function, dispatcher)
