"""A strategy's decision tree, as text and for Graphviz."""

import textwrap
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve, resolve_one
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.choices import Choice, Choices
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, origin, points, scale_of
from ssclass.workers.exact import rules
from ssclass.workers.exact.scores import is_decided
from ssclass.workers.strategies.strategy import Strategy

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
        # A certificate's name is that of both its sides.
        name = self.strategy
        if self.instance.name and not isinstance(self.instance, Certificate):
            name = f"{self.instance.name}, {self.strategy}"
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
    return _tree(given[0], resolve_one(strategy))


def decision_trees(instances: Instances, strategies: Choices, code: Code) -> list[DecisionTree]:
    """Returns each strategy's tree on each instance.

    Without strategies, it takes those sides of a certificate that have a tree, or else `opt`.
    """
    chosen = resolve(strategies)
    trusted = Trusted(code)
    trees = []
    for instance in as_instances(instances):
        sides = chosen or [side for side in trusted.sides(instance) if side.twin_rule]
        trees += [_tree(instance, strategy) for strategy in sides or resolve("opt")]
    trusted.note_unused()
    return trees


def _tree(instance: Instance, chosen: Strategy) -> DecisionTree:
    if not chosen.twin_rule:
        raise InputError(f"{chosen.name} is a bound or knows the class, so it has no decision tree")
    if instance.n > _MOST_TESTS:
        raise _too_large(instance, f"the limit is {_MOST_TESTS} tests")
    if refusal := chosen.twin_refusal(instance.shape, 0, instance.normal):
        raise _too_large(instance, refusal)
    steps = _steps(instance, chosen.twin_rule(instance.normal))
    costs: dict[int | str, Fraction] = defaultdict(Fraction)
    for s, each in reversed(list(enumerate(steps))):
        c, p = instance.tests[each.test]
        costs[s] = c + (1 - p) * costs[each.on_zero] + p * costs[each.on_one]
    return DecisionTree(instance, costs[0], tuple(steps), chosen.name)


def _too_large(instance: Instance, why: str) -> InputError:
    return InputError(
        f"instance {quote(instance.name)} is too large for a tree: {why}. Its costs need no tree"
    )


def _steps(instance: Instance, rule: rules.AnyRule) -> list[Step]:
    """Level by level through the normal form, with tests and outcomes given back as the user's.

    A state is a bit for each test that is taken, their weight, the score, and the rule's memory.
    """
    normal, names, steps = instance.normal, instance.class_names, list[Step]()
    states, numbers = list[tuple[int, int, int, Hashable]](), dict[object, int]()

    def goal(*state: Any) -> int | str:
        if is_decided(normal, state[1], state[2]):
            return names[bisect_right(instance.cuts, scale_of(instance).score(state[2]))]
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
        return numbers[state]

    goal(0, 0, 0, None)
    for taken, tested, score, memory in states:  # grows as it goes
        if len(states) > _MOST_STATES:
            raise _too_large(instance, f"the limit is {_MOST_STATES:,} steps")
        untested = frozenset(i for i in range(normal.n) if not taken >> i & 1)
        test, memory = rules.step(rule, untested, score, memory)
        weight = points(instance)[own := origin(normal)[0][test]]
        gains = (0, weight) if weight > 0 else (-weight, 0)
        after = taken | 1 << test, tested + abs(weight)
        steps.append(Step(own, *(goal(*after, score + gain, memory) for gain in gains)))
    return steps
