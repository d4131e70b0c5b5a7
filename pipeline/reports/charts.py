"""A report's figures. Lines differ in dashes and markers as well as in Okabe and Ito's colours."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from ssclass.pipeline.analysis.aggregates import GroupTally, Point
from ssclass.pipeline.analysis.names import Labels
from ssclass.pipeline.display.formats import bound_text, printable
from ssclass.pipeline.reports.style import PaperFigure
from ssclass.pipeline.tallies.agreement import Z_EDGES, Agreement

_Statistic: TypeAlias = Literal["mean", "largest"]  # the field of a Point that a panel shows

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
TESTS = "Number of tests, n"
MOST_LINES = 10
MOST_FAMILIES = 30
_LOW_ROW = 2.6  # inches
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP*X<>"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_BLUES = LinearSegmentedColormap.from_list("blues", ["#f0f6fb", "#9ecae9", "#0b4f7c"])
_PLAIN = FuncFormatter(lambda x, _: f"{x:g}" if abs(x) >= 100 else f"{x:.3g}")


def _short(name: str, most: int = 34) -> str:
    """Cuts the middle out of a name that has more than `most` characters."""
    name = printable(name)
    if len(name) <= most:
        return name
    start = name[:8]
    end = name[-(most - 9) :]
    return f"{start}…{end}"


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _look(index: int) -> dict[str, Any]:
    return {"color": _colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def _legend(figure: FigureBase, axes: Axes, names: Sequence[str]) -> None:
    labels = [_short(name) for name in names]
    columns = 3 if max(map(len, labels)) < 17 else 2
    lines = axes.lines[: len(names)]
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, handlelength=3)


def _ratio_scale(axes: Axes, which: Literal["x", "y"], low: float, high: float) -> None:
    """Makes an axis logarithmic if its ratios are far apart. Its labels stay plain numbers."""
    is_wide = 0 < 2.5 * low < high
    if not is_wide:
        return
    if which == "x":
        axes.set_xscale("log")
    else:
        axes.set_yscale("log")
    if high < 12 * low:
        steps = [1, 1.5, 2, 3, 4, 6]
    elif high < 300 * low:
        steps = [1, 2, 5]
    else:
        steps = [1]
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_PLAIN)
    axes.set(**{f"{which}lim": (low / 1.03, None)})  # so that 1 has its tick


def tails(
    group: GroupTally, names: Mapping[str, str], ratio: str, proven: Sequence[float], reach: float
) -> Figure:
    """Draws, for each x up to `reach`, the share of instances whose ratio is at least x.

    `names` has the label of each strategy to draw.
    """
    figure = Figure((4.8, 4))
    axes = figure.subplots()
    ends = [1.0, *proven]  # what the x axis must show
    for index, name in enumerate(names):
        ratios, shares = _tail(*group.ratios[name].points())
        marked = []
        if len(ratios) > 0:
            marked = [-1]
            ends += [ratios[0], ratios[-1]]
        marker = _MARKERS[index]
        axes.plot(ratios, shares, marker=marker, markevery=marked, markersize=4, **_look(index))
    if proven:
        _mark_proven(axes, proven)
    axes.set(yscale="log", xlabel=f"{ratio}, x", ylabel="Share of instances with a ratio ≥ x")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: _share_text(share)))
    axes.yaxis.set_minor_locator(NullLocator())
    _ratio_scale(axes, "x", min(ends), min(max(ends), reach))
    if max(ends) > reach:
        lowest = min(end for end in ends if end != 0)
        axes.set_xlim(lowest / 1.05, reach * 1.05)
    _legend(figure, axes, list(names.values()))
    return figure


def _tail(ratios: NDArray[Any], counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Returns the finite ratios that are worth drawing, and the share at or above each."""
    shares = np.cumsum(counts[::-1])[::-1] / counts.sum()
    is_finite = np.isfinite(ratios)
    ratios = ratios[is_finite]
    shares = shares[is_finite]
    # Keeps a point wherever the curve has moved by about a pixel, and the last point.
    pixels_down = np.floor(-25 * np.log(shares))
    pixels_right = np.floor(60 * np.log(np.maximum(ratios, 1e-3)))
    is_kept = np.diff(pixels_down + pixels_right, prepend=-np.inf) != 0
    if len(is_kept) > 0:
        is_kept[-1] = True
    return ratios[is_kept], shares[is_kept]


