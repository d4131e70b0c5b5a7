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

    format: int = 1  # the lowest that serves, so that an older ssclass can read the file
    strategy: str
    against: str
    ratio: Annotated[Fraction, PlainValidator(exact), PlainSerializer(plain)] | None
    code: dict[str, str] | None = None
    checksum: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _weights_need_format_2(cls, data: Any) -> Any:
        """Raises the default format if there are weights, which an older ssclass would ignore."""
        if isinstance(data, dict) and data.get("weights") is not None:
            return {"format": 2} | data
        return data

    @property
    def expected_checksum(self) -> str:
        """What `checksum` is if the instance and the two strategies are unaltered."""
        parts = [self.strategy, self.against, str(list(self.cuts))]
        parts += [f"{cost},{prob}" for cost, prob in self.tests]
        if self.weights:
            parts += [str(weight) for weight in points(self)]
            parts.append(str(scale_of(self).unit))
        return digest(" ".join(parts), 16)
