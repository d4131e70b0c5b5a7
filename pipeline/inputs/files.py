"""Reads instances."""

import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeVar

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.parsing import parse_json, unfenced
from ssclass.pipeline.inputs.table_rows import read_table
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, stray_keys
from ssclass.schemas.paths import Place, expanded

Item = TypeVar("Item")

_JSON_START = re.compile(r"(?:\A(?:\s*//.*\n)*|```\w*\n)\s*(?:\[\s*)?\{")


def as_list(given: Place | Iterable[Item]) -> list[Place | Item]:
    """One path, or several things."""
    return [given] if isinstance(given, str | PathLike) else list(given)


def load_instances(
    path: Place, *, cuts: Sequence[int] | None = None, encoding: str | None = None
) -> list[Instance]:
    """Reads an instance file, or a table with a row per test. `cuts` replaces the file's own."""
    path = expanded(path)
    with located(path):
        text = read_text(path, encoding)
        is_json = path.suffix.lower() == ".json" or _JSON_START.search(text[:10_000])
        found = parse_json(text, is_typed=True) if is_json else read_table(unfenced(text))
        if not is_json and cuts is None:
            raise InputError("a table has no cuts; give them with --cuts, like --cuts 2,4")
        if found == []:
            raise InputError("holds no instance; add one with costs, probs and cuts")
        _drop_stray_keys(path, found if isinstance(found, list) else [found])
        if not isinstance(found, list):
            return [_instance(found, path.stem, cuts)]
        instances = []
        for index, fields in enumerate(found):
            with located(f"instance {index}"):
                instances.append(_instance(fields, f"{path.stem}-{index}", cuts))
        return instances


def as_instances(source: Instance | Iterable[Instance] | Place) -> list[Instance]:
    if isinstance(source, str | PathLike):
        return load_instances(source)
    return [source] if isinstance(source, Instance) else list(source)


def _drop_stray_keys(path: Path, objects: Iterable[object]) -> None:
    """So that a key which many instances have gets one notice."""
    notices = {}
    for fields in (each for each in objects if isinstance(each, dict)):
        for key, notice in stray_keys(fields).items():
            notices[key] = notice
            del fields[key]
    for notice in notices.values():
        log.warning(f"{path}: {notice}")


def _instance(fields: object, name: str, cuts: Sequence[int] | None) -> Instance:
    if not isinstance(fields, dict):
        raise InputError(f"found {quote(fields)}, not an object with costs, probs and cuts")
    if cuts is not None:
        fields["cuts"] = cuts
    if fields.get("name") is None:
        fields["name"] = name
    return Instance(**fields)
