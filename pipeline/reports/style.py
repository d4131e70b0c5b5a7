"""Draws in our style, and leaves the user's settings as they were.

Matplotlib has one set of settings for the whole process. So threads take turns to draw.
"""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

_STYLE = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.5,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # a $ in a user's name is a $
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "ssclass",  # the same bytes every time
}
_TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # publishers refuse Type 3 fonts
_HARMLESS = re.compile("Glyph |Matplotlib currently does not support|constrained_layout|Attempt")
_turn = threading.RLock()


@contextmanager
def _without_harmless_warnings() -> Iterator[None]:
    """Hides the warnings about missing glyphs, crowded layouts and empty axes.

    `warnings.catch_warnings` would put back a stale list if another thread used it meanwhile.
    """
    filters: Any = warnings.filters
    ours = ("ignore", _HARMLESS, UserWarning, None, 0)
    filters.insert(0, ours)
    try:
        yield
    finally:
        with suppress(ValueError):  # the user has reset them
            filters.remove(ours)


@contextmanager
def styled() -> Iterator[None]:
    """Applies our style alone, whatever the user's matplotlibrc says."""
    with (
        _turn,
        matplotlib.style.context(["default", _STYLE, _TRUE_TYPE]),
        _without_harmless_warnings(),
    ):
        yield


def encoded(figure: Figure, kind: str) -> bytes:
    """Returns a figure as "svg", "pdf" or "png", without a date, so that it never changes."""
    output = io.BytesIO()
    date = "Date" if kind == "svg" else "CreationDate"
    figure.savefig(output, format=kind, metadata={date: None})
    return output.getvalue()


class PaperFigure(Figure):
    """A figure that the user gets to keep. It is saved with TrueType fonts."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Saves the figure, with the user's settings for everything but the type of font."""
        # PdfPages embeds its fonts later, by the user's setting, and the two must agree.
        fonts: Any = {} if isinstance(fname, PdfPages) else _TRUE_TYPE
        with _turn, matplotlib.rc_context(fonts):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        output = io.BytesIO()
        self.savefig(output, format="png", dpi=120)
        return output.getvalue()
