"""What a run with keep = "summary" stores in place of rows: aggregates that merge exactly."""

import pyarrow as pa

from ssclass.schemas.stored.results import NUMBERS, RESULTS, column

PART = 2**17  # a tally never crosses a multiple of this many instances
WORST = 32  # rows for each strategy

_TEXT = pa.string()
_WHOLE = pa.int64()
_REAL = pa.float64()
_SUMS = [("total", _TEXT), ("squares", _TEXT)]  # whole numbers of any size, in units of 2^-70
_RATIOS = pa.struct(
    [
        *[(name, _TEXT) for name in ("baseline", "strategy")],
        *[(name, _WHOLE) for name in ("count", "unsolved", "optimal")],
        ("estimate", pa.bool_()),
        ("min", _REAL),
        *_SUMS,
        ("counts", pa.list_(_WHOLE)),  # of the ratios that round to 1.0000, 1.0001 and so on
        ("other_points", pa.list_(_REAL)),  # below 1 or above 10
        ("other_counts", pa.list_(_WHOLE)),
        ("errors", pa.list_(_WHOLE)),  # of Monte Carlo: by bin, then covered, then constant
        ("worst", pa.list_(pa.struct([("instance", _WHOLE), *[(n, _REAL) for n in NUMBERS]]))),
    ]
)
_PAIRS = pa.struct(
    [
        *[(name, _TEXT) for name in ("baseline", "strategy", "other")],
        *[(name, _WHOLE) for name in ("count", "wins", "losses")],
        *_SUMS,
        *[(f"widest_{side}", _REAL) for side in ("win", "loss")],  # minus its size
        *[(f"widest_{side}_instance", _WHOLE) for side in ("win", "loss")],
    ]
)
TALLIES = pa.schema(
    [
        RESULTS.field("cell"),
        column("start", _WHOLE, "The first instance that is tallied here"),
        column("stop", _WHOLE, "One more than the last"),
        column("ratios", pa.list_(_RATIOS), "Each strategy's distribution and worst rows"),
        column("pairs", pa.list_(_PAIRS), "Each two strategies, on the same instances"),
    ]
)
