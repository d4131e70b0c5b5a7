"""From a study to its manifest: baselines, shard sizes, and what is new since the last run."""

import math
import platform
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.strategies import resolve_comparison, with_suggestion
from ssclass.pipeline.studies.own_families import settle_families
from ssclass.pipeline.studies.pilot import pilot
from ssclass.pipeline.studies.shards import Recipe
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.grid import Cell, only, own
from ssclass.schemas.instance import with_settled_cuts
from ssclass.schemas.manifest import FORMAT, Block, Manifest, Shard
from ssclass.schemas.study import Study
from ssclass.schemas.tallies import PART
from ssclass.workers.shard import Method, OutOfReachError
from ssclass.workers.strategies import solvers
from ssclass.workers.strategies.effort import Effort
from ssclass.workers.strategies.family import OwnFamily
from ssclass.workers.strategies.registry import ALGORITHMS, automatic_baseline, built_in
from ssclass.workers.strategies.strategy import Strategy, digests

# A shard aims at this share of the whole study, within these times: short enough to spread
# evenly over a laptop's cores, long enough that one driver can feed a large cluster.
_SHARDS_PER_STUDY = 10_000
_SHORTEST, _LONGEST = 0.3, 60.0
SECONDS_PER_SHARD = 0.005  # in the engine, and on the disk
_MOST_ROWS = 2**22
_SECONDS_PER_OWN_DRAW = 4e-5
_MOST_SHARDS = 5_000_000


def versions() -> dict[str, str]:
    libraries = ("ssclass", "numba", "numpy", "polars", "pyarrow", "ray")
    return {name: version(name) for name in libraries} | {"python": platform.python_version()}


