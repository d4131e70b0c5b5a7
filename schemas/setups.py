"""The set-up cost of a round, as users write it: a number, or so much for each of the n tests."""

import re
from fractions import Fraction
from typing import NamedTuple

from ssclass.schemas.errors import quote
from ssclass.schemas.numbers import cost, exact, plain

NO_SETUP = "0"

_PER_TEST = re.compile(r"(?i)\s*per[-_ ]test\s*\((.*)\)\s*")


class Setup(NamedTuple):
    """A set-up cost, which may depend on the number of tests."""

    amount: Fraction
    is_per_test: bool

    @classmethod
    def read(cls, value: object) -> "Setup":
        """Reads a number or a text like "per-test(0.5)", and raises `ValueError` for all else."""
        match = _PER_TEST.fullmatch(value) if isinstance(value, str) else None
        try:
            amount = exact(match[1] if match else value)
        except ValueError:
            raise ValueError(
                f"{quote(value)} is not a set-up cost; write a number like 2.5, or per-test(0.5) "
                "for half the number of tests"
            ) from None
        if amount < 0:
            raise ValueError(f"{quote(value)} is negative; a set-up cost must be 0 or more")
        return cls(cost(amount), is_per_test=bool(match) and amount > 0)

    def at(self, n: int) -> Fraction:
        """Returns the cost for an instance of n tests."""
        return self.amount * n if self.is_per_test else self.amount

    def __str__(self) -> str:
        """Returns the one spelling that labels and results use."""
        number = str(plain(self.amount))
        return f"per-test({number})" if self.is_per_test else number
