"""Settles the version of the algorithms for something that is stored, when it is opened."""

from dataclasses import replace

from ssclass.pipeline.plans.algorithms import TODAY, AlgorithmVersion
from ssclass.pipeline.plans.legacy import OLDER
from ssclass.schemas.errors import InputError
from ssclass.schemas.stored.hunt import HuntManifest
from ssclass.schemas.stored.manifest import Provenance


def algorithms_of(stored: Provenance | HuntManifest) -> AlgorithmVersion:
    """Returns the version. The rows of an unknown one can be read, but not computed."""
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


def algorithms_to_write(
    folder: object, stored: Provenance | HuntManifest | None
) -> AlgorithmVersion:
    """Returns the version that a folder's work goes on with: today's, if the folder is new."""
    algorithms = algorithms_of(stored) if stored else TODAY
    if algorithms.refusal:
        raise InputError(f"{folder}: {algorithms.refusal}, or choose another --out")
    return algorithms
