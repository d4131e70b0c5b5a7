"""A run as one HTML page, and as figures for a paper."""

import os
import sys
from contextlib import suppress

# Matplotlib fails on import if MPLBACKEND names a notebook's back end that is not installed here.
# Our figures need none, so the choice is handed on afterwards, if it is valid.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
