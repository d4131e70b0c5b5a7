"""The base of everything that users write: pydantic, with errors in plain words."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from ssclass.schemas.errors import InputError, quote, unknown


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{value} is not a number; write a whole number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]


class Model(BaseModel):
    """An immutable record whose constructor raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    if not TYPE_CHECKING:  # so that type checkers keep seeing the fields as the arguments

        def __init__(self, /, **data: Any) -> None:
            try:
                super().__init__(**data)
            except ValidationError as error:
                raise InputError(_explain(type(self), error)) from None


def _explain(model: type[BaseModel], failure: ValidationError) -> str:
    # A misspelt key also makes the real one missing; the misspelling is the cause.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"]).lstrip(".")
    if error["type"] == "extra_forbidden":
        return unknown("key", place, model.model_fields)
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "too_short":
        message = "the list is empty; give at least one value"
    else:
        wanted = error["msg"].replace("Input should", "it must").replace("valid tuple", "list")
        message = f"found {quote(error['input'])}, but {wanted[0].lower()}{wanted[1:]}"
    return f"{place}: {message}" if place else message
