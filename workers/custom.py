"""Finds strategies by name."""

from collections.abc import Mapping

from ssclass.schemas.errors import InputError, unknown
from ssclass.workers.strategies import BUILT_IN, Strategy

Code = str


def find(name: str, code: Mapping[str, Code]) -> Strategy:
    if name not in BUILT_IN:
        raise InputError(unknown("strategy", name, BUILT_IN))
    return BUILT_IN[name]
