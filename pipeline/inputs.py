"""Reads studies and instances."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from ssclass.pipeline.text import located, parse_json, parse_toml, read_text
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.instance import Instance
from ssclass.schemas.study import Study

Place: TypeAlias = str | PathLike[str]


def built_in_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("studies").glob("*.toml"))}


def load_study(source: Place = "quickstart") -> Study:
    """Reads a TOML file, or a built-in study by name. Paths in a file start from its folder."""
    path = Path(source)
    if not path.is_file() and str(source) in built_in_studies():
        path = built_in_studies()[str(source)]
    elif not path.exists() and not path.suffix:
        raise InputError(unknown("study", str(source), built_in_studies()) + ", or a .toml file")
    with located(source):
        fields = parse_toml(read_text(path))
        fields.setdefault("name", path.stem)
        if isinstance(fields.get("given"), str):
            fields["given"] = load_instances(path.parent / fields["given"])
        return Study(**fields)


def load_instances(
    path: Place, *, cuts: Sequence[int] | None = None, encoding: str | None = None
) -> list[Instance]:
    """Reads an instance file. `cuts` replaces the file's own."""
    path = Path(path)
    with located(path):
        found = parse_json(read_text(path, encoding))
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
