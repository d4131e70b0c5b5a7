"""Compilation with Numba, and a disk cache that cannot go stale or hand out damaged code."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import caching, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ssclass.workers.cache import cache_folder, log, put, unusable

Function = TypeVar("Function", bound=Callable[..., Any])

_notify = cache(log.warning)  # once for all kernels


@cache
def _folder() -> Path:
    """Named by all the sources, because Numba misses edits to a callee in another file."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "streams.py"]
    return cache_folder(hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16])


class _Cache(caching.NullCache):  # type: ignore[misc]
    """A file for each signature, led by its hash: LLVM aborts the process on damaged code."""

    def __init__(self, name: str, context: Any) -> None:
        self._name, self._context = name, context

    def path(self, signature: Any) -> Path:
        key = signature, self._context.codegen().magic_tuple(), numba.__version__, sys.version
        return _folder() / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            data = self.path(signature).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(data[32:]).digest() != data[:32]:
            _notify(f"The cache {_folder()} holds damaged code, which is compiled again.")
            return None
        # Numba's own cache first imports its whole compiler, which compiled code does not need.
        rtsys.initialize(context)
        caching._cache_log("[cache] data loaded for %s", self._name)
        return CompileResult._rebuild(context, *pickle.loads(data[32:]))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        data = serialize.dumps(compiled._reduce())
        try:
            put(self.path(signature), hashlib.sha256(data).digest() + data)
            caching._cache_log("[cache] data saved for %s", self._name)
        except OSError as error:
            _notify(unusable(_folder(), error))


def kernel(function: Function) -> Function:
    """Compiles a function that Python calls. No fastmath: results must not depend on the CPU."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    dispatcher._cache = stored = _Cache(name, dispatcher.targetctx)
    compile_or_load = dispatcher.compile

    def compile_once_per_machine(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as turn:
            with suppress(OSError):  # without a lock, some work is only done twice
                if not (path := stored.path(signature)).exists():
                    turn.enter_context(FileLock(f"{path}.lock"))
            return compile_or_load(signature)

    dispatcher.compile = compile_once_per_machine
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compiles a helper into the kernels that call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(forceinline=True, **options)(function))
