"""Checks the claims of the proofs on many instances, and keeps the tightest case of each."""

from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.problems import Problem
from ssclass.schemas.study import Study
from ssclass.workers.claims.cases import Case
from ssclass.workers.claims.listing import CLAIMS, cases, source_of
from ssclass.workers.generate.population import population_of

_MOST_TESTS = 14
_COUNT = 200
_GRID: dict[str, Any] = {
    "costs": ["integer(0, 5)", "log-uniform(1, 1000)", "uniform(1, 10)"],
    "probs": ["uniform(0, 1)", "beta(0.3, 0.3)"],
    "n": [3, 4, 5, 6, 7],
    "classes": [2, 3, 4],
}


@telling_if_long("audit")
def audit(
    instances: Instances | None = None,
    *,
    count: int = _COUNT,
    seed: int = 0,
) -> pl.DataFrame:
    """Checks the lemmas and theorems of the paper and the manual on instances, in exact arithmetic.

    Args:
        instances: Instances of up to 14 tests, without weights or a set-up cost, or the path of
            their file. By default they are random.
        count: The number of random instances.
        seed: The seed of the random instances.

    Returns:
        A data frame with a row for each `claim`. It has the `bound`, the `tightest` ratio that was
        met with its `instance`, and whether the claim was `violated`. The last row has no bound. A
        ratio above 1 there is an instance on which the order by cost over probability is not the
        cheapest way to find the ones of a class.

    Example:
        >>> from ssclass import pipeline
        >>> pipeline.audit(count=5)["violated"].any()
        False
    """
    if instances is None:
        tightest = _tightest(_random_instances(count, seed))
    else:
        given = as_instances(instances)
        if (count, seed) != (_COUNT, 0):
            log.warning(
                "The number and the seed of random instances are not used, since you gave your own "
                "instances."
            )
        _check(given)
        tightest = _tightest(given)
    rows = []
    for claim, (statement, bound) in CLAIMS.items():
        case, instance = tightest[claim]
        rows.append(
            {
                "claim": claim,
                "statement": statement,
                "bound": bound,
                "tightest": float(case.ratio),
                "violated": bound is not None and case.ratio > bound,
                "where": case.where,
                "instance": instance.model_dump_json(exclude_none=True),
                "source": source_of(claim),
            }
        )
    return pl.DataFrame(rows)


def _random_instances(count: int, seed: int) -> Iterator[Instance]:
    """Yields rounded instances, which are easy to read and have ties, sure tests and free ones."""
    if count < 1:
        raise InputError(f"the number of instances is {count}; give 1 or more")
    fields: dict[str, Any] = {"strategies": "rr3", "seed": seed, "instances": count, "grid": _GRID}
    study = Study(**fields)
    populations = [population_of(cell, seed, count) for cell in study.cells]
    for index in range(count):
        drawn = populations[index * 7 % len(populations)].instance(index)
        yield Instance(
            costs=tuple(round(cost, 1) for cost in drawn.costs),
            probs=tuple(round(p, 2) for p in drawn.probs),
            cuts=drawn.cuts,
        )


def _check(given: list[Instance]) -> None:
    if not given:
        raise InputError("there is no instance to audit; give at least one")
    for index, instance in enumerate(given):
        name = quote(instance.name or index)
        if instance.setup:
            raise InputError(
                f"instance {name} has a set-up cost, and the claims that audit checks are about "
                "tests that come one at a time; use evaluate, or hunt with --setup"
            )
        if instance.shape.problem is not Problem.PLAIN:
            beyond = "levels" if instance.levels else "weights"
            raise InputError(
                f"instance {name} has {beyond}, and the paper's "
                "claims are about unit weights; use evaluate, or hunt with --max-weight or --levels"
            )
        if instance.n > _MOST_TESTS:
            raise InputError(
                f"instance {name} has {instance.n} tests, but audit goes through every outcome, so "
                f"it handles at most {_MOST_TESTS}"
            )


def _tightest(instances: Iterable[Instance]) -> dict[str, tuple[Case, Instance]]:
    """Returns each claim's case with the largest ratio. A tie goes to one that is not 0 over 0."""
    tightest: dict[str, tuple[Case, Instance]] = {}
    for instance in instances:
        for case in cases(instance.normal):
            held, _ = tightest.setdefault(case.claim, (case, instance))
            if (case.ratio, bool(case.against)) > (held.ratio, bool(held.against)):
                tightest[case.claim] = (case, instance)
    return tightest
