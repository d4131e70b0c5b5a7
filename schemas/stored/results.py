"""The tables: results with a row for each instance and strategy, instances, and summaries."""

import pyarrow as pa

from ssclass.schemas.study import Study, has_levels, has_setup, has_weights


def column(name: str, kind: pa.DataType, about: str) -> pa.Field:
    """Returns a column with its description."""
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
        column("weights", pa.string(), "The family that the weights were drawn from"),
        column("family", pa.string(), "The user's own family, or the label of given instances"),
        column("setup", pa.string(), "The cost of a round of tests, as the study gives it"),
        column("levels", pa.string(), "The family that the tests' levels were drawn from"),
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
FALLBACK = "lower-bound"  # the baseline of an instance on which opt passes its budget
WITH_A_BUDGET = ("opt", "opt-verify")
NUMBERS = ("mc_cost", "mc_stderr", "exact_cost", "baseline_cost", "ratio")
VARYING = ["instance", "strategy", "baseline", *NUMBERS]  # the columns that a cell does not fix

INSTANCES = pa.schema(
    [
        RESULTS.field("cell"),
        RESULTS.field("instance"),
        column("costs", pa.list_(pa.float64()), "The cost of each test"),
        column("probs", pa.list_(pa.float64()), "The probability that each test comes out 1"),
        column("cuts", pa.list_(pa.int64()), "The lowest score of every class but the first"),
    ]
)

WEIGHTED_INSTANCES = INSTANCES.set(
    4, INSTANCES.field("cuts").with_type(pa.list_(pa.float64()))
).append(
    column("weights", pa.list_(pa.float64()), "What each test adds to the score if it comes out 1")
)
SETUP = column("setup", pa.float64(), "What a round of tests costs, beside the tests in it")
_BY_TEST = pa.list_(pa.list_(pa.float64()))
CHANCES = column("chances", _BY_TEST, "With levels, the chances of each test's, in place of probs")
LEVELS = column("levels", _BY_TEST, "The points of those levels")


def instances_schema(study: Study) -> pa.Schema:
    """Returns the columns that a study's instances need."""
    schema = WEIGHTED_INSTANCES if has_weights(study) else INSTANCES
    if has_levels(study):
        schema = schema.append(CHANCES).append(LEVELS)
    return schema.append(SETUP) if has_setup(study) else schema


HISTOGRAM_EDGES = (1, 1.01, 1.02, 1.05, 1.1, 1.2, 1.5, 2, 3)
SUMMARY = pa.schema(
    [
        RESULTS.field("strategy"),
        RESULTS.field("baseline"),
        column("count", pa.int64(), "The number of instances"),
        column("mean", pa.float64(), "The mean ratio"),
        column("mean_low", pa.float64(), "The lower end of the mean's 95% confidence interval"),
        column("mean_high", pa.float64(), "Its upper end"),
        column("min", pa.float64(), "The least ratio"),
        column("median", pa.float64(), "The median ratio, to five digits"),
        column("p90", pa.float64(), "The 90% quantile, to five digits"),
        column("p99", pa.float64(), "The 99% quantile, to five digits"),
        column("p999", pa.float64(), "The 99.9% quantile, to five digits"),
        column("max", pa.float64(), "The largest ratio"),
        column("max_cell", pa.string(), "The cell that has it"),
        column("max_instance", pa.int64(), "The instance that has it"),
        column("optimal_share", pa.float64(), "The share of ratios up to 1 + 1e-9, if exact"),
        column("proven", pa.float64(), "The proven bound on the ratio to opt, if there is one"),
        column("estimate", pa.bool_(), "Whether some ratios are Monte Carlo estimates"),
        column("upper_bound", pa.bool_(), "Whether the baseline is only a lower bound on opt"),
        column("partial", pa.bool_(), "Whether the run is not complete"),
        column(
            "histogram",
            pa.list_(pa.int64()),
            f"Counts of the ratios, to five digits, up to {HISTOGRAM_EDGES}, and above",
        ),
        column(
            "past_budget",
            pa.int64(),
            "Instances on which opt passed its budget. They are against lower-bound instead; as a "
            "strategy, opt has no ratio on them, and they are not in its count",
        ),
        column("min_estimate", pa.bool_(), "Whether the least ratio is a Monte Carlo estimate"),
        column("max_estimate", pa.bool_(), "Whether the largest ratio is one"),
        column(
            "interval_unreliable",
            pa.bool_(),
            "Whether there are too few instances for the tail, so that the interval may cover much "
            "less than 95%",
        ),
    ]
)

COMPARISON = pa.schema(
    [
        RESULTS.field("strategy"),
        column("other", pa.string(), "The strategy that it is compared with"),
        RESULTS.field("baseline"),
        column("count", pa.int64(), "The number of instances that both have"),
        column("mean_difference", pa.float64(), "The mean of its ratio less the other's"),
        column("low", pa.float64(), "The lower end of that mean's 95% confidence interval"),
        column("high", pa.float64(), "Its upper end"),
        column("wins", pa.int64(), "Instances on which it is cheaper by more than a billionth"),
        column("ties", pa.int64(), "Those on which neither is"),
        column("losses", pa.int64(), "Those on which the other is"),
        column("widest_win", pa.float64(), "The lowest difference among the wins"),
        column("widest_win_cell", pa.string(), "The cell that has it"),
        column("widest_win_instance", pa.int64(), "The instance that has it"),
        column("widest_loss", pa.float64(), "The highest difference among the losses"),
        column("widest_loss_cell", pa.string(), "The cell that has it"),
        column("widest_loss_instance", pa.int64(), "The instance that has it"),
        *map(SUMMARY.field, ("estimate", "upper_bound", "partial")),
        column("widest_win_estimate", pa.bool_(), "Whether that win is a Monte Carlo estimate"),
        column("widest_loss_estimate", pa.bool_(), "Whether that loss is one"),
        column("p_value", pa.float64(), "Against the hypothesis that the mean difference is 0"),
        column("test", pa.string(), "The test that gave the p-value"),
        SUMMARY.field("interval_unreliable"),
    ]
)

TIMINGS = pa.schema(
    [
        RESULTS.field("strategy"),
        column(
            "measures",
            pa.string(),
            'What is timed: making an "order", playing one "outcome", or finding the "value" of an '
            "optimum, a bound or a quantity",
        ),
        column("seconds", pa.float64(), "The median time for one instance; null if out of reach"),
        column("seconds_low", pa.float64(), "The lower quartile of the repeats"),
        column("seconds_high", pa.float64(), "Their upper quartile"),
        column("batch", pa.int64(), "The number of instances in each repeat"),
    ]
)

# Row groups never cross a multiple of this many instances, so a reader can gather all the
# strategies of an instance, from whichever files they are in, in bounded memory.
WINDOW = 2**15
