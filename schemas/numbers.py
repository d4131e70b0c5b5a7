"""Numbers exactly as typed: 0.1 is one tenth, not the nearest double."""

from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from ssclass.schemas.errors import quote
from ssclass.schemas.limits import MAX_COST_EXPONENT, MAX_DIGITS

_LARGEST_COST = Fraction(10**MAX_COST_EXPONENT)
_SMALLEST_COST = 1 / _LARGEST_COST


def exact(value: object) -> Fraction:
    """Reads a decimal or a fraction such as "1/3". A float stands for its shortest decimal."""
    if isinstance(value, Fraction):
        return value
    try:
        parts = [Decimal(part) for part in str(value).split("/", 1)]
    except InvalidOperation:
        raise ValueError(f"{quote(value)} is not a number; write one like 0.25") from None
    numerator = parts[0]
    denominator = parts[1] if len(parts) > 1 else Decimal(1)
    if not numerator.is_finite() or not denominator.is_finite() or denominator == 0:
        raise ValueError(f"{quote(value)} is not a finite number; write one like 0.25")
    for part in parts:
        if len(part.as_tuple().digits) > MAX_DIGITS or abs(part.adjusted()) > MAX_DIGITS:
            raise ValueError(f"{quote(value)} has more than {MAX_DIGITS} digits; round it")
    if len(parts) == 1:  # the usual case, which needs no slow division
        return Fraction(numerator)
    return Fraction(numerator) / Fraction(denominator)


def plain(number: Fraction) -> int | float | str:
    """Returns the simplest JSON value that `exact` reads back as this number."""
    if number.denominator == 1 and abs(number) < 10**15:
        return int(number)
    double = float(number)
    if Fraction(repr(double)) == number:
        return double
    return str(number)


def cost(value: object) -> Fraction:
    """Reads a test's cost exactly, and checks its range."""
    number = exact(value)
    if number < 0:
        raise ValueError(f"{quote(value)} is negative; a cost must be 0 or more")
    if number != 0 and not _SMALLEST_COST <= number <= _LARGEST_COST:
        raise ValueError(
            f"{quote(value)} is out of range; a cost is 0, or from 1e-{MAX_COST_EXPONENT} "
            f"to 1e{MAX_COST_EXPONENT}. Use another unit"
        )
    return number


def probability(value: object) -> Fraction:
    """Reads a probability exactly, and checks its range."""
    number = exact(value)
    if not 0 <= number <= 1:
        raise ValueError(f"{quote(value)} is not a probability; it must be from 0 to 1")
    return number


def score(value: object) -> Fraction:
    """Reads a weight or a cut exactly, and checks its range."""
    number = exact(value)
    if number != 0 and not _SMALLEST_COST <= abs(number) <= _LARGEST_COST:
        raise ValueError(f"{quote(value)} is out of range; use another unit")
    return number


def cut(value: object) -> Fraction | int:
    """Reads a cut, as an int if it is whole."""
    number = score(value)
    return int(number) if number.denominator == 1 else number


Weight = Annotated[Fraction, PlainValidator(score), PlainSerializer(plain)]
Cut = Annotated[int, PlainValidator(cut), PlainSerializer(plain)]  # with weights, also a Fraction
Cost = Annotated[Fraction, PlainValidator(cost), PlainSerializer(plain)]
Probability = Annotated[Fraction, PlainValidator(probability), PlainSerializer(plain)]
