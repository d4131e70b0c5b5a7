"""A run as one HTML page, and as figures for a paper."""

import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    """Imports Matplotlib even if MPLBACKEND names a notebook's back end that is not installed.

    A plain import would fail. Our figures need no back end, so the choice is hidden during the
    import, and handed on afterwards if it is valid.
    """
    backend = os.environ.pop("MPLBACKEND", None)
    if not backend:
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


if "matplotlib" not in sys.modules:
    _import_matplotlib()
