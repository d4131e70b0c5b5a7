"""The notebook and the README's first lines of Python, as a user runs them."""

import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient
from support import PATIENCE, ROOT

pytestmark = pytest.mark.slow


def test_the_notebook_runs_in_a_real_kernel_and_also_on_ray(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "local")
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=PATIENCE, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert "holds: True" in outputs[-1].text


def test_the_readme_opens_with_lines_that_work(tmp_path):
    lines = (ROOT / "README.md").read_text().split("```python")[1].split("```")[0]
    done = subprocess.run(
        [sys.executable, "-c", lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "mean_difference" in done.stdout, done.stderr
