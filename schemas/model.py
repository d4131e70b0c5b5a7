"""The base of everything that users write: pydantic, with errors in plain words."""

import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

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
                raise InputError(_explain(type(self), error)) from None


def _explain(model: type[Model], failure: ValidationError) -> str:
    # A misspelt key also makes the real one missing; the misspelling is the cause.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"]).lstrip(".")
    key, value = str(error["loc"][0]) if place else "", None
    if error["type"] == "extra_forbidden":
        if advice := model._misplaced.get(place):
            return advice
        message, key = unknown("key", place, model._examples or model.model_fields), ""
        key = nearest(place, model.model_fields) or key
    elif error["type"] == "missing":
        message = f"{place} is missing; add it"
    else:
        if error["type"] == "value_error":
            message = str(error["ctx"]["error"])
        elif error["type"] == "too_short":
            message = "the list is empty; give at least one value"
        else:
            wanted = error["msg"].replace("Input should", "it must").replace("valid tuple", "list")
            message = f"found {quote(error['input'])}, but {wanted[0].lower()}{wanted[1:]}"
        if error["type"] == "literal_error":
            value = nearest(str(error["input"]), re.findall(r"'(.*?)'", error["msg"]), 0.3)
        message = f"{place}: {message}" if place else message
    if example := f'"{value}"' if value else model._examples.get(key):
        return with_example(message, f"{key} = {example}")
    return message
