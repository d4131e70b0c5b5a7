"""Reads a study file."""

from pathlib import Path

from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.files import load_instances
from ssclass.pipeline.inputs.parsing import parse_toml
from ssclass.pipeline.inputs.strategies import is_users
from ssclass.schemas.paths import expanded
from ssclass.schemas.study import Study


def read_study(path: Path) -> Study:
    """Paths in the file start from its folder."""
    fields = parse_toml(read_text(path))
    fields.setdefault("name", path.stem)
    if isinstance(fields.get("given"), str):
        fields["given"] = load_instances(path.parent / expanded(fields["given"]))
    study = Study(**fields)
    *strategies, baseline = (
        str(path.parent / expanded(name.strip())) if is_users(name) else name
        for name in (*study.strategies, study.baseline)
    )
    return study.replace(strategies=strategies, baseline=baseline)
