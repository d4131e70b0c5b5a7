"""A hunt's folder: its question, and a row for each finished search."""

import time
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.storage.folder import Folder
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.hunt import HISTORY, QUESTION, WEIGHTED_HISTORY, HuntManifest

_ROWS_PER_FILE = 10_000
_SECONDS_BETWEEN_SAVES = 3
_LEADERS = 64


def read_question(folder: Folder) -> HuntManifest | None:
    if not folder.holds(QUESTION):
        return None
    with located(f"{folder}/{QUESTION}"):
        return HuntManifest(**parse_object(folder.read(QUESTION) or b""))


def check_folder(folder: Folder, manifest: HuntManifest) -> None:
    """Refuses a folder that holds anything but this hunt."""
    if not (old := read_question(folder)):
        return
    was, now = (
        each.question.model_dump(mode="json") | {"code": each.code, "version": each.algorithms}
        for each in (old, manifest)
    )
    lines = [f"{k}: {quote(was[k])} there, {quote(now[k])} now" for k in was if was[k] != now[k]]
    if lines:
        raise InputError("\n  ".join([f"{folder} holds another hunt; choose a new --out:", *lines]))


class History:
    """Keeps only the leaders in memory. Each resumption adds files, and changes no older one."""

    def __init__(self, folder: Folder, manifest: HuntManifest) -> None:
        check_folder(folder, manifest)
        self.done: set[int] = set()
        self.evaluations = 0
        self.leaders: list[dict[str, Any]] = []  # by falling ratio, then by index
        self._folder, self._manifest, self._saved = folder, manifest, time.monotonic()
        self._schema = WEIGHTED_HISTORY if manifest.question.max_weight > 1 else HISTORY
        self._rows: list[dict[str, Any]] = []
        for name in sorted(folder.files("history")):
            if name.endswith(".parquet"):
                try:
                    table = pq.read_table(
                        pa.BufferReader(folder.read(name) or b""), schema=self._schema
                    )
                except (pa.ArrowException, OSError):
                    log.warning(f"{folder}/{name} is damaged; its searches are done again.")
                    folder.delete(name)
                    continue
                for row in table.to_pylist():
                    self._count(row)

    def _count(self, row: dict[str, Any]) -> None:
        if row["search"] not in self.done:
            self.done.add(row["search"])
            self.evaluations += row["evaluations"]
            ranked = sorted([*self.leaders, row], key=lambda r: (-r["ratio"], r["search"]))
            self.leaders = ranked[:_LEADERS]

    def add(self, row: dict[str, Any]) -> None:
        if not self.done:  # until now, a user's function that fails may be mended in place
            self._folder.write(QUESTION, self._manifest.to_json())
        self._rows.append(row)
        self._count(row)
        if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self._rows:
            sink, rows = pa.BufferOutputStream(), sorted(self._rows, key=lambda r: r["search"])
            pq.write_table(pa.Table.from_pylist(rows, self._schema), sink, compression="zstd")
            name = f"history/{self._rows[0]['search']:010}.parquet"
            self._folder.write(name, sink.getvalue().to_pybytes())
        if len(self._rows) >= _ROWS_PER_FILE:
            self._rows = []
        self._saved = time.monotonic()
