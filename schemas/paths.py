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
    """Returns a place as a path, with a leading ~ replaced by the home folder."""
    if not isinstance(place, str | PathLike) or "\0" in os.fspath(place):
        raise InputError(f"{quote(place)} is not a path")
    parts = Path(place).parts
    real_home = os.environ.get(REAL_HOME)
    if real_home and parts and parts[0] == "~":
        return Path(real_home, *parts[1:])
    return Path(os.path.expanduser(place))  # noqa: PTH111  Path's own fails on an unknown ~name
