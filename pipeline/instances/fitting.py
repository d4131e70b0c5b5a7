"""Makes an instance from the frequencies of observed answers."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.answers import Answers, Chunk, Observed, as_answer, open_answers
from ssclass.schemas.bulk.labels import library_of
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.grid import as_list
from ssclass.schemas.instance import Instance
from ssclass.schemas.limits import MAX_LEVELS
from ssclass.schemas.numbers import exact, plain
from ssclass.workers.batch import Floats

Number: TypeAlias = float | Fraction | str

_MOST_UNNAMED_LEVELS = 12
_FEWEST_IDS = 6
_MOST_TOTALS = 10
_MOST_COLUMNS_IN_A_TOTAL = 200
_CASES_FOR_A_TOTAL = 2000
_ID_HEADING = re.compile(
    r"(?i)|#|(.*[\W_])?(id|index|seqn|uuid)|(row|case|record|subject|patient|participant|"
    r"respondent)[\W_]?(id|no|nr|number)?\.?|n[or]\.?|unnamed: \d+|__index_level_\d+__"
)
_TOTAL_HEADING = re.compile(r"(?i)(.*[\W_])?((sub)?total|sum)([\W_].*)?|score")
_SUMMARY_ROW = re.compile(r"(?i)\s*((grand )?totals?|sum|mean|average|median|sd|min|max):?\s*")
_LAST_ROWS = 8
_CODE = re.compile(r"-.*|9*[789]|7+|8+")  # as surveys write "refused" or "don't know"


@dataclass
class _Column:
    """What one column holds."""

    place: int
    name: str
    counts: Counter[Fraction] = field(default_factory=Counter)
    firsts: dict[Fraction, InputError] = field(default_factory=dict)  # where each answer begins
    no_answer: InputError | None = None
    has_too_many: bool = False

    def add(self, answers: Answers, chunk: Chunk) -> None:
        if self.has_too_many:
            return
        tally = chunk.columns[self.place].alias("text").value_counts().sort("text")
        blanks = []
        for text, count in tally.rows():
            answer = as_answer(text)
            if answer is None:
                blanks.append(text)
            elif len(self.counts) > MAX_LEVELS:
                self.has_too_many = True
            else:
                self.counts[answer] += count
                if answer not in self.firsts:
                    self.firsts[answer] = answers.error(chunk, self.place, text, "")
        if blanks and not self.no_answer:
            column = chunk.columns[self.place]
            first = column.filter(column.is_in(blanks))[0]
            problem = "is no answer. Fill it in, or remove the rows that are not complete"
            self.no_answer = answers.error(chunk, self.place, first, problem)

    @property
    def is_like_ids(self) -> bool:
        return len(self.counts) == self.counts.total() >= _FEWEST_IDS


def fit(
    observed: Observed,
    *,
    cuts: Number | Sequence[Number],
    costs: Number | Sequence[Number] | Mapping[str, Number] = 1,
    levels: Sequence[Number] | Mapping[str, Sequence[Number]] | None = None,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
) -> Instance:
    """Makes an instance whose chances are the frequencies of some observed answers.

    Args:
        observed: A table with a row for each case and a column for each test, whose cells hold the
            points: a CSV file, a workbook, a Parquet file, a data frame or a 2-D array.
        cuts: The lowest score of every class but the first.
        costs: One cost for all tests, a list with one for each, or a dict by column. A column that
            the dict lacks costs 1.
        levels: The answers that are possible, whether or not they occurred: one list for all tests,
            or a dict of lists by column. By default they are those that occurred.
        columns: The columns to take. By default it is all but those of texts, ids and totals.
        encoding: A text file's code page, such as "cp1250", if it is not Unicode.

    Returns:
        An `Instance` with `chances` and `levels`, or with `probs` if all levels are 0 and 1.

    Example:
        >>> from ssclass import pipeline
        >>> answers = {"sleep": [0, 0, 2, 1], "mood": [0, 1, 2, 2]}
        >>> [float(chance) for chance in pipeline.fit(answers, cuts=3).chances[0]]
        [0.5, 0.25, 0.25]
    """
    answers = open_answers(observed, encoding)
    costs, levels = _with_labels(costs), _with_labels(levels)
    with answers.located():
        places = range(len(answers.headings))
        chosen = places if columns is None else [answers.find(str(c)) for c in as_list(columns)]
        if len(set(chosen)) < len(chosen):
            raise InputError("columns: one is given twice")
        tests = [_Column(place, answers.headings[place]) for place in chosen]
        first_chunk = _count(answers, tests)
        named = _by_column(answers, levels, "levels")
        if columns is None:
            tests = _without_strangers(tests, first_chunk, named)
        for test in tests:
            answers.find(test.name)  # which refuses a name that two columns have
        all_levels = [_levels_of(test, named) for test in tests]
        _note_other_ranges(tests, all_levels, named)
        chances = [
            [Fraction(test.counts[level], test.counts.total()) for level in points]
            for test, points in zip(tests, all_levels, strict=True)
        ]
        fields: dict[str, Any] = {"chances": chances, "levels": all_levels}
        if all(points == [0, 1] for points in all_levels):
            fields = {"probs": [p for _, p in chances]}
        return Instance(
            **fields,
            name=answers.path.stem if answers.path else None,
            costs=_costs(answers, tests, costs),
            cuts=tuple(as_list(cuts)),
            names=tuple(test.name for test in tests) if answers.has_headings else None,
        )


def _with_labels(values: Any) -> Any:
    """Makes a dict of a pandas Series that is labelled with texts."""
    if library_of(values) == "pandas" and any(isinstance(label, str) for label in values.index):
        return values.to_dict()
    return values


def _count(answers: Answers, tests: Sequence[_Column]) -> Chunk:
    """Counts each column's answers, and returns the first cases."""
    first = None
    for chunk in answers.chunks():
        if first is None and len(chunk.rows):
            first = chunk
        _refuse_summary_rows(answers, chunk)
        for test in tests:
            test.add(answers, chunk)
    if first is None:
        raise InputError("there are no rows of answers")
    return first


