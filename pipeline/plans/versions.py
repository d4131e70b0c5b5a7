"""Settles the edition of something that is stored, when it is opened."""

from dataclasses import replace

from ssclass.pipeline.plans.edition import TODAY, Edition
from ssclass.pipeline.plans.legacy import OLDER
from ssclass.schemas.errors import InputError
from ssclass.schemas.hunt import HuntManifest
from ssclass.schemas.manifest import Provenance


def edition_of(stored: Provenance | HuntManifest) -> Edition:
    """Returns the edition. The rows of an unknown one can be read, but not computed."""
    version = stored.algorithms
    if version == TODAY.version:
        return TODAY
    if version in OLDER:
        return OLDER[version]
    refusal = (
        f"it was made with version {version} of the algorithms, and this ssclass has version "
        f"{TODAY.version}; use the ssclass that made it"
    )
    return replace(TODAY, version=version, refusal=refusal)


def edition_to_write(folder: object, stored: Provenance | HuntManifest | None) -> Edition:
    """Returns the edition that a folder's work goes on with: today's, if the folder is new."""
    edition = edition_of(stored) if stored else TODAY
    if edition.refusal:
        raise InputError(f"{folder}: {edition.refusal}, or choose another --out")
    return edition
