"""The names that can be used: strategies, families and built-in studies."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.studies import fields_in, study_from
from ssclass.schemas.errors import InputError, quote, unknown
from ssclass.schemas.naming import families
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.problems import Problem
from ssclass.schemas.study import Study
from ssclass.workers.strategies.parametric import PARAMETRIC, Parametric
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy


def built_in_studies() -> dict[str, Path]:
    """Returns the files of the built-in studies, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def load_study(source: Place = "quickstart") -> Study:
    """Reads a study without running it.

    Args:
        source: The path of a TOML file, or the name of a built-in study. Paths inside a file start
            from the file's folder.

    Returns:
        The `Study`. Its method `replace` makes a changed copy, which `run` takes.

    Example:
        >>> from ssclass import pipeline
        >>> study = pipeline.load_study("quickstart").replace(instances=10)
        >>> len(study.cells), study.total
        (36, 360)
    """
    path = study_file(source)
    with located(source):
        return study_from(fields_in(path), path.parent)


def study_file(source: object) -> Path:
    """Returns the file that a path or the name of a built-in study stands for."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"{quote(source)} is not a study; give a dict, a Study, a file or a name")
    path = expanded(source)
    name = str(source).lower()
    if not path.is_file() and name in built_in_studies():
        path = built_in_studies()[name]
    elif path.is_dir():
        raise InputError(
            f"{source} is a folder; name a study. A run goes into the folder that --out names, "
            "and --extend builds on one"
        )
    elif not path.exists() and not path.suffix:
        raise InputError(unknown("study", str(source), built_in_studies()) + ", or a .toml file")
    return path


def as_study(source: Study | Mapping[str, Any] | Place) -> Study:
    """Returns the study that a user has named or written down."""
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return study_from(source)
    return load_study(source)


def _strategy_row(strategy: Strategy) -> dict[str, str | None]:
    proven = strategy.guarantee(Problem.PLAIN)
    return {
        "name": strategy.name,
        "kind": strategy.kind,
        "proven": proven.text if proven else None,
        "about": strategy.about,
        "against": proven.against if proven else None,
        "earlier": proven.earlier if proven else None,
    }


def _parametric_row(kind: Parametric) -> dict[str, str | None]:
    return {
        "name": kind.example,
        "kind": "order",
        "proven": kind.proven,
        "about": kind.about,
        "against": "opt-verify" if kind.proven else None,
        "earlier": None,
    }


def catalog() -> dict[str, pl.DataFrame]:
    """Lists what is built in, as `ssclass list` does.

    Returns:
        A dict with three data frames. "strategies" has each strategy's kind and proven bound,
        "families" the distributions that a grid can name, and "studies" the built-in studies.

    Example:
        >>> from ssclass import pipeline
        >>> strategies = pipeline.catalog()["strategies"]
        >>> strategies.filter(name="rr2")["proven"].item()
        '2'
    """
    strategies = [_strategy_row(strategy) for strategy in BUILT_IN.values()]
    strategies += [_parametric_row(kind) for kind in PARAMETRIC.values()]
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
        study = load_study(path)
        about = path.read_text().splitlines()[0].removeprefix("# ")
        studies.append(
            {"name": name, "cells": len(study.cells), "instances": study.total, "about": about}
        )
    return {
        "strategies": pl.DataFrame(strategies),
        "families": pl.DataFrame(kinds),
        "studies": pl.DataFrame(studies),
    }
