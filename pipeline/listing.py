"""The names that can be used: strategies, families and built-in studies."""

import polars as pl

from ssclass.pipeline.inputs import built_in_studies, load_study
from ssclass.schemas import families
from ssclass.workers.strategies import BUILT_IN


def catalog() -> dict[str, pl.DataFrame]:
    """Tables of the "strategies", the "families" and the built-in "studies"."""
    strategies = [
        {"name": s.name, "kind": s.kind, "proven": s.proven and s.proven.text, "about": s.about}
        for s in BUILT_IN.values()
    ]
    kinds = [
        {
            "key": key,
            "name": families.usage(key, name),
            "default": families.canonical(key, name) if family.defaults else None,
            "about": family.about,
        }
        for key, members in families.FAMILIES.items()
        for name, family in members.items()
    ]
    studies = []
    for name, path in built_in_studies().items():
        study, about = load_study(path), path.read_text().splitlines()[0].removeprefix("# ")
        studies.append(
            {"name": name, "cells": len(study.cells), "instances": study.total, "about": about}
        )
    return {
        "strategies": pl.DataFrame(strategies),
        "families": pl.DataFrame(kinds),
        "studies": pl.DataFrame(studies),
    }
