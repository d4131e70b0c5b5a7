"""Whether a hunt's result survives a nudge, and the best instance that does."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.hunts.certifying import make_certificate
from ssclass.pipeline.hunts.starts import fitting
from ssclass.pipeline.hunts.trust import is_near
from ssclass.pipeline.hunts.winner import WinnerSelection, as_instance
from ssclass.pipeline.storage.history import History, rank
from ssclass.schemas.errors import RunError
from ssclass.schemas.instance import Instance
from ssclass.schemas.stored.certificate import Certificate
from ssclass.workers.generate.batches import alone
from ssclass.workers.hunts import nudges
from ssclass.workers.hunts.search import Searches
from ssclass.workers.hunts.space import Space
from ssclass.workers.hunts.steps import joined

_MOST_SEARCHES = 30
_SECONDS = 4


def as_float(certificate: Certificate) -> float:
    """Returns a certificate's ratio as a double. One beyond their range counts as infinite."""
    ratio = certificate.ratio
    return math.inf if ratio is None or ratio > 1e300 else float(ratio)


def lowest_nudged(space: Space, certificate: Certificate) -> float:
    """Returns the lowest ratio that some nudges of a billionth leave."""
    return nudges.lowest_nudged(space.question, space.objective, certificate, as_float(certificate))


def best_survivor(
    space: Space, history: History, fragile: Certificate, engine: Engine
) -> Certificate | None:
    """Returns the best instance that is found to survive a nudge, if any is.

    One of the hunt's leaders may do. Otherwise there are further searches, from the fragile
    instance and at random.
    """
    sturdy = replace(space, objective=nudges.SturdyObjective.of(space.question, space.objective))
    rows = [_judged_again(sturdy, row) for row in history.leaders]
    if not any(is_near(row["ratio"], as_float(fragile)) for row in rows):
        count = min(len(history.done) // 3 + 2, _MOST_SEARCHES)
        rows += _search(Searches(sturdy, fitting(space, [fragile])), count, engine)
    for row in sorted(rows, key=rank):
        if row["ratio"] < 0 or _collapses(space, _instance(space, row), row["ratio"]):
            continue
        # Simplifying can bring back a tie, so the instance as it was found comes second.
        for is_simplified in True, False:
            survivor = _certified(sturdy, row, is_simplified=is_simplified)
            if survivor and not _collapses(space, survivor, as_float(survivor)):
                return survivor
    return None


def _instance(space: Space, row: dict[str, Any]) -> Instance:
    return joined(as_instance(row), space.question.steps)


def _collapses(space: Space, instance: Instance, ratio: float) -> bool:
    lowest = nudges.lowest_nudged(space.question, space.objective, instance, ratio)
    return nudges.is_collapse(ratio, lowest)


def _certified(sturdy: Space, row: dict[str, Any], *, is_simplified: bool) -> Certificate | None:
    if not is_simplified:
        return make_certificate(_instance(sturdy, row), sturdy.objective).certificate
    try:
        return WinnerSelection(sturdy, None).winner([row]).certificate
    except RunError:
        return None


def _judged_again(space: Space, row: dict[str, Any]) -> dict[str, Any]:
    if row["ratio"] < 0:  # the search met no instance that was allowed
        return row
    return row | {"ratio": float(space.objective.ratios(alone(_instance(space, row)))[0])}


def _search(searches: Searches, count: int, engine: Engine) -> Sequence[dict[str, Any]]:
    """Runs up to so many searches: the first two, and any more that fit into a few seconds."""
    seconds_each = searches.seconds
    spent = list(accumulate(searches.evaluations(index) * seconds_each for index in range(count)))
    count = max(bisect_right(spent, _SECONDS), 2)
    tasks = (
        Task(f"search {index} with nudges", partial(searches.run, index)) for index in range(count)
    )
    return list(engine.map(tasks, Workload(spent[count - 1])))
