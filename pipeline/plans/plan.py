"""A plan: a study in which every name, default and version has been settled."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from ssclass.pipeline.plans.algorithms import AlgorithmVersion
from ssclass.pipeline.plans.versions import algorithms_of
from ssclass.schemas.bulk.table import Arrays, kind_of
from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import Cell, cell_of_table
from ssclass.schemas.instance import Shape
from ssclass.schemas.stored.manifest import Provenance, family_part
from ssclass.schemas.stored.results import FALLBACK, WITH_A_BUDGET, instances_schema
from ssclass.schemas.study import Estimator, estimator_of, has_levels, has_setup
from ssclass.workers.batch import Ints
from ssclass.workers.functions.family import UserFamily
from ssclass.workers.generate.population import Population, population_of
from ssclass.workers.method import Method
from ssclass.workers.strategies.registry import built_in, is_lower_bound, stand_in
from ssclass.workers.strategies.strategy import Strategy, relabelled


@dataclass(frozen=True, eq=False)
class CellPlan:
    """All that a task needs in order to read, draw or store the rows of one cell."""

    population: Population
    names: tuple[str, ...]  # of all strategies, sorted as an instance's rows are
    baseline: str
    estimator: Estimator
    has_rows: bool  # or else only tallies are stored
    algorithms: AlgorithmVersion
    taken_over: int = 0  # how many instances have rows in a source that is being extended
    is_rebased: bool = (
        False  # whether the baseline is one of the strategies, and not the stored one
    )

    @property
    def parameters(self) -> Cell:
        """The cell's n, classes, families and so on."""
        return self.population.cell

    @property
    def label(self) -> str:
        """The cell's label."""
        return self.population.label

    @property
    def size(self) -> int:
        """The number of instances."""
        return self.population.size

    @property
    def shape(self) -> Shape:
        """The shape of a typical instance."""
        return self.population.shape

    @property
    def has_family(self) -> bool:
        """Whether a user's function draws some of the numbers."""
        return bool(self.population.own_keys) and not self.parameters.table

    @property
    def fallback(self) -> str | None:
        """The baseline of an instance on which the cell's own passes its budget, if it has one."""
        return FALLBACK if self.baseline in WITH_A_BUDGET else None

    def part(self, start: int, stop: int) -> "CellPlan":
        """Returns the plan without any given instance but these, so that it is light to send."""
        return replace(self, population=self.population.part(start, stop))


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What a run or a release holds, and what computes it."""

    name: str
    definitions: Mapping[str, str]  # of the strategies, by their names, in the study's order
    baseline: str  # as the study asks for it, which may be "auto" or "best"
    samples: int
    has_rows: bool
    algorithms: AlgorithmVersion
    cells: Mapping[str, CellPlan]  # by label, in the study's order
    instance_columns: pa.Schema
    digests: Mapping[str, str]  # of the strategies and baselines that are users' functions
    quantities: Collection[str]  # those of them that return a number

    # A plan that is made only for reading has no user's code.
    strategies: Mapping[str, Strategy]  # and baselines
    families: Mapping[str, UserFamily]
    taken_over: Collection[str] = ()  # the strategies that have rows in a source that is extended
    filters: tuple[str, ...] = ()  # in words, if it is only a part of a run

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the strategies, in the study's order."""
        return tuple(self.definitions)

    @cached_property
    def total(self) -> int:
        """The number of instances in all cells."""
        return sum(cell.size for cell in self.cells.values())

    @property
    def rows(self) -> int:
        """The number of rows in all cells."""
        return self.total * len(self.names)

    @cached_property
    def sorted_cells(self) -> list[CellPlan]:
        """The cells by label, as a release has them."""
        return [self.cells[label] for label in sorted(self.cells)]

    @property
    def functions(self) -> set[str]:
        """The parts that are users' code, and at hand: strategies, the baseline and families."""
        return {*self.digests.keys() & self.strategies, *map(family_part, self.families)}

    def built_in(self, name: str) -> Strategy | None:
        """Returns what a name stands for, unless that is a user's function."""
        return None if name in self.digests else self.strategies.get(name)

    @property
    def wants_the_best(self) -> bool:
        """Whether the baseline is `opt` wherever that is within reach."""
        return self.baseline == "best" and "best" not in self.digests

    def is_a_contender(self, name: str) -> bool:
        """Says whether a name is that of an order or a rule, and so can be called the best."""
        strategy = self.built_in(name)
        if strategy is None:
            return name not in self.quantities
        return strategy.kind in ("order", "adaptive")

    def stands_for(self, name: str) -> str | None:
        """Returns the built-in name behind a name or a label, unless it is a user's function."""
        strategy = self.built_in(name)
        return (strategy.definition or strategy.name) if strategy else None

    def is_lower_bound(self, baseline: str) -> bool:
        """Says whether a baseline only bounds `opt` from below."""
        return baseline not in self.digests and is_lower_bound(
            self.stands_for(baseline) or baseline
        )

    def is_noise(self, row: Mapping[str, Any], statistic: str) -> bool:
        """Says whether a summary's row has an order or a rule below `opt`, as only noise can."""
        baseline = row["baseline"]
        is_unbeatable = self.stands_for(baseline) == "opt" or self.is_lower_bound(baseline)
        is_below = (
            row[statistic] is not None and row[statistic] < 1 and statistic != "optimal_share"
        )
        return (
            is_below and row["estimate"] and is_unbeatable and self.is_a_contender(row["strategy"])
        )

    def method(self, cell: CellPlan, names: Sequence[str] = ()) -> Method:
        """Returns how a cell's rows are computed: those of some strategies, or of all."""
        strategies = tuple(self.strategies[name] for name in names or cell.names)
        return Method(strategies, self.strategies[cell.baseline], cell.estimator, self.samples)

    def adding_method(self, cell: CellPlan, names: Sequence[str] = ()) -> Method:
        """Returns the same for instances that are taken over, whose source has some costs."""
        strategies = tuple(
            stand_in(name) if name in self.taken_over else self.strategies[name]
            for name in names or cell.names
        )
        return Method(strategies, stand_in(cell.baseline), cell.estimator, self.samples)

    def work_in(self, cell: CellPlan, names: Sequence[str] = ()) -> Method:
        """Returns the dearer of those two methods that a cell needs."""
        is_taken_over = cell.taken_over == cell.size
        return (self.adding_method if is_taken_over else self.method)(cell, names)


