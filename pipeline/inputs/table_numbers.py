"""Numbers as people write them in tables: 35%, $1,200.50, 1.200,50 €."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.schemas import numbers
from ssclass.schemas.errors import InputError, quote

_CURRENCY = r"(?:US|AU?|CA?|NZ|HK|R)?[$£¥€₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|kr\.?|zł"
_PARTS = re.compile(rf"(?s)([-+]?) *({_CURRENCY})? *(.*?) *({_CURRENCY}|%)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand and more, or about 1
_OTHER = {".": ",", ",": "."}


def _written_with(mark: str, digits: str) -> bool:
    """Whether this is a well-formed number with that decimal mark."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]} ']\d\d\d?)*[{_OTHER[mark]} ']\d{{3}}"
    return bool(re.fullmatch(rf"[-+]?(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", digits))


@dataclass(frozen=True)
class Figure:
    row: int
    heading: str
    text: str

    def error(self, problem: object) -> InputError:
        return InputError(f"row {self.row}, {quote(self.heading)}: {problem}")

    @cached_property
    def parts(self) -> tuple[str, str]:
        """The signed digits, and the currency or percent sign."""
        if len(self.text) > 1000 or re.search("[²³¹¼½¾⁰-⁹⅐-⅞]", self.text):
            return self.text, ""  # normalizing would turn 1½ into 11/2
        text = unicodedata.normalize("NFKC", self.text).lstrip("'")
        found = _PARTS.fullmatch(
            text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")
        )
        assert found
        return found[1] + found[3], (found[2] or "") + (found[4] or "")

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks that it could be written with."""
        return [mark for mark in ".," if _written_with(mark, self.parts[0])]

    def value(self, usual_mark: str | None) -> Fraction:
        digits = self.parts[0]
        if not digits:
            raise self.error("the number is missing; fill it in, or remove the row")
        if _EITHER.fullmatch(digits) and not usual_mark:
            plain = f"{digits[:-4]}{digits[-3:]} or {digits[:-4]}.{digits[-3:]}0"
            raise self.error(f"{quote(self.text)} can be read in two ways; write {plain}")
        if self.marks:
            mark = usual_mark if usual_mark in self.marks else self.marks[0]
            digits = re.sub(f"[{_OTHER[mark]} ']", "", digits).replace(",", ".")
        try:
            return numbers.exact(digits)
        except ValueError as error:
            raise self.error(error) from None


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[-+.,'/ \deE]*", Figure(0, "", text).parts[0]))


def read_figures(
    columns: Mapping[str, Sequence[Figure]], *, is_comma_separated: bool
) -> dict[str, Any]:
    """The costs, probs, counts and weights. Numbers that are clear settle the others."""
    figures = [figure for column in columns.values() for figure in column]
    marks = {figure.marks[0] for figure in figures if len(figure.marks) == 1}
    if not marks and is_comma_separated and not any("," in figure.text for figure in figures):
        marks = {"."}
    mark = marks.pop() if len(marks) == 1 else None
    values = {key: [figure.value(mark) for figure in column] for key, column in columns.items()}
    _check_units(columns["costs"])
    probs = _without_percent(columns["probs"], values["probs"])
    fields: dict[str, list[Any]] = {key: [] for key in values}
    checks = {"costs": numbers.cost, "probs": numbers.probability, "counts": _count}
    checks["weights"] = numbers.score
    for figure in columns.get("weights", ()):
        if figure.parts[1]:
            raise figure.error(f"{quote(figure.text)} is not a weight; write a plain number")
    for key, column in (values | {"probs": probs}).items():
        for figure, value in zip(columns[key], column, strict=True):
            try:
                fields[key].append(checks[key](numbers.plain(value)))
            except (ValueError, OverflowError) as error:
                is_bare = key == "probs" and 1 < value <= 100 and not figure.parts[1]
                raise figure.error(f"{error}" + ", or have a % sign" * is_bare) from None
    return fields


def _count(value: object) -> int:
    if not isinstance(value, int) or value < 1:
        raise ValueError(f"{quote(value)} is not a number of copies; write 1 or more")
    return value


def _check_units(costs: Sequence[Figure]) -> None:
    marked = [figure for figure in costs if figure.parts[1]]
    for figure in marked:
        if "%" in figure.parts[1]:
            raise figure.error(f"{quote(figure.text)} is a percentage, not a cost")
        if figure.parts[1] != marked[0].parts[1]:
            other = f"{quote(marked[0].text)} in row {marked[0].row}"
            raise figure.error(f"{quote(figure.text)} is not in the currency of {other}; use one")


def _without_percent(probs: Sequence[Figure], values: Sequence[Fraction]) -> list[Fraction]:
    in_heading = bool(re.search("%|percent|pct", probs[0].heading.casefold()))
    for figure in probs:
        if figure.parts[1] not in ("", "%"):
            raise figure.error(f"{quote(figure.text)} is an amount of money, not a probability")
    signs = [bool(figure.parts[1]) for figure in probs]
    bare = [
        figure for figure, value in zip(probs, values, strict=True) if value and not figure.parts[1]
    ]
    if in_heading and bare and max(values) <= 1 and not any(signs):
        raise bare[0].error(
            f"the heading says percent, but no value is above 1, so {quote(bare[0].text)} could be "
            "a fraction; put % after each number, or take it out of the heading"
        )
    if any(signs) and bare and not in_heading:
        log.warning(f"Row {bare[0].row}: {quote(bare[0].text)} has no % sign, so it is out of 1.")
    return [v / 100 if sign or in_heading else v for v, sign in zip(values, signs, strict=True)]
