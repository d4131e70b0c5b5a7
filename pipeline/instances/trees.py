"""The best decision tree, as text and for Graphviz."""

from dataclasses import dataclass
from fractions import Fraction

from ssclass.pipeline.display.formats import printable
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.workers.exact import optimum
from ssclass.workers.exact.scores import class_of

_MOST_STATES = 2**14 * 15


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

    @property
    def _title(self) -> str:
        return f"{self.instance.name or 'Best tree'}: expected cost {float(self.cost):.7g}"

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
        return "".join(printable(line) + "\n" for line in lines)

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


def decision_tree(instance: Instance) -> DecisionTree:
    """An optimal adaptive strategy, found in exact arithmetic."""
    if instance.shape.states * (instance.n + 1) > _MOST_STATES:
        raise InputError(
            f"instance {quote(instance.name)} is too large for a tree: the limit is 14 different "
            "tests, or as many states in groups of equal ones. Its costs need no tree"
        )
    (cost, best), start = optimum.solve(instance), optimum.start(instance)
    states, steps = [start] if instance.cuts else [], []
    numbers = {start: 0}

    def goal(state: optimum.State) -> int | str:
        if state not in best:
            return instance.class_names[class_of(instance, state[1])]
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
        return numbers[state]

    for taken, ones in states:  # grows as it goes
        test = best[taken, ones]
        after = dict(optimum.moves(instance, taken))[test]
        steps.append(Step(test, goal((after, ones)), goal((after, ones + 1))))
    return DecisionTree(instance, cost, tuple(steps))
