"""From text to JSON or TOML."""

import json
import tomllib
from typing import Any

from ssclass.schemas.errors import InputError, quote


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value:
            raise InputError(f"the key {quote(key)} is there twice; keep one")
    return fields


def parse_json(text: str | bytes) -> Any:
    """Decimals stay text, so that they reach the instance as they were typed."""
    try:
        return json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=_once_each)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def parse_object(text: str | bytes) -> dict[str, Any]:
    fields = parse_json(text)
    if not isinstance(fields, dict):
        raise InputError(f"must hold one JSON object, but holds {quote(fields)}")
    return fields


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None
