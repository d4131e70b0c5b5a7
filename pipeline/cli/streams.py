"""Standard output and error, which a reader such as `head` may close at any time."""

import errno
import io
import os
import sys
from typing import Any

from ssclass.schemas.errors import RunError


class _Forgiving(io.FileIO):
    """Without a reader the work goes on, and the exit status is still that of the work."""

    is_lost = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.is_lost else super().write(data)
        except OSError as error:
            self.is_lost = True
            if self.fileno() == 1 and error.errno not in (errno.EPIPE, errno.EIO):
                raise RunError(f"cannot write the output: {error.strerror}") from None
            return len(data)


def outlast_readers() -> None:
    for number, name, errors in (1, "stdout", "replace"), (2, "stderr", "backslashreplace"):
        old = getattr(sys, name)
        raw = _Forgiving(number, "w", closefd=False) if old else _Forgiving(os.devnull, "w")
        encoding = old and old.encoding
        new = io.TextIOWrapper(io.BufferedWriter(raw), encoding, errors, line_buffering=True)
        setattr(sys, name, new)
