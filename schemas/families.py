"""The families that instances are drawn from: their names, parameters and valid ranges."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from itertools import pairwise

from ssclass.schemas.errors import nearest, quote, unknown, with_example
from ssclass.schemas.instance import check_cuts
from ssclass.schemas.limits import MAX_WEIGHT
from ssclass.schemas.numbers import exact, plain


@dataclass(frozen=True)
class Family:
    about: str
    defaults: dict[str, float] = field(default_factory=dict)
    rule: str = ""
    holds: Callable[..., bool] = lambda *_: True


FAMILIES: dict[str, dict[str, Family]] = {
    "costs": {
        "unit": Family("Every cost is 1"),
        "uniform": Family(
            "Uniform from low to high",
            {"low": 1, "high": 100},
            "0 <= low <= high, and 1e-50 <= high <= 1e50",
            lambda low, high: 0 <= low <= high and 1e-50 <= high <= 1e50,
        ),
        "integer": Family(
            "A whole number from low to high, each as likely",
            {"low": 1, "high": 10},
            "whole numbers with 0 <= low <= high <= 1e6",
            lambda low, high: 0 <= low <= high <= 1e6 and low % 1 == high % 1 == 0,
        ),
        "log-uniform": Family(
            "The logarithm is uniform",
            {"low": 1, "high": 1000},
            "1e-50 <= low <= high <= 1e50",
            lambda low, high: 1e-50 <= low <= high <= 1e50,
        ),
        "pareto": Family(
            "Heavy-tailed: P(cost > x) = x^-shape for x >= 1",
            {"shape": 1.5},
            "0.2 <= shape <= 1000",
            lambda shape: 0.2 <= shape <= 1000,
        ),
        "exponential": Family(
            "The exponential distribution",
            {"mean": 1},
            "1e-50 <= mean <= 1e50",
            lambda mean: 1e-50 <= mean <= 1e50,
        ),
        "lognormal": Family(
            "The logarithm is normal, with mean mu and standard deviation sigma",
            {"mu": 0, "sigma": 1},
            "-100 <= mu <= 100, and 0 <= sigma <= 10",
            lambda mu, sigma: abs(mu) <= 100 and 0 <= sigma <= 10,
        ),
        "correlated": Family(
            "1 + 99 (weight p + (1 - weight) u), u uniform; a negative weight follows 1 - p",
            {"weight": 0.8},
            "-1 <= weight <= 1",
            lambda weight: -1 <= weight <= 1,
        ),
    },
    "probs": {
        "uniform": Family(
            "Uniform from low to high",
            {"low": 0, "high": 1},
            "0 <= low <= high <= 1",
            lambda low, high: 0 <= low <= high <= 1,
        ),
        "beta": Family(
            "The beta distribution",
            {"a": 0.5, "b": 0.5},
            "a and b from 0.01 to 10000",
            lambda a, b: min(a, b) >= 0.01 and max(a, b) <= 10_000,
        ),
        "extreme": Family(
            "Uniform within width of 0 or of 1, each as likely",
            {"width": 0.05},
            "0 <= width <= 0.5",
            lambda width: 0 <= width <= 0.5,
        ),
        "constant": Family(
            "Every probability is p", {"p": 0.5}, "0 <= p <= 1", lambda p: 0 <= p <= 1
        ),
    },
    "cuts": {
        "random": Family("Any set of classes - 1 cuts, each as likely"),
        "even": Family("Classes as equally wide as they can be"),
        "fractions": Family(
            "A cut at each of these shares of n, or of the total weight, rounded up",
            {"share": 0.25, "...": 0.75},
            "rising shares above 0 and up to 1",
            lambda *shares: shares[-1] <= 1 and all(a < b for a, b in pairwise((0, *shares))),
        ),
        "majority": Family("One cut, at more than half of the highest score"),
        "and": Family("One cut, at the highest score"),
        "or": Family("One cut, at 1"),
        "unanimous": Family("Cuts at 1 and the highest score: all zeros, all ones, or mixed"),
    },
    "weights": {
        "unit": Family("Every test counts 1"),
        "integer": Family(
            "A whole number from low to high, each as likely",
            {"low": 1, "high": 10},
            "whole numbers with 1 <= low <= high",
            lambda low, high: 1 <= low <= high and low % 1 == high % 1 == 0,
        ),
        "pareto": Family(
            "Heavy-tailed: P(weight >= k) = k^-shape for whole k up to high",
            {"shape": 1, "high": 100},
            "0.2 <= shape <= 1000, and a whole high of 1 or more",
            lambda shape, high: 0.2 <= shape <= 1000 and high >= 1 and high % 1 == 0,
        ),
    },
    "groups": {
        "none": Family("Every test is drawn by itself"),
        "even": Family(
            "That many groups of equal tests, as equally large as they can be",
            {"groups": 3},
            "a whole number of 1 or more",
            lambda groups: groups >= 1 and groups % 1 == 0,
        ),
    },
}
LIST = "list"  # the family of explicit cuts and group sizes, written like [2, 4]
OWN = "own"  # stands for what a family of the user's own draws


@cache
def parse(key: str, text: str) -> tuple[str, tuple[float, ...]]:
    """The name and parameters in a text like "uniform(1, 100)". A bare name takes the defaults."""
    if key in ("cuts", "groups") and re.fullmatch(r"\[(-?\d{1,9}(, ?-?\d{1,9})*)?\]", text):
        numbers = tuple(map(int, re.findall(r"-?\d+", text)))
        if key == "cuts":
            check_cuts(numbers)
        elif min(numbers, default=0) < 1:
            raise ValueError(f"{quote(text)}: every group needs at least 1 test")
        return LIST, numbers
    if text == OWN and key != "groups":
        return OWN, ()
    match = re.fullmatch(r"([\w-]+)\s*(?:\((.*)\))?", text.strip())
    name = match[1].lower().replace("_", "-") if match else text

    def error(message: object) -> ValueError:
        near = nearest(name.partition("(")[0], FAMILIES[key], 0) or next(iter(FAMILIES[key]))
        return ValueError(with_example(message, f'{key} = "{canonical(key, near)}"'))

    if match is None or name not in FAMILIES[key]:
        lists = ", or a list of whole numbers like [2, 4]" if key in ("cuts", "groups") else ""
        raise error(unknown("family", name, FAMILIES[key]) + lists)
    family, is_exact = FAMILIES[key][name], "..." in FAMILIES[key][name].defaults
    try:
        typed = match[2].split(",") if (match[2] or "").strip() else family.defaults.values()
        parameters = [*map(exact, typed)]
    except ValueError as problem:
        raise error(problem) from None
    if len(parameters) != len(family.defaults) and not is_exact:
        raise error(f"{quote(text)} has the wrong number of values; write {usage(key, name)}")
    if any(abs(p) > 1e100 for p in parameters) or not family.holds(*map(float, parameters)):
        raise error(f"{quote(text)} is out of range; {usage(key, name)} needs {family.rule}")
    return name, tuple(parameters if is_exact else map(float, parameters))  # type: ignore[arg-type]


def usage(key: str, name: str) -> str:
    parameters = FAMILIES[key][name].defaults
    return f"{name}({', '.join(parameters)})" if parameters else name


def canonical(key: str, value: object) -> str:
    """The one spelling of a family that labels, results and random streams use."""
    if callable(value):
        raise ValueError(with_example("a function belongs under family", 'family = "mine.py:draw"'))
    name, parameters = parse(key, str(list(value) if isinstance(value, tuple) else value))
    numbers = (plain(each) if isinstance(each, Fraction) else each for each in parameters)
    listed = ", ".join(str(number).removesuffix(".0") for number in numbers)
    if name == LIST:
        return f"[{listed}]"
    return f"{name}({listed})" if parameters else name


def fixed_cuts(cuts: str, n: int) -> tuple[int, ...] | None:
    """The cuts of a family that settles the number of classes by itself, else None."""
    name, parameters = parse("cuts", cuts)
    if name == LIST:
        return tuple(map(int, parameters))
    if name == "fractions":
        return tuple(sorted({math.ceil(share * n) for share in parameters}))
    return {"majority": (n // 2 + 1,), "and": (n,), "or": (1,), "unanimous": (1, n)}.get(name)


def spread_cuts(cuts: str, n: int, classes: int) -> tuple[int, ...]:
    """Of any family but the random one, where the highest score is n."""
    even = tuple(-(-j * (n + 1) // classes) for j in range(1, classes))
    return even if cuts == "even" else fixed_cuts(cuts, n) or ()


def weight_range(weights: str) -> tuple[int, float, int]:
    """The least, a typical and the largest weight of a test. Of the user's own, only a guess."""
    match parse("weights", weights):
        case "integer", (low, high):
            return int(low), (low + high) / 2, int(high)
        case "pareto", (shape, high):
            return 1, min(high, 3.0 if shape >= 2 else 8.0 if shape >= 1 else high / 4), int(high)
        case "own", ():
            return 1, 5.0, MAX_WEIGHT
    return 1, 1.0, 1


def group_sizes(groups: str, n: int) -> tuple[int, ...] | None:
    """How n tests split into groups, or None if they cannot."""
    name, parameters = parse("groups", groups)
    if name == LIST:
        return tuple(map(int, parameters)) if sum(parameters) == n else None
    count = int(parameters[0]) if parameters else n
    return tuple(n // count + (g < n % count) for g in range(count)) if count <= n else None
