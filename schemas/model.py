"""The base of everything that users write: pydantic, with errors in plain words."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from ssclass.schemas.errors import InputError, nearest, quote, unknown, with_example


def _not_boolean(value: object) -> object:
    if type(value).__name__ == "bool":  # NumPy's too
        raise ValueError(f"{value} is not a number; write a whole number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]


class Model(BaseModel):
    """An immutable record whose constructor raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    _examples: ClassVar[dict[str, str]] = {}  # a value that would work, by key
    _misplaced: ClassVar[dict[str, str]] = {}  # the advice for a key that belongs elsewhere

    if not TYPE_CHECKING:  # so that type checkers keep seeing the fields as the arguments

        def __init__(self, /, **data: Any) -> None:
            try:
                super().__init__(**data)
            except ValidationError as error:
                raise InputError(self._explain(error)) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Returns a copy. With new values it is checked again, and keeps no cached ones."""
        copy = super().model_copy(deep=deep)
        if not update:
            return copy
        fields = {key: getattr(copy, key) for key in type(self).model_fields}
        return type(self)(**fields | dict(update))

    @classmethod
    def _explain(cls, failure: ValidationError) -> str:
        """Words one of pydantic's errors, with a line that would work if one is known."""
        errors = failure.errors()
        # A misspelt key also makes the real one missing; the misspelling is the cause.
        for error in errors:
            if error["type"] == "extra_forbidden":
                return cls._explain_unknown_key(_place(error))
        error = errors[0]
        message = _message(error)
        if not _place(error):
            return message
        key = str(error["loc"][0])
        if error["type"] == "literal_error":
            choices = re.findall(r"'(.*?)'", error["msg"])
            guess = nearest(str(error["input"]), choices, cutoff=0.3)
            if guess:
                return with_example(message, f'{key} = "{guess}"')
        return cls._with_example_of(key, message)

    @classmethod
    def _explain_unknown_key(cls, key: str) -> str:
        if key in cls._misplaced:
            return cls._misplaced[key]
        choices = list(cls._examples) if cls._examples else list(cls.model_fields)
        guess = nearest(key, cls.model_fields)
        return cls._with_example_of(guess, unknown("key", key, choices))

    @classmethod
    def _with_example_of(cls, key: str | None, message: str) -> str:
        if key not in cls._examples:
            return message
        return with_example(message, f"{key} = {cls._examples[key]}")


def _place(error: Mapping[str, Any]) -> str:
    """Spells where an error is, like given[0].costs. It is empty for the record as a whole."""
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"]]
    return "".join(steps).lstrip(".")


def _message(error: Mapping[str, Any]) -> str:
    place = _place(error)
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "too_short":
        problem = "the list is empty; give at least one value"
    else:
        wanted = error["msg"].replace("Input should", "it must").replace("valid tuple", "list")
        problem = f"found {quote(error['input'])}, but {wanted[0].lower()}{wanted[1:]}"
    return f"{place}: {problem}" if place else problem
