"""All that depends on the version of the algorithms. The defaults are those of today's version."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa

from ssclass.schemas.instance import Instance, with_settled_cuts
from ssclass.schemas.stored.results import RESULTS, SUMMARY
from ssclass.workers.batch import Floats
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.generate.population import Population
from ssclass.workers.hunts.search import Searches
from ssclass.workers.strategies.strategy import Strategy
from ssclass.workers.sums import Moments, RatioSums

Thing = TypeVar("Thing")

ALGORITHMS = 4


def unchanged(thing: Thing) -> Thing:
    """Returns what it is given."""
    return thing


def _ratio_sums(ratios: Floats, points: Floats) -> Moments:
    return RatioSums.of(ratios, 1)


@dataclass(frozen=True)
class AlgorithmVersion:
    """How one version of the algorithms computes and stores.

    A run keeps the version that it began with, so that it resumes and verifies to the same bits.
    """

    version: int = ALGORITHMS
    refusal: str | None = None  # why its numbers cannot be computed here

    # Each takes today's thing, and returns this version's.
    strategy: Callable[[Strategy], Strategy] = unchanged
    population: Callable[[Population], Population] = unchanged

    digest: Callable[[UserFunction], str] = UserFunction.digest  # of a family, or of an object
    given_instance: Callable[[Instance], Instance] = with_settled_cuts
    reads_decimals: bool = True  # of narrow floats in bulk, and the parts of a folder by number
    opt_has_budget: bool = True  # so that `opt` can give up on a large instance without weights
    sum_ratios: Callable[[Floats, Floats], Moments] = _ratio_sums  # also gets their grid points
    has_student_intervals: bool = True  # in its summaries; or else they are normal ones
    mean_tolerance: float = 0  # by which a stored mean may differ, relatively
    lacks: frozenset[str] = frozenset()  # the columns that came later, or that a run does not need
    searches: type[Searches] = Searches  # of a hunt
    history_lacks: frozenset[str] = frozenset()

    @property
    def result_columns(self) -> pa.Schema:
        """The schema of the rows. It never changes within a run, whose files are one table."""
        return pa.schema([column for column in RESULTS if column.name not in self.lacks])

    @property
    def summary_columns(self) -> pa.Schema:
        """The schema of the summaries in a release."""
        return pa.schema([column for column in SUMMARY if column.name not in self.lacks])


TODAY = AlgorithmVersion()
