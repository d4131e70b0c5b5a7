"""Puts the source of users' functions into a release, so that its study file is ready to run."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.strategies import is_users
from ssclass.pipeline.inputs.trusted import Trusted
from ssclass.schemas.errors import InputError
from ssclass.schemas.naming import calls
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.manifest import Provenance, family_part
from ssclass.schemas.stored.release import SOURCE_FILE
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.identity.code import FileFunction, SourceFile


@dataclass(frozen=True)
class Sources:
    """The files that a release carries, and how its study names the functions in them."""

    texts: Mapping[str, str]  # by the file's name
    definitions: Mapping[str, str]


NO_SOURCES = Sources({}, {})


class _Wanted(NamedTuple):
    name: str
    definition: str
    digest: str | None  # which a certificate need not have
    key: str | None  # among the study's definitions, if it belongs to the study


def gather(manifest: Provenance, claims: Sequence[Certificate], trusted: Trusted) -> Sources:
    """Finds every function among the trusted files, and refuses what would not run from a copy."""
    texts: dict[str, str] = {}
    definitions = {}
    files = {}
    for wanted in _wanted(manifest, claims):
        function = trusted.function(wanted.name, wanted.definition, wanted.digest)
        if function is None and any(wanted.key in origin.parts for origin in manifest.extends):
            log.warning(
                f"The release lacks the source of {wanted.name}, whose rows were taken over. To "
                "include it, pass its file with --code."
            )
            continue
        if function is None or not isinstance(function.source, FileFunction):
            raise InputError(
                f"to include the source of {wanted.name}, pass the file that defines it with "
                "--code. A function from a notebook must first be copied into a file, unchanged"
            )
        for source in (function.source.file, *function.source.helpers):
            _add(texts, source, is_helper=source is not function.source.file)
        files[wanted] = Path(function.source.file.path).name
        if wanted.key and function.definition != wanted.definition:
            definitions[wanted.key] = function.definition
    if not texts:
        log.warning("--source is not used: nothing here was made with a function of yours.")
    _try_a_copy(texts, files)
    return Sources(texts, definitions)


def _wanted(manifest: Provenance, claims: Sequence[Certificate]) -> Iterator[_Wanted]:
    for name, digest in manifest.code.items():
        yield _Wanted(name, manifest.study.definitions.get(name, name), digest, name)
    for name, digest in manifest.families.items():
        yield _Wanted(name, name, digest, family_part(name))
    for claim in claims:
        digests = claim.code or {}
        for name in claim.strategy, claim.against:
            if name in digests or is_users(name):
                yield _Wanted(name, name, digests.get(name), None)


def _add(texts: dict[str, str], source: SourceFile, *, is_helper: bool) -> None:
    name = Path(source.path).name
    if is_helper and name != f"{source.module}.py":
        raise InputError(
            f"a release is a flat folder, so it cannot carry the package {source.module}; move "
            "what your functions use into files beside them"
        )
    if not re.fullmatch(SOURCE_FILE, name):
        raise InputError(f"a release cannot carry a file called {name}; use letters, digits and _")
    namesakes = [other for other in texts if other.lower() == name.lower()]
    if any(other != name or texts[other] != source.text for other in namesakes):
        raise InputError(
            f"two different files are called {name}, and a release has no subfolders; rename one"
        )
    texts[name] = source.text


def _try_a_copy(texts: Mapping[str, str], files: Mapping[_Wanted, str]) -> None:
    """Loads each function where nothing lies beside it but the release's own sources."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, name).write_bytes(text.encode())
        for wanted, file in files.items():
            why = "its code, or something that it uses, is different there"
            try:
                copy = Trusted(Path(folder, file)).function(*wanted[:3])
            except InputError as error:
                copy = None
                why = str(error).replace(f"{folder}/", "")
            if copy is None:
                raise InputError(
                    f"{wanted.name} would not run from the release: {why}. If it reads a data "
                    "file, put those values into its source"
                )
            _note_installed_modules(copy)


def _note_installed_modules(function: UserFunction) -> None:
    assert isinstance(function.source, FileFunction)
    for module in function.source.installed_modules():
        head = calls.head_of(function.definition)
        log.warning(
            f"{head} uses your installed module {module}, which the release does not carry."
        )
