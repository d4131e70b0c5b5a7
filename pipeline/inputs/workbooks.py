"""The sheets of an .xlsx file, each as the text of a table."""

import csv
import io
import re
import warnings
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any

from ssclass.schemas.errors import InputError
from ssclass.schemas.limits import MAX_FILE_BYTES

_MOST_CELLS = 5_000_000


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            parts = {each.filename: each.file_size for each in archive.infolist()}
    except (zipfile.BadZipFile, OSError):
        return False
    if sum(parts.values()) > 4 * MAX_FILE_BYTES:
        raise InputError(f"unpacks to over the limit of {MAX_FILE_BYTES >> 18} MiB; split it")
    return "xl/workbook.xml" in parts


def _text(cell: Any) -> str:
    """A number has the fifteen digits that a spreadsheet shows, and can be read in one way only."""
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    text = f"{Decimal(f'{cell.value:.15g}').scaleb(2 * is_percent):f}"
    is_marked = "%" in (cell.number_format or "")
    return text + "0" * bool(re.search(r"\.\d{3}$", text)) + "%" * is_marked


def read_sheets(path: Path) -> dict[str, str]:
    """By title. A formula gives the value that was saved with it."""
    import openpyxl

    sheets, cells = {}, 0
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
                writer = csv.writer(text := io.StringIO(), lineterminator="\n")
                for row in sheet.iter_rows():
                    if (cells := cells + len(row) + 1) > _MOST_CELLS:
                        raise InputError(f"has over {_MOST_CELLS:,} cells; keep only the table")
                    writer.writerow(map(_text, row))
                sheets[sheet.title] = text.getvalue()
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"is not a readable .xlsx file ({error}); save it again") from None
    return sheets
