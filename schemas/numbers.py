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
    if not all(part.is_finite() for part in parts) or 0 in parts[1:]:
        raise ValueError(f"{quote(value)} is not a finite number; write one like 0.25")
    if any(max(len(p.as_tuple().digits), abs(p.adjusted())) > MAX_DIGITS for p in parts):
        raise ValueError(f"{quote(value)} has more than {MAX_DIGITS} digits; round it")
    return Fraction(parts[0]) / Fraction(parts[1]) if parts[1:] else Fraction(parts[0])


def plain(number: Fraction) -> int | float | str:
    """The simplest JSON value that `exact` reads back as this number."""
    if number.denominator == 1 and abs(number) < 10**15:
        return int(number)
    return float(number) if Fraction(repr(float(number))) == number else str(number)


def cost(value: object) -> Fraction:
    number = exact(value)
    if number < 0:
        raise ValueError(f"{quote(value)} is negative; a cost must be 0 or more")
    if number and not _SMALLEST_COST <= number <= _LARGEST_COST:
        raise ValueError(
            f"{quote(value)} is out of range; a cost is 0, or from 1e-{MAX_COST_EXPONENT} "
            f"to 1e{MAX_COST_EXPONENT}. Use another unit"
        )
    return number


def probability(value: object) -> Fraction:
    number = exact(value)
    if not 0 <= number <= 1:
        raise ValueError(f"{quote(value)} is not a probability; it must be from 0 to 1")
    return number


def score(value: object) -> Fraction:
    """A weight or a cut."""
    if (number := exact(value)) and not _SMALLEST_COST <= abs(number) <= _LARGEST_COST:
        raise ValueError(f"{quote(value)} is out of range; use another unit")
    return number


def cut(value: object) -> Fraction | int:
    return int(number) if (number := score(value)).denominator == 1 else number


Weight = Annotated[Fraction, PlainValidator(score), PlainSerializer(plain)]
Cut = Annotated[int, PlainValidator(cut), PlainSerializer(plain)]  # with weights, also a Fraction
Cost = Annotated[Fraction, PlainValidator(cost), PlainSerializer(plain)]
Probability = Annotated[Fraction, PlainValidator(probability), PlainSerializer(plain)]
