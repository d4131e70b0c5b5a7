"""Tells totals, averages and the like from tests, by their labels and their values."""

import math
import re
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

_TOTAL = re.compile(r"(grand |sub)?(total|sum)s?:?")

# The labels of summaries, by the statistics that they announce.
_WORDS = {
    ("sum", "mean"): r"(grand )?(total|sum)s?|sub-? ?total|overall|all tests|somme|sous-total"
    r"|(zwischen|gesamt)?summe|(ins)?gesamt|(gesamt|teil)ergebnis|suma|somma|totale|totaal|summa"
    r"|razem|итого|сумма|合計|合计|总计",
    ("mean",): r"averages?|avg|mean|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde"
    r"|średnia|среднее|平均值?",
    ("minimum",): r"min|minimum|m[ií]nimo",
    ("maximum",): r"max|maximum|m[aá]ximo|massimo",
    ("median",): r"m[eé]dian[ae]?",
    ("count",): r"count|anzahl",
    ("standard deviation", "deviation"): r"sd|std|st(d|andard)? ?dev(iation)?",
}
_FILLER = r"(of|for|per|the|all|(\d+ )?(tests?|items?)|costs?|prices?|values?|probability|weighted)"
_WHOLE_LABELS = {
    names: re.compile(rf"({_FILLER} )*({words})( {_FILLER})*") for names, words in _WORDS.items()
}
_PART_OF_LABEL = re.compile(rf"\b({'|'.join(_WORDS.values())})\b")

_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "sum": math.fsum,
    "mean": statistics.fmean,
    "minimum": min,
    "maximum": max,
    "median": statistics.median,
    "count": len,
    "standard deviation": lambda values: _deviation(values, len(values) - 1),
    "deviation": lambda values: _deviation(values, len(values)),
}
# Only these can be told by their values alone: a minimum or a median may be a copy of a test.
_TELLING = ("sum", "mean")

# The chance of a coincidence up to which values alone decide. Many tests lie near the mean.
_CONVINCING = 1e-3
_CONVINCING_IF_ROUNDED = 1e-5
_SUSPICIOUS = 0.05  # up to this chance, a row that is kept gets a notice
_MOST_AT_THE_END = 8
_MOST_LABELLED = 50  # of each kind that are compared with the other rows, which takes a pass each

Values = Mapping[str, Sequence[Fraction | None]]


@dataclass(frozen=True)
class Summaries:
    """The rows that are summaries and those that may be, by index, each with the reason."""

    certain: dict[int, str]
    doubtful: dict[int, str]


@dataclass(frozen=True)
class _Match:
    """How the values of a row follow from those of other rows."""

    statistic: str
    chance: float = 1  # roughly, that a true test would match as closely
    is_convincing: bool = False

    @property
    def reason(self) -> str:
        return f"it holds the {self.statistic} of other rows"


def is_total(label: str) -> bool:
    """Tells whether a label is one that no test has, whatever the values beside it."""
    return bool(_TOTAL.fullmatch(label.casefold()))


def find_summaries(labels: Sequence[str], values: Values) -> Summaries:
    """Judges the rows of a table. `values` holds its columns, with None for what is no number."""
    labels = [" ".join(re.findall(r"[\w-]+", label[:100].casefold())) for label in labels]
    hinted = [row for row, label in enumerate(labels) if _PART_OF_LABEL.search(label)]
    announced = {row: names for row in hinted if (names := _announced(labels[row]))}
    unlabelled = [row for row, label in enumerate(labels) if not label]
    if len(unlabelled) < len(labels) / 2:
        hinted = sorted(hinted + unlabelled)
    table = _Table(values)
    summaries = Summaries({}, {})
    for row in sorted({*list(announced)[-_MOST_LABELLED:], *hinted[-_MOST_LABELLED:]}):
        _judge_labelled(table, row, announced, summaries)
    _judge_last_rows(table, summaries)
    for row in announced:
        summaries.doubtful.setdefault(row, "it is named like a summary of other rows")
    for row in summaries.certain:
        summaries.doubtful.pop(row, None)
    return summaries


def _announced(label: str) -> tuple[str, ...]:
    """Gives the statistics that a label such as "average cost" names, if it names nothing else."""
    if label.endswith(" subtotal"):
        return _TELLING
    return next((names for names, whole in _WHOLE_LABELS.items() if whole.fullmatch(label)), ())


def _judge_labelled(
    table: "_Table", row: int, announced: Mapping[int, Sequence[str]], summaries: Summaries
) -> None:
    """Compares a row with its group, with all rows above it, and with the whole table."""
    group = range(max(summaries.certain, default=-1) + 1, row)
    above = [other for other in range(row) if other not in summaries.certain]
    rest = [*above, *range(row + 1, table.length)]
    for others in (group, above, [other for other in rest if other not in announced]):
        match = table.match(row, others, announced.get(row, _TELLING))
        if match and (row in announced or match.is_convincing):
            summaries.certain[row] = match.reason
            return
        if match and match.chance <= _SUSPICIOUS:
            summaries.doubtful[row] = match.reason
    if row in announced and table.is_empty(row):
        summaries.certain[row] = "it is named like a summary, and holds no numbers"


