"""The cache of compiled kernels, seen from fresh processes."""

import os
import subprocess
import sys

import servers
from filelock import FileLock

SCRIPT = """
import numpy as np
from ssclass.workers.kernels import philox
print(philox.shuffles(np.full((1, 2), 0.5), 3).tolist())
"""


def use_a_kernel(cache, prefix=()):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    command = [*prefix, sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60, check=True)
    assert done.stdout.endswith("[[1, 2, 0]]\n")
    return done.stdout + done.stderr


def test_loading_takes_no_turn_and_damaged_code_is_compiled_again(tmp_path):
    assert "data saved" in use_a_kernel(tmp_path)
    (entry,) = (path for path in tmp_path.glob("*/*/*") if path.suffix != ".lock")
    with FileLock(f"{entry}.lock"):
        assert "data loaded" in use_a_kernel(tmp_path)
    whole = entry.read_bytes()
    entry.write_bytes(whole[:3000] + bytes(500) + whole[3500:])
    said = use_a_kernel(tmp_path)
    assert "holds damaged code" in said and "data saved" in said


def test_a_full_cache_gets_a_notice(tmp_path):
    full = servers.own_mounts(f"mount -t tmpfs -o size=4k none '{tmp_path}'")
    assert "cannot be written (No space left on device)" in use_a_kernel(tmp_path, full)
