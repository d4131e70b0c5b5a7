"""The result table: a row for each instance and strategy."""

import pyarrow as pa


def column(name: str, kind: pa.DataType, about: str) -> pa.Field:
    return pa.field(name, kind, metadata={"about": about})


RESULTS = pa.schema(
    [
        column("cell", pa.string(), "The cell's label, made of its parameters"),
        column("instance", pa.int64(), "The instance's index within its cell, from 0"),
        column("n", pa.int32(), "The number of tests"),
        column("classes", pa.int32(), "The number of classes"),
        column("costs", pa.string(), "The family that the costs were drawn from"),
        column("probs", pa.string(), "The family that the probabilities were drawn from"),
        column("cuts", pa.string(), "The family that the cuts were drawn from"),
        column("groups", pa.string(), "How the tests fall into groups of equal ones"),
        column("strategy", pa.string(), "The strategy's name"),
        column("mc_cost", pa.float64(), "The Monte Carlo mean cost; null where not computed"),
        column("mc_stderr", pa.float64(), "The standard error of mc_cost, to six digits"),
        column("exact_cost", pa.float64(), "The expected cost; null where not computed"),
        column("baseline", pa.string(), "The baseline that was used"),
        column("baseline_cost", pa.float64(), "The baseline's exact cost"),
        column(
            "ratio",
            pa.float64(),
            "exact_cost, or mc_cost where that is null, over baseline_cost. 0/0 is 1. Against a "
            "lower bound it only bounds the ratio to the optimum from above",
        ),
    ]
)

# Row groups never cross a multiple of this many instances, so a reader can gather all the
# strategies of an instance, from whichever files they are in, in bounded memory.
WINDOW = 2**15
