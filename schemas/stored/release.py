"""A data release: the names of its files, and its manifest."""

from typing import Annotated

from pydantic import Field

from ssclass.schemas.stored.manifest import Provenance

RELEASE = "release.json"
CHECKSUMS = "SHA256SUMS"
PACKAGE = "datapackage.json"
SUMMARIES = {"summary.csv": (), "summary-by-cell.csv": ("cell",)}  # and what each is made by
STUDY = "study.toml"
UNFINISHED = "UNFINISHED"  # is there from before the first file until after the last

SOURCE_FILE = r"[A-Za-z0-9_][A-Za-z0-9._-]{0,150}\.py"

# Zenodo takes up to 100 files.
MOST_FILES = 99
OTHER_FILES = 11  # at most, beside the tables, certificates and sources
MOST_CERTIFICATES = 24
MOST_FILES_PER_TABLE = 32


class ReleaseManifest(Provenance):
    """Both tables are sorted by cell, instance and strategy, and go on from file to file.

    Where a study keeps only a summary, the `results` are its tallies.
    """

    results: tuple[Annotated[str, Field(pattern=r"^(results|tallies)-\d\d\.parquet$")], ...] = (
        Field(min_length=1)
    )
    instances: tuple[Annotated[str, Field(pattern=r"^instances-\d\d\.parquet$")], ...]
    certificates: tuple[Annotated[str, Field(pattern=r"^certificate-\d\d\.json$")], ...]
    sources: tuple[Annotated[str, Field(pattern=f"^{SOURCE_FILE}$")], ...] = Field(
        default=(), exclude_if=lambda sources: not sources
    )
