"""Reads the names of strategies, and the files of users' own."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.files import Place
from ssclass.schemas.errors import InputError, quote
from ssclass.workers.strategies.custom import Code, find


def is_users(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def load_strategies(names: Iterable[str]) -> tuple[list[str], dict[str, Code]]:
    """Checks the names, and reads each file.py:function, whose name then loses its folder."""
    short, code = [], dict[str, Code]()
    for name in names:
        if is_users(name):
            file, _, function = name.rpartition(":")
            if not file or not function.isidentifier():
                raise InputError(f"{quote(name)} names no function; write file.py:function")
            with located(file):
                found = Code(Path(file).name, function, read_text(Path(file).expanduser()))
            if code.setdefault(name := found.name, found) != found:
                raise InputError(f"two different files are called {found.file}; rename one")
        find(name, code)
        short.append(name)
    return short, code


def trusted_code(
    names: Iterable[str], files: Iterable[Place], digests: Mapping[str, str]
) -> dict[str, Code]:
    """The users' strategies that a stranger's file names, as far as they are in these files."""
    paths, code = {Path(file).name: file for file in files}, dict[str, Code]()
    for file, _, function in (name.rpartition(":") for name in names):
        if file in paths and function.isidentifier():
            code |= load_strategies([f"{paths[file]}:{function}"])[1]
    for name, found in code.items():
        if digests.get(name, found.digest) != found.digest:
            raise InputError(f"{found.file} is not the file that the numbers were made with")
    return code


def load_comparison(
    strategies: Sequence[str], baseline: str
) -> tuple[list[str], str, dict[str, Code]]:
    """`load_strategies` for some strategies, each kept once, and a baseline that may be "auto"."""
    names, code = load_strategies([*strategies, baseline] if baseline != "auto" else strategies)
    baseline = baseline if baseline == "auto" else names.pop()
    return list(dict.fromkeys(names)), baseline, code
