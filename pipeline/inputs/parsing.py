"""From text to JSON or TOML, also after it has been through a chat, a web page or an e-mail."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, quote

_FENCE = re.compile(r"(?m)^[ \t]*(?:```+|~~~+)[^`\n]*$")
_STRING = r'"(?:[^"\\\n]|\\.)*"'
_ODD = r"(?P<space>[\xa0\u2000-\u200a\u202f\u3000])|[\u200b-\u200f\u2060\ufeff]"
_CURLY_MARKS = r"\u201c\u201d\u2018\u2019"
_CURLY = rf"[{_CURLY_MARKS}\u201e](?P<curly>[^{_CURLY_MARKS}\n]*)[{_CURLY_MARKS}]"
# What the group "keep" matches, such as a string, is left as it is.
_JSON_SLIPS = re.compile(rf"(?P<keep>{_STRING})|//.*|/\*(?s:.*?)(?:\*/|\Z)|{_ODD}|{_CURLY}")
_TOML_SLIPS = re.compile(rf"(?P<keep>{_STRING}|'[^'\n]*'|#.*)|{_ODD}|{_CURLY}")
_LAST_COMMA = re.compile(rf"(?P<keep>{_STRING}|[\[{{,]\s*(?=,).)|,(?=\s*[\]}}])")


def unfenced(text: str) -> str:
    """Returns what is inside a Markdown fence, if there is one. Lines keep their numbers."""
    before, *parts = _FENCE.split(text)
    if not parts:
        return text
    if len(parts) > 2:
        raise InputError("holds several Markdown code blocks; keep one")
    inside = parts[0]
    if len(parts) == 1 and not inside.strip():  # only the closing fence was copied
        return before
    after = parts[1] if len(parts) == 2 else ""
    outside = (before + after).strip()
    if outside:
        log.warning(f"The text outside the Markdown fence is left out: {quote(outside)}")
    return "\n" * before.count("\n") + inside


def _mend_slip(slip: re.Match[str]) -> str:
    if slip["curly"] is not None:
        return json.dumps(slip["curly"], ensure_ascii=False)
    if slip["keep"]:
        return slip["keep"]
    if slip["space"]:
        return " "
    return "\n" * slip[0].count("\n")  # so that lines keep their numbers


def _drop_last_comma(match: re.Match[str]) -> str:
    return " " if match["keep"] is None else match["keep"]


def _mend_json(text: str) -> str:
    return _LAST_COMMA.sub(_drop_last_comma, _JSON_SLIPS.sub(_mend_slip, text))


def _mend_toml(text: str) -> str:
    return _TOML_SLIPS.sub(_mend_slip, text)


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields and fields[key] is not value:
            raise InputError(f"the key {quote(key)} is there twice; keep one")
        fields[key] = value
    return fields


def _load_json(text: str | bytes) -> Any:
    return json.loads(
        text, parse_float=str, parse_constant=str, object_pairs_hook=_without_repeated_keys
    )


def _parse(
    kind: str, parse: Callable[[Any], Any], text: Any, mend: Callable[[str], str] | None
) -> Any:
    """Parses a text, and mends it only if it is not valid as it stands."""
    try:
        return parse(text)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if mend:
            return _parse(kind, parse, mend(unfenced(text)), None)
        raise InputError(f"is not valid {kind}: {error}") from None


def parse_json(text: str | bytes, *, is_typed: bool = False) -> Any:
    """Parses JSON. Decimals stay text, so that they reach the instance as they were typed.

    What a person typed may have comments, trailing commas and curly quotation marks.
    """
    return _parse("JSON", _load_json, text, _mend_json if is_typed else None)


def parse_object(text: str | bytes, *, is_typed: bool = False) -> dict[str, Any]:
    """Parses JSON that must hold one object."""
    fields = parse_json(text, is_typed=is_typed)
    if not isinstance(fields, dict):
        raise InputError(f"must hold one JSON object, but holds {quote(fields)}")
    return fields


def parse_toml(text: str) -> dict[str, Any]:
    """Parses TOML, which may have curly quotation marks or stand in a Markdown fence."""
    fields: dict[str, Any] = _parse("TOML", tomllib.loads, text, _mend_toml)
    return fields
