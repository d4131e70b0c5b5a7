"""Finds the header of a table, and the meaning of its columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice

from ssclass.pipeline.inputs.tables.cells import EMPTY, Entry, Row
from ssclass.pipeline.inputs.tables.numbers import is_number
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.numbers import exact

# Headings by column. The first of each is the usual one, and wins over the others.
_HEADINGS = {
    "names": "name|test name|test|item|label|criterion|variable|component|question|description|id",
    "costs": "cost|test cost|unit cost|cost per test|price|expense|fee|c",
    "probs": "probability|prob|p|pr|chance|likelihood|prevalence|success probability|"
    "probability of success|positive probability|probability positive|positive rate|positivity|"
    "positivity rate|probabilities|rate",
    "counts": "count|copies",
    "weights": "weight|point|pt|score|score point|point value|score weight|weighting|coefficient|"
    "score contribution|risk point",
}
_MOST_TITLE_ROWS = 50
# "Points if present" and "Weight (points)" are weights, but a body weight is not.
_STARTS_LIKE_WEIGHTS = re.compile(r"(?i)(?!.*\b(kg|g|lbs?)\b)(points|pts|weights?)\b")
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_NUMBERED_CHANCE = re.compile(r"(?i)(?:p|pr|prob|probability|chance)[ _]?(\d\d?)")
_BRACKETED_OUTCOME = re.compile(r"[(\[] *(?:\w+ *= *)?([^%]+?) *[)\]]")
_ZERO = ("0", "-", "no", "false", "neg", "negative", "absent")
_ONE = ("1", "+", "yes", "true", "pos", "positive", "present")


def _bare_word(heading: str) -> str:
    """Reduces a heading to its letters, without usual units and brackets that touch a word."""
    words = re.sub(r"\(.*?\)|\[.*?\]|[\W_]+", " ", heading.casefold())
    return re.sub(r"\b(in|usd|eur|gbp|percent|pct)\b|\s", "", words)


def _matches(headings: Sequence[str], key: str) -> list[int]:
    """Lists the columns with this meaning."""
    columns = _matches_as_written(headings, key)
    if not columns and key in ("costs", "probs"):  # "Cost (minutes)", but not "Weight (kg)"
        return _matches_as_written([_BRACKETS.sub("", heading) for heading in headings], key)
    return columns


def _matches_as_written(headings: Sequence[str], key: str) -> list[int]:
    """Lists the columns with this meaning. If some have the usual heading, it lists only those."""
    words = [_bare_word(heading) for heading in headings]
    by_choice = [
        [column for column, word in enumerate(words) if word in (choice, choice + "s")]
        for choice in _HEADINGS[key].replace(" ", "").split("|")
    ]
    if key == "names":
        return next(filter(None, by_choice), [])[:1]
    if by_choice[0]:
        return by_choice[0]
    columns = {column for columns in by_choice for column in columns}
    for column, heading in enumerate(headings):
        if key == "weights" and _STARTS_LIKE_WEIGHTS.match(heading):
            columns.add(column)
    if key == "probs" and not columns:
        return [c for c, heading in enumerate(headings) if _NUMBERED_CHANCE.fullmatch(heading)]
    return sorted(columns)


def _is_header(row: Row) -> bool:
    return bool(_matches(row.texts, "costs") and _matches(row.texts, "probs"))


def find_header(rows: Iterable[Row]) -> Row | None:
    """Finds the first row near the top that names a cost and a probability."""
    return next(filter(_is_header, islice(rows, _MOST_TITLE_ROWS)), None)


def half_a_header(rows: Iterable[Row]) -> str | None:
    """Says what is missing from a row near the top that names only a cost or a probability."""
    for row in islice(rows, _MOST_TITLE_ROWS):
        if len(row.texts) < 2 or any(map(is_number, row.texts)):
            continue
        unknown = [quote(text) for text in row.texts if text and not _has_meaning(text)]
        for present, missing in ("costs", "probability"), ("probs", "cost"):
            if _matches(row.texts, present):
                advice = "Add one"
                if unknown:
                    advice = f"If it is one of {', '.join(unknown[:10])}, rename that column"
                return f"the header in row {row.number} has no column named {missing}. {advice}"
    return None


def find_columns(header: Row) -> dict[str, int]:
    """Gives the column of the costs, the probs, and what else the table has.

    A column with the chance of outcome 0, beside that of outcome 1, has the key "complements".
    """
    columns: dict[str, int] = {}
    for key in _HEADINGS:
        matches = _matches(header.texts, key)
        if key == "probs" and find_levels(header):
            columns[key] = matches[0]
        elif key == "probs" and (outcomes := _outcome_columns(header, matches)):
            columns |= outcomes
        elif len(matches) > 1:
            headings = " and ".join(quote(header[column]) for column in matches)
            raise InputError(f"row {header.number}: {headings} could each be the {key}; rename one")
        elif matches:
            columns[key] = matches[0]
    if 0 not in columns.values():
        columns.setdefault("names", 0)
    return columns


def find_levels(header: Row) -> dict[int, Fraction]:
    """Gives the points of each column with a heading like P(2), unless those are just 0 and 1."""
    matches = _matches(header.texts, "probs")
    try:
        levels = {column: exact(_outcome(header[column])) for column in matches}
    except ValueError:
        return {}
    points = set(levels.values())
    if 2 < len(points) < len(levels):
        raise InputError(
            f"row {header.number}: two columns have the chance of the same points; add them up in "
            "one, or give each level a row"
        )
    return levels if len(points) == len(levels) > 1 and points != {0, 1} else {}


def _outcome(heading: str) -> str | None:
    """Gives the outcome in a heading like P(1), P(X = 1), p1 or Probability (high)."""
    outcome = _NUMBERED_CHANCE.fullmatch(heading) or _BRACKETED_OUTCOME.search(heading)
    return outcome[1].casefold() if outcome else None


def _outcome_columns(header: Row, matches: Sequence[int]) -> dict[str, int]:
    """Makes sense of probabilities that are headed by their outcomes, if they are."""
    by_outcome = {_outcome(header[column]): column for column in matches}
    if None in by_outcome or len(by_outcome) < len(matches):
        return {}
    headings = " and ".join(quote(header[column]) for column in matches)
    if len(matches) > 2:
        raise InputError(
            f"row {header.number}: {headings} give a test more than two outcomes, but not their "
            "points; put those into the headings, like P(0), P(1) and P(3)"
        )
    zeros = [column for outcome, column in by_outcome.items() if outcome in _ZERO]
    ones = [column for outcome, column in by_outcome.items() if outcome in _ONE]
    if zeros and ones:
        return {"probs": ones[0], "complements": zeros[0]}
    if zeros and len(matches) == 1:
        raise InputError(
            f"row {header.number}: {headings} is the probability of outcome 0; give that of "
            "outcome 1, under the heading 'probability'"
        )
    return {}


def unmerge_header(header: Row, rows_below: Sequence[Row]) -> tuple[Row, Sequence[Row]]:
    """Gives each column under a merged heading its own. Also returns the rows that remain."""
    if not rows_below:
        return header, rows_below
    if _is_second_header_row(header, rows_below[0]):
        joined = _joined(header, rows_below[0])
        if not _is_header(joined):
            raise InputError(
                f"rows {header.number} and {rows_below[0].number}: it is unclear which columns "
                "under the merged headings hold the cost and the probability; give each column "
                "one heading, in one row"
            )
        return joined, rows_below[1:]
    return _moved_to_numbers(header, rows_below), rows_below


def _heading_over(header: Row, column: int) -> str:
    merged_into = header.cell(column).merged_into
    return header[merged_into[1]] if merged_into else header[column]


def _is_second_header_row(header: Row, row: Row) -> bool:
    for column in _matches(header.texts, "costs") + _matches(header.texts, "probs"):
        merged_into = row.cell(column).merged_into
        if merged_into and merged_into[0] <= header.number:
            return True
    if any(is_number(cell.text) or cell.is_uncalculated for cell in row.cells):
        return False
    return any(cell.merged_into and row[column] for column, cell in enumerate(header.cells))


def _has_meaning(heading: str) -> bool:
    return any(_matches([heading], key) for key in _HEADINGS)


def _joined(header: Row, second: Row) -> Row:
    cells = []
    for column in range(max(len(header.cells), len(second.cells))):
        upper = _heading_over(header, column)
        lower = second[column]
        if not lower:
            heading = header[column]
        elif lower == upper or (_has_meaning(lower) and not _has_meaning(upper)):
            heading = lower
        elif lower.casefold() in _ZERO + _ONE or lower.isdigit():
            heading = f"{upper} ({lower})"
        else:
            heading = f"{upper} {lower}".strip()
        cells.append(Entry(heading))
    return replace(header, cells=cells)


def _moved_to_numbers(header: Row, rows: Sequence[Row]) -> Row:
    """Moves a heading that spans several columns to the one that holds numbers."""
    spans: dict[int, list[int]] = {}
    for column, cell in enumerate(header.cells):
        if cell.merged_into and cell.merged_into[1] < column:
            first = cell.merged_into[1]
            spans.setdefault(first, [first]).append(column)
    cells = list(header.cells)
    for first, span in spans.items():
        if not _has_meaning(header[first]) or _matches([header[first]], "names"):
            continue
        filled = [column for column in span if any(is_number(row[column]) for row in rows)]
        if len(filled) > 1:
            raise InputError(
                f"row {header.number}: the heading {quote(header[first])} is merged over "
                f"{len(filled)} columns of numbers; give each column its own heading"
            )
        if filled:
            cells[first] = EMPTY
            cells[filled[0]] = header.cells[first]
    return replace(header, cells=cells)
