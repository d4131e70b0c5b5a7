"""A user's Python as text, so that it can travel to where the files are not, and its loading."""

import builtins
import hashlib
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from ssclass.schemas.errors import InputError, unknown
from ssclass.workers.cache import cache_folder, put
from ssclass.workers.strategies.fingerprint import Fingerprint
from ssclass.workers.strategies.origins import is_own

PACKAGE, _MAIN = "_ssclass_", "_main"
_probing = threading.RLock()


@dataclass(frozen=True)
class Source:
    module: str  # the name that it is imported by
    path: str  # on the user's machine
    text: str


@dataclass(frozen=True)
class Code:
    function: str
    file: Source
    helpers: tuple[Source, ...] = ()  # the modules beside the file that it imports

    @property
    def name(self) -> str:
        return f"{Path(self.file.path).name}:{self.function}"

    def load(self, copy: str) -> Callable[..., Any]:
        """The function. Each `copy` comes from a separate execution of the files."""
        return self._find(_package(self.file, self.helpers, copy))

    def fingerprint(self) -> Fingerprint:
        """From a new execution, so that it sees today's data files and no call has left a trace."""
        with _probing, closing(_Package(self.file, self.helpers, "probe")) as package:
            function = self._find(package)
            with printing_aside():
                return Fingerprint(function, str(Path(self.file.path).parent))

    def _find(self, package: "_Package") -> Callable[..., Any]:
        file = Path(self.file.path).name
        try:
            with printing_aside():
                module = package.main
        except (Exception, SystemExit) as error:
            raise InputError(f"{file} cannot be loaded: {explain(error, self.file.path)}") from None
        functions = {name: value for name, value in vars(module).items() if callable(value)}
        if self.function not in functions:
            raise InputError(f"{file}: {unknown('function', self.function, functions)}")
        return functions[self.function]  # type: ignore[no-any-return]


def explain(error: BaseException, home: str | None) -> str:
    """With the last line of the user's that led to it, and its file unless that is `home`."""
    where = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if isinstance(frame.f_globals.get("__loader__"), _Package):
            file = frame.f_globals["__file__"]
        if is_own(frame.f_globals.get("__name__")) and not file.startswith("<frozen"):
            where = f" at line {line}" + f" of {Path(file).name}" * (file != home)
    return f"{type(error).__name__}{where}: {error}"


class _Package:
    """The files as a private package: its modules see each other, and nothing else sees them."""

    def __init__(self, file: Source, helpers: Sequence[Source], copy: str) -> None:
        self._sources = {each.module: each for each in helpers} | {_MAIN: file}
        self._name = PACKAGE + hashlib.sha256(repr((self._sources, copy)).encode()).hexdigest()
        self._tops = {each.module.partition(".")[0] for each in helpers}
        self._builtins = vars(builtins) | {"__import__": self._import}
        sys.meta_path.insert(0, self)

    @cached_property
    def main(self) -> ModuleType:
        return import_module(f"{self._name}.{_MAIN}")

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or (top := name.partition(".")[0]) not in self._tops:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self._name}.{name}", fromlist=fromlist)
        return module if fromlist else sys.modules[f"{self._name}.{top}"]

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        top, dot, rest = name.partition(".")
        if top != self._name:
            return None
        is_package = not dot or any(other.startswith(f"{rest}.") for other in self._sources)
        if is_package or rest in self._sources:
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def close(self) -> None:
        sys.meta_path.remove(self)
        for name in [name for name in list(sys.modules) if name.startswith(self._name)]:
            del sys.modules[name]

    def get_source(self, name: str) -> str:
        return self._sources[name.partition(".")[2]].text

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if source := self._sources.get(module.__name__.partition(".")[2]):
            vars(module).update(__file__=source.path, __builtins__=self._builtins)
            shown = Path(source.path).name
            if "cache" in source.text:  # Numba's cache=True needs a real file to write beside
                copy = cache_folder("code") / self._name / f"{source.module}.py"
                if not copy.exists():
                    put(copy, source.text.encode())
                shown = str(copy)
            exec(compile(source.text, shown, "exec"), vars(module))


_package = lru_cache(maxsize=None)(_Package)


class _Switch:
    """Stands in for standard output, and leads to standard error for some threads."""

    lock = threading.Lock()

    def __init__(self) -> None:
        self.stream, self.threads = sys.stdout, Counter[int]()

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if self.threads[threading.get_ident()] else self.stream, name)


@contextmanager
def printing_aside() -> Iterator[None]:
    """What a user's code prints must not get among the results."""
    with _Switch.lock:
        switch = sys.stdout = sys.stdout if isinstance(sys.stdout, _Switch) else _Switch()
        switch.threads[threading.get_ident()] += 1
    try:
        yield
    finally:
        with _Switch.lock:
            switch.threads[threading.get_ident()] -= 1
            if not switch.threads.total() and sys.stdout is switch:
                sys.stdout = switch.stream
