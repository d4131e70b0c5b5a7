"""Reads a study, from its file or from a dict."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.bulk_files import is_bulk_file, read_bulk_file
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.files import NoCutsError, load_instances
from ssclass.pipeline.inputs.parsing import parse_toml
from ssclass.pipeline.inputs.strategies import is_users
from ssclass.schemas.bulk.labels import is_frame
from ssclass.schemas.bulk.sources import Bulk
from ssclass.schemas.bulk.table import GivenTable, read_table
from ssclass.schemas.errors import InputError, quote, unknown, with_example
from ssclass.schemas.grid import as_list
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import expanded
from ssclass.schemas.study import Study

_ENTRY_KEYS = ("file", "cuts", "setup", "label", "encoding", "cells")
_ENTRY = 'given = [{file = "tests.csv", cuts = [2, 4]}]'


def fields_in(path: Path) -> dict[str, Any]:
    """Returns the keys of a study file. Its name is the file's, unless it gives one."""
    return {"name": path.stem} | parse_toml(read_text(path))


def study_from(fields: Mapping[str, Any], folder: Path = Path()) -> Study:
    """Returns the study with these keys. Its paths start from the folder."""
    fields = {str(key): value for key, value in fields.items()}
    if "given" in fields:
        if "setup" in fields:
            example = 'given = [{file = "tests.csv", cuts = [2, 4], setup = 5}]'
            raise InputError(
                with_example(
                    "with given, setup cannot be a key of the study; put it in the entry of a "
                    "file or an instance",
                    example,
                )
            )
        fields["given"] = _given(fields["given"], fields.pop("cuts", None), folder)
    if any(map(_names_a_file, as_list(fields.get("tables", ())))):  # as a release names them
        entries = (_read_entry(entry, None, None, folder) for entry in as_list(fields["tables"]))
        fields["tables"] = [_as_table(label, instances) for label, instances in entries]
    study = Study(**fields)

    def placed(name: Any) -> Any:
        if not isinstance(name, str) or not is_users(name) or name in study.definitions:
            return name
        if name.strip().startswith("~"):
            return name
        return os.path.join(folder, name.strip())  # noqa: PTH118 (a Path would fold its parameters)

    return study.replace(
        strategies=[placed(name) for name in study.strategies],
        baseline=placed(study.baseline),
        definitions={label: placed(source) for label, source in study.definitions.items()},
        grid=[
            grid.model_copy(update={"family": tuple(map(placed, grid.family))})
            for grid in study.grids
        ],
    )


def _as_table(label: str, instances: list[Instance] | Bulk) -> GivenTable:
    if not isinstance(instances, Bulk):
        raise InputError("tables takes only Parquet and .npz files; list other files under given")
    return read_table(instances, label)


def _names_a_file(entry: Any) -> bool:
    return isinstance(entry, str | PathLike) or (isinstance(entry, Mapping) and "file" in entry)


def _given(given: Any, cuts: Any, folder: Path) -> Any:
    """Reads the files in `given`. One file stands without a label; of several, each has its own."""
    if _names_a_file(given):
        label, instances = _read_entry(given, None, cuts, folder)
        has_a_label = isinstance(given, Mapping) and "label" in given
        return {label: instances} if has_a_label else instances
    entries: list[tuple[Any, Any]] = []
    if isinstance(given, Mapping):
        entries = list(given.items())
    elif not is_frame(given):
        given = given if isinstance(given, list | tuple) else as_list(given)
        entries = [(None, entry) for entry in given]
    if "costs" in dict(entries) or not any(_names_a_file(entry) for _, entry in entries):
        if cuts is not None:
            raise InputError(
                "the key cuts applies only to given files; put the cuts into each given instance"
            )
        return given
    groups: dict[str, list[Instance] | Bulk] = {}
    for key, entry in entries:
        if not _names_a_file(entry):
            raise InputError(with_example(f"given: {quote(entry)} names no file", _ENTRY))
        with located("given"):
            label, instances = _read_entry(entry, key, cuts, folder)
        if label in groups:
            example = 'given = {first = "a/tests.json", second = "b/tests.json"}'
            raise InputError(with_example(f"given: two files are called {quote(label)}", example))
        groups[label] = instances
    return groups


def _read_entry(
    entry: Any, label: str | None, cuts: Any, folder: Path
) -> tuple[str, list[Instance] | Bulk]:
    """Returns a file's label and its instances. The entry's own label and cuts come first."""
    options = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
    if strays := set(options) - set(_ENTRY_KEYS):
        raise InputError(with_example(f"given: {unknown('key', min(strays), _ENTRY_KEYS)}", _ENTRY))
    path = folder / expanded(options["file"])
    cuts = options.get("cuts", cuts)
    if cuts is not None:
        cuts = as_list(cuts)
    label = str(options.get("label", label or path.stem))
    if is_bulk_file(path):
        cells = [str(cell) for cell in as_list(options["cells"])] if "cells" in options else None
        return label, read_bulk_file(path, cuts, cells, options.get("setup"))
    if "cells" in options:
        raise InputError(f"{path}: only a Parquet file has cells to pick from")
    try:
        instances = load_instances(
            path, cuts=cuts, encoding=options.get("encoding"), setup=options.get("setup")
        )
    except NoCutsError:
        raise InputError(with_example(f"{path}: a table needs its cuts", _ENTRY)) from None
    return label, instances
