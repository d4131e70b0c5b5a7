"""Checks the claims of the proofs on many instances, and keeps the tightest case of each."""

from collections.abc import Iterator

import polars as pl

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.study import Study
from ssclass.workers import generate
from ssclass.workers.exact.cases import Case
from ssclass.workers.exact.claims import CLAIMS, cases, source_of

_MOST_TESTS = 14
_GRID = {
    "costs": ["integer(0, 5)", "log-uniform(1, 1000)", "uniform(1, 10)"],
    "probs": ["uniform(0, 1)", "beta(0.3, 0.3)"],
    "n": [3, 4, 5, 6, 7],
    "classes": [2, 3, 4],
}


def _random_instances(count: int, seed: int) -> Iterator[Instance]:
    """Rounded, so that they are easy to read and have ties, sure tests and free ones."""
    fields: dict[str, object] = {"seed": seed, "instances": count, "grid": _GRID}
    cells = Study(strategies=("rr3",), **fields).cells  # type: ignore[arg-type]
    for index in range(count):
        drawn = generate.one(cells[index * 7 % len(cells)], seed, index)
        costs, probs = (round(c, 1) for c in drawn.costs), (round(p, 2) for p in drawn.probs)
        yield Instance(costs=tuple(costs), probs=tuple(probs), cuts=drawn.cuts)


def audit(
    instances: Instances | None = None,
    *,
    count: int = 200,
    seed: int = 0,
) -> pl.DataFrame:
    """A row for each claim, with its bound and its tightest case, all in exact arithmetic.

    Without `instances`, takes `count` random ones. The last row has no bound: a ratio above 1 there
    is a counterexample of the kind that the paper's discussion mentions.
    """
    given = None if instances is None else as_instances(instances)
    if given and (count, seed) != (200, 0):
        log.warning("The number and the seed of random instances are not used: some are given.")
    if not given and count < 1:
        raise InputError(f"the number of instances is {count}; give 1 or more")
    if given == []:
        raise InputError("there is no instance to audit; give at least one")
    for instance in given or ():
        if instance.shape.weight:
            raise InputError(
                f"instance {quote(instance.name)} has weights, and the paper's claims are about "
                "unit weights; use evaluate, or hunt with --max-weight"
            )
        if instance.n > _MOST_TESTS:
            raise InputError(
                f"instance {quote(instance.name)} has {instance.n} tests, but audit goes through "
                f"every outcome and takes up to {_MOST_TESTS}"
            )
    tightest: dict[str, tuple[Case, Instance]] = {}
    for instance in given or _random_instances(count, seed):
        for case in cases(instance.normal):
            held = tightest.setdefault(case.claim, (case, instance))[0]
            if (case.ratio, bool(case.against)) > (held.ratio, bool(held.against)):
                tightest[case.claim] = case, instance
    rows = [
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
        for claim, (statement, bound) in CLAIMS.items()
        for case, instance in [tightest[claim]]
    ]
    return pl.DataFrame(rows)
