"""A strategy's decision tree: as text, for Graphviz, and as a picture."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ssclass.pipeline.display.formats import printable
from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve, resolve_one
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.instances import pictures
from ssclass.pipeline.instances.steps import (
    AnyStep,
    Round,
    chances_of,
    labelled_goals,
    name_of_tests,
    steps_of,
    tests_of,
)
from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, has_own_units
from ssclass.schemas.naming.choices import Choice, Choices
from ssclass.schemas.stored.certificate import Certificate
from ssclass.workers.exact.scores import price, total
from ssclass.workers.strategies.procedures import Runnable
from ssclass.workers.strategies.strategy import Strategy


@dataclass(frozen=True)
class DecisionTree:
    """What a strategy does on every outcome. Paths that reach the same state share their steps.

    Attributes:
        instance: The instance.
        cost: The strategy's expected cost, as a fraction.
        steps: The steps, of which the first is the start. Each is a `Step`, or a `Round` where
            several tests are taken together or a test has levels.
        strategy: The strategy's name.
    """

    instance: Instance
    cost: Fraction
    steps: tuple[AnyStep, ...]
    strategy: str = "opt"

    def to_text(self) -> str:
        """Returns the steps as a numbered list."""

        def goal(to: int | str) -> str:
            return f"go to {to + 1}" if isinstance(to, int) else f"stop, {to}"

        if_the_sum = (
            "If their points add up to" if has_own_units(self.instance) else "If their sum is"
        )
        lines = [_title(self)]
        for number, step in enumerate(self.steps, start=1):
            name = name_of_tests(self.instance, tests_of(step))
            when = if_the_sum if len(tests_of(step)) > 1 else "If"
            outcomes = " ".join(f"{when} {sums}: {goal(to)}." for sums, to in labelled_goals(step))
            lines.append(f"{number}. {name}. {outcomes}")
        if not self.steps:
            lines.append("There is one class, so no test is needed.")
        wrapped = (textwrap.fill(printable(line), 80, subsequent_indent="    ") for line in lines)
        return "".join(f"{line}\n" for line in wrapped)

    def to_dot(self) -> str:
        """Returns the tree in the language of Graphviz."""

        def quoted(text: str) -> str:
            escaped = printable(text).replace("\\", "\\\\").replace("&", "&amp;")
            return '"' + escaped.replace('"', '\\"') + '"'

        lines = [f"label={quoted(_title(self))}"]
        for index, step in enumerate(self.steps):
            name = name_of_tests(self.instance, tests_of(step))
            lines.append(f"s{index} [shape=box, label={quoted(name)}]")
            for outcome, (sums, to) in enumerate(labelled_goals(step)):
                node = f"s{to}" if isinstance(to, int) else f"s{index}_{outcome}"
                if isinstance(to, str):
                    lines.append(f"{node} [shape=plaintext, label={quoted(to)}]")
                label = quoted(sums) if isinstance(step, Round) else sums
                lines.append(f"s{index} -> {node} [label={label}]")
        return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"

    def to_svg(self) -> str:
        """Returns the tree as a picture, which marks the steps at which it loses against `opt`."""
        return as_one_picture([self])

    def _repr_svg_(self) -> str | None:
        """Returns the picture that a notebook shows."""
        return self.to_svg() if len(self.steps) <= pictures.MOST_STEPS else None


def _title(tree: DecisionTree) -> str:
    # A certificate's name is that of both its sides.
    name = tree.strategy
    if tree.instance.name and not isinstance(tree.instance, Certificate):
        name = f"{tree.instance.name}, {tree.strategy}"
    return f"{name}: expected cost {float(tree.cost):.7g}"


@telling_if_long("The picture's exact arithmetic")
def as_one_picture(trees: Sequence[DecisionTree]) -> str:
    """Returns an SVG document with the trees one below the other."""
    return pictures.svg(
        [
            pictures.Drawing(_title(tree), tree.instance, tree.steps, tree.strategy == "opt")
            for tree in trees
        ]
    )


def decision_tree(instance: Instances, *, strategy: Choice = "opt") -> DecisionTree:
    """Works out what a strategy does on every outcome, in exact arithmetic.

    Args:
        instance: One instance: a dict, an `Instance`, or the path of its file.
        strategy: A built-in name, a function, or a fixed order as a list of indices. By default it
            is the best adaptive strategy.

    Returns:
        A `DecisionTree`. A notebook shows it as a picture.

    Example:
        >>> from ssclass import pipeline
        >>> two = {"costs": [1, 3], "probs": [0.5, 0.9], "cuts": [1]}
        >>> tree = pipeline.decision_tree(two)
        >>> tree.cost, tree.steps[0]
        (Fraction(5, 2), Step(test=0, on_zero=1, on_one='score 1 to 2'))
    """
    given = as_instances(instance)
    if len(given) != 1:
        raise InputError(f"a tree is drawn for one instance, but {len(given)} are given")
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
            wanted = [
                side for side in trusted.sides(instance) if isinstance(side.on(problem), Runnable)
            ]
        if not wanted:
            wanted = resolve("opt")
        trees += [_tree(instance, strategy) for strategy in wanted]
    trusted.note_unused()
    return trees


@telling_if_long("The tree's exact arithmetic")
def _tree(instance: Instance, strategy: Strategy) -> DecisionTree:
    steps = steps_of(instance, strategy)
    pairs = zip(steps, chances_of(instance, steps), strict=True)
    cost = total(chance * price(instance, tests_of(step)) for step, chance in pairs)
    return DecisionTree(instance, cost, tuple(steps), strategy.name)
