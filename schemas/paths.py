"""Where a path that a user typed leads."""

import os
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from ssclass.schemas.errors import InputError, quote

Place: TypeAlias = str | PathLike[str]

# While a private Ray starts, HOME is Ray's own and this variable holds the user's.
REAL_HOME = "SSCLASS_REAL_HOME"


def expanded(place: Place) -> Path:
    """With a leading ~ as the home folder."""
    if not isinstance(place, str | PathLike) or "\0" in os.fspath(place):
        raise InputError(f"{quote(place)} is not a path")
    first, *rest = Path(place).parts or ("",)
    if first == "~" and (home := os.environ.get(REAL_HOME)):
        return Path(home, *rest)
    return Path(os.path.expanduser(place))  # noqa: PTH111  Path's own fails on an unknown ~name
