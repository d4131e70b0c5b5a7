"""A report's figures. Lines differ in dashes and markers as well as in Okabe and Ito's colours."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ssclass.pipeline.analysis.aggregates import Group, Point
from ssclass.pipeline.analysis.tallies import Z_EDGES, Agreement
from ssclass.pipeline.display.formats import bound_text, printable
from ssclass.pipeline.reports.style import PaperFigure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MOST_LINES, MOST_FAMILIES = 10, 30
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP*X<>"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_BLUES = LinearSegmentedColormap.from_list("blues", ["#f0f6fb", "#9ecae9", "#0b4f7c"])
_PLAIN = FuncFormatter(lambda x, _: f"{x:g}" if abs(x) >= 100 else f"{x:.3g}")


def _short(name: str, most: int = 34) -> str:
    name = printable(name)
    return name if len(name) <= most else f"{name[:8]}…{name[9 - most :]}"


def _look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def _legend(figure: FigureBase, axes: Axes, names: Sequence[str]) -> None:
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
        label = "proven: " + ", ".join(map(bound_text, proven))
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


@dataclass(frozen=True)
class Trend:
    """Ratios against a parameter."""

    lines: Mapping[str, Mapping[Any, Point]]
    looks: Mapping[str, int]  # the lines to draw
    x: str
    ratio: str
    mixes: Mapping[tuple[Any, ...], object]  # a line joins only values that have the same

    @property
    def values(self) -> list[Any]:
        values = [*dict.fromkeys(value for name in self.looks for value in self.lines[name])]
        return sorted(values) if self.is_numeric else values[:MOST_FAMILIES]

    @property
    def is_numeric(self) -> bool:
        return all(type(x) in (int, float) for name in self.looks for x in self.lines[name])

    @property
    def size(self) -> tuple[float, float]:
        if self.is_numeric:
            return 4.8, 4
        step = max(0.3, 0.075 * len(self.looks))
        longest = max(len(_short(str(value), 44)) for value in self.values)
        return 4.2 + 0.065 * longest, 1.3 + 0.06 * len(self.looks) + step * len(self.values)


def trends(*rows: Trend) -> Figure:
    """For each, the mean with its 95% interval, and the largest ratio."""
    widths, heights = zip(*(each.size for each in rows), strict=True)
    figure = PaperFigure((max(widths), sum(heights)))
    parts: Any = figure.subfigures(len(rows), height_ratios=heights) if rows[1:] else [figure]
    for part, each in zip(parts, rows, strict=True):
        panels = part.subplots(1, 2, sharex=each.is_numeric, sharey=not each.is_numeric)
        for side, (axes, title) in enumerate(zip(panels, ("mean", "largest"), strict=True)):
            (_curves if each.is_numeric else _dots)(axes, each, side)
            axes.set_title(title + ", with its 95% interval" * (not side), fontsize=9)
            points = (point for name in each.looks for point in each.lines[name].values())
            ratios = [1.0, *filter(math.isfinite, (point[side] for point in points))]
            _ratio_scale(axes, "y" if each.is_numeric else "x", min(ratios), max(ratios))
        panels[0].set_ylabel(each.ratio if each.is_numeric else each.x)
        if not each.is_numeric:
            panels[0].set_xlabel(each.ratio)
        _legend(part, panels[0], list(each.looks))
    return figure


def _curves(axes: Axes, trend: Trend, side: int) -> None:
    values, mixes = trend.values, trend.mixes
    for name, index in trend.looks.items():
        xs = sorted(trend.lines[name])
        xs = xs[:: len(xs) // 300 + 1]
        breaks = [i for i in range(1, len(xs)) if mixes.get((xs[i],)) != mixes.get((xs[i - 1],))]
        table = np.array([(x, *trend.lines[name][x]) for x in xs], float)
        x, *ys, margin, _ = np.insert(table, breaks, np.nan, axis=0).T
        is_level = len({*trend.lines[name].values()}) == 1 < len(xs) and not mixes
        marker = _MARKERS[index] if (len(xs) <= 30 or breaks) and not is_level else ""
        axes.plot(x, ys[side], marker=marker, markersize=4, **_look(index))
        if not side:
            low, high, colour = ys[0] - margin, ys[0] + margin, _look(index)["color"]
            axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            axes.vlines(x, low, high, color=colour, linewidth=bool(marker))
    axes.set(xlabel=trend.x)
    is_wide = 0 < 8 * values[0] <= values[-1]
    if is_wide:
        axes.set_xscale("log")
    is_whole = all(value % 1 == 0 for value in values)
    axes.xaxis.set_major_locator(LogLocator() if is_wide else MaxNLocator(5, integer=is_whole))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(_PLAIN)
    places = np.log(values) if is_wide else np.array(values)
    room = max(len(_PLAIN(value)) for value in values) + 1.5  # in digits, of which 28 fit
    if len(values) <= 8 and all(np.diff(places) >= np.ptp(places) * room / 28):
        axes.set_xticks(values)


def _dots(axes: Axes, trend: Trend, side: int) -> None:
    """For values that have no order, and often long names."""
    values = trend.values
    for turn, (name, index) in enumerate(trend.looks.items()):
        rows = [
            (row, *trend.lines[name][v]) for row, v in enumerate(values) if v in trend.lines[name]
        ]
        y, *xs, margin, _ = np.reshape(rows, (-1, 5)).T
        y, colour = y + 0.7 * ((turn + 0.5) / len(trend.looks) - 0.5), _look(index)["color"]
        axes.plot(xs[side], y, _MARKERS[index], markersize=4, color=colour)
        if not side:
            axes.hlines(y, xs[0] - margin, xs[0] + margin, color=colour, linewidth=1)
    axes.set_yticks(range(len(values)), [_short(str(value), 44) for value in values], size=8)
    axes.set_yticks(np.arange(1, len(values)) - 0.5, minor=True)
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(False, axis="y")
    axes.grid(True, axis="y", which="minor")
    axes.xaxis.set_major_locator(MaxNLocator(4))


def heat_map(found: Mapping[str, Mapping[str, Point]], names: Sequence[str], ratio: str) -> Figure:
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
    axes.set_xticks(
        np.arange(len(names)) + 0.5, (_short(name, 26) for name in names), size=8, **slanted
    )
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
