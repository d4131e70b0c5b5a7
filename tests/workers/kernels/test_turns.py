"""Who waits for whom while a kernel is compiled."""

import errno
import fcntl
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from ssclass.workers.kernels.basics import turns

HOLDER = """
import sys
from pathlib import Path
from ssclass.workers.kernels.basics import turns
turns._BEAT_SECONDS = 0.02
with turns.turn_to_compile(entry := Path(sys.argv[1])):
    print("compiling", flush=True)
    input()
    entry.touch()
"""


@pytest.fixture
def entry(tmp_path):
    return tmp_path / "kernel"


@pytest.fixture
def holder(entry):
    """A process that has the turn, and stores the entry when it is sent a line."""
    command = [sys.executable, "-c", HOLDER, entry]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"compiling\n"
        yield process
        process.kill()


def seconds_waited(entry):
    began = time.monotonic()
    with turns.turn_to_compile(entry):
        return time.monotonic() - began


@pytest.mark.slow
def test_a_living_compiler_is_awaited_for_longer_than_a_silent_one(entry, holder, monkeypatch):
    monkeypatch.setattr(turns, "_SILENCE_SECONDS", 1)
    finish = threading.Timer(2.5, holder.communicate, [b"\n"])
    finish.start()
    with turns.turn_to_compile(entry):
        assert entry.exists()
    finish.join()


def test_a_frozen_compiler_is_not_awaited_for_long(entry, holder, monkeypatch):
    monkeypatch.setattr(turns, "_SILENCE_SECONDS", 0.3)
    holder.send_signal(signal.SIGSTOP)
    assert 0.3 < seconds_waited(entry) < 5


def test_a_compiler_that_never_ends_is_not_awaited_for_ever(entry, holder, monkeypatch):
    monkeypatch.setattr(turns, "_LONGEST_WAIT_SECONDS", 0.3)
    assert 0.3 < seconds_waited(entry) < 5


def test_a_killed_compiler_is_not_awaited(entry, holder):
    holder.kill()
    assert seconds_waited(entry) < 5


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_nobody_waits_where_there_is_no_flock(entry, code, monkeypatch):
    def flock(*arguments):
        raise OSError(code, "no flock here")

    monkeypatch.setattr(fcntl, "flock", flock)
    Path(f"{entry}.lock").write_text("1\nanother-node\n")  # a soft lock, left by a dead machine
    assert seconds_waited(entry) < 5
