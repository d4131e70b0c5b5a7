import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import PATIENCE, ROOT


@pytest.mark.slow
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
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, check=True, timeout=PATIENCE
    )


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


def test_every_dependency_has_a_tested_version_within_its_range():
    _, *lines = (ROOT / "scripts/constraints.txt").read_text().splitlines()
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pairs = (line.split("==") for line in lines)
    tested = {canonicalize_name(name): version for name, version in pairs}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for text in project["dependencies"] + project["optional-dependencies"]["dev"]:
        requirement = Requirement(text)
        assert tested[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.mark.parametrize("are_available", [True, False])
def test_setup_installs_the_tested_versions_or_says_that_it_cannot(tmp_path, are_available):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for folder in ".venv/bin", "pipeline", "schemas", "workers":
        (tmp_path / folder).mkdir(parents=True)
    refusal = "" if are_available else "[[ $* != *--constraint* ]] || exit 1\n"
    python = tmp_path / ".venv/bin/python"
    python.write_text(f'#!/usr/bin/env bash\n{refusal}echo "$*" >>calls\n')
    python.chmod(0o755)
    done = subprocess.run([tmp_path / "scripts/setup"], capture_output=True, text=True, check=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    (installation,) = (call for call in calls if call.endswith("--editable ."))
    assert ("--constraint scripts/constraints.txt" in installation) == are_available
    assert ("Falling back to other versions" in done.stderr) != are_available
