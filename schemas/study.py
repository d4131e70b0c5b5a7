"""A study: which instances to draw, and what to compute on them."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain, repeat
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, SkipValidation, field_validator, model_validator

from ssclass.schemas.bulk.sources import as_bulk
from ssclass.schemas.bulk.table import GivenTable, read_table
from ssclass.schemas.errors import InputError, quote, with_example
from ssclass.schemas.grid import (
    GIVEN,
    GRID_EXAMPLES,
    NONE,
    UNIT,
    AnySpelling,
    Cell,
    Grid,
    Named,
    as_list,
    cell_of_table,
)
from ssclass.schemas.grid import Estimator as Estimator
from ssclass.schemas.instance import Instance, has_own_units
from ssclass.schemas.limits import MAX_CELLS, MAX_INSTANCES, MAX_SAMPLES, MAX_STRATEGIES
from ssclass.schemas.model import Model, Whole
from ssclass.schemas.naming import choices
from ssclass.schemas.naming.families import given_levels
from ssclass.schemas.setups import NO_SETUP

GIVEN_FILE = "given.json"
FAMILY = "family "  # in front of a family's name, where a strategy could have the same


def _is_empty(value: Any) -> bool:
    return not value


class CellSettings(NamedTuple):
    """What may differ between the grids of a study. A cell in several has the most instances."""

    instances: int
    estimator: Estimator


class Study(Model):
    """What a run computes: some instances, and the strategies to try on them.

    Attributes:
        name: The study's name.
        seed: The seed of all instances and samples.
        instances: The number of instances in each cell of a grid that does not give its own.
        strategies: The strategies' labels. You can pass names, functions, or a dict from labels to
            them.
        baseline: What the ratios are against: a strategy, "auto" or "best".
        estimator: How costs are computed: "exact", "monte-carlo", "both" or "auto". The last is
            exact where that is cheaper, and elsewhere samples with far less noise.
        samples: The number of Monte Carlo samples for each instance.
        keep: What is stored: all "rows", or only a "summary".
        grid: The `Grid` from which the instances are drawn, or several.
        given: Instances that are given one by one, in place of a grid. You can pass files and
            instances in bulk too.
        given_labels: How many of `given`, in turn, go under each label.
        definitions: What the label of each of your own functions stands for.
        tables: A `GivenTable` for each set of instances that was given in bulk.

    Example:
        >>> from ssclass.schemas import Study
        >>> study = Study(instances=1000, strategies=["rr3"], grid={"n": [8, 10], "classes": 3})
        >>> study.cells[0].label
        'n=8 classes=3 costs=uniform(1,100) probs=uniform(0,1) cuts=random'
    """

    name: str = Field("study", min_length=1, max_length=200)
    seed: Whole = Field(0, ge=0, lt=2**63)
    instances: Whole | None = Field(None, ge=1, le=MAX_INSTANCES)
    strategies: tuple[str, ...] = Field(min_length=1, max_length=MAX_STRATEGIES)
    baseline: str = "auto"
    estimator: Annotated[Estimator, AnySpelling] = "both"
    samples: Whole = Field(1024, ge=2, le=MAX_SAMPLES)
    keep: Annotated[Literal["rows", "summary"], AnySpelling] = Field(
        default="rows", exclude_if=lambda v: v == "rows"
    )
    grid: SkipValidation[Grid | tuple[Grid, ...] | None] = None
    given: tuple[Instance, ...] = ()
    given_labels: dict[str, Annotated[Whole, Field(ge=1)]] = Field({}, exclude_if=_is_empty)
    definitions: dict[str, Named] = Field({}, exclude_if=_is_empty)
    tables: tuple[GivenTable, ...] = Field(default=(), exclude_if=_is_empty)

    _examples: ClassVar = {
        "name": '"my-study"',
        "seed": "7",
        "instances": "1000",
        "strategies": '["rr3", "rr2"]',
        "baseline": '"opt"',
        "estimator": '"both"',
        "samples": "1024",
        "keep": '"summary"',
        "grid": "{n = [8, 10], classes = 3}",
        "given": '"instances.json"',
    }
    _misplaced: ClassVar = {
        key: with_example(
            f"{key} is a key of the grid; put it below a line [grid]",
            f"{key} = {example}",
        )
        for key, example in GRID_EXAMPLES.items()
    }

    @model_validator(mode="before")
    @classmethod
    def _by_label(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "strategies" not in data:
            return data
        if not isinstance(data.get("definitions", {}), Mapping):
            return data
        return data | _labelled_strategies(data) | _labelled_given(data)

    @field_validator("grid", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        tables = [] if value is None else as_list(value)
        grids = []
        for number, table in enumerate(tables, start=1):
            if not isinstance(table, Grid | Mapping):
                raise ValueError(f"found {quote(table)}, but a grid is a table of keys")
            try:
                fields: dict[str, Any] = {str(key): item for key, item in dict(table).items()}
                grids.append(table if isinstance(table, Grid) else Grid(**fields))
            except InputError as error:
                place = f"number {number}: " if len(tables) > 1 else ""
                raise ValueError(f"{place}{error}") from None
        if len(grids) > 1:
            return tuple(grids)
        return grids[0] if grids else None

    @model_validator(mode="after")
    def _has_instances(self) -> Self:
        is_given = bool(self.given or self.tables)
        if (self.grid is not None) == is_given:
            message = 'give either a [grid] table or given = "instances.json"'
            if not is_given:
                message = f"unless it adds to a run or a release with --extend, {message}"
            raise ValueError(with_example(message, f"grid = {self._examples['grid']}"))
        if self.instances is None and any(grid.instances is None for grid in self.grids):
            message = "instances is missing; add the number per cell"
            raise ValueError(with_example(message, "instances = 1000"))
        if is_given and self.instances is not None:
            raise ValueError(
                "instances is the number to draw from a grid, but this study has given instances; "
                "remove that key"
            )
        if self.given_labels and sum(self.given_labels.values()) != len(self.given):
            raise ValueError(f"given_labels must add up to the {len(self.given):,} given instances")
        if len(self.cells) > MAX_CELLS:
            raise ValueError(f"there are over {MAX_CELLS:,} cells; split the study")
        _ = self._settings  # which refuses grids that disagree
        if len({cell.label for cell in self.cells}) < len(self.cells):
            raise ValueError("two labels or families differ only in their spaces; rename one")
        return self

    @property
    def grids(self) -> tuple[Grid, ...]:
        """The grids, however many there are."""
        if isinstance(self.grid, Grid):
            return (self.grid,)
        return self.grid or ()

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The grids' cells, or else one for each shape and label of the given instances."""
        if self.grid:
            return tuple(dict.fromkeys(cell for grid in self.grids for cell in grid.expand()[0]))
        members = defaultdict(list)
        labels = chain(*(repeat(*pair) for pair in self.given_labels.items()), repeat(NONE))
        for instance, label in zip(self.given, labels, strict=False):
            members[_cell_of(instance, label)].append(instance)
        typed = [replace(cell, given=tuple(given)) for cell, given in members.items()]
        in_bulk = [
            cell_of_table(table.label, rows) for table in self.tables for rows in table.cells
        ]
        return (*typed, *in_bulk)

    def size(self, cell: Cell) -> int:
        """Returns the number of instances in a cell.

        Args:
            cell: One of `cells`.
        """
        if cell.table:
            return cell.table.count
        return self._settings[cell].instances if self.grid else len(cell.given)

    @cached_property
    def _settings(self) -> dict[Cell, CellSettings]:
        settings: dict[Cell, CellSettings] = {}
        for grid in self.grids:
            size = grid.instances or self.instances or 0
            estimator = grid.estimator or self.estimator
            for cell in grid.expand()[0]:
                earlier = settings.get(cell, CellSettings(size, estimator))
                if earlier.estimator != estimator:
                    raise ValueError(
                        f"cell {cell.label} is in two grids, with the estimators "
                        f"{earlier.estimator} and {estimator}; give both the same"
                    )
                settings[cell] = CellSettings(max(size, earlier.instances), estimator)
        return settings

    @cached_property
    def total(self) -> int:
        """The number of instances in all cells."""
        return sum(map(self.size, self.cells))

    @property
    def rows(self) -> int:
        """The number of rows: one for each instance and strategy."""
        return self.total * len(self.strategies)

    def to_toml(self) -> str:
        """Returns the text of a study file. It names given instances as a release holds them."""

        def as_text(value: Any) -> str:
            if isinstance(value, list) and any(isinstance(item, dict) for item in value):
                return "[" + ", ".join(map(as_text, value)) + "]"
            if isinstance(value, dict):
                return (
                    "{" + ", ".join(f"{as_text(k)} = {as_text(v)}" for k, v in value.items()) + "}"
                )
            return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

        def lines(fields: dict[str, Any]) -> list[str]:
            return [f"{key} = {as_text(value)}" for key, value in fields.items() if value != []]

        fields = self.model_dump(mode="json", exclude={"given", "grid"}, exclude_none=True)
        if self.given:
            fields["given"] = GIVEN_FILE
        fields["tables"] = [_entry_of(table) for table in self.tables]
        text = lines(fields)
        for grid in self.grids:
            heading = "[grid]" if len(self.grids) == 1 else "[[grid]]"
            text += ["", heading, *lines(grid.model_dump(mode="json"))]
        return "\n".join([*text, ""])

    def replace(self, **changes: Any) -> "Study":
        """Returns a copy with some fields changed, and checks it again.

        Args:
            **changes: The new values, by the names of the fields.
        """
        fields = {key: getattr(self, key) for key in Study.model_fields}
        if "given" in changes:
            del fields["given_labels"], fields["tables"]
        return Study(**fields | changes)


