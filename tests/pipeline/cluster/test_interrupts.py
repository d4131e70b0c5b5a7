"""Ctrl-C that lands in an import, where Python raises another error in its place."""

import signal
import subprocess
import sys

import pytest
from support import PATIENCE, ROOT

from ssclass.pipeline.cluster.interrupts import clean_interrupts
from ssclass.schemas import RunError


@pytest.fixture(autouse=True)
def ctrl_c_is_on():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def define_a_class():
    class Property:
        def __set_name__(self, owner, name):
            signal.raise_signal(signal.SIGINT)

    type("Target", (), {"context": Property()})


def fail_after_an_interrupt(error):
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    raise error


@pytest.mark.parametrize("work", [define_a_class, lambda: fail_after_an_interrupt(ImportError)])
def test_it_stays_an_interrupt(work):
    with pytest.raises(KeyboardInterrupt), clean_interrupts(), clean_interrupts():
        work()


def test_true_errors_are_not_hidden():
    with pytest.raises(ImportError), clean_interrupts():
        raise ImportError
    with pytest.raises(RunError), clean_interrupts():
        fail_after_an_interrupt(RunError("the best so far could not be saved"))


def test_a_command_without_an_engine_ends_with_no_traceback():
    program = """
import signal
from ssclass import pipeline
from ssclass.pipeline import cli

def evaluate(*arguments, **options):
    try:
        signal.raise_signal(signal.SIGTERM)
    except KeyboardInterrupt:
        raise ImportError from None

pipeline.evaluate = evaluate
cli.main()
"""
    command = [sys.executable, "-c", program, "evaluate", ROOT / "examples/six-tests.json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (130, "")
