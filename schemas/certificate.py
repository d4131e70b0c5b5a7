"""A certificate: an instance, with a claim about a ratio on it."""

from fractions import Fraction
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, model_validator

from ssclass.schemas.instance import Instance, points, scale_of
from ssclass.schemas.manifest import Versioned, digest
from ssclass.schemas.numbers import exact, plain


class Certificate(Instance, Versioned):
    """Claims that `strategy` costs at least `ratio` times as much as `against`.

    A `ratio` of None claims an infinite one. `code` holds the hash of each of the user's own
    strategies, and `checksum` shows whether the instance has been altered.
    """

    model_config = Instance.model_config

    format: int = 1  # what needs no more stays readable by every ssclass
    strategy: str
    against: str
    ratio: Annotated[Fraction, PlainValidator(exact), PlainSerializer(plain)] | None
    code: dict[str, str] | None = None
    checksum: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _weights_need_format_2(cls, data: Any) -> Any:
        """An older ssclass would ignore them."""
        has_weights = isinstance(data, dict) and data.get("weights") is not None
        return {"format": 2} | data if has_weights else data

    @property
    def expected_checksum(self) -> str:
        tests = " ".join(f"{c},{p}" for c, p in self.tests)
        if self.weights:
            tests += " " + " ".join(map(str, points(self)))
            tests += f" {scale_of(self).unit}"
        return digest(f"{self.strategy} {self.against} {list(self.cuts)} {tests}", 16)
