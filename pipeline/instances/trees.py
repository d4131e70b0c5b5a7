"""A strategy's decision tree, as text and for Graphviz."""

import textwrap
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve, resolve_one
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.choices import Choice, Choices
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, origin, points, scale_of
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.exact import rules
from ssclass.workers.exact.scores import is_decided
from ssclass.workers.strategies.strategy import Strategy

_MOST_TESTS = 500  # but for an adaptive rule, whose states can be counted beforehand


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
        name = self.instance.test_names[step.test]
        return name if self.instance.names else f"test {name}"

    def to_text(self) -> str:
        """Returns the steps as a numbered list."""

        def goal(to: int | str) -> str:
            return f"go to {to + 1}" if isinstance(to, int) else f"stop, {to}"

        lines = [self._title]
        for number, step in enumerate(self.steps, start=1):
            outcomes = f"If 0: {goal(step.on_zero)}. If 1: {goal(step.on_one)}."
            lines.append(f"{number}. {self._test_name(step)}. {outcomes}")
        if not self.steps:
            lines.append("There is one class, so no test is needed.")
        wrapped = (textwrap.fill(printable(line), 80, subsequent_indent="    ") for line in lines)
        return "".join(f"{line}\n" for line in wrapped)

    def to_dot(self) -> str:
        """Returns the tree in the language of Graphviz."""

        def quoted(text: str) -> str:
            escaped = printable(text).replace("\\", "\\\\").replace("&", "&amp;")
            return '"' + escaped.replace('"', '\\"') + '"'

        lines = [f"label={quoted(self._title)}"]
        for index, step in enumerate(self.steps):
            lines.append(f"s{index} [shape=box, label={quoted(self._test_name(step))}]")
            for outcome, to in enumerate([step.on_zero, step.on_one]):
                node = f"s{to}" if isinstance(to, int) else f"s{index}_{outcome}"
                if isinstance(to, str):
                    lines.append(f"{node} [shape=plaintext, label={quoted(to)}]")
                lines.append(f"s{index} -> {node} [label={outcome}]")
        return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def decision_tree(instance: Instances, *, strategy: Choice = "opt") -> DecisionTree:
    """What a strategy does on every outcome, in exact arithmetic. By default the best one."""
    given = as_instances(instance)
    if len(given) != 1:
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
        wanted = chosen
        if not wanted:
            problem = instance.shape.problem
            wanted = [side for side in trusted.sides(instance) if side.on(problem).twin_rule]
        if not wanted:
            wanted = resolve("opt")
        trees += [_tree(instance, strategy) for strategy in wanted]
    trusted.note_unused()
    return trees


def _tree(instance: Instance, strategy: Strategy) -> DecisionTree:
    procedure = strategy.on(instance.shape.problem)
    if not procedure.twin_rule:
        raise InputError(
            f"{strategy.name} is a bound or knows the class, so it has no decision tree"
        )
    if instance.n > _MOST_TESTS and strategy.kind != "adaptive":
        raise _too_large(instance, f"the limit is {_MOST_TESTS} tests")
    if refusal := procedure.twin_refusal(instance.shape, 0, instance.normal):
        raise _too_large(instance, refusal)
    steps = _steps(instance, procedure.twin_rule(instance.normal))
    costs: dict[int | str, Fraction] = defaultdict(Fraction)  # from each step on
    for index, step in reversed(list(enumerate(steps))):
        cost, p = instance.tests[step.test]
        costs[index] = cost + (1 - p) * costs[step.on_zero] + p * costs[step.on_one]
    return DecisionTree(instance, costs[0], tuple(steps), strategy.name)


def _too_large(instance: Instance, why: str) -> InputError:
    title = f"instance {quote(instance.name)}" if instance.name else "the instance"
    return InputError(f"{title} is too large for a tree: {why}. Leave out --tree to get its costs")


class _State(NamedTuple):
    """What is known at one step, in terms of the normal form."""

    taken: int  # a bit for each test
    weight: int  # of those tests
    score: int
    memory: Hashable  # the rule's own


def _steps(instance: Instance, rule: rules.AnyRule) -> list[Step]:
    """Goes through the normal form level by level, and gives tests and outcomes as the user's."""
    normal = instance.normal
    users_tests, _ = origin(normal)
    class_names = instance.class_names
    states: list[_State] = []
    indices: dict[_State, int] = {}

    def goal(state: _State) -> int | str:
        if is_decided(normal, state.weight, state.score):
            return class_names[bisect_right(instance.cuts, scale_of(instance).score(state.score))]
        if state not in indices:
            indices[state] = len(states)
            states.append(state)
        return indices[state]

    goal(_State(0, 0, 0, None))
    steps = []
    for state in states:  # which grows as it goes
        if len(states) > MAX_RULE_STATES:
            raise _too_large(instance, f"the limit is {MAX_RULE_STATES:,} steps")
        untested = frozenset(test for test in range(normal.n) if not state.taken >> test & 1)
        test, memory = rules.step(rule, untested, state.score, state.memory)
        weight = points(instance)[users_tests[test]]
        same = _State(state.taken | 1 << test, state.weight + abs(weight), state.score, memory)
        higher = same._replace(score=state.score + abs(weight))
        on_zero, on_one = (same, higher) if weight > 0 else (higher, same)
        steps.append(Step(users_tests[test], goal(on_zero), goal(on_one)))
    return steps
