"""The manual's opening and its tutorials, followed step by step in an empty folder.

A block after "Save this as `NAME`:" is a file. A `console` block has commands with what they print,
where ... stands for anything. A `python` block must run, and a `pycon` block is a doctest.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import PATIENCE, ROOT

PAGES = [ROOT / "docs/index.md", *sorted((ROOT / "docs/tutorials").glob("*.md"))]
BLOCK = re.compile(r"(?s)(?:Save\s+this\s+as\s+`(\S+)`:\s+)?```(\w+)\n(.*?)```")
COMMAND = re.compile(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |\Z)")


def output_of(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path, "COLUMNS": "80"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_commands(text, folder):
    for command, shown in COMMAND.findall(text):
        printed = output_of(["bash", "-c", command], folder).rstrip()
        pattern = shown.replace("...\n", "...").rstrip()
        assert doctest.OutputChecker().check_output(pattern, printed, doctest.ELLIPSIS), printed


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path):
    blocks = BLOCK.findall(page.read_text())
    assert any(language == "console" for _, language, _ in blocks)
    for name, language, text in blocks:
        if name:
            (tmp_path / name).write_text(text)
        elif language == "console":
            check_commands(text, tmp_path)
        elif language == "pycon":
            (tmp_path / "session.txt").write_text(text)
            output_of([sys.executable, "-m", "doctest", "session.txt"], tmp_path)
        else:
            assert language == "python"
            output_of([sys.executable, "-c", text], tmp_path)
    assert all(path.stat().st_size for path in tmp_path.iterdir() if path.is_file())
