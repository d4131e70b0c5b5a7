"""Standard output and error, which a reader such as `head` may close at any time."""

import errno
import io
import os
import sys
from typing import Any, TextIO

from ssclass.schemas.errors import RunError

_STDOUT = 1
_STDERR = 2


class _Forgiving(io.FileIO):
    """A stream that drops its output once its reader is gone.

    So the work goes on, and the exit status is still that of the work.
    """

    is_lost = False

    def write(self, data: Any) -> int:
        if self.is_lost:
            return len(data)
        try:
            return super().write(data)
        except OSError as error:
            self.is_lost = True
            is_reader_gone = error.errno in (errno.EPIPE, errno.EIO)
            if self.fileno() == _STDOUT and not is_reader_gone:
                raise RunError(f"cannot write the output: {error.strerror}") from None
            return len(data)


def _forgiving(stream: TextIO | None, descriptor: int, errors: str) -> TextIO:
    if stream is None:  # it was closed before the program began
        raw = _Forgiving(os.devnull, "w")
        encoding = None
    elif os.name == "nt" and stream.isatty():
        return stream  # a console there takes Unicode only through Python's own layer
    else:
        raw = _Forgiving(descriptor, "w", closefd=False)
        encoding = stream.encoding
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, errors, line_buffering=True)


def outlast_readers() -> None:
    """Replaces standard output and error by streams that do not fail when their reader leaves."""
    sys.stdout = _forgiving(sys.stdout, _STDOUT, errors="replace")
    sys.stderr = _forgiving(sys.stderr, _STDERR, errors="backslashreplace")
