"""Reads a study, from its file or from a dict."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.files import load_instances
from ssclass.pipeline.inputs.parsing import parse_toml
from ssclass.pipeline.inputs.strategies import is_users
from ssclass.schemas.errors import InputError, quote, unknown, with_example
from ssclass.schemas.grid import as_list
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import expanded
from ssclass.schemas.study import Study

_ENTRY_KEYS = ("file", "cuts", "label", "encoding")
_ENTRY = 'given = [{file = "tests.csv", cuts = [2, 4]}]'


def read_study(path: Path) -> Study:
    return study_from({"name": path.stem} | parse_toml(read_text(path)), path.parent)


def study_from(fields: Mapping[str, Any], folder: Path = Path()) -> Study:
    """Paths start from the folder."""
    fields = {str(key): value for key, value in fields.items()}
    if "given" in fields:
        fields["given"] = _given(fields["given"], fields.pop("cuts", None), folder)
    study = Study(**fields)

    def placed(name: Any) -> Any:
        is_relative = isinstance(name, str) and is_users(name) and not name.strip().startswith("~")
        is_label = is_relative and name in study.definitions
        return os.path.join(folder, name.strip()) if is_relative and not is_label else name  # noqa: PTH118

    grids = [g.model_copy(update={"family": tuple(map(placed, g.family))}) for g in study.grids]
    return study.replace(
        strategies=[*map(placed, study.strategies)],
        baseline=placed(study.baseline),
        definitions={label: placed(each) for label, each in study.definitions.items()},
        grid=grids,
    )


def _is_entry(value: Any) -> bool:
    return isinstance(value, str | PathLike) or (isinstance(value, Mapping) and "file" in value)


def _given(given: Any, cuts: Any, folder: Path) -> Any:
    """One file stands without a label. Of several, each has its own."""

    def read(entry: Any, label: str | None = None) -> tuple[str, list[Instance]]:
        options = {"cuts": cuts} | (dict(entry) if isinstance(entry, Mapping) else {"file": entry})
        for key in sorted({*options} - {*_ENTRY_KEYS}):
            raise InputError(with_example(f"given: {unknown('key', key, _ENTRY_KEYS)}", _ENTRY))
        path = folder / expanded(options["file"])
        its_cuts = None if options["cuts"] is None else as_list(options["cuts"])
        try:
            found = load_instances(path, cuts=its_cuts, encoding=options.get("encoding"))
        except InputError as error:
            if "--cuts" not in str(error):
                raise
            raise InputError(with_example(f"{path}: a table needs its cuts", _ENTRY)) from None
        return str(options.get("label", label or path.stem)), found

    if _is_entry(given):
        label, found = read(given)
        return {label: found} if isinstance(given, Mapping) and "label" in given else found
    pairs: list[tuple[Any, Any]] = (
        [*given.items()] if isinstance(given, Mapping) else [(None, e) for e in as_list(given)]
    )
    if not any(_is_entry(entry) for _, entry in pairs) or "costs" in dict(pairs):
        if cuts is not None:
            raise InputError("cuts goes with a given file; an instance has its own")
        return given
    groups: dict[str, list[Instance]] = {}
    for label, entry in pairs:
        if not _is_entry(entry):
            raise InputError(with_example(f"given: {quote(entry)} names no file", _ENTRY))
        with located("given"):
            label, found = read(entry, label)
        if groups.setdefault(label, found) is not found:
            example = 'given = {first = "a/tests.json", second = "b/tests.json"}'
            raise InputError(with_example(f"given: two files are called {quote(label)}", example))
    return groups
