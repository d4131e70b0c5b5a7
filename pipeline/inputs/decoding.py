"""Users' files, from bytes to text, however their editor saved them."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.limits import MAX_FILE_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_START_BYTES = 2**20
_ARCHIVE_STARTS = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b")
_OFFICE_START = b"\xd0\xcf\x11\xe0"  # of an .xls file, and of any workbook that is encrypted
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def read_text(path: Path, encoding: str | None = None) -> str:
    """Reads a text file. The result has no byte-order mark, and its lines end in a line feed."""
    data = _read_bytes(path)
    if not encoding:
        encoding = _marked_encoding(data)
    text = _decode(data, encoding, path)
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8 text")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextIO]:
    """Opens a text file of any size, with the encoding that its start has."""
    start = _read_bytes(path, _START_BYTES)
    encoding = encoding or _marked_encoding(start)
    if encoding is None:
        whole_lines = start if len(start) <= _START_BYTES else start.rpartition(b"\n")[0]
        is_unicode = _decode(whole_lines, None, path).encode() == whole_lines
        encoding = "utf-8" if is_unicode else "cp1252"
    _decode(b"\0" * 4, encoding, path)  # which refuses an unknown one
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        yield file


def _read_bytes(path: Path, most: int = MAX_FILE_BYTES) -> bytes:
    """Reads up to one byte more than `most`."""
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"is over the limit of {MAX_FILE_BYTES >> 20} MiB; split it")
    if data.startswith(_OFFICE_START) and _ENCRYPTED in data:
        raise InputError(
            "is encrypted, by a password or a sensitivity label; save a copy without that"
        )
    if data.startswith(_OFFICE_START):
        raise InputError("is a spreadsheet in the old .xls format; save it as .xlsx or CSV")
    if data.startswith(_ARCHIVE_STARTS):
        raise InputError("is a spreadsheet or an archive, not text; save it as CSV, JSON or .xlsx")
    return data


def _decode(data: bytes, encoding: str | None, path: Path) -> str:
    """Decodes a file's bytes. Without an encoding it tries UTF-8, and then Windows-1252."""
    try:
        return data.decode("utf-8" if encoding is None else encoding)
    except LookupError:
        raise InputError(f"unknown encoding {quote(encoding)}; name one like cp1250") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"is not valid {encoding}; save it as UTF-8") from None
    log.warning(
        f"{path} is not UTF-8 and was read as Windows-1252. Numbers are safe; if names look "
        "wrong, save it as UTF-8 or give its --encoding."
    )
    return data.decode("cp1252", errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high byte of every ASCII character is 0.
    start = data[:400]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) // 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
