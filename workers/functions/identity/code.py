"""A user's Python as text, so that it can travel to where the files are not, and its loading."""

import builtins
import hashlib
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ssclass.schemas.errors import InputError, unknown
from ssclass.workers.cache import cache_folder, put
from ssclass.workers.functions.identity import syntax
from ssclass.workers.functions.identity.fingerprint import Fingerprint
from ssclass.workers.functions.identity.origins import is_own

_PACKAGE_PREFIX = "_ssclass_"
_MAIN = "_main"  # the user's file, as a module of its private package
_loading = threading.RLock()  # two executions of the same files can share one package name


@dataclass(frozen=True)
class SourceFile:
    """One Python file of the user's."""

    module: str  # the name that it is imported by
    path: str  # on the user's machine
    text: str


@dataclass(frozen=True)
class FileFunction:
    """A function in a user's file, with all the text that is needed to load it."""

    function: str
    file: SourceFile
    helpers: tuple[SourceFile, ...] = ()  # the modules beside the file that it imports

    @property
    def name(self) -> str:
        """The function's name in the form file.py:function."""
        return f"{Path(self.file.path).name}:{self.function}"

    def load(self, copy: str, read_at: int) -> "Loaded":
        """Returns the function. Each `copy` comes from a separate execution of the files.

        They are executed again for a command that read them later than the last one did, since
        they may have kept something from the world as it was then.
        """
        key = (self.file, self.helpers, copy)
        with _loading:
            if key in _packages and _packages[key].read_at < read_at:
                _packages.pop(key).close()
            if key not in _packages:
                _packages[key] = _Package(*key, read_at)
            package = _packages[key]
            return Loaded(self._function_in(package), package.working_folder)

    def fingerprints(self) -> tuple[Fingerprint, Fingerprint]:
        """Hashes the function: as today, and as format 2 did.

        The files are executed afresh, so that they read their data files as those are at present,
        and no earlier call has left a trace in them.
        """
        folder = str(Path(self.file.path).parent)
        with _loading, closing(_Package(self.file, self.helpers, "probe")) as package:
            function = self._function_in(package)
            with printing_aside():
                return Fingerprint(function, folder), Fingerprint(function, folder, as_before=True)

    def installed_modules(self) -> list[str]:
        """Names the user's own modules that the function uses, but that are not among its files."""
        fingerprint, _ = self.fingerprints()
        return sorted(name for name in fingerprint.modules if not name.startswith(_PACKAGE_PREFIX))

    def _function_in(self, package: "_Package") -> Callable[..., Any]:
        file = Path(self.file.path).name
        try:
            with printing_aside():
                module = package.main
        except (Exception, SystemExit) as error:
            raise InputError(f"{file} cannot be loaded: {explain(error, self.file.path)}") from None
        functions: dict[str, Callable[..., Any]] = {
            name: value for name, value in vars(module).items() if callable(value)
        }
        if self.function not in functions:
            raise InputError(f"{file}: {unknown('function', self.function, functions)}")
        return functions[self.function]


class Loaded(NamedTuple):
    """A function, and the folder that its file changed to while it loaded, if it did."""

    function: Callable[..., Any]
    working_folder: Path | None = None


def explain(error: BaseException, home: str | None) -> str:
    """Describes an error, with the last line of the user's code that led to it.

    The line's file is named too, unless its path is `home`.
    """
    where = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        is_a_copy = file == "<dynamic-code>"  # as cloudpickle calls every file
        if is_a_copy or isinstance(frame.f_globals.get("__loader__"), _Package):
            file = frame.f_globals.get("__file__", file)
        if is_own(frame.f_globals.get("__name__")) and not file.startswith("<frozen"):
            where = f" at line {line}"
            if file != home:
                where += f" of {Path(file).name}"
    return f"{type(error).__name__}{where}: {error}"


class _Package:
    """The files as a private package: its modules see each other, and nothing else sees them.

    To Python's import system, it is both the finder and the loader of those modules.
    """

    def __init__(
        self, file: SourceFile, helpers: Sequence[SourceFile], copy: str, read_at: int = 0
    ) -> None:
        self.read_at = read_at
        self.working_folder: Path | None = None
        self._sources = {helper.module: helper for helper in helpers}
        self._sources[_MAIN] = file
        digest = hashlib.sha256(repr((self._sources, copy)).encode()).hexdigest()
        self._name = _PACKAGE_PREFIX + digest
        self._top_level_names = {helper.module.partition(".")[0] for helper in helpers}
        self._builtins = vars(builtins) | {"__import__": self._import}
        sys.meta_path.insert(0, self)

    @cached_property
    def main(self) -> ModuleType:
        """The user's file, which is executed on first use. It cannot move us to another folder."""
        before = Path.cwd()
        with chdir(before):
            module = import_module(f"{self._name}.{_MAIN}")
            if Path.cwd() != before:
                self.working_folder = Path.cwd()
        return module

    def close(self) -> None:
        """Takes the package and its modules out of the import system."""
        sys.meta_path.remove(self)
        for name in list(sys.modules):
            if name.startswith(self._name):
                del sys.modules[name]

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """Stands in for `__import__`, so that `import helper` finds the helper in this package."""
        top_level = name.partition(".")[0]
        is_relative = level != 0  # such an import stays in the package by itself
        if is_relative or top_level not in self._top_level_names:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self._name}.{name}", fromlist=fromlist)
        if fromlist:
            return module
        return sys.modules[f"{self._name}.{top_level}"]  # `import a.b` binds a

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        top_level, _dot, module = name.partition(".")
        if top_level != self._name:
            return None
        has_submodules = any(other.startswith(f"{module}.") for other in self._sources)
        is_package = name == self._name or has_submodules
        if is_package or module in self._sources:
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def get_source(self, name: str) -> str:
        return self._sources[name.partition(".")[2]].text

    def create_module(self, _: ModuleSpec) -> None:
        return None  # asks for an ordinary module

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources.get(module.__name__.partition(".")[2])
        if source is None:  # the package itself, or a folder without __init__.py
            return
        vars(module).update(__file__=source.path, __builtins__=self._builtins)
        filename = Path(source.path).name
        if syntax.mentions(source.text, "cache"):  # Numba's cache=True needs a real file
            copy = cache_folder("code") / self._name / f"{source.module}.py"
            if not copy.exists():
                put(copy, source.text.encode())
            filename = str(copy)
        exec(compile(source.text, filename, "exec"), vars(module))


_packages: dict[tuple[SourceFile, tuple[SourceFile, ...], str], _Package] = {}


class _Switch:
    """Stands in for standard output, and leads to standard error for some threads."""

    lock = threading.Lock()

    def __init__(self) -> None:
        self.stream = sys.stdout
        self.threads = Counter[int]()  # how many `printing_aside` blocks each thread is in

    def __reduce__(self) -> str:
        """Pickles alike in every process, so a function that holds `sys.stdout` keeps its hash."""
        return "stdout"

    def __getattr__(self, name: str) -> Any:
        if self.threads[threading.get_ident()]:
            return getattr(sys.stderr, name)
        return getattr(self.stream, name)


@contextmanager
def printing_aside() -> Iterator[None]:
    """Sends what this thread prints to standard error, to keep it out of the results."""
    with _Switch.lock:
        switch = sys.stdout if isinstance(sys.stdout, _Switch) else _Switch()
        sys.stdout = switch
        switch.threads[threading.get_ident()] += 1
    try:
        yield
    finally:
        with _Switch.lock:
            switch.threads[threading.get_ident()] -= 1
            if switch.threads.total() == 0 and sys.stdout is switch:
                sys.stdout = switch.stream
