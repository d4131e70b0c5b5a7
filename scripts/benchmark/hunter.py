"""How much of each record a hunt finds from random starts."""

import time
from pathlib import Path
from typing import Any

from ssclass import pipeline
from ssclass.pipeline.hunts.certifying import as_certificate
from ssclass.schemas import Certificate

RECORDS = Path(__file__).parents[2] / "examples" / "records"
MOST_TESTS = 40
SECONDS = 60
SEEDS = (0, 1, 2)
ENOUGH = 0.999  # of the excess, at which a hunt may stop early

# What a record's row in the docs holds fixed, and its instance does not show.
HELD: dict[str, dict[str, Any]] = {
    "gap-unanimous": {"unit_costs": True, "cuts": "unanimous"},
    "dual-greedy-one-cut": {"classes": 2},
}


def question(name: str, record: Certificate) -> dict[str, Any]:
    """Returns the arguments of the smallest hunt whose instances include a record."""
    has_groups = record.counts is not None and record.n > 10
    return HELD.get(name, {}) | {
        "strategy": record.strategy,
        "against": record.against,
        "n": record.n,
        "groups": len(record.costs) if has_groups else None,
        "max_weight": int(max(record.weights or [1])),
        "setup": "search" if record.setup else None,
    }


def records(folder: Path) -> None:
    """Hunts every small record with each seed, and prints the shares of its excess over 1."""
    for path in sorted(RECORDS.glob("*.json")):
        record = as_certificate(path)
        if record.n > MOST_TESTS:
            continue
        assert record.ratio
        excess = float(record.ratio - 1)
        results = []
        for seed in SEEDS:
            began = time.monotonic()
            found = pipeline.hunt(
                **question(path.stem, record),
                seed=seed,
                seconds=SECONDS,
                target=1 + ENOUGH * excess,
                workers=2,
                progress=False,
                out=folder / f"{path.stem}-{seed}",
            )
            share = float(found.ratio - 1) / excess
            results.append(f"{share:.2%} in {time.monotonic() - began:.0f} s")
        print(f"{path.stem}, n = {record.n}: {', '.join(results)}", flush=True)
