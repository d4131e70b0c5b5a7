"""Notices, and the parts that messages share."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ssclass.schemas.errors import InputError
from ssclass.schemas.stored.manifest import MANIFEST, Provenance, digest
from ssclass.schemas.stored.release import CHECKSUMS

log = logging.getLogger("ssclass")
REDO_GOES_ON = "To finish this work, run again without redo. With redo it would start over."


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def short_name(cell: str) -> str:
    """Returns what stands for a cell's label where a line has no room for the label."""
    return digest(cell, 10)


def show_command(location: str, cell: str, instance: int) -> str:
    """Returns the command that prints one instance of a run."""
    return shlex.join(["ssclass", "show", location, "--cell", cell, "--instance", str(instance)])


def unreliable_intervals(names: Sequence[str]) -> str:
    """Returns the notice for strategies whose means rest on too few instances."""
    return (
        f"A 95% interval is unreliable for {', '.join(names)}: there are too few instances for "
        "its tail, so it may cover much less. Run more instances, or report quantiles."
    )


def origin_sentences(manifest: Provenance) -> list[str]:
    """Says what a run or a release extends, with a sentence for each step back."""
    sentences = []
    for step, origin in enumerate(manifest.extends):
        by = f" by {'; '.join(origin.authors)}" if origin.authors else ""
        license = f", under {origin.license}" if origin.license else ""
        file = CHECKSUMS if origin.kind == "release" else MANIFEST
        sentences.append(
            f"{'That in turn' if step else 'This'} extends the {origin.kind} “{origin.title}”{by}"
            f"{license}, whose rows for {origin.instances:,} instances it holds unchanged. The "
            f"SHA-256 of that {origin.kind}'s {file} is {origin.sha256}."
        )
    return sentences
