"""A user's function with its parameters, from a file or from Python: a strategy or a family."""

import inspect
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

from ssclass.schemas.calls import Call, name_of
from ssclass.schemas.errors import InputError, RunError, unknown
from ssclass.workers.functions.code import Code, explain
from ssclass.workers.functions.fingerprint import Fingerprint
from ssclass.workers.functions.origins import pickled


class FunctionError(RunError):
    """A user's function failed: on the instance with this index and row, if one is to blame."""

    def __init__(self, message: str, index: int | None = None, row: int = 0) -> None:
        super().__init__(message)
        self.index = index
        self.row = row


_unpickled = lru_cache(maxsize=128)(pickle.loads)


@dataclass(frozen=True)
class UserFunction:
    """A function of the user's, under the name that it has in results."""

    name: str
    definition: str  # its name without a label
    source: Code | bytes | Callable[..., Any]  # bytes are a copy of a function and all that it uses
    keywords: Mapping[str, Any]
    fingerprint: str | None = None  # without the keywords, once it has been taken

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "UserFunction":
        """Wraps a Python function. The keywords of a plain `partial` are kept apart from it."""
        name = name_of(function)
        if type(function) is partial and not function.args and not vars(function):
            return cls(name, name, function.func, function.keywords)
        return cls(name, name, function, {})

    @classmethod
    def from_file(cls, code: Code, keywords: Mapping[str, Any], fingerprint: str) -> "UserFunction":
        """Wraps a function that is named like file.py:function(alpha=0.5)."""
        name = str(Call(code.name, (), keywords))
        return cls(name, name, code, keywords, fingerprint)

    def __getstate__(self) -> dict[str, Any]:
        """What has been loaded stays behind."""
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    def pinned(self) -> "UserFunction":
        """Returns a copy of the function as it is now, which can travel to a worker."""
        if not callable(self.source):
            return self
        try:
            data = pickled(self.loaded, Fingerprint(self.loaded).modules)
            pickle.loads(data)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to workers ({type(error).__name__}: {error}); let it "
                "use only values that can be pickled, or put it in a file and name file.py:function"
            ) from None
        return replace(self, source=data, keywords={}, fingerprint=self.digest())

    def digest(self) -> str:
        """Returns the hash that a run stores: of the function, and of its keywords."""
        fingerprint = self.fingerprint or Fingerprint(self.source).digest
        if not self.keywords:
            return fingerprint
        return Fingerprint((fingerprint, sorted(self.keywords.items()))).digest

    def _load(self, copy: str = "") -> Callable[..., Any]:
        function = self.source
        if isinstance(function, Code):
            function = function.load(f"{self.fingerprint}{copy}")
        elif isinstance(function, bytes):
            function = _unpickled(function)
        assert callable(function)
        if not self.keywords:
            return function
        self._check_keywords(function)
        return partial(function, **self.keywords)

    def _check_keywords(self, function: Callable[..., Any]) -> None:
        parameters = inspect.signature(function).parameters.values()
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return
        names = [p.name for p in parameters if p.kind is not p.POSITIONAL_ONLY]
        if strays := set(self.keywords) - set(names):
            raise InputError(f"{self.definition}: {unknown('parameter', min(strays), names)}")

    @cached_property
    def loaded(self) -> Callable[..., Any]:
        """The function itself, with its keywords filled in."""
        return self._load()

    @cached_property
    def second_copy(self) -> Callable[..., Any]:
        """The function, loaded again if its file may draw random numbers as it loads."""
        if isinstance(self.source, Code):
            sources = (self.source.file, *self.source.helpers)
            if any("random" in source.text for source in sources):
                return self._load("again")
        return self.loaded

    def explain(self, error: BaseException) -> str:
        """Describes an error that the function raised, with the user's line that led to it."""
        return explain(error, self.source.file.path if isinstance(self.source, Code) else None)
