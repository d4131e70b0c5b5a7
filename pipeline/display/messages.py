"""Notices, and the parts that messages share."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

from ssclass.schemas.errors import InputError

log = logging.getLogger("ssclass")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def show_command(location: str, cell: str, instance: int) -> str:
    return shlex.join(["ssclass", "show", location, "--cell", cell, "--instance", str(instance)])