def _mark_proven(axes: Axes, proven: Sequence[float]) -> None:
    for bound in proven:
        axes.axvline(bound, color="#444444", linewidth=0.7)
    axes.annotate(
        "proven: " + ", ".join(map(bound_text, proven)),
        xy=(max(proven), 1),
        xycoords=("data", "axes fraction"),
        xytext=(0, 3),
        textcoords="offset points",
        ha="center",
        fontsize=8,
    )


def _share_text(share: float) -> str:
    """Spells a tick of a logarithmic axis, as a power of ten if it is small."""
    exponent = round(math.log10(share))
    if exponent < -2:
        return "10" + str(exponent).translate(_RAISED)
    return f"{share:g}"


@dataclass(frozen=True)
class Trend:
    """Ratios against a parameter."""

    lines: Mapping[str, Mapping[Any, Point]]  # by name, then by the parameter's value
    looks: Mapping[str, int]  # the lines to draw, each with the index of its colour and marker
    x: str  # the title of the parameter's axis
    ratio: str  # the title of the ratios' axis
    other_settings: Mapping[tuple[Any, ...], object]  # a line joins only values that share these
    title: str = ""

    @property
    def values(self) -> list[Any]:
        """The values of the parameter that are drawn, in their order on the axis."""
        values = list(dict.fromkeys(value for name in self.looks for value in self.lines[name]))
        return sorted(values) if self.is_numeric else values[:MOST_FAMILIES]

    @property
    def is_numeric(self) -> bool:
        """Whether the parameter's values are numbers, which curves can join."""
        return all(type(x) in (int, float) for name in self.looks for x in self.lines[name])

    @property
    def size(self) -> tuple[float, float]:
        """The width and the height of the trend's two panels together, in inches."""
        if self.is_numeric:
            return 4.8, 4
        longest_label = max(len(_short(str(value), 44)) for value in self.values)
        row_height = max(0.3, 0.075 * len(self.looks))
        width = 4.2 + 0.065 * longest_label
        height = 1.3 + 0.06 * len(self.looks) + row_height * len(self.values)
        return width, height


def trends(*rows: Trend, labels: Labels) -> Figure:
    """Draws two panels for each trend: the mean with its 95% interval, and the largest ratio."""
    widths, heights = zip(*(trend.size for trend in rows), strict=True)
    shares_a_legend = len(rows) > 1 and all(
        trend.is_numeric and trend.looks == rows[0].looks for trend in rows
    )
    if shares_a_legend:
        heights = (_LOW_ROW,) * len(rows)
    figure = PaperFigure((max(widths), sum(heights)))
    parts: Any = [figure]
    if len(rows) > 1:
        parts = figure.subfigures(len(rows), height_ratios=heights)
    for part, trend in zip(parts, rows, strict=True):
        left, right = part.subplots(1, 2, sharex=trend.is_numeric, sharey=not trend.is_numeric)
        _panel(left, trend, "mean", title="Mean, with its 95% interval")
        _panel(right, trend, "largest", title="Largest")
        if trend.title:
            part.suptitle(_short(trend.title, 70), fontsize=9, fontweight="bold")
        if trend.is_numeric:
            left.set_ylabel(trend.ratio)
        else:
            left.set_ylabel(trend.x)
            left.set_xlabel(trend.ratio)
        if not shares_a_legend or trend is rows[-1]:
            names = [labels.get(name, name) for name in trend.looks]
            _legend(figure if shares_a_legend else part, left, names)
    return figure


