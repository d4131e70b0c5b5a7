"""Draws decision trees as SVG."""

import math
import re
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from rich.cells import cell_len, chop_cells

from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.instances.explaining import Loss, losses_of
from ssclass.pipeline.instances.steps import (
    AnyStep,
    Round,
    chances_of,
    labelled_goals,
    name_of_tests,
    refusal,
    tests_of,
)
from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, points, scale_of
from ssclass.schemas.numbers import plain
from ssclass.workers.exact.scores import price, total
from ssclass.workers.strategies.registry import BUILT_IN

MOST_STEPS = 1000

# Lengths are in pixels.
_FONT_SIZE = 11
_SPACE = 6  # between the boxes of a row
_GAP = 44  # between rows
_PORT = 16  # from the middle of a box to where an edge leaves it
_LINE = 13
_PADDING = 6
_MARGIN = 14
_NARROWEST = 620
_LETTER = 6  # about
_LETTERS_IN_A_LINE = 16
_LETTERS_IN_A_CLASS_LINE = 8
_MOST_NAME_LINES = 4

# The widths of characters in Helvetica, as shares of the font's size.
_WIDTHS = dict.fromkeys(" .,:;!'|/()-fijlrtI", 0.31) | dict.fromkeys("%@mwMW…", 0.92)
_USUAL_WIDTH = 0.56
_CAPITAL_WIDTH = 0.72
_BOLD = 1.08  # times as wide

_WORDS = {"0": "no", "1": "yes"}

_INK = "#1c2128"
_GREY = "#57606a"
_BLUE = "#0072B2"
_RED = "#B84A00"
_PLAIN = {"fill": "#ffffff", "stroke": _GREY}
_LOSING = {"fill": "#ffe9d6", "stroke": _RED, "stroke-width": "2"}
_STOP = {"fill": "#e8eef2", "rx": "10"}


class Drawing(NamedTuple):
    """One tree to draw."""

    title: str
    instance: Instance
    steps: Sequence[AnyStep]
    is_optimal: bool  # so that its losses need not be computed


class _Line(NamedTuple):
    text: str
    colour: str = _GREY
    weight: str = "normal"

    @property
    def width(self) -> float:
        width = _FONT_SIZE * sum(map(_character_width, self.text))
        return width * _BOLD if self.weight == "bold" else width


def _character_width(character: str) -> float:
    if cell_len(character) > 1:
        return 1.0
    is_wide = character.isupper() or not character.isascii()
    return _WIDTHS.get(character, _CAPITAL_WIDTH if is_wide else _USUAL_WIDTH)


@dataclass
class _Box:
    """A step, or a class at which the strategy stops."""

    lines: list[_Line]
    look: Mapping[str, str]
    tooltip: str
    depth: int = 0
    x: float = 0  # of its middle
    y: float = 0  # of its top
    least_width: float = 0  # that its edges need

    @cached_property
    def width(self) -> int:
        widest_line = max(line.width for line in self.lines)
        return math.ceil(max(widest_line, self.least_width)) + 2 * _PADDING

    @property
    def height(self) -> int:
        return _LINE * len(self.lines) + 2 * _PADDING


class _Edge(NamedTuple):
    start: int
    end: int
    word: str  # "yes", "no", or the sums of a round
    port: float  # from the middle of the box at its start to where it leaves


def svg(subjects: Sequence[Drawing]) -> str:
    """Returns one document, with the trees one below the other."""
    if (count := sum(len(subject.steps) for subject in subjects)) > MOST_STEPS:
        raise InputError(
            f"there are {count:,} steps, and a picture has room for at most {MOST_STEPS:,}. Use "
            "--tree text, or explain to see where the strategy loses"
        )
    document = Element("svg", {"xmlns": "http://www.w3.org/2000/svg", "font-size": str(_FONT_SIZE)})
    document.set("font-family", "Helvetica, Arial, sans-serif")
    SubElement(document, "rect", width="100%", height="100%", fill="#ffffff")
    width = 0.0
    height = 0.0
    for subject in subjects:
        right, height = _draw(document, subject, top=height + _MARGIN)
        width = max(width, right)
    document.set("width", f"{width:.0f}")
    document.set("height", f"{height:.0f}")
    document.set("viewBox", f"0 0 {width:.0f} {height:.0f}")
    data: bytes = tostring(document, encoding="us-ascii")
    return data.decode() + "\n"


