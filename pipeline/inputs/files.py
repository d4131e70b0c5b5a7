"""Reads instances."""

import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias, TypeVar

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.parsing import parse_json
from ssclass.pipeline.inputs.table_rows import read_table
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance

Place: TypeAlias = str | PathLike[str]
Item = TypeVar("Item")


def as_list(given: Place | Iterable[Item]) -> list[Place | Item]:
    """One path, or several things."""
    return [given] if isinstance(given, str | PathLike) else list(given)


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


def as_instances(source: Instance | Iterable[Instance] | Place) -> list[Instance]:
    if isinstance(source, str | PathLike):
        return load_instances(source)
    return [source] if isinstance(source, Instance) else list(source)


def _instance(fields: object, name: str, cuts: Sequence[int] | None) -> Instance:
    if not isinstance(fields, dict):
        raise InputError(f"found {quote(fields)}, not an object with costs, probs and cuts")
    if cuts is not None:
        fields["cuts"] = cuts
    if fields.get("name") is None:
        fields["name"] = name
    return Instance(**fields)