def _labelled_strategies(data: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the strategies and the baseline as labels, and what those stand for."""
    known = data.get("definitions", {})
    try:
        sources = choices.labelled(data["strategies"], known)
        against = choices.definition(data.get("baseline", "auto"))
    except InputError as error:
        raise ValueError(with_example(error, 'strategies = ["rr3", "rr2"]')) from None
    names = list(sources)
    if isinstance(against, str):
        baseline = against
        sources.setdefault(baseline, known.get(baseline, baseline))
    else:
        baseline = choices.label_for(against, sources)
        sources.setdefault(baseline, against)
    definitions = {
        label: choices.definition(source) for label, source in sources.items() if source != label
    }
    definitions |= {key: source for key, source in known.items() if str(key).startswith(FAMILY)}
    return {"strategies": names, "baseline": baseline, "definitions": definitions}


def _labelled_given(data: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the given instances as one list, how many go under each label, and the tables."""
    given = data.get("given")
    if given is None:
        return {}
    has_labels = isinstance(given, Mapping) and "costs" not in given
    typed = {}
    tables = list(data.get("tables", ()))
    for label, instances in given.items() if has_labels else [(NONE, given)]:
        if bulk := as_bulk(instances):
            tables.append(read_table(bulk, str(label)))
        else:
            typed[label] = as_list(instances)
    fields = {"given": list(chain(*typed.values())), "tables": tables}
    if has_labels:
        return fields | {"given_labels": {label: len(items) for label, items in typed.items()}}
    return fields


def _entry_of(table: GivenTable) -> dict[str, Any]:
    cells = [cell_of_table(table.label, rows).label for rows in table.cells]
    return {"file": "instances-*.parquet", "label": table.label, "cells": cells}


def _cell_of(instance: Instance, label: str) -> Cell:
    shape = instance.shape
    has_groups = instance.counts and max(shape.counts) > 1
    groups = str(list(shape.counts)) if has_groups else NONE
    weights = GIVEN if shape.weight else UNIT
    setup = GIVEN if shape.in_rounds else NO_SETUP
    return Cell(
        shape.n,
        shape.classes,
        GIVEN,
        GIVEN,
        GIVEN,
        groups,
        weights=weights,
        family=label,
        setup=setup,
        levels=given_levels(shape.outcomes if shape.problem.has_levels else 0),
    )


def estimator_of(study: Study, cell: Cell) -> Estimator:
    """Returns how the costs in one of a study's cells are computed."""
    return study._settings[cell].estimator if study.grid else study.estimator  # noqa: SLF001


def with_instances(study: Study, instances: int) -> Study:
    """Returns the study with this many instances in every cell, whatever its grids say."""
    grids = [grid.model_copy(update={"instances": None}) for grid in study.grids]
    return study.replace(instances=instances, grid=grids)


def has_weights(study: Study) -> bool:
    """Says whether any instance comes with weights, even ones that are all alike."""
    are_drawn = any(cell.weights != UNIT for cell in study.cells)
    return are_drawn or any(map(has_own_units, study.given))


def has_levels(study: Study) -> bool:
    """Says whether any instance comes with levels, even ones that are only two."""
    are_drawn = any(cell.levels != NONE for cell in study.cells)
    return are_drawn or any(instance.levels for instance in study.given)


def has_setup(study: Study) -> bool:
    """Says whether any instance has a set-up cost."""
    return any(cell.setup != NO_SETUP for cell in study.cells)
