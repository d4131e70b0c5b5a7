"""Numbers as people write them in tables: 35%, $1,200.50, 1.200,50 €."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.tables.cells import Entry
from ssclass.pipeline.inputs.tables.currencies import CURRENCY, could_be_the_same, is_currency
from ssclass.schemas import numbers
from ssclass.schemas.errors import InputError, quote

_PARTS = re.compile(rf"(?s)([-+]?) *({CURRENCY})? *(.*?) *({CURRENCY}|%)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand and more, or about 1
_OTHER_MARK = {".": ",", ",": "."}
_PROBABILITIES = ("probs", "complements")
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


def _is_written_with(mark: str, digits: str) -> bool:
    """Tells whether the digits are a well-formed number with that decimal mark."""
    separator = f"[{_OTHER_MARK[mark]} ']"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d\d\d?)*{separator}\d{{3}}"
    return bool(re.fullmatch(rf"[-+]?(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", digits))


def _digits_and_unit(text: str) -> tuple[str, str]:
    """Splits a number into its signed digits, and its currency or percent sign."""
    if len(text) > 1000 or re.search("[²³¹¼½¾⁰-⁹⅐-⅞]", text):
        return text, ""  # normalizing would turn 1½ into 11/2
    text = unicodedata.normalize("NFKC", text).lstrip("'").translate(_PLAIN_SIGNS)
    parts = _PARTS.fullmatch(text)
    assert parts  # every text matches
    sign, unit_before, digits, unit_after = parts.groups(default="")
    return sign + digits, unit_before + unit_after


def is_number(text: str) -> bool:
    """Tells whether a text looks like a number, even if it cannot be read as one."""
    digits, _ = _digits_and_unit(text)
    return bool(re.fullmatch(r"[-+]?[.,]?\d[-+.,'/ \deE]*", digits))


class Figure:
    """A cell that should hold a number, with its place for messages."""

    def __init__(self, row: int, heading: str, cell: Entry) -> None:
        self.row = row
        self.heading = heading
        self.cell = cell
        self.digits, typed_unit = _digits_and_unit(cell.text)
        self.unit = typed_unit or cell.unit
        self._value_by_mark: dict[str | None, Fraction] = {}

    @property
    def quoted(self) -> str:
        """The cell as a message shows it."""
        return quote(f"{self.cell.text} {self.cell.unit}".strip())

    def error(self, problem: object) -> InputError:
        """Makes an error that names this cell."""
        return InputError(f"row {self.row}, {quote(self.heading)}: {problem}")

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks that it could have been typed with."""
        if self.cell.is_stored_number or self.cell.problem:
            return []
        return [mark for mark in ".," if _is_written_with(mark, self.digits)]

    def value(self, usual_mark: str | None) -> Fraction:
        """Reads the digits, without regard to a percent sign."""
        if usual_mark not in self._value_by_mark:
            self._value_by_mark[usual_mark] = self._parse(usual_mark)
        return self._value_by_mark[usual_mark]

    def _parse(self, usual_mark: str | None) -> Fraction:
        digits = self.digits
        if self.cell.problem:
            raise self.error(self.cell.problem)
        if not digits:
            raise self.error("the number is missing; fill it in, or remove the row")
        if self.marks:
            if _EITHER.fullmatch(digits) and not usual_mark:
                plain = f"{digits[:-4]}{digits[-3:]} or {digits[:-4]}.{digits[-3:]}0"
                raise self.error(f"{self.quoted} can be read in two ways; write {plain}")
            mark = usual_mark if usual_mark in self.marks else self.marks[0]
            digits = re.sub(f"[{_OTHER_MARK[mark]} ']", "", digits).replace(",", ".")
        try:
            return numbers.exact(digits)
        except ValueError as error:
            raise self.error(error) from None

    @property
    def is_in_percent(self) -> bool:
        """Whether it has a percent sign, or stands under a heading that says percent."""
        return self.unit == "%" or _says_percent(self.heading)


