"""Reads instances."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.bulk_files import is_bulk_file, read_bulk_file
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.parsing import parse_json, unfenced
from ssclass.pipeline.inputs.tables.reading import has_table, read_sheet_table, read_text_table
from ssclass.pipeline.inputs.tables.repeated_names import (
    ranges_notice,
    refuse_levels,
    repeated_names_notice,
)
from ssclass.pipeline.inputs.tables.workbooks import is_workbook, read_sheets
from ssclass.schemas.bulk.groups import groups
from ssclass.schemas.bulk.sources import AS_A_DICT, Bulk, as_bulk
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, with_settled_cuts
from ssclass.schemas.instance_keys import stray_keys
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.stored.certificate import Certificate

_JSON_START = re.compile(r"(?:\A(?:\s*//.*\n)*|```\w*\n)\s*(?:\[\s*)?\{")


Instances: TypeAlias = (
    Instance
    | Mapping[str, Any]
    | Iterable[Instance | Mapping[str, Any]]
    | Place
    | Bulk
    | pl.DataFrame
    | pl.LazyFrame
)


class NoCutsError(InputError):
    """A table has come without cuts."""


def as_list(given: Any) -> list[Any]:
    """Makes a list of one thing, or of several."""
    if isinstance(given, str | PathLike | Mapping | Instance) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def load_instances(
    path: Place,
    *,
    cuts: Sequence[float | Fraction] | None = None,
    encoding: str | None = None,
    setup: float | Fraction | str | None = None,
) -> list[Instance]:
    """Reads the instances in a file.

    Args:
        path: A JSON instance file, or a table with a row for each test, such as a CSV file or an
            .xlsx workbook.
        cuts: The lowest score of every class but the first. A table needs them, and in an instance
            file they replace the file's own.
        encoding: The file's code page, such as "cp1250", if it is not Unicode.
        setup: The set-up cost of a round of tests: a number, or a multiple of the number of tests
            such as "per-test(0.5)". It replaces the file's own.

    Returns:
        A list with an `Instance` for each instance in the file, or for each sheet of a workbook.

    Example:
        >>> from ssclass import pipeline
        >>> rows = ["name,cost,probability", "blood test,12,35%", "scan,300,60%"]
        >>> with open("tests.csv", "w") as file:
        ...     for row in rows:
        ...         print(row, file=file)
        >>> pipeline.load_instances("tests.csv", cuts=[1])[0].test_names
        ('blood test', 'scan')
    """
    return [_without_sides(instance) for instance in _load(path, cuts, encoding, setup)]


def _load(
    path: Place, cuts: Sequence[float | Fraction] | None, encoding: str | None, setup: object
) -> list[Instance]:
    if hasattr(path, "columns"):
        raise InputError(f"this takes the path of a file, not a data frame. {AS_A_DICT}")
    path = expanded(path)
    if is_bulk_file(path):
        return _one_by_one(read_bulk_file(path, cuts, setup=setup))
    with located(path):
        content, is_json = _read_content(path, encoding)
        if not is_json and cuts is None:
            raise NoCutsError(
                "a table has no cuts; give them with --cuts, like --cuts 2,4. From Python, read "
                "it with pipeline.load_instances(path, cuts=[2, 4])"
            )
        if content == []:
            raise InputError("holds no instance; add one with costs, probs and cuts")
        _drop_stray_keys(path, content if isinstance(content, list) else [content])
        changes = {"cuts": cuts, "setup": setup}
        if isinstance(content, list):
            instances = []
            for index, fields in enumerate(content):
                with located(f"instance {index}"):
                    instances.append(_instance(fields, f"{path.stem}-{index}", changes))
        else:
            instances = [_instance(content, path.stem, changes)]
    for notice in filter(None, [repeated_names_notice(instances), ranges_notice(instances)]):
        log.warning(f"{path}: {notice}")
    return instances


def is_a_table(path: Place) -> bool:
    """Says whether a file's name is that of a table, and not of JSON or of instances in bulk."""
    return expanded(path).suffix.lower() not in (".json", "") and not is_bulk_file(expanded(path))


def _read_content(path: Path, encoding: str | None) -> tuple[Any, bool]:
    """Returns the fields of one instance or a list of them, and whether the file is JSON."""
    if is_workbook(path):
        return _tables_in(path), False
    text = read_text(path, encoding)
    if path.suffix.lower() == ".json" or _JSON_START.search(text[:10_000]):
        return parse_json(text, is_typed=True), True
    return read_text_table(unfenced(text)), False