def _draw(document: Element, subject: Drawing, top: float) -> tuple[float, float]:
    """Adds one tree, and returns its right and its bottom end."""
    losses, remark = _losses(subject)
    if subject.instance.setup:
        remark += f" Each step's cost includes the set-up cost, {plain(subject.instance.setup)}."
    boxes, edges = _graph(subject, losses)
    width = _place_across(boxes, edges)
    room = int(width / _LETTER)
    heading = [_Line(text, _INK, "bold") for text in textwrap.wrap(_safe(subject.title), room - 8)]
    heading += map(_Line, textwrap.wrap(remark, room))
    _write(document, heading, _MARGIN, top, "start")
    bottom = _place_down(boxes, top + _LINE * len(heading) + _MARGIN)
    for _, group in groupby(edges, key=attrgetter("start")):
        siblings = list(group)
        from_the_left = sorted(siblings, key=lambda edge: boxes[edge.end].x)
        for edge, sibling in zip(from_the_left, siblings, strict=True):  # so that they do not cross
            _draw_edge(document, boxes, edge, sibling.port)
    for box in boxes:
        _draw_box(document, box)
    return width, bottom + _MARGIN


def _losses(subject: Drawing) -> tuple[dict[int, Loss], str]:
    """Returns the steps that lose, by their index, and a sentence about them."""
    if not subject.steps:
        return {}, "There is one class, so no test is needed."
    if not subject.is_optimal and refusal(subject.instance, BUILT_IN["opt"]):
        return {}, "The best strategy is out of reach here, so no losses are marked."
    losses = [] if subject.is_optimal else losses_of(subject.instance, subject.steps)
    losing = {loss.step: loss for loss in losses if loss.amount}
    if not losing:
        return {}, "No strategy costs less."
    whole = float(total(loss.amount for loss in losses))
    return losing, f"It costs {whole:.4g} more than the best strategy. The orange steps say where."


def _safe(text: str) -> str:
    """Leaves no character that XML forbids."""
    return re.sub("[\ufffe\uffff]", "?", printable(text))


def _wrapped(text: str, most: int) -> list[str]:
    """Breaks a text into a few lines that fit a box. Some scripts' letters are twice as wide."""
    lines = textwrap.wrap(_safe(text), _LETTERS_IN_A_LINE)
    lines = [part for line in lines for part in chop_cells(line, _LETTERS_IN_A_LINE)]
    if len(lines) > most:
        return [*lines[: most - 1], lines[most - 1][:-1] + "…"]
    return lines


def _percent(chance: Fraction) -> str:
    text = f"{float(100 * chance):.3g}%"
    return ">99.9%" if text == "100%" and chance < 1 else text


def _facts(instance: Instance, step: AnyStep) -> list[str]:
    cost = f"cost {float(price(instance, tests_of(step))):.10g}"
    if isinstance(step, Round):
        return [f"{len(step.tests)} tests, {cost}" if len(step.tests) > 1 else cost]
    _, p = instance.tests[step.test]
    facts = [cost, f"yes {_percent(p)}"]
    if len(", ".join(facts)) <= _LETTERS_IN_A_LINE + 1:
        facts = [", ".join(facts)]
    if instance.weights:
        weight = points(instance)[step.test] * scale_of(instance).unit
        facts.append(f"points {float(weight):.6g}")
    return facts


def _step_box(instance: Instance, step: AnyStep, chance: Fraction, loss: Loss | None) -> _Box:
    name = name_of_tests(instance, tests_of(step))
    most_lines = _MOST_NAME_LINES * len(tests_of(step))
    lines = [_Line(text, _INK, "bold") for text in _wrapped(name, most_lines)]
    lines += map(_Line, _facts(instance, step))
    lines.append(_Line(f"reached {_percent(chance)}" if chance else "never reached"))
    if loss is None:
        return _Box(lines, _PLAIN, name)
    best = name_of_tests(instance, loss.best_tests)
    lines.append(_Line(f"loses {float(loss.amount):.3g}", _RED, "bold"))
    lines += [
        _Line(text, _RED)
        for text in _wrapped(f"best: {best}", _MOST_NAME_LINES * len(loss.best_tests))
    ]
    return _Box(lines, _LOSING, f"{name}; best: {best}")


def _stop_box(name: str) -> _Box:
    """Returns the box of a leaf. The scores of its class stay on one line if they are short."""
    word, _, scores = name.partition(" ")
    lines = [word, *textwrap.wrap(scores, _LETTERS_IN_A_CLASS_LINE, break_long_words=False)]
    return _Box([_Line(text, _INK) for text in lines], _STOP, name)


