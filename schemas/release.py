"""A data release: the names of its files, and its manifest."""

from typing import Annotated

from pydantic import Field

from ssclass.schemas.manifest import Provenance

RELEASE, CHECKSUMS, PACKAGE = "release.json", "SHA256SUMS", "datapackage.json"
SUMMARIES = {"summary.csv": (), "summary-by-cell.csv": ("cell",)}  # and what each is made by
MOST_CERTIFICATES, MOST_FILES_PER_TABLE = 24, 32  # Zenodo takes up to 100 files

PLAIN_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]*"  # so that no name can lead out of the folder
Name = Annotated[str, Field(pattern=f"^{PLAIN_NAME}$")]


class ReleaseManifest(Provenance):
    """Both tables are sorted by cell, instance and strategy, and go on from file to file."""

    results: tuple[Name, ...] = Field(min_length=1)
    instances: tuple[Name, ...]
    certificates: tuple[Name, ...]