def _tables_in(path: Path) -> Any:
    """Reads the fields of an instance from each sheet that holds a table of tests."""
    sheets = read_sheets(path)
    with_table = [sheet for sheet in sheets if has_table(sheet)]
    if not with_table:
        with_table = sheets[:1]  # reading it tells the user what it lacks
    tables = {}
    for sheet in with_table:
        with located(f"sheet {quote(sheet.title)}"):
            tables[sheet.title] = read_sheet_table(sheet)
    for sheet in sheets:
        if sheet.title not in tables:
            reason = "it has no cost and probability"
            if sheet.has_uncalculated_formulas:
                reason += ", or only in formulas that were never calculated"
            log.warning(f"The sheet {quote(sheet.title)} is left out: {reason}.")
    if len(tables) == 1:
        return tables[with_table[0].title]
    return [fields | {"name": f"{path.stem}-{title}"} for title, fields in tables.items()]


def as_instances(
    source: Instances,
    *,
    cuts: Sequence[float | Fraction] | None = None,
    encoding: str | None = None,
    setup: object = None,
) -> list[Instance]:
    """Returns instances that are ready to be computed on. The options are for a file.

    One that names the two sides of a claim comes as a `Certificate`.
    """
    if isinstance(source, str | PathLike):
        instances = _load(source, cuts, encoding, setup)
    elif (bulk := as_bulk(source)) and not bulk.dicts:
        instances = _one_by_one(bulk)
    else:
        instances = _from_python(as_list(source))
    return [with_settled_cuts(instance) for instance in instances]


def in_bulk(
    source: Instances, cuts: Sequence[float | Fraction] | None = None, setup: object = None
) -> Bulk | None:
    """Returns the instances of a source that holds them in bulk, and otherwise None."""
    if isinstance(source, str | PathLike):
        path = expanded(source)
        return read_bulk_file(path, cuts, setup=setup) if is_bulk_file(path) else None
    return as_bulk(source)


def _one_by_one(bulk: Bulk) -> list[Instance]:
    by_row: dict[int, Instance] = {}
    for group in groups(bulk):
        by_row.update(zip(group.rows.tolist(), group.instances(), strict=True))
    return [by_row[row] for row in range(len(by_row))]


def _from_python(items: Sequence[object]) -> list[Instance]:
    instances = []
    from_dicts = []
    for index, item in enumerate(items):
        if isinstance(item, Instance):
            instances.append(item)
        elif isinstance(item, Mapping):
            with located(f"instance {index}") if len(items) > 1 else nullcontext():
                instances.append(_from_fields({str(key): value for key, value in item.items()}))
            from_dicts.append(instances[-1])
        else:
            raise InputError(
                f"{quote(item)} is not an instance; give a dict with costs, probs and cuts, an "
                "Instance, a list of them, or a file"
            )
    for notice in filter(None, [repeated_names_notice(from_dicts), ranges_notice(from_dicts)]):
        log.warning(notice)
    return instances


def _drop_stray_keys(path: Path, objects: Iterable[object]) -> None:
    """Removes the keys that are ignored, with one notice however many instances have them."""
    notices = {}
    for fields in objects:
        if not isinstance(fields, dict):
            continue
        for key, notice in stray_keys(fields).items():
            notices[key] = notice
            del fields[key]
    for notice in notices.values():
        log.warning(f"{path}: {notice}")


def _instance(fields: object, name: str, changes: Mapping[str, object]) -> Instance:
    if not isinstance(fields, dict):
        raise InputError(f"found {quote(fields)}, not an object with costs, probs and cuts")
    fields.update({key: value for key, value in changes.items() if value is not None})
    if fields.get("name") is None:
        fields["name"] = name
    return _from_fields(fields)


def _from_fields(fields: Mapping[str, Any]) -> Instance:
    """Keeps a certificate's two sides. Its claim is left to `certify`."""
    instance = Instance(**fields)
    refuse_levels(instance)
    sides: dict[str, Any] = {key: fields.get(key) for key in ("strategy", "against")}
    if not all(isinstance(side, str) for side in sides.values()):
        return instance
    more: dict[str, Any] = {key: fields.get(key) for key in ("code", "in_class")}
    return Certificate(**dict(instance), **sides, **more, ratio=None)


def _without_sides(instance: Instance) -> Instance:
    if not isinstance(instance, Certificate):
        return instance
    return Instance(**{key: getattr(instance, key) for key in Instance.model_fields})
