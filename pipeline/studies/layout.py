"""Cuts a plan into shards. A run that grows keeps its blocks of shards, and gains new ones."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.studies.estimates import Estimates
from ssclass.schemas.errors import InputError
from ssclass.schemas.stored.manifest import Block, Manifest, Provenance
from ssclass.schemas.stored.tallies import PART

# A shard aims at this share of the whole study, within these seconds: short enough to spread
# evenly over a laptop's cores, long enough that one driver can feed a large cluster.
_SHARDS_PER_STUDY = 10_000
_SHORTEST = 0.3
_LONGEST = 60.0

# Slow instances still go a few at a time, since rules are followed on all of them together.
_FEW_INSTANCES = 16
_SECONDS_FOR_A_FEW = 2.0

_MOST_ROWS = 2**22
_MOST_SHARDS = 5_000_000


def lay_out(
    plan: Plan,
    provenance: Provenance,
    estimates: Estimates,
    old: Manifest | None = None,
    shard_size: int | None = None,
) -> Manifest:
    """Returns a manifest with the old one's blocks, and new ones for what they leave uncovered."""
    old_blocks = old.blocks if old else ()
    new_blocks = tuple(_new_blocks(plan, estimates, old_blocks, shard_size))
    blocks = old_blocks + new_blocks
    count = sum(block.shard_count for block in blocks)
    if count > _MOST_SHARDS:
        raise InputError(
            f"the study would take {count:,} shards, and the limit is {_MOST_SHARDS:,}; "
            "lower instances, or raise --shard-size"
        )
    fields = dict(provenance)
    if old:
        fields |= {"revisions": old.revisions, "earlier": old.earlier, "accepted": old.accepted}
        fields["extends"] = old.extends
    if old and not new_blocks:
        fields |= {"format": old.format, "versions": old.versions}
    return Manifest(**fields, blocks=blocks)


def _new_blocks(
    plan: Plan, estimates: Estimates, old_blocks: Sequence[Block], shard_size: int | None
) -> Iterator[Block]:
    covered: dict[tuple[str, str], int] = defaultdict(int)  # instances, by cell and strategy
    for block in old_blocks:
        for name in block.strategies:
            covered[block.cell, name] = max(covered[block.cell, name], block.stop)
    total = sum(estimates.by_cell[label].seconds * cell.size for label, cell in plan.cells.items())
    seconds = min(max(total / _SHARDS_PER_STUDY, _SHORTEST), _LONGEST)
    for label, cell in plan.cells.items():
        size = shard_size or _shard_size(cell, estimates.by_cell[label].seconds, seconds)
        for start in sorted({covered[label, name] for name in cell.names} - {cell.size}):
            names = tuple(name for name in cell.names if covered[label, name] == start)
            new_block = partial(Block, cell=label, strategies=names)
            if start < cell.taken_over:  # a tally is copied whole, so no shard may end within one
                whole = size if cell.has_rows else PART * (1 if cell.parameters.table else 32)
                yield new_block(start=start, stop=cell.taken_over, shard_size=whole)
            if cell.taken_over < cell.size:
                yield new_block(start=max(start, cell.taken_over), stop=cell.size, shard_size=size)


def _shard_size(cell: CellPlan, seconds_each: float, seconds_wanted: float) -> int:
    """Returns a number of instances that is a power of 2."""
    size = max(
        seconds_wanted / seconds_each, min(_FEW_INSTANCES, _SECONDS_FOR_A_FEW / seconds_each)
    )
    if cell.has_rows:
        size = min(size, _MOST_ROWS / len(cell.names))
    else:  # a tally takes the same room however little it holds
        size = max(size, min(PART, _LONGEST / seconds_each))
    if cell.population.own_keys:
        size = min(size, _MOST_ROWS / cell.parameters.n)
    return 1 << int(math.log2(max(size, 1)))