def _judge_last_rows(table: "_Table", summaries: Summaries) -> None:
    """Looks for a block of summaries at the end, whose labels may be in any language."""
    for start in reversed(range(table.length)[-_MOST_AT_THE_END:]):
        matches = _match_block(table, start, summaries.certain)
        if any(match.is_convincing for match in matches.values()):
            for row, match in matches.items():
                summaries.certain.setdefault(row, match.reason)
            return
        for row, match in matches.items():
            if match.chance <= _SUSPICIOUS:
                summaries.doubtful[row] = match.reason


def _match_block(table: "_Table", start: int, known: Collection[int]) -> dict[int, _Match]:
    """Matches the rows from `start` on with those before. If one could be a test, none match."""
    tests = [row for row in range(start) if row not in known]
    matches = {}
    for row in range(start, table.length):
        if match := table.match(row, tests, _STATISTICS):
            matches[row] = match
        elif row not in known:
            return {}
    return matches


@dataclass(frozen=True)
class _Comparison:
    """One cell, and the numbers of other rows in its column."""

    value: Fraction
    others: Sequence[float]
    sample: Sequence[Fraction]  # some of the others, exactly

    def shows(self, statistic: str) -> bool:
        """Tells whether the cell holds this statistic of the others, perhaps rounded."""
        rounding = _last_place(self.value) * 0.500001
        return math.isclose(self.value, _STATISTICS[statistic](self.others), abs_tol=rounding)

    def shows_exactly(self, statistic: str) -> bool:
        """Tells whether the cell holds this statistic of the others, not rounded."""
        return math.isclose(self.value, _STATISTICS[statistic](self.others))

    def chance(self, statistic: str) -> float:
        """Estimates how likely that is by chance: one in the number of values on offer."""
        numbers = [*self.others, float(self.value)]
        spread = max(numbers) - min(numbers)
        if not spread:
            return 1
        if self.shows_exactly(statistic):
            step = _common_step([self.value, *self.sample])
        else:
            step = _last_place(self.value)
        return min(step / spread, 1)


class _Table:
    """Compares one row of numbers with statistics of the others."""

    def __init__(self, values: Values) -> None:
        self.exact = {key: list(map(_if_moderate, column)) for key, column in values.items()}
        self.floats = {
            key: [None if value is None else float(value) for value in column]
            for key, column in self.exact.items()
        }
        self.length = len(values["costs"])

    def is_empty(self, row: int) -> bool:
        return self.exact["costs"][row] is None and self.exact["probs"][row] is None

    def could_be_test(self, row: int) -> bool:
        prob = self.exact["probs"][row]
        return self.exact["costs"][row] is not None and prob is not None and prob <= 1

    def match(self, row: int, others: Sequence[int], names: Collection[str]) -> _Match | None:
        """Tells how each number in the row is one of these statistics of the others, if it is."""
        comparisons = []
        for key, column in self.exact.items():
            if (value := column[row]) is not None:
                floats = self.floats[key]
                numbers = [number for i in others if (number := floats[i]) is not None]
                sample = [exact for i in others[:100] if (exact := column[i]) is not None]
                comparisons.append(_Comparison(value, numbers, sample))
        if not comparisons or not all(comparison.others for comparison in comparisons):
            return None
        # Each column is matched on its own, since a total cost often stands beside a mean chance.
        telling = [name for name in _TELLING if name in names]
        shown = [next(filter(comparison.shows, telling), "") for comparison in comparisons]
        if all(shown):
            return self._weighed(row, comparisons, shown)
        for name in names:
            if all(comparison.shows(name) for comparison in comparisons):
                return _Match(name)
        return None

    def _weighed(
        self, row: int, comparisons: Sequence[_Comparison], shown: Sequence[str]
    ) -> _Match:
        chances = list(map(_Comparison.chance, comparisons, shown))
        chance = math.prod(chances)
        telling_columns = [value for value in chances if value < 1]
        if not self.could_be_test(row):
            is_convincing = chance <= _SUSPICIOUS
        elif len(telling_columns) < 2 or len(comparisons[0].others) < 3:
            is_convincing = False
        elif all(map(_Comparison.shows_exactly, comparisons, shown)):
            is_convincing = chance <= _CONVINCING
        else:
            is_convincing = chance <= _CONVINCING_IF_ROUNDED
        return _Match(" and ".join(dict.fromkeys(shown)), chance, is_convincing)


def _if_moderate(value: Fraction | None) -> Fraction | None:
    """Sets aside a number whose square would overflow. It is refused later, as out of range."""
    return None if value is None or abs(value) > 10**150 else value


def _deviation(values: Sequence[float], degrees: int) -> float:
    mean = statistics.fmean(values)
    return math.sqrt(math.fsum((value - mean) ** 2 for value in values) / max(degrees, 1))


def _last_place(value: Fraction) -> float:
    """Gives the size of the last decimal place: 0.01 for 109.25, and 1 for a whole number."""
    for places in range(16):
        if 10**places % value.denominator == 0:
            return 10.0**-places
    return 0


def _common_step(values: Sequence[Fraction]) -> float:
    """Gives the largest number of which all values are multiples."""
    numerator = math.gcd(*(value.numerator for value in values))
    return numerator / math.lcm(*(value.denominator for value in values))
