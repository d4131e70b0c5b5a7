import doctest
import importlib
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT


def test_the_wheel_holds_every_file_under_ssclass_and_runs_a_study(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    skipped = shutil.ignore_patterns(".*", "build", "runs", "__pycache__", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=skipped)
    build = ["wheel", "--quiet", "--no-deps", "--no-build-isolation", "--no-index", source]
    subprocess.run([sys.executable, "-m", "pip", *build], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (f for top in ("pipeline", "schemas", "workers") for f in (source / top).rglob("*.*"))
    assert names == {f"ssclass/{file.relative_to(source)}" for file in files}

    script = f"""
from ssclass import pipeline
assert pipeline.__file__.startswith({str(site)!r})
assert pipeline.run(instances=16, address="local").rows_done == 16 * 36 * 6
"""
    env = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, check=True, timeout=300)


@pytest.mark.parametrize(
    "name", ["schemas.instance", "schemas.study", "pipeline.instances.evaluation"]
)
def test_the_examples_in_docstrings_run(name):
    failed, tried = doctest.testmod(importlib.import_module(f"ssclass.{name}"))
    assert tried and not failed


def test_setup_says_which_python_would_work(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for folder in "bin", ".venv/bin":
        (tmp_path / folder).mkdir(parents=True)
    for tool in "bash", "dirname":
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    for name in "bin/python3", ".venv/bin/python":
        newer = "import sys; sys.version_info = (3, 15); exec(sys.argv[2])"
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {sys.executable} -c "{newer}" "$@"\n')
        (tmp_path / name).chmod(0o755)
    env = {"PATH": str(tmp_path / "bin")}
    done = subprocess.run([tmp_path / "scripts/setup"], env=env, capture_output=True, text=True)
    assert done.returncode == 1 and "needs Python 3.11, 3.12, 3.13 or 3.14" in done.stderr
