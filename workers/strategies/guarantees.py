"""What is proven about each strategy. The proofs of the constants are in docs/mathematics.

A guarantee is knowledge about a strategy, and no part of its numbers. So it can be tightened at any
time, for old runs too, with no new version of the algorithms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal


@dataclass(frozen=True)
class Guarantee:
    """A proven bound on a strategy's ratio.

    A bound against `opt-verify` holds against `opt` too, since `opt` is never the cheaper one.
    """

    text: str
    value: Callable[[int, int], float | None]  # rises with the highest score and the classes
    against: Literal["opt", "opt-verify"] = "opt"
    earlier: str | None = None  # the weaker bound that was known before, and whose it is
    in_rounds: "Guarantee | None" = None  # what still holds with a set-up cost


def _constant(text: str, bound: float, earlier: str | None = None) -> Guarantee:
    return Guarantee(text, lambda n, classes: bound, against="opt-verify", earlier=earlier)


def _by_the_clock(text: str, weight: float, earlier: str | None = None) -> Guarantee:
    """Returns the bounds of a round robin whose weights add up to this, also in rounds."""
    bound = math.ceil(1e6 * (weight + 1 + math.sqrt(weight * weight + 1)) / 2) / 1e6
    in_rounds = Guarantee(str(bound), lambda n, classes: bound)
    return replace(_constant(text, weight, earlier), in_rounds=in_rounds)


def _greedy_bound(n: int, classes: int) -> float:
    """Returns 1 + ln Q for the largest Q that any cuts give.

    It is rounded up, so that every processor agrees on it.
    """
    middle_cuts = range(max(n // 2 - classes, 1), min(n // 2 + classes, n) + 1)
    products = sorted((cut * (n + 1 - cut) for cut in middle_cuts), reverse=True)
    largest = max(sum(products[: classes - 1]), 1)
    return math.ceil(1e4 * (1 + math.log(largest))) / 1e4


RR2 = _by_the_clock("2", 2, earlier="6, the paper's")
RR3 = _by_the_clock("3", 3, earlier="6, the paper's")
RR3_WEIGHTED = _by_the_clock("2 + sqrt 2", 2 + math.sqrt(2), earlier="3 + 2 sqrt 2")
NO_WORSE_THAN_RR2 = replace(RR2, earlier="3 + 2 sqrt 2")
VERIFY = _constant("2", 2)
VERIFY_RR2 = _constant("2", 2, earlier="5, the paper's")
OPT = _constant("1.6404", 1.6404, earlier="6, the paper's")  # (9 + sqrt 17) / 8, rounded up
THRESHOLDS = Guarantee(
    "min(classes - 1, 2)", lambda n, classes: 1 if classes <= 2 else 2, earlier="classes - 1"
)
GREEDY = Guarantee("1 + ln Q", _greedy_bound)
DUAL_GREEDY = Guarantee("3 with one cut", lambda n, classes: 3 if classes <= 2 else None)
TWO_COVERS = _constant("14", 14)
ANY_ROUND_ROBIN = "(p0 + p1 + pc) / min(p0, p1)"


def round_robin(p0: Fraction, p1: Fraction, pc: Fraction) -> Guarantee | None:
    """Returns the bound for these weights of P0, P1 and Pc. The proof needs both P0 and P1."""
    if p0 == 0 or p1 == 0:
        return None
    if p0 == p1 and pc == 0:
        return RR2
    if p0 == p1 == pc:
        return RR3
    bound = (p0 + p1 + pc) / min(p0, p1)
    return _by_the_clock(str(bound), float(bound))
