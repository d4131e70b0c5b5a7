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
from ssclass.schemas.limits import MAX_LEVELS, MAX_WEIGHT
from ssclass.schemas.numbers import exact, plain


@dataclass(frozen=True)
class Family:
    """A way to draw one part of an instance, such as its costs."""

    about: str
    defaults: dict[str, float] = field(default_factory=dict)  # the key "..." allows any number
    rule: str = ""  # the valid parameters, in words
    holds: Callable[..., bool] = lambda *_: True  # whether given parameters keep the rule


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
            "From low to high, with a uniform logarithm",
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
            "From 1 to 100, rising with p, or with 1 - p if weight is negative. At weight 0 it is "
            "uniform",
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
            "Uniform from 0 to width, or from 1 - width to 1, each as likely",
            {"width": 0.05},
            "0 <= width <= 0.5",
            lambda width: 0 <= width <= 0.5,
        ),
        "constant": Family(
            "Every probability is p", {"p": 0.5}, "0 <= p <= 1", lambda p: 0 <= p <= 1
        ),
    },
    "cuts": {
        "random": Family("Random cuts for the given number of classes, every set as likely"),
        "inner": Family("Like random, but with no cut at the highest score"),
        "even": Family("Classes of equal width, or as nearly as possible"),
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
    "levels": {
        "none": Family("Every test has two outcomes"),
        "binomial": Family(
            "That many levels, from 0 up. A test's level is binomial, with its own p from probs",
            {"levels": 4},
            f"a whole number from 3 to {MAX_LEVELS}",
            lambda levels: 3 <= levels <= MAX_LEVELS and levels % 1 == 0,
        ),
        "graded": Family(
            "That many levels, from 0 up. A test goes on to each next one with a chance from probs",
            {"levels": 4},
            f"a whole number from 3 to {MAX_LEVELS}",
            lambda levels: 3 <= levels <= MAX_LEVELS and levels % 1 == 0,
        ),
    },
    "groups": {
        "none": Family("Every test is drawn by itself"),
        "even": Family(
            "That many groups of equal tests, of equal size or as nearly as possible",
            {"groups": 3},
            "a whole number of 1 or more",
            lambda groups: groups >= 1 and groups % 1 == 0,
        ),
    },
}
LIST = "list"  # the family of explicit cuts and group sizes, written like [2, 4]
INNER = "inner"  # the family of random cuts that are below the highest score
OWN = "own"  # stands for what a family of the user's own draws

_KEYS_WITH_LISTS = ("cuts", "groups")
_LIST_TEXT = re.compile(r"\[(-?\d{1,9}(, ?-?\d{1,9})*)?\]")
_FAMILY_TEXT = re.compile(r"(?P<name>[\w-]+)\s*(?:\((?P<values>.*)\))?")


@cache
def parse(key: str, text: str) -> tuple[str, tuple[float, ...]]:
    """Reads a text like "uniform(1, 100)" as a name and parameters. A bare name takes defaults."""
    if key in _KEYS_WITH_LISTS and _LIST_TEXT.fullmatch(text):
        return LIST, _read_list(key, text)
    if text == OWN and key not in ("groups", "levels"):
        return OWN, ()
    match = _FAMILY_TEXT.fullmatch(text.strip())
    name = match["name"].lower().replace("_", "-") if match else text
    if match is None or name not in FAMILIES[key]:
        message = unknown("family", name, FAMILIES[key])
        if key in _KEYS_WITH_LISTS:
            message += ", or a list of whole numbers like [2, 4]"
        raise _error_with_example(key, name, message)
    try:
        return name, _read_parameters(key, name, match["values"], text)
    except ValueError as error:
        raise _error_with_example(key, name, error) from None


def _read_list(key: str, text: str) -> tuple[int, ...]:
    numbers = tuple(map(int, re.findall(r"-?\d+", text)))
    if key == "cuts":
        check_cuts(numbers)
    elif min(numbers, default=0) < 1:
        raise ValueError(f"{quote(text)}: every group needs at least 1 test")
    return numbers


