"""Reads instances."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.parsing import parse_json, unfenced
from ssclass.pipeline.inputs.table_rows import has_header, read_table
from ssclass.pipeline.inputs.workbooks import is_workbook, read_sheets
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, stray_keys
from ssclass.schemas.paths import Place, expanded

_JSON_START = re.compile(r"(?:\A(?:\s*//.*\n)*|```\w*\n)\s*(?:\[\s*)?\{")


Instances: TypeAlias = Instance | Mapping[str, Any] | Iterable[Instance | Mapping[str, Any]] | Place


def as_list(given: Any) -> list[Any]:
    """One thing, or several."""
    is_one = isinstance(given, str | PathLike | Mapping | Instance) or not isinstance(
        given, Iterable
    )
    return [given] if is_one else list(given)


def load_instances(
    path: Place, *, cuts: Sequence[float | Fraction] | None = None, encoding: str | None = None
) -> list[Instance]:
    """Reads an instance file, or a table with a row per test. `cuts` replaces the file's own."""
    path = expanded(path)
    with located(path):
        if is_workbook(path):
            found, is_json = _tables_in(path), False
        else:
            text = read_text(path, encoding)
            is_json = path.suffix.lower() == ".json" or bool(_JSON_START.search(text[:10_000]))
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


def _tables_in(path: Path) -> Any:
    """An instance for each sheet that holds a table of tests."""
    sheets = {title: text for title, text in read_sheets(path).items() if text.strip(",\n ")}
    tables = []
    for title in [*filter(lambda title: has_header(sheets[title]), sheets)] or [*sheets][:1]:
        with located(f"sheet {quote(title)}"):
            tables.append(read_table(sheets.pop(title)) | {"name": f"{path.stem}-{title}"})
    for title in sheets:
        log.warning(f"The sheet {quote(title)} is left out: it has no cost and probability.")
    return tables[0] | {"name": None} if len(tables) == 1 else tables


def as_instances(source: Instances) -> list[Instance]:
    if isinstance(source, str | PathLike):
        return load_instances(source)
    found, items = [], as_list(source)
    for index, each in enumerate(items):
        if not isinstance(each, Instance | Mapping):
            raise InputError(
                f"{quote(each)} is not an instance; give a dict with costs, probs and cuts, an "
                "Instance, a list of them, or a file"
            )
        with located(f"instance {index}") if len(items) > 1 else nullcontext():
            fields = {} if isinstance(each, Instance) else {str(k): v for k, v in each.items()}
            found.append(each if isinstance(each, Instance) else Instance(**fields))
    return found


def _drop_stray_keys(path: Path, objects: Iterable[object]) -> None:
    """So that a key which many instances have gets one notice."""
    notices = {}
    for fields in (each for each in objects if isinstance(each, dict)):
        for key, notice in stray_keys(fields).items():
            notices[key] = notice
            del fields[key]
    for notice in notices.values():
        log.warning(f"{path}: {notice}")


def _instance(fields: object, name: str, cuts: Sequence[float | Fraction] | None) -> Instance:
    if not isinstance(fields, dict):
        raise InputError(f"found {quote(fields)}, not an object with costs, probs and cuts")
    if cuts is not None:
        fields["cuts"] = cuts
    if fields.get("name") is None:
        fields["name"] = name
    return Instance(**fields)
