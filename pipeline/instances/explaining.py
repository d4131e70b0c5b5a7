"""Says where a strategy loses against the best one."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from ssclass.pipeline.display.formats import fraction_text
from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve_one
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.instances.steps import (
    AnyStep,
    branches,
    chances_of,
    name_of_test,
    name_of_tests,
    refusal,
    steps_of,
    tests_of,
)
from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, least_points, origin, points, scale_of
from ssclass.schemas.naming.choices import Choice
from ssclass.schemas.stored.certificate import Certificate
from ssclass.workers.exact.losses import OptimalPlay, State
from ssclass.workers.strategies.procedures import Optimum
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_SCHEMA: dict[str, Any] = {
    "step": pl.Int64,
    "tested": pl.List(pl.Int64),
    "tested_names": pl.List(pl.String),
    "score": pl.Float64,
    "chance": pl.Float64,
    "move": pl.Int64,
    "move_name": pl.String,
    "best_move": pl.Int64,
    "best_move_name": pl.String,
    "loss": pl.Float64,
    "exact_loss": pl.String,
}
_IN_ROUNDS: dict[str, Any] = {"round": pl.List(pl.Int64), "best_round": pl.List(pl.Int64)}


class Loss(NamedTuple):
    """What one step of a strategy loses. Tests and the score are as the user gave them."""

    step: int
    tested: tuple[int, ...]  # in the order of one way to get there
    score: Fraction
    chance: Fraction
    best_tests: tuple[int, ...]
    amount: Fraction


@telling_if_long("explain")
def explain(
    instance: Instances, *, strategy: Choice | None = None, code: Code = ()
) -> pl.DataFrame:
    """Says in which states a strategy loses against the best one, and how much.

    A state is what has been tested, with the score so far. Its loss is the chance of getting there,
    times what the strategy's move costs over a best move if play is optimal afterwards. The losses
    add up to the strategy's cost less that of `opt`.

    Args:
        instance: One instance or certificate: a dict, an `Instance`, or the path of its file.
        strategy: A built-in name, a function, or a fixed order as a list of indices. For a
            certificate it is by default the strategy that the claim is about.
        code: The Python file, or the function, of a certificate's strategy that is not built in.

    Returns:
        A data frame with a row for each state that the strategy reaches, the largest `loss` first.
        It has the `tested` tests, the `score`, the `chance`, the `move` and a `best_move`. With a
        set-up cost, the moves are a `round` and a `best_round`.

    Example:
        >>> from ssclass import pipeline
        >>> two = {"costs": [1, 1], "probs": [1, 0], "cuts": [1]}
        >>> pipeline.explain(two, strategy="rr2").select("move", "best_move", "loss").row(0)
        (1, 0, 1.0)
    """
    given = as_instances(instance)
    if len(given) != 1:
        raise InputError(f"explain takes one instance, but {len(given)} are given")
    (one,) = given
    trusted = Trusted(code)
    chosen = _its_own(one, trusted) if strategy is None else resolve_one(strategy)
    trusted.note_unused()
    if isinstance(one, Certificate) and one.in_class is not None:
        log.warning(
            f"The losses are over all classes, though the claim is about class {one.in_class}."
        )
    if why := refusal(one, BUILT_IN["opt"]):
        raise InputError(f"the best moves are out of reach at n = {one.n}: {why}")
    steps = steps_of(one, chosen)
    largest_first = sorted(losses_of(one, steps), key=lambda loss: -loss.amount)
    rows = [_row(one, steps[loss.step], loss) for loss in largest_first]
    has_rounds = one.setup or any(len(tests_of(step)) > 1 for step in steps)
    return pl.DataFrame(rows, schema=_SCHEMA | _IN_ROUNDS if has_rounds else _SCHEMA)


def _its_own(instance: Instance, trusted: Trusted) -> Strategy:
    if isinstance(instance, Certificate):
        known = trusted.strategies([instance.strategy], instance.code or {})
        if not known:
            raise InputError(f"{instance.strategy} is not built in; pass its file with --code")
        return known[instance.strategy]
    raise InputError("say which strategy to explain, like --strategy rr2")


def _row(instance: Instance, step: AnyStep, loss: Loss) -> dict[str, Any]:
    return {
        "step": loss.step,
        "tested": list(loss.tested),
        "tested_names": [name_of_test(instance, test) for test in loss.tested],
        "score": float(loss.score),
        "chance": float(loss.chance),
        "move": tests_of(step)[0],
        "move_name": name_of_tests(instance, tests_of(step)),
        "best_move": loss.best_tests[0],
        "best_move_name": name_of_tests(instance, loss.best_tests),
        "round": list(tests_of(step)),
        "best_round": list(loss.best_tests),
        "loss": float(loss.amount),
        "exact_loss": fraction_text(loss.amount),
    }


class _Path(NamedTuple):
    """One way to a step, in the user's tests."""

    tested: tuple[int, ...]
    gain: int  # what they add up to, in the unit of the normal form and with its sign


def _paths(instance: Instance, steps: Sequence[AnyStep]) -> list[_Path]:
    paths: dict[int | str, _Path] = {0: _Path((), 0)}
    for index, step in enumerate(steps):
        tested = (*paths[index].tested, *tests_of(step))
        for branch in branches(instance, step):
            paths.setdefault(branch.goal, _Path(tested, paths[index].gain + branch.gain))
    return [paths[index] for index in range(len(steps))]


def _in_normal_form(instance: Instance, path: _Path) -> State:
    """Returns a path's state in normal form, where a test of negative weight scores on a 0."""
    users_tests = origin(instance.normal).tests
    weights = points(instance)
    tested = set(path.tested)
    untested = frozenset(test for test, users in enumerate(users_tests) if users not in tested)
    head_start = sum(-weights[test] for test in tested if weights[test] < 0)
    score = head_start + path.gain
    return State(untested, sum(abs(weights[test]) for test in tested), score)


def losses_of(instance: Instance, steps: Sequence[AnyStep]) -> list[Loss]:
    """Returns what each step loses, if it has a chance. Where its move is a best one, it stays."""
    users_tests = origin(instance.normal).tests
    opt = BUILT_IN["opt"].on(instance.shape.problem)
    assert isinstance(opt, Optimum)
    play = OptimalPlay(instance.normal, opt.twin_rule(instance.normal))
    unit = scale_of(instance).unit
    chances = chances_of(instance, steps)
    losses = []
    for index, (step, path) in enumerate(zip(steps, _paths(instance, steps), strict=True)):
        if chances[index] == 0:
            continue
        state = _in_normal_form(instance, path)
        tests = tests_of(step)
        excess = play.excess(state, tuple(map(users_tests.index, tests)))
        best = tuple(users_tests[test] for test in play.best_move(state)) if excess else tests
        amount = chances[index] * excess
        score = least_points(instance, path.tested) + unit * path.gain
        losses.append(Loss(index, path.tested, score, chances[index], best, amount))
    return losses