def _refuse_summary_rows(answers: Answers, chunk: Chunk) -> None:
    """Refuses a row near the end that alone has a name like "Total"."""
    for place, column in enumerate(chunk.columns):
        for text in column.tail(_LAST_ROWS):
            if _SUMMARY_ROW.fullmatch(text) and (column == text).sum() == 1:
                raise answers.error(chunk, place, text, "marks a summary and no case; remove it")


def _by_column(answers: Answers, values: Any, key: str) -> dict[int, list[Fraction]]:
    """Returns the numbers that are given for each column, by its place."""
    if values is None:
        return {}
    by_place = dict.fromkeys(range(len(answers.headings)), values)
    if isinstance(values, Mapping):
        by_place = {answers.find(str(name)): numbers for name, numbers in values.items()}
    try:
        return {place: list(map(exact, as_list(numbers))) for place, numbers in by_place.items()}
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def _without_strangers(
    columns: Sequence[_Column], cases: Chunk, named: Mapping[int, Sequence[Fraction]]
) -> list[_Column]:
    """Leaves out the columns that hold no answers, with a notice for each."""
    reasons = {}
    for column in columns:
        most = max(len(named.get(column.place, ())), _MOST_UNNAMED_LEVELS)
        if not column.counts:
            reasons[column.place] = "it holds no numbers"
        elif _ID_HEADING.fullmatch(column.name) or column.is_like_ids:
            reasons[column.place] = "it looks like ids"
        elif _TOTAL_HEADING.fullmatch(column.name):
            reasons[column.place] = "it looks like a total"
        elif len(column.counts) > most:
            reasons[column.place] = f"it has over {most} different values"
    others = [column.place for column in columns if column.place not in reasons]
    reasons |= dict.fromkeys(_totals(cases, others), "it is the total of other columns")
    for column in columns:
        if column.place in reasons:
            advice = " To take it, name the tests with --columns." if column.counts else ""
            log.warning(
                f"The column {quote(column.name)} is left out: {reasons[column.place]}.{advice}"
            )
    if len(reasons) == len(columns):
        raise InputError("no column holds answers, which are the points as numbers")
    tests = [column for column in columns if column.place not in reasons]
    names = ", ".join(quote(test.name) for test in tests[:50])
    log.warning(f"These {len(tests)} columns count as tests: {names}. --columns chooses others.")
    return tests