@dataclass(frozen=True)
class Plan:
    """A study with its names resolved."""

    study: Study
    strategies: Mapping[str, Strategy]
    baseline: Strategy | None  # for "auto"
    algorithms: int
    families: Mapping[str, OwnFamily]

    def method(self, cell: Cell, names: tuple[str, ...] | None = None) -> Method:
        automatic = automatic_baseline(cell.shape)
        return Method(
            tuple(self.strategies[name] for name in names or sorted(self.strategies)),
            self.baseline or built_in(automatic, self.algorithms),
            self.study.estimator,
            self.study.samples,
        )

    @cached_property
    def cells(self) -> dict[str, Cell]:
        return {
            c.label: replace(
                c, _maker=self.families.get(c.family), _settles_cuts=self.algorithms >= 3
            )
            for c in self.study.cells
        }

    @cached_property
    def pilots(self) -> dict[str, Effort]:
        """What `opt` takes, in the cells where that depends on the instance."""
        cells = [
            c for c in self.cells.values() if self.method(c).probed and solvers.varies(c.shape)
        ]
        found = {}
        for cell in sorted(cells, key=lambda cell: -cell.n):  # the likeliest refusal first
            found[cell.label] = pilot(self.study, cell, len(cells))
            self.effort(cell, found[cell.label])
        return found

    def effort(self, cell: Cell, probed: Effort | None, names: tuple[str, ...] = ()) -> Effort:
        try:
            work = self.method(cell, names).effort(cell.shape, probed)
            return replace(work, seconds=work.seconds + _SECONDS_PER_OWN_DRAW * bool(own(cell)))
        except OutOfReachError as error:
            wider = " spread the costs more widely," * bool(
                probed and probed.refusal and not cell.shape.weight
            )
            fix = f'Lower n,{wider} or leave it out (baseline = "auto" works at any n)'
            raise InputError(f"study {quote(self.study.name)}: {error}. {fix}") from None

    @cached_property
    def efforts(self) -> dict[str, Effort]:
        """Per instance, by cell. Raises `InputError` for a cell past a limit."""
        for label, cell in self.cells.items():  # whatever needs no pilot is refused first
            with located(f"cell {label}") if cell.shape.weight else nullcontext():
                self.effort(cell, Effort(0) if solvers.varies(cell.shape) else None)
        return {
            label: self.effort(cell, self.pilots.get(label)) for label, cell in self.cells.items()
        }

    def recipe(self, cell: Cell, names: tuple[str, ...], start: int, stop: int) -> Recipe:
        method, has_rows = self.method(cell, names), self.study.keep == "rows"
        return Recipe(only(cell, start, stop), self.study.seed, method, self.algorithms, has_rows)

    def seconds(self, shard: Shard) -> float:
        """An estimate, as if each strategy took an equal share of its cell's time."""
        each = self.efforts[shard.cell].seconds / len(self.strategies)
        return SECONDS_PER_SHARD + shard.rows * each

    def manifest(self, old: Manifest | None = None, shard_size: int | None = None) -> Manifest:
        """The old manifest's blocks, and new ones for whatever they leave uncovered."""
        blocks = list(old.blocks) if old else []
        covered: dict[tuple[str, str], int] = defaultdict(int)
        for block in blocks:
            for name in block.strategies:
                covered[block.cell, name] = max(covered[block.cell, name], block.stop)
        sizes = {label: self.study.size(cell) for label, cell in self.cells.items()}
        total = sum(self.efforts[label].seconds * size for label, size in sizes.items())
        seconds = min(max(total / _SHARDS_PER_STUDY, _SHORTEST), _LONGEST)
        for label, stop in sizes.items():
            cell, each = self.cells[label], self.efforts[label].seconds
            most = seconds / each
            if self.study.keep == "summary":  # a tally takes the same room however little it holds
                most = max(most, min(PART, _LONGEST / each))
            else:
                most = min(most, _MOST_ROWS / len(self.study.strategies))
            if own(cell):
                most = min(most, _MOST_ROWS / cell.n)
            size = shard_size or 2 ** int(math.log2(max(most, 1)))
            for start in sorted({covered[label, name] for name in self.study.strategies} - {stop}):
                names = tuple(
                    s for s in sorted(self.study.strategies) if covered[label, s] == start
                )
                blocks.append(
                    Block(cell=label, strategies=names, start=start, stop=stop, shard_size=size)
                )
        if (count := sum(block.shard_count for block in blocks)) > _MOST_SHARDS:
            raise InputError(
                f"the study would take {count:,} shards, and the limit is {_MOST_SHARDS:,}; "
                "lower instances, or raise --shard-size"
            )
        same = old if old and len(blocks) == len(old.blocks) else None
        return Manifest(
            format=same.format if same else FORMAT,
            study=self.study,
            algorithms=self.algorithms,
            code=digests(filter(None, [*self.strategies.values(), self.baseline])),
            families={name: each.own.digest() for name, each in self.families.items()},
            baselines={
                label: self.method(cell).baseline.name for label, cell in self.cells.items()
            },
            versions=same.versions if same else versions(),
            blocks=tuple(blocks),
            revisions=old.revisions if old else {},
            earlier=old.earlier if old else (),
        )


def make_plan(study: Study, algorithms: int = ALGORITHMS) -> Plan:
    """Checks the names in a study, and reads the user's own strategies and families."""
    with located(f"study {quote(study.name)}, strategies and baseline"):
        try:
            strategies, baseline = resolve_comparison(
                study.strategies, study.baseline, algorithms, known=study.definitions, pin=True
            )
        except InputError as error:
            raise with_suggestion(error, study.strategies, study.baseline) from None
    by_name = {each.name: each for each in strategies}
    study = study.replace(
        strategies=list(by_name),
        baseline=baseline.name if baseline else "auto",
        definitions={s.name: s.definition for s in (*strategies, baseline) if s and s.definition},
    )
    if study.given and algorithms >= 3:
        given = [with_settled_cuts(instance) for instance in study.given]
        study = study.replace(given=given, given_labels=study.given_labels)
    with located(f"study {quote(study.name)}"):
        study, families = settle_families(study)
    return Plan(study, by_name, baseline, algorithms, families)
