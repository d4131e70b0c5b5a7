"""A user's function with its parameters, from a file or from Python: a strategy or a family."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

from ssclass.schemas.calls import Call, name_of
from ssclass.schemas.errors import InputError, RunError, unknown
from ssclass.workers.strategies.code import Code, explain
from ssclass.workers.strategies.fingerprint import Fingerprint
from ssclass.workers.strategies.origins import pickled


class StrategyError(RunError):
    """A user's function failed: on the instance with this index and row, if one is to blame."""

    def __init__(self, message: str, index: int | None = None, row: int = 0) -> None:
        super().__init__(message)
        self.index, self.row = index, row


_unpickled = lru_cache(maxsize=128)(pickle.loads)


@dataclass(frozen=True)
class Own:
    name: str  # in results
    definition: str  # its name without a label
    source: Code | bytes | Callable[..., Any]  # bytes: a copy of a function and all that it uses
    keywords: Mapping[str, Any]
    known: str | None = None  # the fingerprint without the keywords, once it is taken

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Own":
        name = name_of(function)
        if type(function) is partial and not function.args and not vars(function):
            return cls(name, name, function.func, function.keywords)
        return cls(name, name, function, {})

    @classmethod
    def from_file(cls, code: Code, keywords: Mapping[str, Any], known: str) -> "Own":
        name = str(Call(code.name, (), keywords))
        return cls(name, name, code, keywords, known)

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    def pinned(self) -> "Own":
        """As it is now, in a form that travels, and that no call changes for the user."""
        if not callable(self.source):
            return self
        try:
            whole = Fingerprint(self.function)
            data = pickled(self.function, whole.modules)
            pickle.loads(data)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to workers ({type(error).__name__}: {error}); let it "
                "use only values that can be pickled, or put it in a file and name file.py:function"
            ) from None
        return replace(self, source=data, keywords={}, known=self.digest())

    def digest(self, algorithms: int = 2) -> str:
        """Version 1 of the algorithms knew only a file's text."""
        if algorithms == 1 and isinstance(self.source, Code):
            return hashlib.sha256(self.source.file.text.encode()).hexdigest()
        known = self.known or Fingerprint(self.source).digest
        if not self.keywords:
            return known
        return Fingerprint((known, sorted(self.keywords.items()))).digest

    def _load(self, copy: str = "") -> Callable[..., Any]:
        function = self.source
        if isinstance(function, Code):
            function = function.load(f"{self.known}{copy}")
        elif isinstance(function, bytes):
            function = _unpickled(function)
        assert callable(function)
        if not self.keywords:
            return function
        takes = inspect.signature(function).parameters
        names = [name for name, each in takes.items() if each.kind is not each.POSITIONAL_ONLY]
        if not any(each.kind is each.VAR_KEYWORD for each in takes.values()):
            for key in sorted({*self.keywords} - {*names}):
                raise InputError(f"{self.definition}: {unknown('parameter', key, names)}")
        return partial(function, **self.keywords)

    @cached_property
    def function(self) -> Callable[..., Any]:
        return self._load()

    @cached_property
    def double(self) -> Callable[..., Any]:
        """The function again. A file that draws numbers as it loads differs on every worker."""
        code = self.source
        draws = isinstance(code, Code) and any(
            "random" in s.text for s in (code.file, *code.helpers)
        )
        return self._load("again") if draws else self.function

    def explain(self, error: BaseException) -> str:
        return explain(error, self.source.file.path if isinstance(self.source, Code) else None)
