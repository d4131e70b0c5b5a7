"""A hunt's folder: its question, and a row for each finished search."""

import time
from operator import itemgetter
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.plans.versions import algorithms_of
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.tables.layout import open_writer
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.stored.hunt import QUESTION, HuntManifest, history_schema

_ROWS_PER_FILE = 10_000
_SECONDS_BETWEEN_SAVES = 3
_LEADERS = 64


def read_question(folder: Folder) -> HuntManifest | None:
    """Returns the manifest of the hunt in this folder, or None if the folder is new or empty."""
    if not folder.holds(QUESTION):
        return None
    with located(f"{folder}/{QUESTION}"):
        return HuntManifest(**parse_object(folder.read(QUESTION) or b""))


def _shown(setting: object) -> str:
    return "not set" if setting is None else quote(setting)


def check_folder(folder: Folder, manifest: HuntManifest) -> None:
    """Refuses a folder that holds anything but this hunt."""
    stored_manifest = read_question(folder)
    if stored_manifest is None:
        return
    stored = _settings(stored_manifest)
    asked = _settings(manifest)
    differences = [
        f"{key}: {_shown(stored.get(key))} there, {_shown(asked.get(key))} now"
        for key in stored | asked
        if stored.get(key) != asked.get(key)
    ]
    if differences:
        heading = f"{folder} holds another hunt; choose a new --out:"
        raise InputError("\n  ".join([heading, *differences]))


def _settings(manifest: HuntManifest) -> dict[str, Any]:
    """Returns all that must stay the same for a hunt to be resumed."""
    settings = manifest.question.model_dump(mode="json")
    settings["code"] = manifest.code
    settings["version"] = manifest.algorithms
    return settings


def rank(row: dict[str, Any]) -> tuple[float, int]:
    """Sorts the rows of a history by falling ratio, and then by index."""
    return -row["ratio"], row["search"]


def _as_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    # The stored schema holds the columns' descriptions.
    with open_writer(
        sink, table.schema, dictionaries=True, statistics=True, store_schema=True
    ) as writer:
        writer.write_table(table, row_group_size=len(table))
    return bytes(sink.getvalue())


class Outcome(NamedTuple):
    """A finished search, without its instance."""

    ratio: float
    evaluations: int
    start: str | None  # which older hunts do not record


class History:
    """The finished searches of a hunt. Only the leaders' instances are kept in memory.

    Each resumption adds files, and changes no older one.
    """

    def __init__(self, folder: Folder, manifest: HuntManifest) -> None:
        check_folder(folder, manifest)
        self.done: dict[int, Outcome] = {}
        self.evaluations = 0
        self.leaders: list[dict[str, Any]] = []  # by rank
        self._folder = folder
        self._manifest = manifest
        lacks = algorithms_of(manifest).history_lacks
        columns = history_schema(manifest.question)
        self._schema = pa.schema([column for column in columns if column.name not in lacks])
        self._newest_rows: list[dict[str, Any]] = []  # those of the file that is still growing
        self._saved_at = time.monotonic()
        for name in sorted(folder.files("history")):
            if name.endswith(".parquet"):
                self._load(name)

    def _load(self, name: str) -> None:
        """Counts the searches in a stored file, or deletes the file if it is damaged."""
        data = self._folder.read(name) or b""
        try:
            table = pq.read_table(
                pa.BufferReader(data), schema=self._schema, page_checksum_verification=True
            )
        except (pa.ArrowException, OSError):
            log.warning(f"{self._folder}/{name} is damaged; its searches are done again.")
            self._folder.delete(name)
            return
        for row in table.to_pylist():
            self._count(row)

    def _count(self, row: dict[str, Any]) -> None:
        if row["search"] in self.done:
            return
        self.done[row["search"]] = Outcome(row["ratio"], row["evaluations"], row.get("start"))
        self.evaluations += row["evaluations"]
        self.leaders = sorted([*self.leaders, row], key=rank)[:_LEADERS]

    def add(self, row: dict[str, Any]) -> None:
        """Records a finished search, and saves if the last save was some seconds ago."""
        if not self.done:  # until now, a user's function that fails may be mended in place
            self._folder.write(QUESTION, self._manifest.to_json())
        self._newest_rows.append(row)
        self._count(row)
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        """Writes the newest file again. Once that is full, later searches go to another."""
        if self._newest_rows:
            first_search = self._newest_rows[0]["search"]
            rows = sorted(self._newest_rows, key=itemgetter("search"))
            table = pa.Table.from_pylist(rows, self._schema)
            self._folder.write(f"history/{first_search:010}.parquet", _as_parquet(table))
        if len(self._newest_rows) >= _ROWS_PER_FILE:
            self._newest_rows = []
        self._saved_at = time.monotonic()