def _column(points: Iterable[Point], field: str) -> NDArray[np.float64]:
    return np.array([getattr(point, field) for point in points], float)


def _panel(axes: Axes, trend: Trend, statistic: _Statistic, title: str) -> None:
    if trend.is_numeric:
        for name in trend.looks:
            _curve(axes, trend, name, statistic)
        _number_axis(axes, trend.x, trend.values)
    else:
        _dots(axes, trend, statistic)
        _name_axis(axes, trend.values)
    axes.set_title(title, fontsize=9)
    ratios = [1.0]
    for name in trend.looks:
        ratios += filter(math.isfinite, _column(trend.lines[name].values(), statistic))
    _ratio_scale(axes, "y" if trend.is_numeric else "x", min(ratios), max(ratios))


def _curve(axes: Axes, trend: Trend, name: str, statistic: _Statistic) -> None:
    """Draws one line of a trend whose values are numbers."""
    line = trend.lines[name]
    index = trend.looks[name]
    stride = len(line) // 300 + 1
    values = sorted(line)[::stride]
    points = [line[value] for value in values]

    # A NaN breaks the curve wherever the mix of cells changes.
    other_settings = [trend.other_settings.get((value,)) for value in values]
    breaks = [
        i for i in range(1, len(other_settings)) if other_settings[i] != other_settings[i - 1]
    ]
    x = np.insert(np.array(values, float), breaks, np.nan)
    y = np.insert(_column(points, statistic), breaks, np.nan)

    is_level = len(values) > 1 and len(set(line.values())) == 1 and not trend.other_settings
    is_crowded = len(values) > 30 and not breaks
    has_markers = not is_level and not is_crowded
    marker = _MARKERS[index] if has_markers else ""
    axes.plot(x, y, marker=marker, markersize=4, **_look(index))
    if statistic == "mean":
        margin = np.insert(_column(points, "margin"), breaks, np.nan)
        low, high = y - margin, y + margin
        axes.fill_between(x, low, high, color=_colour(index), alpha=0.18, linewidth=0)
        axes.vlines(x, low, high, color=_colour(index), linewidth=1 if has_markers else 0)


def _number_axis(axes: Axes, title: str, values: Sequence[float]) -> None:
    """Lays out the x axis for rising values, with a tick at each if their labels have room."""
    axes.set_xlabel(title)
    is_wide = 0 < 8 * values[0] <= values[-1]
    if is_wide:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator())
    else:
        is_whole = all(value % 1 == 0 for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=is_whole))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(_PLAIN)
    places = np.log(values) if is_wide else np.array(values)
    label_width = max(len(_PLAIN(value)) for value in values) + 1.5  # in digits, of which 28 fit
    if len(values) <= 8 and all(np.diff(places) >= np.ptp(places) * label_width / 28):
        axes.set_xticks(values)


def _dots(axes: Axes, trend: Trend, statistic: _Statistic) -> None:
    """Draws a row of dots for each value. It suits values with no order, and with long names."""
    values = trend.values
    for turn, (name, index) in enumerate(trend.looks.items()):
        line = trend.lines[name]
        rows = [row for row, value in enumerate(values) if value in line]
        points = [line[values[row]] for row in rows]
        offset = 0.7 * ((turn + 0.5) / len(trend.looks) - 0.5)  # so that no dot hides another
        x = _column(points, statistic)
        y = np.array(rows) + offset
        axes.plot(x, y, _MARKERS[index], markersize=4, color=_colour(index))
        if statistic == "mean":
            margin = _column(points, "margin")
            axes.hlines(y, x - margin, x + margin, color=_colour(index), linewidth=1)


