"""A user's function with its parameters, from a file or from Python: a strategy or a family."""

import inspect
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

from ssclass.schemas.errors import InputError, RunError, unknown
from ssclass.schemas.naming.calls import Call, name_of
from ssclass.workers.functions.compiled_parts import CompiledParts
from ssclass.workers.functions.identity import syntax
from ssclass.workers.functions.identity.code import FileFunction, Loaded, explain, printing_aside
from ssclass.workers.functions.identity.fingerprint import Fingerprint
from ssclass.workers.functions.identity.origins import pickled


class FunctionError(RunError):
    """A user's function failed: on the instance with this index and row, if one is to blame."""

    def __init__(self, message: str, index: int | None = None, row: int = 0) -> None:
        super().__init__(message)
        self.index = index
        self.row = row


class TimedOutError(FunctionError):
    """One call of a user's function passed the time limit, or crashed its process."""


class Hashes(NamedTuple):
    """A function's hash, and the one that format 2 would have stored for it."""

    today: str
    before: str
    has_compiled: bool  # whether the hashing met any function under `numba.njit`


@lru_cache(maxsize=128)
def _unpickled(data: bytes, read_at: int) -> Callable[..., Any]:
    """Loads a function once for all the tasks of a command. No other command gets that copy."""
    return pickle.loads(data)  # type: ignore[no-any-return]


def _digest_of(value: object) -> str:
    return Fingerprint(value).digest


@dataclass(frozen=True)
class UserFunction:
    """A function of the user's, under the name that it has in results."""

    name: str
    definition: str  # its name without a label
    source: (
        FileFunction | bytes | Callable[..., Any]
    )  # bytes are a copy of a function and all that it uses
    keywords: Mapping[str, Any]
    hashes: Hashes | None = None  # without the keywords, once they have been taken
    read_at: int = 0  # when a command took it from the user, in nanoseconds

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "UserFunction":
        """Wraps a Python function. The keywords of a plain `partial` are kept apart from it."""
        name = name_of(function)
        if type(function) is partial and not function.args and not vars(function):
            return cls(name, name, function.func, function.keywords)
        return cls(name, name, function, {})

    @classmethod
    def from_file(
        cls, code: FileFunction, keywords: Mapping[str, Any], hashes: Hashes, read_at: int
    ) -> "UserFunction":
        """Wraps a function that is named like file.py:function(alpha=0.5)."""
        name = str(Call(code.name, (), keywords))
        return cls(name, name, code, keywords, hashes, read_at)

    def __getstate__(self) -> dict[str, Any]:
        """Returns the fields to pickle, without the loaded copies of the function."""
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    def pinned(self) -> "UserFunction":
        """Returns a copy of the function as it is now, which can travel to a worker."""
        if not callable(self.source):
            return self
        try:
            fingerprint = Fingerprint(self.loaded)
            data = pickled(self.loaded, fingerprint.modules, _digest_of)
            pickle.loads(data)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to workers ({type(error).__name__}: {error}); let it "
                "use only values that can be pickled, or put it in a file and name file.py:function"
            ) from None
        hashes = Hashes(self.digest(), self.digest(as_before=True), bool(fingerprint.compiled))
        return replace(self, source=data, keywords={}, hashes=hashes, read_at=time.time_ns())

    def without_stale_code(self) -> "UserFunction":
        """Returns a copy if Numba may have compiled a part of it, with globals that it had then."""
        if self.compiled_parts:
            with suppress(InputError):
                return self.pinned()
        return self

    def digest(self, *, as_before: bool = False) -> str:
        """Returns the hash that a run stores: of the function, and of its keywords."""
        if self.hashes:
            digest = self.hashes.before if as_before else self.hashes.today
        else:
            digest = Fingerprint(self.source, as_before=as_before).digest
        if not self.keywords:
            return digest
        return Fingerprint((digest, sorted(self.keywords.items())), as_before=as_before).digest

    def _load(self, copy: str = "") -> Loaded:
        if isinstance(self.source, FileFunction):
            assert self.hashes
            loaded = self.source.load(f"{self.hashes.today}{copy}", self.read_at)
        elif isinstance(self.source, bytes):
            loaded = Loaded(_unpickled(self.source, self.read_at))
        else:
            loaded = Loaded(self.source)
        if not self.keywords:
            return loaded
        self._check_keywords(loaded.function)
        return Loaded(partial(loaded.function, **self.keywords), loaded.working_folder)

    def _check_keywords(self, function: Callable[..., Any]) -> None:
        parameters = inspect.signature(function).parameters.values()
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return
        names = [p.name for p in parameters if p.kind is not p.POSITIONAL_ONLY]
        if strays := set(self.keywords) - set(names):
            raise InputError(f"{self.definition}: {unknown('parameter', min(strays), names)}")

    @cached_property
    def _first_load(self) -> Loaded:
        return self._load()

    @property
    def loaded(self) -> Callable[..., Any]:
        """The function itself, with its keywords filled in."""
        return self._first_load.function

    @cached_property
    def compiled_parts(self) -> CompiledParts | None:
        """What it reaches under `numba.njit`, if anything."""
        is_possible = self.hashes.has_compiled if self.hashes else "numba" in sys.modules
        if not is_possible:
            return None
        try:
            parts = CompiledParts.of(self.loaded)
        except RecursionError:  # it holds some large object, which machine code could not use
            return None
        return parts if parts.reach else None

    @contextmanager
    def surroundings(self) -> Iterator[None]:
        """Gives the function its own working folder, and sends what it prints to standard error."""
        if self.compiled_parts:
            self.compiled_parts.add_checks()
        folder = self._first_load.working_folder
        with printing_aside(), chdir(folder) if folder else nullcontext():
            yield

    @cached_property
    def second_copy(self) -> Callable[..., Any]:
        """The function, loaded again if its file may draw random numbers as it loads."""
        if isinstance(self.source, FileFunction):
            sources = (self.source.file, *self.source.helpers)
            if any(syntax.mentions(source.text, "random") for source in sources):
                again = self._load("again").function
                if self.compiled_parts:
                    CompiledParts.of(again).add_checks()
                return again
        return self.loaded

    def explain(self, error: BaseException) -> str:
        """Describes an error that the function raised, with the user's line that led to it."""
        return explain(
            error, self.source.file.path if isinstance(self.source, FileFunction) else None
        )
