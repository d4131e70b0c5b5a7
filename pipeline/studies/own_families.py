"""Settles what a user's families draw, and so what the grid must supply."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.strategies import user_functions
from ssclass.schemas.errors import InputError, with_example
from ssclass.schemas.grid import DRAWN, NONE, Cell, Grid
from ssclass.schemas.naming.choices import Definition, label_for
from ssclass.schemas.naming.families import OWN
from ssclass.schemas.stored.manifest import family_part
from ssclass.schemas.study import Study
from ssclass.workers.functions.family import UserFamily


def settle_families(study: Study) -> tuple[Study, dict[str, UserFamily]]:
    """Returns the study with "own" wherever a family draws, and the families by name."""
    grids = []
    families: dict[str, UserFamily] = {}
    labels: dict[str, Definition] = {}  # of those that were given as functions
    for grid in study.grids:
        for source in grid.family:
            if source == NONE:
                grids.append(grid.model_copy(update={"family": (NONE,)}))
                continue
            with located("family"):
                defined = None if callable(source) else study.definitions.get(family_part(source))
                for function in user_functions(defined or source, pin=True):
                    if defined:  # the name stays, since the random streams depend on it
                        function = replace(function, name=source)
                    elif callable(source):
                        function = replace(function, name=label_for(source, labels))
                        labels[function.name] = source
                    family = families.setdefault(function.name, UserFamily(function))
                    if family.function.digest() != function.digest():
                        raise InputError(f"two different files define {function.name}; rename one")
                    grids += _settled(grid, family)
    if families:
        study = study.replace(grid=grids)
    return study, families


def _settled(grid: Grid, family: UserFamily) -> Iterator[Grid]:
    """Tries the family once for each n. Those that get the same keys and classes share a grid."""
    name = family.function.name
    if family.takes_classes and not grid.classes:
        raise InputError(
            with_example(
                f"{name} has the argument classes, so the grid must give it", "classes = 3"
            )
        )
    sizes = defaultdict(list)
    for n in grid.n:
        cell = Cell(n, min(grid.classes, default=0), OWN, OWN, OWN)
        drawn = family.sample(cell)
        classes = grid.classes
        if not classes and "cuts" in drawn:
            classes = (len(drawn["cuts"]) + 1,)
        keys = tuple(key for key in DRAWN if key in drawn)
        sizes[keys, classes].append(n)
    for (keys, classes), ns in sizes.items():
        for key in keys:
            if getattr(grid, key) not in ((OWN,), Grid.model_fields[key].default):
                log.warning(f"{name} draws the {key}, so the grid's {key} are not used with it.")
        fields: dict[str, Any] = dict(grid) | {"n": ns, "classes": classes, "family": name}
        fields.update(dict.fromkeys(keys, OWN))
        yield Grid(**fields)
