"""The cache of compiled kernels, seen from fresh processes."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import servers
from filelock import FileLock
from support import PATIENCE, ROOT, assert_undisturbed, ssclass, study_file

SCRIPT = """
import numpy as np
from ssclass.workers.kernels.basics import philox
print(philox.shuffles(np.full((1, 2), 0.5), 3).tolist())
"""


def use_a_kernel(cache, prefix=(), script=SCRIPT):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    command = [*prefix, sys.executable, "-c", script]
    done = subprocess.run(
        command, env=env, capture_output=True, text=True, timeout=PATIENCE, check=True
    )
    assert done.stdout.endswith("[[1, 2, 0]]\n")
    return done.stdout + done.stderr


@pytest.mark.slow
def test_loading_takes_no_turn_and_damaged_code_is_compiled_again(tmp_path):
    assert "data saved" in use_a_kernel(tmp_path)
    (entry,) = (path for path in tmp_path.glob("*/*/*") if path.suffix != ".lock")
    with FileLock(f"{entry}.lock"):
        assert "data loaded" in use_a_kernel(tmp_path)
    whole = entry.read_bytes()
    entry.write_bytes(whole[:3000] + bytes(500) + whole[3500:])
    said = use_a_kernel(tmp_path)
    assert "holds damaged code" in said and "data saved" in said


@pytest.mark.slow
def test_a_full_cache_gets_a_notice(tmp_path):
    full = servers.own_mounts(f"mount -t tmpfs -o size=4k none '{tmp_path}'")
    assert "cannot be written (No space left on device)" in use_a_kernel(tmp_path, full)


@pytest.mark.slow
def test_processes_that_start_together_compile_once(tmp_path):
    with ThreadPoolExecutor() as threads:
        said = "".join(threads.map(use_a_kernel, [tmp_path] * 2))
    assert said.count("data saved") == 1
    assert said.count("data loaded") == 1


@pytest.mark.slow
def test_disabling_numba_leaves_the_kernels_compiled_and_a_users_function_plain(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    # Numba reads all its settings again when any of them has changed.
    before = "import numba, os; os.environ['NUMBA_WARNINGS'] = '0'"
    after = "assert not numba.extending.is_jitted(numba.njit(lambda: 0))"
    assert "data saved" in use_a_kernel(tmp_path, script=before + SCRIPT + after)


@pytest.mark.slow
def test_a_run_with_numba_disabled_has_the_same_rows(tmp_path):
    command = "run", study_file(tmp_path), "--out", tmp_path / "run"
    ssclass(*command, env={"NUMBA_DISABLE_JIT": "1"})
    assert_undisturbed(tmp_path / "run")


@pytest.mark.slow
def test_the_cache_sees_just_the_edits_that_reach_a_kernel(tmp_path):
    for package in "schemas", "workers":
        shutil.copytree(ROOT / package, tmp_path / "ssclass" / package)
    script = """
import json
from ssclass.workers import kernels
from ssclass.workers.kernels.basics.jit import _digest_of
packages = kernels, kernels.basics, kernels.optima
modules = [getattr(package, name).__name__ for package in packages for name in package.__all__]
modules.remove(kernels.optima.__name__)
print(json.dumps({name.rpartition(".")[2]: _digest_of(name) for name in modules}))
"""

    def digests():
        env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return json.loads(subprocess.check_output([sys.executable, "-c", script], env=env))

    def changed_by(file, old, new):
        before = digests()
        path = tmp_path / "ssclass/workers" / file
        path.write_text(path.read_text().replace(old, new))
        return {name for name, digest in digests().items() if digest != before[name]}

    assert changed_by("sizes.py", "ROW_PADDING = 17", "ROW_PADDING = 18") == {"weighted"}
    changed = changed_by("streams.py", "range(7)", "range(1, 8)")
    assert "sampling" in changed and "philox" not in changed
