"""Settles what a user's families draw, and so what the grid must supply."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.strategies import own_functions
from ssclass.schemas.choices import Definition, label_for
from ssclass.schemas.errors import InputError, with_example
from ssclass.schemas.families import OWN
from ssclass.schemas.grid import DRAWN, NONE, Cell, Grid
from ssclass.schemas.study import Study
from ssclass.workers.strategies.code import printing_aside
from ssclass.workers.strategies.family import OwnFamily


def _settled(grid: Grid, family: OwnFamily) -> Iterator[Grid]:
    """One trial for each size. Sizes that get the same keys and classes share a grid."""
    name, sizes = family.own.name, defaultdict(list)
    if family.takes_classes and not grid.classes:
        raise InputError(with_example(f"{name} takes classes, so give some", "classes = 3"))
    for n in grid.n:
        cell = Cell(n, min(grid.classes, default=0), OWN, OWN, OWN)
        with printing_aside():
            drawn = family.draw(cell, 0, 0)
        classes = grid.classes or ((len(drawn["cuts"]) + 1,) if "cuts" in drawn else ())
        sizes[tuple(key for key in DRAWN if key in drawn), classes].append(n)
    for (keys, classes), ns in sizes.items():
        for key in keys:
            if key in grid.model_fields_set and getattr(grid, key) != (OWN,):
                log.warning(f"{name} draws the {key}, so the grid's {key} are not used with it.")
        changes: dict[str, Any] = {"n": ns, "classes": classes, "family": name}
        changes |= dict.fromkeys(keys, OWN)
        yield Grid(**dict(grid) | changes)


def settle_families(study: Study) -> tuple[Study, dict[str, OwnFamily]]:
    """The study with "own" wherever a family draws, and the families by name."""
    grids, found, functions = [], dict[str, OwnFamily](), dict[str, Definition]()
    for grid in study.grids:
        for source in grid.family:
            if source == NONE:
                grids.append(grid.model_copy(update={"family": (NONE,)}))
                continue
            with located("family"):
                for own in own_functions(source, pin=True):
                    if callable(source):
                        own = replace(own, name=label_for(source, functions))
                        functions[own.name] = source
                    family = found.setdefault(own.name, OwnFamily(own))
                    if family.own.digest() != own.digest():
                        raise InputError(f"two different files have {own.name}; rename one")
                    grids += _settled(grid, family)
    return study.replace(grid=grids) if found else study, found
