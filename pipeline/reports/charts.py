"""A report's figures. Lines differ in dashes and markers as well as in Okabe and Ito's colours."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ssclass.pipeline.analysis.aggregates import Z_EDGES, Agreement, Group
from ssclass.pipeline.display.formats import printable

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MOST_LINES, MOST_FAMILIES = 10, 30
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP*X<>"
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
    "svg.fonttype": "none",
    "svg.hashsalt": "ssclass",  # the same bytes every time
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_BLUES = LinearSegmentedColormap.from_list("blues", ["#f0f6fb", "#9ecae9", "#0b4f7c"])
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


@contextmanager
def styled() -> Iterator[None]:
    """Our style alone, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs and crowded layouts
        yield


def encoded(figure: Figure, kind: str) -> bytes:
    output = io.BytesIO()
    figure.savefig(
        output, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None}
    )
    return output.getvalue()


def _short(name: str, most: int = 26) -> str:
    name = printable(name)
    return name if len(name) <= most else f"{name[:8]}…{name[9 - most :]}"


def _look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def _legend(figure: Figure, axes: Axes, names: Sequence[str]) -> None:
    labels = [_short(name) for name in names]
    columns = 3 if max(map(len, labels)) < 17 else 2
    lines = axes.lines[: len(names)]
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, handlelength=3)


def _ratio_scale(axes: Axes, which: str, low: float, high: float) -> None:
    """Logarithmic where the ratios are far apart, and always labelled with plain numbers."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if 0 < 2.5 * low < high:
        axes.set(**{f"{which}scale": "log"})
        steps = (1, 1.5, 2, 3, 4, 6) if high < 12 * low else (1, 2, 5) if high < 300 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=12))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(_PLAIN)


def tails(
    group: Group, names: Sequence[str], ratio: str, proven: Sequence[float], reach: float
) -> Figure:
    """For each x, the share of instances whose ratio is at least x, up to `reach`."""
    figure = Figure((4.8, 4))
    axes, ends = figure.subplots(), [1.0, *proven]
    for index, name in enumerate(names):
        points, counts = group.ratios[name].points()
        shares = (np.cumsum(counts[::-1])[::-1] / counts.sum())[np.isfinite(points)]
        points = points[np.isfinite(points)]
        # Keeps a point wherever the curve has moved by about a pixel.
        moved = np.floor(-25 * np.log(shares)) + np.floor(60 * np.log(np.maximum(points, 1e-3)))
        kept = np.flatnonzero(np.diff(moved, prepend=-np.inf))
        kept = np.unique([*kept, *range(len(points))[-1:]]).astype(np.int64)
        marks = {"marker": _MARKERS[index], "markevery": [-1] * bool(len(kept)), "markersize": 4}
        axes.plot(points[kept], shares[kept], **marks, **_look(index))  # type: ignore[arg-type]
        ends += [*points[:1], *points[-1:]]
    for bound in proven:
        axes.axvline(bound, color="#444444", linewidth=0.7)
    if proven:
        label = "proven: " + ", ".join(f"{bound:.3g}" for bound in proven)
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        axes.annotate(label, (max(proven), 1), (0, 3), ha="center", fontsize=8, **place)  # type: ignore[arg-type]
    axes.set(yscale="log", xlabel=f"x: {ratio}", ylabel="share of instances with ratio ≥ x")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: _power(share)))
    axes.yaxis.set_minor_locator(NullLocator())
    _ratio_scale(axes, "x", min(ends), min(max(ends), reach))
    if max(ends) > reach:
        axes.set_xlim(min(filter(None, ends)) / 1.05, reach * 1.05)
    _legend(figure, axes, names)
    return figure


def _power(share: float) -> str:
    exponent = round(math.log10(share))
    return "10" + str(exponent).translate(_RAISED) if exponent < -2 else f"{share:g}"


def trend(
    found: Mapping[str, Mapping[int, tuple[float, float]]],
    names: Mapping[str, int],
    x: str,
    ratio: str,
    mixes: Mapping[tuple[int, ...], object],
) -> Figure:
    """The mean and the largest ratio, against a parameter. `names` gives each line's look.

    A line joins only values whose cells have the same mix of the other parameters.
    """
    figure = Figure((4.8, 4))
    panels = figure.subplots(1, 2, sharex=True)
    values = sorted({value for name in names for value in found[name]})
    for side, (axes, title) in enumerate(zip(panels, ("mean", "largest"), strict=True)):
        heights = [1.0]
        for name, index in names.items():
            xs = sorted(found[name])
            xs = xs[:: len(xs) // 300 + 1]
            ys = [found[name][value][side] for value in xs]
            breaks = [i for i in range(1, len(xs)) if mixes[(xs[i],)] != mixes[(xs[i - 1],)]]
            marker = _MARKERS[index] if len(xs) <= 30 or breaks else ""
            broken = (np.insert(np.array(each, float), breaks, np.nan) for each in (xs, ys))
            axes.plot(*broken, marker=marker, markersize=4, **_look(index))
            heights += filter(math.isfinite, ys)
        axes.set(xlabel=x)
        axes.set_title(title, fontsize=9)
        _ratio_scale(axes, "y", min(heights), max(heights))
        if values[-1] >= 10 * values[0]:
            axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            MaxNLocator(5, integer=True) if values[-1] < 10 * values[0] else LogLocator()
        )
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(_PLAIN)
        if len(values) <= 5:
            axes.set_xticks(values)
    panels[0].set_ylabel(ratio)
    _legend(figure, panels[0], list(names))
    return figure


def heat_map(
    found: Mapping[str, Mapping[str, tuple[float, float]]], names: Sequence[str], ratio: str
) -> Figure:
    """The mean ratio for each family and strategy."""
    families = list(dict.fromkeys(key for name in names for key in found[name]))[:MOST_FAMILIES]
    means = np.array([[found[name].get(key, [np.nan])[0] for name in names] for key in families])
    labels = [" · ".join(_short(part, 22) for part in key.split("\n")) for key in families]
    width = 0.8 + 0.062 * max(map(len, labels)) + 0.52 * len(names)
    figure = Figure((max(width, 4.8), 1.4 + 0.26 * len(families)))
    axes, excess = figure.subplots(), np.clip(abs(means - 1), 0.003, 1e3)
    shade = LogNorm(np.nanmin(excess), np.nanmax(excess) * 1.01)
    axes.pcolormesh(excess, cmap=_BLUES, norm=shade, edgecolors="white", linewidth=1)
    for (row, column), mean in np.ndenumerate(means):
        if not np.isnan(mean):
            ink = "white" if shade(excess[row, column]) > 0.65 else "black"
            text = f"{mean:.3f}" if mean < 10 else f"{mean:.3g}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, size=8)
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(np.arange(len(names)) + 0.5, map(_short, names), size=8, **slanted)
    axes.set_yticks(np.arange(len(families)) + 0.5, labels, size=8)
    axes.set_title(f"mean {ratio}", fontsize=9)
    axes.invert_yaxis()
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def agreement(found: Agreement) -> Figure:
    figure = Figure((4.8, 2.8))
    axes, z = figure.subplots(), np.linspace(-5, 5, 201)
    density = found.counts[1:-1] / found.count / np.diff(Z_EDGES)
    axes.stairs(density, Z_EDGES, fill=True, color=COLOURS[5], label="this run")
    axes.plot(z, np.exp(-z * z / 2) / math.sqrt(math.tau), color="black", label="standard normal")
    axes.set(xlabel="(estimate − exact cost) / standard error", ylabel="density")  # noqa: RUF001
    axes.legend()
    return figure
