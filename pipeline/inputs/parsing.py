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
_CURLY = r"[\u201c\u201d\u201e\u2018\u2019](?P<curly>[^\u201c\u201d\u2018\u2019\n]*)"
_CURLY += r"[\u201c\u201d\u2018\u2019]"
_JSON_SLIPS = re.compile(rf"(?P<keep>{_STRING})|//.*|/\*(?s:.*?)(?:\*/|\Z)|{_ODD}|{_CURLY}")
_TOML_SLIPS = re.compile(rf"(?P<keep>{_STRING}|'[^'\n]*'|#.*)|{_ODD}|{_CURLY}")
_LAST_COMMA = re.compile(rf"({_STRING}|[\[{{,]\s*(?=,).)|,(?=\s*[\]}}])")


def unfenced(text: str) -> str:
    """What is inside a Markdown fence, if there is one. Lines keep their numbers."""
    before, *parts = _FENCE.split(text)
    if not parts:
        return text
    if len(parts) > 2:
        raise InputError("holds several Markdown code blocks; keep one")
    inside, after = parts[0], "".join(parts[1:])
    if len(parts) == 1 and not inside.strip():  # only the closing fence was copied
        return before
    if outside := (before + after).strip():
        log.warning(f"The text outside the Markdown fence is left out: {quote(outside)}")
    return "\n" * before.count("\n") + inside


def _mended(slip: re.Match[str]) -> str:
    if slip["curly"] is not None:
        return json.dumps(slip["curly"], ensure_ascii=False)
    return slip["keep"] or " " * bool(slip["space"]) + "\n" * slip[0].count("\n")


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value:
            raise InputError(f"the key {quote(key)} is there twice; keep one")
    return fields


def _parse(
    kind: str, parse: Callable[[Any], Any], text: Any, mend: Callable[[str], str] | None
) -> Any:
    """Text that is valid as it stands is never touched."""
    try:
        return parse(text)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if mend:
            return _parse(kind, parse, mend(unfenced(text)), None)
        raise InputError(f"is not valid {kind}: {error}") from None


def parse_json(text: str | bytes, *, is_typed: bool = False) -> Any:
    """Decimals stay text, so that they reach the instance as they were typed.

    What a person typed may have comments, trailing commas and curly quotation marks.
    """

    def parse(text: str | bytes) -> Any:
        return json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=_once_each)

    def mend(text: str) -> str:
        return _LAST_COMMA.sub(lambda found: found[1] or " ", _JSON_SLIPS.sub(_mended, text))

    return _parse("JSON", parse, text, mend if is_typed else None)


def parse_object(text: str | bytes, *, is_typed: bool = False) -> dict[str, Any]:
    fields = parse_json(text, is_typed=is_typed)
    if not isinstance(fields, dict):
        raise InputError(f"must hold one JSON object, but holds {quote(fields)}")
    return fields


def parse_toml(text: str) -> dict[str, Any]:
    fields: dict[str, Any] = _parse(
        "TOML", tomllib.loads, text, lambda t: _TOML_SLIPS.sub(_mended, t)
    )
    return fields
