"""Reads studies and instances."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias, TypeVar

from ssclass.pipeline.tables import read_table
from ssclass.pipeline.text import located, parse_json, parse_toml, read_text
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Instance
from ssclass.schemas.study import Study
from ssclass.workers.custom import Code, find

Place: TypeAlias = str | PathLike[str]
Item = TypeVar("Item")


def as_list(given: Place | Iterable[Item]) -> list[Place | Item]:
    """One path, or several things."""
    return [given] if isinstance(given, str | PathLike) else list(given)


def built_in_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("studies").glob("*.toml"))}


def load_study(source: Place = "quickstart") -> Study:
    """Reads a TOML file, or a built-in study by name. Paths in a file start from its folder."""
    path = Path(source)
    if not path.is_file() and str(source) in built_in_studies():
        path = built_in_studies()[str(source)]
    elif path.is_dir():
        raise InputError(f"{source} is a folder; name the study, and give the folder as --out")
    elif not path.exists() and not path.suffix:
        raise InputError(unknown("study", str(source), built_in_studies()) + ", or a .toml file")
    with located(source):
        fields = parse_toml(read_text(path))
        fields.setdefault("name", path.stem)
        if isinstance(fields.get("given"), str):
            fields["given"] = load_instances(path.parent / fields["given"])
        study = Study(**fields)
        *strategies, baseline = (
            str(path.parent / name) if is_users(name) else name
            for name in (*study.strategies, study.baseline)
        )
        return study.replace(strategies=strategies, baseline=baseline)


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


def load_instances(
    path: Place, *, cuts: Sequence[int] | None = None, encoding: str | None = None
) -> list[Instance]:
    """Reads an instance file, or a table with a row per test. `cuts` replaces the file's own."""
    path = Path(path)
    with located(path):
        text = read_text(path, encoding)
        is_json = path.suffix.lower() == ".json" or re.match(r"\s*(\[\s*)?\{", text)
        found = parse_json(text) if is_json else read_table(text)
        if not is_json and cuts is None:
            raise InputError("a table has no cuts; give them with --cuts, like --cuts 2,4")
        if found == []:
            raise InputError("holds no instance; add one with costs, probs and cuts")
        if not isinstance(found, list):
            return [_instance(found, path.stem, cuts)]
        instances = []
        for index, fields in enumerate(found):
            with located(f"instance {index}"):
                instances.append(_instance(fields, f"{path.stem}-{index}", cuts))
        return instances


def _instance(fields: object, name: str, cuts: Sequence[int] | None) -> Instance:
    if not isinstance(fields, dict):
        raise InputError(f"found {quote(fields)}, not an object with costs, probs and cuts")
    if cuts is not None:
        fields["cuts"] = cuts
    if fields.get("name") is None:
        fields["name"] = name
    return Instance(**fields)