def _graph(subject: Drawing, losses: Mapping[int, Loss]) -> tuple[list[_Box], list[_Edge]]:
    """Returns each step's edges in turn. Two neighbours that stop at one class share its box."""
    chances = chances_of(subject.instance, subject.steps)
    boxes = [
        _step_box(subject.instance, step, chances[index], losses.get(index))
        for index, step in enumerate(subject.steps)
    ]
    edges: list[_Edge] = []
    last_goal = None
    for index, step in enumerate(subject.steps):
        depth = boxes[index].depth + 1
        goals = labelled_goals(step)
        boxes[index].least_width = 2 * _PORT * (len(goals) - 1)
        for place, (sums, goal) in enumerate(goals):
            word = sums.replace(" to ", "\N{EN DASH}") if isinstance(step, Round) else _WORDS[sums]
            if isinstance(goal, str) and (depth, goal) != last_goal:
                boxes.append(_stop_box(goal))
            last_goal = (depth, goal)
            end = len(boxes) - 1 if isinstance(goal, str) else goal
            boxes[end].depth = max(boxes[end].depth, depth)
            edges.append(_Edge(index, end, word, _PORT * (2 * place - len(goals) + 1)))
    return boxes, edges


def _place_across(boxes: Sequence[_Box], edges: Sequence[_Edge]) -> float:
    """Sets each box's x, and returns the width of the picture, which is that of its widest row.

    Row by row, the boxes stand in the order of the places that their edges come from, and as near
    to those as they can without overlapping. That is an isotonic regression.
    """
    from scipy.optimize import isotonic_regression

    rows: dict[int, list[int]] = defaultdict(list)
    for index, box in enumerate(boxes):
        rows[box.depth].append(index)
    row_widths = [sum(boxes[index].width + _SPACE for index in row) for row in rows.values()]
    width = max([_NARROWEST, *(row_width + 2 * _MARGIN for row_width in row_widths)])
    incoming: dict[int, list[_Edge]] = defaultdict(list)
    for edge in edges:
        incoming[edge.end].append(edge)

    def wanted_x(index: int) -> float:
        starts = [boxes[edge.start].x + edge.port for edge in incoming[index]]
        return fmean(starts) if starts else width / 2

    for _, row in sorted(rows.items()):
        row.sort(key=wanted_x)
        slots = np.array([boxes[index].width + _SPACE for index in row])
        packed = np.cumsum(slots) - slots / 2
        shifts = isotonic_regression(np.array([wanted_x(index) for index in row]) - packed).x
        shifts = shifts.clip(_MARGIN, width - _MARGIN - slots.sum())
        for index, x in zip(row, packed + shifts, strict=True):
            boxes[index].x = x
    return width


def _place_down(boxes: Sequence[_Box], top: float) -> float:
    """Sets each box's y, and returns the bottom of the last row."""
    bottom = top
    for depth in sorted({box.depth for box in boxes}):
        row = [box for box in boxes if box.depth == depth]
        for box in row:
            box.y = top
        bottom = top + max(box.height for box in row)
        top = bottom + _GAP
    return bottom


def _write(parent: Element, lines: Sequence[_Line], x: float, top: float, anchor: str) -> None:
    for number, line in enumerate(lines, start=1):
        text = SubElement(parent, "text", x=f"{x:.0f}", y=f"{top + _LINE * number - 3:.0f}")
        text.attrib |= {"text-anchor": anchor, "fill": line.colour, "font-weight": line.weight}
        text.text = line.text


def _draw_box(document: Element, box: _Box) -> None:
    group = SubElement(document, "g")
    SubElement(group, "title").text = _safe(box.tooltip)
    frame = SubElement(group, "rect", x=f"{box.x - box.width / 2:.0f}", y=f"{box.y:.0f}", rx="3")
    frame.attrib |= {"width": str(box.width), "height": str(box.height), **box.look}
    _write(group, box.lines, box.x, box.y + _PADDING, "middle")


def _draw_edge(document: Element, boxes: Sequence[_Box], edge: _Edge, port: float) -> None:
    """Draws an edge that starts beside its word, and curves only above the next row."""
    start = boxes[edge.start]
    end = boxes[edge.end]
    colour = _GREY if edge.word == _WORDS["0"] else _BLUE
    x = start.x + port
    y = start.y + start.height
    turn = end.y - _GAP + _LINE
    middle = (turn + end.y) / 2
    curve = f"C {x:.0f} {middle:.0f} {end.x:.0f} {middle:.0f} {end.x:.0f} {end.y:.0f}"
    path = SubElement(document, "path", d=f"M {x:.0f} {y:.0f} V {turn:.0f} {curve}", fill="none")
    path.set("stroke", colour)
    if colour == _GREY:
        path.set("stroke-dasharray", "4 3")
    word = [_Line(edge.word, colour)]
    if port < 0:
        _write(document, word, x - 4, y, "end")
    else:
        _write(document, word, x + 4, y, "start")
