"""Reads a user's Python file, and the modules beside it that it imports."""

import ast
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.schemas.errors import InputError
from ssclass.schemas.paths import expanded
from ssclass.workers.functions.function import Hashes
from ssclass.workers.functions.identity import syntax
from ssclass.workers.functions.identity.code import FileFunction, SourceFile

_MOST_HELPERS = 500


@dataclass(frozen=True)
class _Sighting:
    """What a module's file said when it was first looked at."""

    spec: object  # tells one import of the module from the next
    tree: object


_first_sightings: dict[Path, _Sighting] = {}


def read_code(file: str, function: str) -> FileFunction:
    """Reads the file and its helpers, without executing any of them."""
    path = expanded(file).absolute()
    with located(file):
        main = SourceFile(path.stem, str(path), read_text(path))
    folders = _helper_folders(path)
    sources = [main]
    seen: set[str] = set()
    for source in sources:  # the list grows as the loop goes
        for name in sorted(_imported_names(source.text) - seen):
            seen.add(name)
            sources += _local_sources(name, folders)
        if len(sources) > _MOST_HELPERS:
            raise InputError(
                f"{file} imports over {_MOST_HELPERS} files from its own folder; install those as "
                "a package"
            )
    helpers = sorted(sources[1:], key=lambda source: source.module)
    return FileFunction(function, main, tuple(helpers))


def fingerprints(code: FileFunction) -> Hashes:
    """Returns the function's hashes.

    Refuses an installed module that this process and a new worker would see differently.
    """
    hashed, as_before = code.fingerprints()
    for name in sorted(hashed.modules):
        module = sys.modules.get(name)
        if module is not None:
            _check_unedited(module, code)
    return Hashes(hashed.digest, as_before.digest, has_compiled=bool(hashed.compiled))


def _check_unedited(module: ModuleType, code: FileFunction) -> None:
    try:
        path = Path(str(module.__file__))
        tree = syntax.tree(ast.parse(path.read_bytes()))
    except (AttributeError, OSError, SyntaxError, ValueError):
        return
    first = _first_sightings.get(path)
    if first is None or first.spec is not module.__spec__:
        _first_sightings[path] = _Sighting(module.__spec__, tree)
    elif first.tree != tree:
        raise InputError(
            f"{code.name} uses {path.name}, which has been edited since it was imported; "
            "restart Python"
        )


def _helper_folders(file: Path) -> list[Path]:
    """Lists the folders in which the file's imports are looked for, its own folder first."""
    # A script or a notebook can also import from its own folder, and its strategies with it.
    script = Path(sys.argv[0] if sys.argv else "")
    callers_folders = {Path.cwd(), script.absolute().parent}
    search_path = [Path(entry).absolute() for entry in sys.path]
    return [file.parent] + [folder for folder in search_path if folder in callers_folders]


def _imported_names(text: str) -> set[str]:
    """Returns the top-level names of the modules that the text imports."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, RecursionError):  # the file is refused when it is loaded
        return set()
    modules: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and node.level == 0:
            modules.append(node.module)
    return {module.partition(".")[0] for module in modules}


def _local_sources(name: str, folders: Sequence[Path]) -> list[SourceFile]:
    """Reads a module, or a whole package, from the first of the folders that has it."""
    # A stray numpy.py must never stand in for the installed one.
    if name == "ssclass" or _is_installed(name, folders):
        return []
    for folder in folders:
        paths = list(folder.glob(f"{name}.py"))
        if not paths:
            paths = sorted(folder.glob(f"{name}/**/*.py"))
        if paths:
            return [_read_helper(path, folder) for path in paths[: _MOST_HELPERS + 1]]
    return []


def _is_installed(name: str, folders: Sequence[Path]) -> bool:
    """Tells whether Python finds the module anywhere but in these folders."""
    try:
        spec = find_spec(name)
    except ValueError:  # loaded without a file, as __main__ can be
        return True
    if spec is None:
        return False
    if spec.submodule_search_locations:
        places = list(spec.submodule_search_locations)
    elif spec.origin:
        places = [spec.origin]
    else:
        places = ["/"]
    return any(Path(place).absolute().parent not in folders for place in places)


def _read_helper(path: Path, folder: Path) -> SourceFile:
    module = ".".join(path.relative_to(folder).with_suffix("").parts)
    with located(path):
        return SourceFile(module.removesuffix(".__init__"), str(path), read_text(path))
