"""A certificate: an instance, with a claim about a ratio on it."""

from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from ssclass.schemas.instance import Instance, outcomes, points, scale_of
from ssclass.schemas.model import Whole
from ssclass.schemas.numbers import exact, plain
from ssclass.schemas.stored.manifest import Versioned, digest


class Certificate(Instance, Versioned):
    """An instance, with the claim that one strategy costs so many times as much as another.

    Attributes:
        format: The version of the file's format.
        strategy: The name of the dearer side.
        against: The name of the other side.
        ratio: The least that the first cost is, over the second. None claims an infinite ratio.
        in_class: A class, counted from 0, if both costs count only the outcomes of that class.
            Otherwise it is None.
        code: The hash of each side that is a user's function, or None.
        checksum: A hash that shows whether the instance has been altered, or None.
    """

    model_config = Instance.model_config

    format: int = 1  # the lowest that serves, so that an older ssclass can read the file
    strategy: str
    against: str
    ratio: Annotated[Fraction, PlainValidator(exact), PlainSerializer(plain)] | None
    in_class: Whole | None = Field(default=None, ge=0, exclude_if=lambda j: j is None)
    code: dict[str, str] | None = None
    checksum: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _lowest_format(cls, data: Any) -> Any:
        """Raises the default format if there is a key that an older ssclass would ignore."""
        if isinstance(data, dict) and data.get("chances") is not None:
            return {"format": 4} | data
        if isinstance(data, dict) and (data.get("in_class") is not None or data.get("setup")):
            return {"format": 3} | data
        if isinstance(data, dict) and data.get("weights") is not None:
            return {"format": 2} | data
        return data

    @model_validator(mode="after")
    def _has_its_class(self) -> Self:
        if self.in_class is not None and self.in_class >= self.classes:
            raise ValueError(
                f"in_class is {self.in_class}, but the classes go from 0 to {self.classes - 1}"
            )
        return self

    @property
    def expected_checksum(self) -> str:
        """What `checksum` is if the instance and the two strategies are unaltered."""
        parts = [self.strategy, self.against, str(list(self.cuts))]
        parts += [f"{cost},{prob}" for cost, prob in self.tests]
        if self.weights:
            parts += [str(weight) for weight in points(self)]
            parts.append(str(scale_of(self).unit))
        if self.levels:
            parts += [f"{gain}:{chance}" for own in outcomes(self) for gain, chance in own]
            parts += [str(points(self)), str(scale_of(self).unit), str(scale_of(self).lowest)]
        if self.setup:
            parts.append(f"setup {self.setup}")
        if self.in_class is not None:
            parts.append(f"class {self.in_class}")
        return digest(" ".join(parts), 16)
