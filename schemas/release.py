"""A data release: the names of its files, and its manifest."""

from typing import Annotated

import pyarrow as pa
from pydantic import Field

from ssclass.schemas.manifest import Provenance
from ssclass.schemas.results import SUMMARY

RELEASE, CHECKSUMS, PACKAGE = "release.json", "SHA256SUMS", "datapackage.json"
SUMMARIES = {"summary.csv": (), "summary-by-cell.csv": ("cell",)}  # and what each is made by
MOST_CERTIFICATES, MOST_FILES_PER_TABLE = 24, 32  # Zenodo takes up to 100 files
STUDY = "study.toml"
UNFINISHED = "UNFINISHED"  # is there from before the first file until after the last


class ReleaseManifest(Provenance):
    """Both tables are sorted by cell, instance and strategy, and go on from file to file.

    Where a study keeps only a summary, the `results` are its tallies.
    """

    results: tuple[Annotated[str, Field(pattern=r"^(results|tallies)-\d\d\.parquet$")], ...] = (
        Field(min_length=1)
    )
    instances: tuple[Annotated[str, Field(pattern=r"^instances-\d\d\.parquet$")], ...]
    certificates: tuple[Annotated[str, Field(pattern=r"^certificate-\d\d\.json$")], ...]


def summary_columns(manifest: Provenance) -> list[pa.Field]:
    """A release keeps the columns that its version of the algorithms began with."""
    since = {"past_budget": 2, "min_estimate": 3, "max_estimate": 3}
    return [column for column in SUMMARY if since.get(column.name, 1) <= manifest.algorithms]
