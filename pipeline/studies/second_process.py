"""Asks users' functions a few questions again in another process, while the run goes on.

That process has another seed for `hash()`, and NumPy uses none of its optional vector instructions
there. So it stands for another day, and for another machine.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import IO

import numpy as np

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.schemas.errors import RunError
from ssclass.workers.functions import interview
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.interview import Answers, Question
from ssclass.workers.functions.under_numba import can_be_compiled_in
from ssclass.workers.generate import normal

_MOST_CELLS = 16
_INSTANCES = 64  # in all cells together
_PATIENCE_SECONDS = 60  # once the run has nothing else to do

# It imports before it reads, so that it is ready when the questions come.
_PROGRAM = """
import os, pickle, sys
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
from ssclass.workers.functions import as_strategy, interview
sys.path += pickle.load(sys.stdin.buffer)
pickle.dump(interview.interview(pickle.load(sys.stdin.buffer)), answers)
answers.close()
os._exit(0)
"""


@contextmanager
def _scratch_file() -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        yield file


class _Process:
    """Another Python, which answers one set of questions."""

    def __init__(self, stack: ExitStack, *, has_vector_instructions: bool) -> None:
        environment = dict(os.environ)
        environment["PYTHONHASHSEED"] = "2" if environment.get("PYTHONHASHSEED") == "1" else "1"
        if not has_vector_instructions:
            features = np.show_config("dicts").get("SIMD Extensions", {}).get("found", [])
            environment.pop("NPY_ENABLE_CPU_FEATURES", None)
            disabled = environment.get("NPY_DISABLE_CPU_FEATURES", "")
            environment["NPY_DISABLE_CPU_FEATURES"] = " ".join([disabled, *features]).strip()
        self._output = stack.enter_context(_scratch_file())
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=subprocess.DEVNULL,
            env=environment,
        )
        stack.callback(self._end)

    def ask(self, questions: Mapping[str, Sequence[Question]]) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:  # if it has died, no answers come
            pipe.write(pickle.dumps(sys.path) + pickle.dumps(questions))

    @property
    def is_done(self) -> bool:
        return self._process.poll() is not None

    def answers(self) -> Answers:
        """Waits for them. There are none if the process fails, or takes too long."""
        with suppress(subprocess.TimeoutExpired):
            if self._process.wait(_PATIENCE_SECONDS) == 0:
                self._output.seek(0)
                with suppress(EOFError):
                    return pickle.load(self._output)  # type: ignore[no-any-return]
        return {}

    def _end(self) -> None:
        self._process.kill()
        self._process.wait()
        assert self._process.stdin
        self._process.stdin.close()


class SecondProcess:
    """Compares the answers of this process with those of another."""

    def __init__(self, plan: Plan, stack: ExitStack) -> None:
        self._plan = plan
        self._stack = stack
        self._names = [name for name in plan.digests if _is_python(plan.strategies[name].function)]
        self._process = None
        if self._names or plan.families:
            self._process = _Process(stack, has_vector_instructions=False)
        self._questions: dict[str, list[Question]] = {}
        self._ours: Answers | None = None

    def go_on(self) -> None:
        """Does what can be done without waiting. Call it only once the functions have worked."""
        if self._process and self._ours is None:
            self._questions = _questions(self._plan, self._names)
            self._process.ask(self._questions)
            self._ours = interview.interview(self._questions)
        if self._process and self._process.is_done:
            self._judge()

    def finish(self) -> None:
        """Waits for the other process, and refuses a function that answered otherwise there."""
        self.go_on()
        if self._process:
            self._judge()

    def _judge(self) -> None:
        assert self._process and self._ours is not None
        theirs = self._process.answers()
        self._process = None
        if silent := [name for name, ours in self._ours.items() if ours and not theirs.get(name)]:
            log.warning(
                f"{silent[0]} gave no answer in a second Python process, so ssclass could not "
                "check that its answers can be reproduced."
            )
        differing = interview.differing(self._ours, theirs)
        if not differing:
            return
        third = _Process(self._stack, has_vector_instructions=True)
        third.ask({name: self._questions[name] for name in differing})
        if unsteady := interview.differing(self._ours, third.answers()):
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
    """A compiled function uses none of NumPy's code, and would keep the run waiting to compile."""
    return isinstance(function, UserFunction) and not can_be_compiled_in(function.loaded)


def _varied_cells(plan: Plan) -> list[CellPlan]:
    """Returns a cell of each combination of families, since ties come with some of them."""
    by_families = {}
    for cell in plan.cells.values():
        parameters = cell.parameters
        families = (parameters.costs, parameters.probs, parameters.weights, parameters.family)
        by_families[families, cell.shape.in_rounds] = cell
    return list(by_families.values())[:_MOST_CELLS]


def _questions(plan: Plan, names: Sequence[str]) -> dict[str, list[Question]]:
    """The cells take turns, since a slow function gets only the first questions."""
    cells = _varied_cells(plan)
    questions: dict[str, list[Question]] = {name: [] for name in names}
    for index in range(_INSTANCES // len(cells)):
        for cell in cells:
            if index >= cell.size:
                continue
            family = cell.parameters.family
            if family in plan.families and cell.population.own_draws:
                question = partial(interview.drawn, cell.population.own_draws, index)
                questions.setdefault(f"the family {family}", []).append(question)
            ((_, one),) = normal.parts(cell.population.draw(np.array([index])))
            for name in names:
                questions[name].append(partial(interview.moves, plan.strategies[name], one))
    return questions
