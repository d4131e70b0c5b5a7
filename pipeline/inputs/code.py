"""Reads a user's Python file, and the modules beside it that it imports."""

import ast
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.schemas.errors import InputError
from ssclass.schemas.paths import expanded
from ssclass.workers.strategies import syntax
from ssclass.workers.strategies.code import Code, Source

_MOST_HELPERS = 500
_first_seen: dict[Path, tuple[object, object]] = {}  # which import of a module, and what it said


def read_code(file: str, function: str) -> Code:
    path = expanded(file).absolute()
    with located(file):
        main = Source(path.stem, str(path), read_text(path))
    # A script or a notebook can also import from its own folder, and its strategies with it.
    near = {Path.cwd(), Path(sys.argv[0] if sys.argv else "").absolute().parent}
    folders = [path.parent, *(each for p in sys.path if (each := Path(p).absolute()) in near)]
    sources, seen = [main], set[str]()
    for source in sources:  # grows as it goes
        for name in sorted(set(_imported(source.text)) - seen):
            seen.add(name)
            sources += _local_sources(name, folders)
        if len(sources) > _MOST_HELPERS:
            raise InputError(f"{file} imports over {_MOST_HELPERS} files beside it; install them")
    return Code(function, main, tuple(sorted(sources[1:], key=lambda each: each.module)))


def fingerprint(code: Code) -> str:
    """Refuses an installed module that this process and a new worker would see differently."""
    found = code.fingerprint()
    for module in filter(None, map(sys.modules.get, sorted(found.modules))):
        try:
            path = Path(str(module.__file__))
            now = syntax.tree(ast.parse(path.read_bytes()))
        except (AttributeError, OSError, SyntaxError, ValueError):
            continue
        if path not in _first_seen or _first_seen[path][0] is not module.__spec__:
            _first_seen[path] = module.__spec__, now
        if _first_seen[path][1] != now:
            raise InputError(
                f"{code.name} uses {path.name}, which has been edited since it was imported; "
                "restart Python"
            )
    return found.digest


def _imported(text: str) -> Iterator[str]:
    """The top-level names. A file with an error has none here, and is refused when it is loaded."""
    with suppress(SyntaxError, RecursionError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def _is_installed(name: str, folders: Sequence[Path]) -> bool:
    try:
        spec = find_spec(name)
    except ValueError:  # loaded without a file, as __main__ can be
        return True
    places = spec and (spec.submodule_search_locations or [spec.origin or "/"])
    return any(Path(place).absolute().parent not in folders for place in places or ())


def _local_sources(name: str, folders: Sequence[Path]) -> Iterator[Source]:
    """A module, or a whole package. A stray numpy.py never stands in for the installed one."""
    for folder in [] if name == "ssclass" or _is_installed(name, folders) else folders:
        paths = [*folder.glob(f"{name}.py")] or sorted(folder.glob(f"{name}/**/*.py"))
        for path in paths[: _MOST_HELPERS + 1]:
            module = ".".join(path.relative_to(folder).with_suffix("").parts)
            with located(path):
                yield Source(module.removesuffix(".__init__"), str(path), read_text(path))
        if paths:
            return