def plan_of(
    stored: Provenance,
    functions: Iterable[Strategy] = (),
    families: Mapping[str, UserFamily] | None = None,
) -> Plan:
    """Returns the plan of a run or release. The user's `functions` must be in its version."""
    study = stored.study
    algorithms = algorithms_of(stored)
    for column, is_needed in ("setup", has_setup(study)), ("levels", has_levels(study)):
        if not is_needed:
            algorithms = replace(algorithms, lacks=algorithms.lacks | {column})
    families = families or {}
    has_rows = study.keep == "rows"
    names = tuple(sorted(study.strategies))
    first_rows = {
        cell_of_table(table.label, rows).label: table.source.first[kind_of(rows)]
        for table in study.tables
        if table.source
        for rows in table.cells
    }
    cells = {}
    for cell in study.cells:
        population = algorithms.population(population_of(cell, study.seed, study.size(cell)))
        if cell.family in families:
            population = families[cell.family].drawing(population)
        if cell.label in first_rows:
            population = population.drawn_by(partial(rows_at, first_rows[cell.label]))
        baseline = stored.baselines[cell.label]
        estimator = estimator_of(study, cell)
        cells[cell.label] = CellPlan(population, names, baseline, estimator, has_rows, algorithms)
    return Plan(
        name=study.name,
        definitions={name: study.definitions.get(name, name) for name in study.strategies},
        baseline=study.baseline,
        samples=study.samples,
        has_rows=has_rows,
        algorithms=algorithms,
        cells=cells,
        instance_columns=instances_schema(study),
        digests=stored.code,
        quantities=stored.quantities,
        strategies=_built_ins(stored, algorithms)
        | {strategy.name: strategy for strategy in functions},
        families=families,
    )


def rows_at(first: Arrays, indices: Ints) -> Arrays:
    """Serves estimates, before a table's rows are stored. Past its first rows, it repeats them."""
    return {key: rows[indices % len(rows)] for key, rows in first.items()}


def _built_ins(stored: Provenance, algorithms: AlgorithmVersion) -> dict[str, Strategy]:
    strategies = {}
    for name in stored.names:
        if name in stored.code:
            continue
        definition = stored.study.definitions.get(name, name)
        with suppress(InputError):  # a later ssclass may have more; their rows can still be read
            strategy = algorithms.strategy(built_in(definition))
            strategies[name] = strategy if name == definition else relabelled(strategy, name)
    return strategies
