"""Tests that share a name, which are often the levels of one item with several outcomes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance

_ROUNDING = Fraction(1, 200)  # of a probability that is given in whole percent
_NUMBER = r"[-\u2212]?\d[\d.,]*"
_RANGE = re.compile(
    r"(?i)(?P<stem>.*?[^\W_].*?)[\s,:(\[]*"
    rf"(?:(?:[<>=≤≥]+|\b(?:over|under|above|below|at least|at most)\b)\s*{_NUMBER}"
    rf"|(?<![\w.,]){_NUMBER}\s*(?:(?:-|\u2013|to)\s*{_NUMBER}|\+|or (?:more|less|over|under)))"
    r"[^\d]{0,20}"
)


@dataclass(frozen=True)
class Entry:
    """A row or a JSON test that may be one level of an item. None stands for a missing number."""

    cost: Fraction | None
    prob: Fraction | None
    weight: Fraction | None = None
    level: str = ""  # from a column with a heading such as "Level"


def add_up_to_one(probs: Sequence[Fraction | None]) -> bool:
    """Tells whether probabilities add up to 1, but for rounding."""
    known = [prob for prob in probs if prob is not None]
    slack = _ROUNDING * min(len(probs), 4)
    return len(known) == len(probs) and abs(sum(known, Fraction(0)) - 1) <= slack


def are_levels(entries: Sequence[Entry]) -> bool:
    """Tells whether entries with one name are the outcomes of one test."""
    if len(set(entries)) < 2:  # copies, such as two fair coins
        return False
    costs = {entry.cost for entry in entries if entry.cost}  # it may be given only once
    is_exhaustive = add_up_to_one([entry.prob for entry in entries])
    if len({entry.level for entry in entries}) > 1:
        return is_exhaustive or len(costs) < 2
    return is_exhaustive and len(costs) < 2


def levels_error(name: str, where: str) -> InputError:
    """Makes the error for an item that is listed once for each of its levels."""
    return InputError(
        f"{where} look like the levels of one item, {quote(name)}, but each counts as a test. "
        'List the item once, like "chances": [[0.7, 0.2, 0.1]], "levels": [[0, 1, 3]]. If these '
        "are independent tests, give each its own name"
    )


def group_by_name(names: Iterable[str]) -> list[list[int]]:
    """Gives the indices of each name that is there more than once, in any case or spacing."""
    groups: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        if name.strip():
            groups.setdefault(" ".join(name.casefold().split()), []).append(index)
    return [group for group in groups.values() if len(group) > 1]


def refuse_levels(instance: Instance) -> None:
    """Refuses an instance whose `names` list an item once for each of its levels."""
    names = instance.names or ()
    for group in group_by_name(names) if instance.probs else ():
        entries = []
        for test in group:
            weight = instance.weights[test] if instance.weights else None
            entries.append(Entry(instance.costs[test], instance.probs[test], weight))
        if are_levels(entries):
            raise levels_error(names[group[0]], f"names: {len(group)} tests")


def repeated_names_notice(instances: Iterable[Instance]) -> str | None:
    """Words one notice for all names that occur more than once in an instance."""
    repeated: dict[str, None] = {}  # a set that keeps its order
    for instance in instances:
        names = instance.names or ()
        repeated |= dict.fromkeys(names[group[0]] for group in group_by_name(names))
    if not repeated:
        return None
    listed = ", ".join(quote(name) for name in list(repeated)[:5])
    if len(repeated) > 5:
        listed += f" and {len(repeated) - 5:,} more"
    return (
        f"Several tests have the same name: {listed}. Each counts as an independent test, not "
        "as a level of one item."
    )


def ranges_notice(instances: Iterable[Instance]) -> str | None:
    """Words a notice if some names differ only in a range, like "RR 21-24" and "RR >= 25"."""
    for instance in instances:
        names = list(dict.fromkeys(instance.names or ()))
        stems = [match["stem"] if (match := _RANGE.fullmatch(name[:200])) else "" for name in names]
        for group in group_by_name(stems):
            stem = stems[group[0]]
            return (
                f"{' and '.join(quote(names[test]) for test in group[:3])} look like the levels of "
                "one item, but count as independent tests, which gives wrong costs and chances. In "
                f"a table, give each level a row with the name {quote(stem)}, its points and its "
                "own probability, the level of 0 points too. In JSON, use chances and levels."
            )
    return None