def _name_axis(axes: Axes, values: Sequence[Any]) -> None:
    """Lays out the y axis with a row for each value, from the top, and lines between the rows."""
    axes.set_yticks(range(len(values)), [_short(str(value), 44) for value in values], size=8)
    axes.set_yticks(np.arange(1, len(values)) - 0.5, minor=True)
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(False, axis="y")
    axes.grid(True, axis="y", which="minor")
    axes.xaxis.set_major_locator(MaxNLocator(4))


def heat_map(
    found: Mapping[str, Mapping[str, Point]], names: Mapping[str, str], ratio: str
) -> Figure:
    """Draws the mean ratio of each strategy on each family.

    `found` is by strategy, then family. `names` has the label of each strategy to draw.
    """
    families = list(dict.fromkeys(family for name in names for family in found[name]))
    families = families[:MOST_FAMILIES]
    means = np.full((len(families), len(names)), np.nan)
    for row, family in enumerate(families):
        for column, name in enumerate(names):
            if family in found[name]:
                means[row, column] = found[name][family].mean
    labels = [" · ".join(_short(part, 22) for part in family.split("\n")) for family in families]

    width = 0.8 + 0.062 * max(map(len, labels)) + 0.52 * len(names)
    figure = Figure((max(width, 4.8), 1.4 + 0.26 * len(families)))
    axes = figure.subplots()
    _shaded_cells(axes, means)
    axes.set_xticks(
        np.arange(len(names)) + 0.5,
        [_short(label, 26) for label in names.values()],
        size=8,
        rotation=35,
        ha="right",
        rotation_mode="anchor",
    )
    axes.set_yticks(np.arange(len(families)) + 0.5, labels, size=8)
    axes.set_title(f"{ratio}, on average", fontsize=9)
    axes.invert_yaxis()
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def _shaded_cells(axes: Axes, means: NDArray[np.float64]) -> None:
    """Writes each mean into a cell, which is the darker the further the mean is from 1."""
    excess = np.clip(abs(means - 1), 0.003, 1e3)
    shade = LogNorm(np.nanmin(excess), np.nanmax(excess) * 1.01)
    axes.pcolormesh(excess, cmap=_BLUES, norm=shade, edgecolors="white", linewidth=1)
    for (row, column), mean in np.ndenumerate(means):
        if not np.isnan(mean):
            ink = "white" if shade(excess[row, column]) > 0.65 else "black"
            text = f"{mean:.3f}" if mean < 10 else f"{mean:.3g}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, size=8)


def worst_cases(ratios: Mapping[int, float], strategy: str, against: str) -> Figure:
    """Draws the largest ratio that hunts have found at each of some rising sizes."""
    figure = Figure((4.8, 3))
    axes = figure.subplots()
    finite = {n: ratio for n, ratio in ratios.items() if math.isfinite(ratio)}
    axes.plot(list(finite), list(finite.values()), marker="o", markersize=4, **_look(0))
    axes.set_ylabel(f"Ratio to {_short(against)}")
    note = "" if len(finite) == len(ratios) else " (infinite where it has no point)"
    axes.set_title(f"Worst case found for {_short(strategy)}{note}", fontsize=9)
    _number_axis(axes, TESTS, list(ratios))
    if finite:
        _ratio_scale(axes, "y", min(finite.values()), max(finite.values()))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:.7g}"))
    return figure


def agreement(found: Agreement) -> Figure:
    """Draws the errors of the Monte Carlo estimates beside the standard normal density."""
    figure = Figure((4.8, 2.8))
    axes = figure.subplots()
    density = found.counts[1:-1] / found.count / np.diff(Z_EDGES)
    axes.stairs(density, Z_EDGES, fill=True, color=COLOURS[5], label="this run")
    z = np.linspace(-5, 5, 201)
    axes.plot(z, np.exp(-z * z / 2) / math.sqrt(math.tau), color="black", label="standard normal")
    axes.set(xlabel="(Estimate \N{MINUS SIGN} exact cost) / standard error", ylabel="Density")
    axes.legend()
    return figure
