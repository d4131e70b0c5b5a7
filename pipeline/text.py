"""Users' files, from bytes to text to JSON or TOML, however their editor saved them."""

import codecs
import json
import logging
import shlex
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.limits import MAX_FILE_BYTES

log = logging.getLogger("ssclass")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def show_command(location: str, cell: str, instance: int) -> str:
    return shlex.join(["ssclass", "show", location, "--cell", cell, "--instance", str(instance)])


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"is over the limit of {MAX_FILE_BYTES >> 20} MiB; split it")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise InputError("is a spreadsheet or an archive, not text; save it as CSV or JSON")
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {quote(encoding)}; name one like cp1250") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"is not valid {encoding}; save it as UTF-8") from None
        log.warning(
            f"{path} is not UTF-8 and was read as Windows-1252. Numbers are safe; if names look "
            "wrong, save it as UTF-8 or give its --encoding."
        )
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high byte of every ASCII character is 0.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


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
