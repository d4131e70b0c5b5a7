"""What openpyxl's streaming reader does not tell of a sheet, read from the sheet's own XML.

Its full reader tells more, but makes an object for every cell of a merged range, however large,
and gives either the formulas or their values.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from ssclass.schemas.errors import InputError

MOST_CELLS = 5_000_000
_TRUE = ("1", "true")
_LAST_COLUMN = 16_384

Position = tuple[int, int]  # the number of a row, from 1, and the index of a column, from 0


@dataclass
class Markup:
    """The formulas of a sheet, and how it is laid out."""

    formulas: dict[Position, str] = field(default_factory=dict)
    without_value: set[Position] = field(default_factory=set)  # of the formulas
    merged_into: dict[Position, Position] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    totals: dict[int, set[int]] = field(default_factory=dict)  # the columns of each totals row
    cells_in_ranges: int = 0

    def positions(self, reference: str) -> Iterator[Position]:
        """Yields the cells of a range such as B2:C5, as long as the sheet stays within bounds."""
        rows, columns = _rows_and_columns(reference)
        self.cells_in_ranges += len(rows) * len(columns)
        if self.cells_in_ranges > MOST_CELLS:
            raise too_many_cells()
        return product(rows, columns)


def too_many_cells() -> InputError:
    """Makes the error for a workbook that is too large to be a table of tests."""
    return InputError(f"has over {MOST_CELLS:,} cells; keep only the table")


def is_due_for_recalculation(archive: ZipFile) -> bool:
    """Tells whether the workbook says that the values of its formulas cannot be relied on."""
    # openpyxl reports fullCalcOnLoad as set wherever a file does not mention it.
    settings = fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    if settings is None:
        return False
    is_complete = settings.get("calcCompleted", "1") in _TRUE
    return settings.get("fullCalcOnLoad") in _TRUE or not is_complete


def read_markup(archive: ZipFile, part: str) -> Markup:
    """Reads the sheet that is stored under this name in the archive."""
    markup = Markup()
    row_number = 0
    with archive.open(part) as file:
        for _, element in iterparse(file):
            tag = element.tag.rpartition("}")[2]
            if tag == "row":
                row_number = int(float(element.get("r", row_number + 1)))
                if _is_hidden(element, "ht"):
                    markup.hidden_rows.add(row_number)
                _add_formulas(markup, element, row_number)
                element.clear()
            elif tag == "col" and _is_hidden(element, "width"):
                last = min(int(element.attrib["max"]), _LAST_COLUMN)
                markup.hidden_columns.update(range(int(element.attrib["min"]) - 1, last))
            elif tag == "mergeCell":
                first, *covered = markup.positions(element.attrib["ref"])
                markup.merged_into.update(dict.fromkeys(covered, first))
    _add_totals_rows(markup, archive, part)
    return markup


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or float(element.get(size, 1)) == 0


def _rows_and_columns(reference: str) -> tuple[range, range]:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return range(top, bottom + 1), range(left - 1, right)


def _add_formulas(markup: Markup, row: Element, row_number: int) -> None:
    from openpyxl.utils import coordinate_to_tuple

    column = -1
    for cell in row:
        reference = cell.get("r")
        column = coordinate_to_tuple(reference)[1] - 1 if reference else column + 1
        formula = cell.find("{*}f")
        if formula is None:
            continue
        positions = [(row_number, column)]
        if formula.get("t") == "array" and "ref" in formula.attrib:
            positions = list(markup.positions(formula.attrib["ref"]))
        markup.formulas.update(dict.fromkeys(positions, f"={formula.text or '...'}"))
        value = cell.findtext("{*}v")
        is_empty_text = value == "" and cell.get("t") == "str"
        if not value and not is_empty_text and cell.find("{*}is") is None:
            markup.without_value.update(positions)


def _add_totals_rows(markup: Markup, archive: ZipFile, part: str) -> None:
    from openpyxl.packaging.relationship import get_dependents, get_rels_path

    if get_rels_path(part) not in archive.namelist():
        return
    for relation in get_dependents(archive, get_rels_path(part)):
        if relation.Type.endswith("/table"):
            table = fromstring(archive.read(relation.target))
            rows, columns = _rows_and_columns(table.attrib["ref"])
            for row in rows[len(rows) - int(table.get("totalsRowCount", 0)) :]:
                markup.totals.setdefault(row, set()).update(columns)
