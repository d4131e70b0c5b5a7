"""Prints how many rounds the optimum uses in a run with a set-up cost. Usage: RUN [INSTANCES]

A strategy's cost is linear in the set-up cost, and the slope is its mean number of rounds. The
optimum is the least of these lines, so its slope is the mean number of rounds of a best strategy.
"""

import sys

import polars as pl

from ssclass import pipeline

STEP = 1e-6


def optima(instances: pl.DataFrame) -> pl.Series:
    """Returns the cost of `opt` on each instance."""
    return pipeline.evaluate(instances, strategies="opt", baseline="opt")["exact_cost"]


if __name__ == "__main__":
    per_cell = int(sys.argv[2]) if len(sys.argv) > 2 else 20
    scan = pipeline.scan_instances(sys.argv[1])
    instances = scan.filter(pl.col("instance") < per_cell, pl.col("setup") > 0).collect()
    dearer = instances.with_columns(pl.col("setup") + STEP)
    counted = instances.select(
        n=pl.col("costs").list.len(),
        setup=pl.col("cell").str.extract("setup=(.*)"),
        rounds=(optima(dearer) - optima(instances)) / STEP,
    )
    for keys in ["setup"], ["n"]:
        means = counted.group_by(keys).agg(pl.mean("rounds"), most=pl.max("rounds"))
        print(means.sort(keys).write_csv(float_precision=2))
