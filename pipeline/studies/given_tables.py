"""Stores instances in bulk beside the shards that need them, so that each worker reads its own."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssclass.pipeline.plans.versions import algorithms_of
from ssclass.pipeline.storage.runs import Run
from ssclass.schemas.bulk.groups import groups
from ssclass.schemas.bulk.table import Arrays, GivenTable, kind_of, read_table, row_bytes
from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import cell_of_table
from ssclass.schemas.instance import Instance
from ssclass.schemas.stored.manifest import Manifest, Shard
from ssclass.schemas.study import Study


def as_it_began(study: Study, old: Manifest | None) -> Study:
    """Reads a study's given instances as the run that is already there has read them.

    A list that it has taken in fractions stays so, however long it is or has become.
    """
    if old and not algorithms_of(old).reads_decimals and study.tables:
        study = study.replace(tables=[_as_in_format_3(table) for table in study.tables])
    typed_labels = {cell.family for cell in old.study.cells if cell.given} if old else set()
    lists = [
        table for table in study.tables if table.label in typed_labels and table.source.bulk.dicts
    ]
    if not lists:
        return study
    given = list(study.given)
    labels = dict(study.given_labels)
    for table in lists:
        given += [Instance(**fields) for fields in table.source.bulk.dicts]
        if old and old.study.given_labels:
            labels[table.label] = len(table.source.bulk.dicts)
    tables = [table for table in study.tables if table not in lists]
    return study.replace(given=given, given_labels=labels, tables=tables)


def _as_in_format_3(table: GivenTable) -> GivenTable:
    read = read_table(replace(table.source.bulk, is_as_in_format_3=True), table.label)
    cells = [cell.model_copy(update={"normal": None}) for cell in read.cells]
    return read.model_copy(update={"cells": cells})


def store_instances(run: Run, tables: Sequence[GivenTable], shards: Sequence[Shard]) -> None:
    """Reads each table once more, and writes the instances of these shards."""
    by_cell = defaultdict(list)
    for shard in shards:
        by_cell[shard.cell].append(shard)
    for table in tables:
        writers = {
            kind_of(cell): _Writer(run, by_cell[cell_of_table(table.label, cell).label])
            for cell in table.cells
        }
        if not any(writer.waiting for writer in writers.values()):
            continue
        for group in groups(table.source.bulk):
            writers.setdefault(kind_of(group), _Writer(run, [])).add(group.arrays)
        digests = {kind: writer.digest.hexdigest() for kind, writer in writers.items()}
        if digests != {kind_of(cell): cell.digest for cell in table.cells}:
            raise InputError(
                "the given instances changed while they were being read. If they come from a lazy "
                "frame, collect it first, or write it to a Parquet file"
            )


class _Writer:
    """Gets one cell's rows in their order, and keeps only those that a shard still waits for."""

    def __init__(self, run: Run, shards: Sequence[Shard]) -> None:
        self._run = run
        self.waiting = sorted(shards, key=lambda shard: -shard.stop)
        self.digest = hashlib.sha256()
        self._parts: list[tuple[int, Arrays]] = []  # each with the index of its first row
        self._count = 0

    def add(self, arrays: Arrays) -> None:
        self.digest.update(row_bytes(arrays))
        self._parts.append((self._count, arrays))
        self._count += len(arrays["costs"])
        while self.waiting and self.waiting[-1].stop <= self._count:
            shard = self.waiting.pop()
            indices = np.arange(shard.start, shard.stop)
            data = self._run.file(shard).sealed_instances(indices, self._rows(shard))
            self._run.folder.write(shard.instances_path, data)
        needed = min((shard.start for shard in self.waiting), default=self._count)
        self._parts = [(at, part) for at, part in self._parts if at + len(part["costs"]) > needed]

    def _rows(self, shard: Shard) -> Arrays:
        slices = [
            {key: array[max(shard.start - at, 0) : shard.stop - at] for key, array in part.items()}
            for at, part in self._parts
            if at < shard.stop
        ]
        return {key: np.vstack([part[key] for part in slices]) for key in sorted(slices[0])}
