"""A data release: the names of its files, and its manifest."""

from typing import Annotated

from pydantic import Field

from ssclass.schemas.manifest import Provenance

RELEASE = "release.json"
CHECKSUMS = "SHA256SUMS"
PACKAGE = "datapackage.json"
SUMMARIES = {"summary.csv": (), "summary-by-cell.csv": ("cell",)}  # and what each is made by
STUDY = "study.toml"
UNFINISHED = "UNFINISHED"  # is there from before the first file until after the last

# Zenodo takes up to 100 files.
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
