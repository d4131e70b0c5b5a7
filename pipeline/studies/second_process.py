"""Asks users' functions a few questions again in another process, while the run goes on.

That process has another seed for `hash()`, and NumPy uses none of its optional vector instructions
there. So it stands for another day, and for another machine.
"""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.schemas.errors import RunError
from ssclass.workers.functions import determinism_check
from ssclass.workers.functions.asking.under_numba import can_be_compiled_in
from ssclass.workers.functions.determinism_check import Replies, Request
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.processes.child_process import ChildEndedError, ChildProcess, Outcome

_MOST_CELLS = 16
_INSTANCES = 64  # in all cells together
_PATIENCE_SECONDS = 60  # once the run has nothing else to do


def _started(stack: ExitStack, *, has_vector_instructions: bool) -> ChildProcess:
    """Starts another Python, which imports what it needs while the run goes on."""
    environment = dict(os.environ)
    environment["PYTHONHASHSEED"] = "2" if environment.get("PYTHONHASHSEED") == "1" else "1"
    if not has_vector_instructions:
        features = np.show_config("dicts").get("SIMD Extensions", {}).get("found", [])
        environment.pop("NPY_ENABLE_CPU_FEATURES", None)
        disabled = environment.get("NPY_DISABLE_CPU_FEATURES", "")
        environment["NPY_DISABLE_CPU_FEATURES"] = " ".join([disabled, *features]).strip()
    child = ChildProcess(environment, is_quiet=True)
    stack.callback(child.end)
    child.submit(determinism_check.ask, {})
    return child


def _answers(asked: Future[Outcome]) -> Replies:
    """Waits for a process's answers. There are none if it fails, or takes too long."""
    try:
        return asked.result(_PATIENCE_SECONDS).value or {}
    except (ChildEndedError, TimeoutError):
        return {}


class SecondProcess:
    """Compares the answers of this process with those of another."""

    def __init__(self, plan: Plan, stack: ExitStack) -> None:
        self._plan = plan
        self._stack = stack
        self._names = [
            name
            for name in plan.digests
            if name in plan.strategies and _is_python(plan.strategies[name].function)
        ]
        self._process = None
        if self._names or plan.families:
            self._process = _started(stack, has_vector_instructions=False)
        self._questions: dict[str, list[Request]] = {}
        self._ours: Replies = {}
        self._asked: Future[Outcome] | None = None

    def go_on(self) -> None:
        """Does what can be done without waiting. Call it only once the functions have worked."""
        if self._process:
            self._questions = _questions(self._plan, self._names)
            self._asked = self._process.submit(determinism_check.ask, self._questions)
            self._process = None
            self._ours = determinism_check.ask(self._questions)
        if self._asked and self._asked.done():
            self._judge()

    def finish(self) -> None:
        """Waits for the other process, and refuses a function that answered otherwise there."""
        self.go_on()
        if self._asked:
            self._judge()

    def _judge(self) -> None:
        assert self._asked
        theirs = _answers(self._asked)
        self._asked = None
        if silent := [name for name, ours in self._ours.items() if ours and not theirs.get(name)]:
            log.warning(
                f"{silent[0]} gave no answer in a second Python process, so ssclass could not "
                "check that its answers can be reproduced."
            )
        differing = determinism_check.differing(self._ours, theirs)
        if not differing:
            return
        third = _started(self._stack, has_vector_instructions=True)
        asked = third.submit(
            determinism_check.ask, {name: self._questions[name] for name in differing}
        )
        if unsteady := determinism_check.differing(self._ours, _answers(asked)):
            raise RunError(
                f"{min(unsteady)} gave different answers for the same arguments in two processes, "
                "so nobody could compute its rows again. Python's hash() of a text or of bytes, "
                "and the order of a set of texts, differ in every process; seed any randomness "
                "with zlib.crc32(costs.tobytes()) or the like. Then run again with --redo"
            )
        for name in sorted(differing):
            log.warning(
                f"{name} gives different answers without NumPy's vector instructions, so its rows "
                "will differ on other processors, and may not verify there. Sort with "
                'kind="stable", and then run again with --redo.'
            )


@contextmanager
def second_process(plan: Plan) -> Iterator[SecondProcess]:
    """Starts the other process if the plan has users' code, and sees to it that it ends."""
    with ExitStack() as stack:
        yield SecondProcess(plan, stack)


def _is_python(function: object) -> bool:
    """Says whether a function is plain Python. Only those are asked again, without compiling."""
    return isinstance(function, UserFunction) and not can_be_compiled_in(function.loaded)


def _varied_cells(plan: Plan) -> list[CellPlan]:
    """Returns a cell of each combination of families, since ties come with some of them."""
    by_families = {}
    for cell in plan.cells.values():
        parameters = cell.parameters
        families = (parameters.costs, parameters.probs, parameters.weights, parameters.family)
        by_families[families, parameters.levels, cell.shape.in_rounds] = cell
    return list(by_families.values())[:_MOST_CELLS]


def _questions(plan: Plan, names: Sequence[str]) -> dict[str, list[Request]]:
    """Makes questions from each cell in turn, since a slow function gets only the first few."""
    cells = _varied_cells(plan)
    questions: dict[str, list[Request]] = {name: [] for name in names}
    for index in range(_INSTANCES // len(cells)):
        for cell in cells:
            if index >= cell.size:
                continue
            family = cell.parameters.family
            if family in plan.families and cell.population.own_draws:
                question = partial(determinism_check.drawn, cell.population.own_draws, index)
                questions.setdefault(f"the family {family}", []).append(question)
            one = cell.population.alone(index)
            for name in names:
                questions[name].append(partial(determinism_check.moves, plan.strategies[name], one))
    return questions