@dataclass(frozen=True)
class Figures:
    """The columns of numbers in a table, under keys such as "costs" and "probs"."""

    columns: Mapping[str, Sequence[Figure]]
    is_comma_separated: bool

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the typed numbers that are clear, which settles the others."""
        figures = [figure for column in self.columns.values() for figure in column]
        marks = {figure.marks[0] for figure in figures if len(figure.marks) == 1}
        if len(marks) == 1:
            return marks.pop()
        has_commas = any("," in figure.cell.text for figure in figures)
        if self.is_comma_separated and not marks and not has_commas:
            return "."
        return None

    def only(self, indices: Sequence[int]) -> "Figures":
        """Keeps the rows with these indices."""
        columns = {key: [column[i] for i in indices] for key, column in self.columns.items()}
        return Figures(columns, self.is_comma_separated)

    def readable(self, key: str) -> list[Fraction | None]:
        """Reads a column without any check. A cell that holds no number gives None."""
        values: list[Fraction | None] = []
        for figure in self.columns[key]:
            try:
                value = figure.value(self._mark)
            except InputError:
                values.append(None)
            else:
                is_percent = key in _PROBABILITIES and figure.is_in_percent
                values.append(value / 100 if is_percent else value)
        return values

    def read(self) -> dict[str, Any]:
        """Reads and checks every column."""
        values = {
            key: [figure.value(self._mark) for figure in column]
            for key, column in self.columns.items()
        }
        _check_cost_units(self.columns["costs"])
        _check_weight_units(self.columns.get("weights", ()))
        for key in _PROBABILITIES:
            if key in values:
                values[key] = _without_percent(self.columns[key], values[key])
        fields = {}
        for key, column in self.columns.items():
            pairs = zip(column, values[key], strict=True)
            fields[key] = [_checked(key, figure, value) for figure, value in pairs]
        return fields


def _count(value: object) -> int:
    if not isinstance(value, int) or value < 1:
        raise ValueError(f"{quote(value)} is not a number of copies; write 1 or more")
    return value


_CHECKS: dict[str, Callable[[object], Fraction | int]] = {
    "costs": numbers.cost,
    "probs": numbers.probability,
    "complements": numbers.probability,
    "counts": _count,
    "weights": numbers.score,
}


def _checked(key: str, figure: Figure, value: Fraction) -> Fraction | int:
    try:
        return _CHECKS[key](numbers.plain(value))
    except (ValueError, OverflowError) as error:
        if key in _PROBABILITIES and 1 < value <= 100 and figure.unit != "%":
            raise figure.error(f"{error}, or have a % sign") from None
        raise figure.error(error) from None


def _check_cost_units(costs: Sequence[Figure]) -> None:
    first_in_unit: dict[str, Figure] = {}
    for figure in costs:
        if "%" in figure.unit:
            raise figure.error(f"{figure.quoted} is a percentage, not a cost")
        if not figure.unit or figure.unit in first_in_unit:
            continue
        for other in first_in_unit.values():
            if not could_be_the_same(figure.unit, other.unit):
                kind = "currency" if is_currency(other.unit) else "currency or unit"
                raise figure.error(
                    f"{figure.quoted} is not in the {kind} of {other.quoted} in row {other.row}; "
                    "use the same one for all costs"
                )
        first_in_unit[figure.unit] = figure


def _is_money(figure: Figure) -> bool:
    """Tells money from the other words that a number format can show, such as "pts"."""
    if figure.cell.unit:
        return is_currency(figure.cell.unit)
    return figure.unit not in ("", "%")


def _check_weight_units(weights: Sequence[Figure]) -> None:
    for figure in weights:
        if figure.unit == "%" or _is_money(figure):
            raise figure.error(f"{figure.quoted} is not a weight; write a plain number")


def _says_percent(heading: str) -> bool:
    return bool(re.search("%|percent|pct", heading.casefold()))


def _without_percent(probs: Sequence[Figure], values: Sequence[Fraction]) -> list[Fraction]:
    for figure in probs:
        if _is_money(figure):
            raise figure.error(f"{figure.quoted} is an amount of money, not a probability")
    pairs = list(zip(probs, values, strict=True))
    is_in_heading = _says_percent(probs[0].heading)
    has_signs = any(figure.unit == "%" for figure in probs)
    bare = next((figure for figure, value in pairs if value and figure.unit != "%"), None)
    if bare and is_in_heading and not has_signs and max(values) <= 1:
        raise bare.error(
            f"the heading says percent, but no value is above 1, so {bare.quoted} could be "
            "a fraction; put % after each number, or take it out of the heading"
        )
    if bare and has_signs and not is_in_heading:
        log.warning(
            f"Row {bare.row}: {bare.quoted} has no % sign, so it is read as a probability from 0 "
            "to 1, not as a percentage."
        )
    return [value / 100 if figure.is_in_percent else value for figure, value in pairs]
