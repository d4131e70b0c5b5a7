"""Brackets each strategy's true mean ratio to `opt`. Usage: python bracket.py runs/scale

The run must have `soft`, which costs at least `opt`, and a lower bound as its baseline.
"""

import sys

import polars as pl

from ssclass import pipeline

rows = pipeline.scan_results(sys.argv[1])
ratio_of_soft = pl.col("ratio").filter(strategy="soft").first().over("cell", "instance")
brackets = (
    rows.with_columns(to_soft=pl.col("ratio") / ratio_of_soft)
    .group_by("strategy", "n")
    .agg(at_least=pl.mean("to_soft"), at_most=pl.mean("ratio"))
    .sort("strategy", "n")
)
print(brackets.collect().write_csv(float_precision=4), end="")
