"""A strategy's decision tree, as text and for Graphviz."""

import textwrap
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve_one
from ssclass.schemas.choices import Choice
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.workers.exact.rules import Rule
from ssclass.workers.exact.scores import class_of, is_decided

_MOST_STATES = 2**14 * 15
_MOST_TESTS = 500


@dataclass(frozen=True)
class Step:
    """Take this test, and go on by its outcome: to a step's index, or to a class's name."""

    test: int
    on_zero: int | str
    on_one: int | str


@dataclass(frozen=True)
class DecisionTree:
    """Starts at `steps[0]`. Paths that reach the same state share their steps."""

    instance: Instance
    cost: Fraction
    steps: tuple[Step, ...]
    strategy: str = "opt"

    @property
    def _title(self) -> str:
        name = self.instance.name or "Best tree"
        if self.strategy != "opt":
            name = ", ".join(filter(None, [self.instance.name, self.strategy]))
        return f"{name}: expected cost {float(self.cost):.7g}"

    def _test_name(self, step: Step) -> str:
        return ("" if self.instance.names else "test ") + self.instance.test_names[step.test]

    def to_text(self) -> str:
        def goal(to: int | str) -> str:
            return f"go to {to + 1}" if isinstance(to, int) else f"stop, {to}"

        lines = [
            f"{s}. {self._test_name(step)}. If 0: {goal(step.on_zero)}. If 1: {goal(step.on_one)}."
            for s, step in enumerate(self.steps, start=1)
        ]
        lines = [self._title, *(lines or ["There is one class, so no test is needed."])]
        lines = [*map(printable, lines)]
        return "".join(textwrap.fill(line, 80, subsequent_indent="    ") + "\n" for line in lines)

    def to_dot(self) -> str:
        def quoted(text: str) -> str:
            escaped = printable(text).replace("\\", "\\\\").replace("&", "&amp;")
            return '"' + escaped.replace('"', '\\"') + '"'

        lines = [f"label={quoted(self._title)}"]
        for s, step in enumerate(self.steps):
            lines.append(f"s{s} [shape=box, label={quoted(self._test_name(step))}]")
            for outcome, to in enumerate([step.on_zero, step.on_one]):
                node = f"s{to}" if isinstance(to, int) else f"s{s}_{outcome}"
                if isinstance(to, str):
                    lines.append(f"{node} [shape=plaintext, label={quoted(to)}]")
                lines.append(f"s{s} -> {node} [label={outcome}]")
        return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def decision_tree(instance: Instances, *, strategy: Choice = "opt") -> DecisionTree:
    """What a strategy does on every outcome, in exact arithmetic. By default the best one."""
    if len(given := as_instances(instance)) != 1:
        raise InputError(f"a tree is of one instance, but {len(given)} are given")
    instance, chosen = given[0], resolve_one(strategy)
    if not chosen.twin_rule:
        raise InputError(f"{chosen.name} is a bound or knows the class, so it has no decision tree")
    if instance.n > _MOST_TESTS:
        raise _too_large(instance, f"the limit is {_MOST_TESTS} tests")
    if refusal := chosen.twin_refusal(instance.shape, 0, instance):
        raise _too_large(instance, refusal)
    steps = _steps(instance, chosen.twin_rule(instance))
    costs: dict[int | str, Fraction] = defaultdict(Fraction)
    for s, step in reversed(list(enumerate(steps))):
        c, p = instance.tests[step.test]
        costs[s] = c + (1 - p) * costs[step.on_zero] + p * costs[step.on_one]
    return DecisionTree(instance, costs[0], tuple(steps), chosen.name)


def _too_large(instance: Instance, why: str) -> InputError:
    return InputError(
        f"instance {quote(instance.name)} is too large for a tree: {why}. Its costs need no tree"
    )


def _steps(instance: Instance, rule: Rule) -> list[Step]:
    """Level by level. A state is a bit for each test that is taken, and the number of ones."""
    states, steps = [(0, 0)] if instance.cuts else [], []
    numbers = {(0, 0): 0}

    def goal(taken: int, ones: int) -> int | str:
        if is_decided(instance, taken.bit_count(), ones):
            return instance.class_names[class_of(instance, ones)]
        if (taken, ones) not in numbers:
            numbers[taken, ones] = len(states)
            states.append((taken, ones))
        return numbers[taken, ones]

    for taken, ones in states:  # grows as it goes
        if len(states) > _MOST_STATES:
            raise _too_large(instance, f"the limit is {_MOST_STATES:,} steps")
        test = rule(frozenset(i for i in range(instance.n) if not taken >> i & 1), ones)
        steps.append(Step(test, *(goal(taken | 1 << test, ones + x) for x in (0, 1))))
    return steps