def _read_parameters(key: str, name: str, values: str | None, text: str) -> tuple[float, ...]:
    """Reads and checks the `values` that stand between the brackets of `text`."""
    family = FAMILIES[key][name]
    if values and values.strip():
        parameters = tuple(map(exact, values.split(",")))
    else:
        parameters = tuple(map(exact, family.defaults.values()))
    takes_shares = "..." in family.defaults
    if len(parameters) != len(family.defaults) and not takes_shares:
        raise ValueError(f"{quote(text)} has the wrong number of values; write {usage(key, name)}")
    is_huge = any(abs(parameter) > 1e100 for parameter in parameters)
    if is_huge or not family.holds(*map(float, parameters)):
        raise ValueError(f"{quote(text)} is out of range; {usage(key, name)} needs {family.rule}")
    if takes_shares:  # they stay exact, because a share of n is rounded up to a cut
        return parameters  # type: ignore[return-value]
    return tuple(map(float, parameters))


def _error_with_example(key: str, name: str, message: object) -> ValueError:
    """Makes an error that shows how to write the family whose name is most like this one."""
    guess = nearest(name.partition("(")[0], FAMILIES[key], cutoff=0)
    assert guess is not None  # without a cutoff, some family is the nearest
    return ValueError(with_example(message, f'{key} = "{canonical(key, guess)}"'))


def usage(key: str, name: str) -> str:
    """Spells a family with the names of its parameters, like "uniform(low, high)"."""
    parameters = FAMILIES[key][name].defaults
    return f"{name}({', '.join(parameters)})" if parameters else name


def canonical(key: str, value: object) -> str:
    """Returns the one spelling of a family that labels, results and random streams use."""
    if callable(value):
        raise ValueError(
            with_example(
                "a function cannot go here; give it under the key family", 'family = "mine.py:draw"'
            )
        )
    if isinstance(value, tuple):
        value = list(value)
    name, parameters = parse(key, str(value))
    numbers = [plain(number) if isinstance(number, Fraction) else number for number in parameters]
    listed = ", ".join(str(number).removesuffix(".0") for number in numbers)
    if name == LIST:
        return f"[{listed}]"
    return f"{name}({listed})" if parameters else name


def fixed_cuts(cuts: str, n: int) -> tuple[int, ...] | None:
    """Returns the cuts of a family that settles the number of classes by itself, or else None."""
    name, parameters = parse("cuts", cuts)
    if name == LIST:
        return tuple(map(int, parameters))
    if name == "fractions":
        return tuple(sorted({math.ceil(share * n) for share in parameters}))
    by_name = {"majority": (n // 2 + 1,), "and": (n,), "or": (1,), "unanimous": (1, n)}
    return by_name.get(name)


def spread_cuts(cuts: str, n: int, classes: int) -> tuple[int, ...]:
    """Returns the cuts of any family but the random ones, where the highest score is n."""
    if cuts == "even":
        # Cut j is j (n + 1) / classes, rounded up.
        return tuple((j * (n + 1) + classes - 1) // classes for j in range(1, classes))
    fixed = fixed_cuts(cuts, n)
    return () if fixed is None else fixed


def weight_range(weights: str) -> tuple[int, float, int]:
    """Returns the least, a typical and the largest weight. For a user's family it is a guess."""
    match parse("weights", weights):
        case "integer", (low, high):
            return int(low), (low + high) / 2, int(high)
        case "pareto", (shape, high):
            if shape >= 2:
                typical = 3.0
            elif shape >= 1:
                typical = 8.0
            else:
                typical = high / 4
            return 1, min(high, typical), int(high)
        case "own", ():
            return 1, 5.0, MAX_WEIGHT
    return 1, 1.0, 1


def given_levels(count: int) -> str:
    """Returns what stands for the family where given tests have so many levels, or 0 for none."""
    return f"given({count})" if count else "none"


def level_count(levels: str) -> int:
    """Returns how many outcomes the tests of a family of levels have."""
    return 2 if levels == "none" else int(levels.partition("(")[2].removesuffix(")"))


def group_sizes(groups: str, n: int) -> tuple[int, ...] | None:
    """Returns the sizes of the groups that n tests split into, or None if they cannot."""
    name, parameters = parse("groups", groups)
    if name == LIST:
        return tuple(map(int, parameters)) if sum(parameters) == n else None
    count = int(parameters[0]) if parameters else n
    if count > n:
        return None
    size, left_over = divmod(n, count)
    return (size + 1,) * left_over + (size,) * (count - left_over)