def _totals(cases: Chunk, places: Sequence[int]) -> list[int]:
    """Returns the columns that add up some of the others in these cases, maybe reverse-scored."""
    numbers = {}
    for place in places[:_MOST_COLUMNS_IN_A_TOTAL]:
        column = cases.columns[place].head(_CASES_FOR_A_TOTAL)
        values = {text: float(as_answer(text) or 0) for text in column.unique()}
        numbers[place] = column.replace_strict(values).to_numpy()
    totals: list[int] = []
    for place in sorted(numbers, key=lambda place: -numbers[place].var())[:_MOST_TOTALS]:
        others = [numbers[other] for other in numbers if other != place and other not in totals]
        if len(others) > 1 and _is_total(numbers[place], np.column_stack(others)):
            totals.append(place)
    return totals


def _is_total(column: Floats, others: Floats) -> bool:
    """Tells whether the best linear fit is exact, on too many cases for a coincidence."""
    column = column - column.mean()
    others = others - others.mean(axis=0)
    factors, _, rank, _ = np.linalg.lstsq(others, column, rcond=None)
    has_enough_cases = len(np.unique(others, axis=0)) > rank + 2
    is_exact = np.allclose(others @ factors, column)
    return bool(has_enough_cases and is_exact and np.count_nonzero(factors > 0.1) > 1)


def _levels_of(test: _Column, named: Mapping[int, Sequence[Fraction]]) -> list[Fraction]:
    """Returns a test's levels, and refuses what is no answer or may be a code."""
    if test.no_answer:
        raise test.no_answer
    if test.has_too_many:
        raise InputError(f"the column {quote(test.name)} has over {MAX_LEVELS} different answers")
    seen = sorted(test.counts)
    if test.place in named:
        levels = sorted(set(named[test.place]))
        for answer in test.firsts.keys() - levels:
            raise InputError(f"{test.firsts[answer]}is none of the levels {_listed(levels)}")
        return levels
    gaps = {high: high - low for low, high in pairwise(seen)}
    for answer in reversed(seen):
        if _CODE.fullmatch(str(answer)) and gaps.get(answer) != 1:
            raise InputError(
                f"{test.firsts[answer]}may be a code for a missing answer, among {_listed(seen)}. "
                "If it is, remove those rows. If it is a number of points, name it with --levels"
            )
    if len(seen) > 2 and set(list(gaps.values())[:-1]) == {1} and gaps[seen[-1]] > 1:
        log.warning(f"{test.firsts[seen[-1]]}counts as so many points, among {_listed(seen)}.")
    return seen


def _listed(levels: Iterable[Fraction]) -> str:
    return quote([plain(level) for level in levels])


def _note_other_ranges(
    tests: Sequence[_Column], levels: Sequence[Sequence[Fraction]], named: Mapping[int, object]
) -> None:
    """Warns that a level which never occurred is taken to be impossible."""
    usual, _ = Counter((points[0], points[-1]) for points in levels).most_common(1)[0]
    for test, points in zip(tests, levels, strict=True):
        is_narrow = len(points) == 1 or (points[0], points[-1]) != usual
        if is_narrow and test.place not in named:
            log.warning(
                f"The column {quote(test.name)} has the levels {_listed(points)}. If it is a test "
                "with others that never occurred, name them with --levels: they change when one "
                "can stop."
            )


def _costs(answers: Answers, tests: Sequence[_Column], costs: Any) -> tuple[Any, ...]:
    if isinstance(costs, Mapping):
        by_place = {answers.find(str(name)): cost for name, cost in costs.items()}
        for place in by_place.keys() - {test.place for test in tests}:
            raise InputError(f"costs: the column {quote(answers.headings[place])} is not a test")
        return tuple(by_place.get(test.place, 1) for test in tests)
    listed = as_list(costs)
    if len(listed) not in (1, len(tests)):
        raise InputError(
            f"costs: there are {len(listed)} for {len(tests)} tests; give one for each"
        )
    return tuple(listed * (len(tests) // len(listed)))
