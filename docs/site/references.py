"""Generates the references of the commands and of the Python API, which two pages include."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
from sphinx.application import Sphinx
from typer.testing import CliRunner

from ssclass import pipeline, schemas, workers
from ssclass.pipeline.cli import app as command_line


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(command_line)
    for name in group.commands:
        result = CliRunner().invoke(
            command_line, [name, "--help"], prog_name="ssclass", catch_exceptions=False
        )
        yield f"\n## ssclass {name}\n\n```text\n{result.stdout}```"


def _python() -> Iterator[str]:
    for package in pipeline, schemas, workers:
        yield f"\n## {package.__name__}\n\n```{{eval-rst}}\n.. currentmodule:: {package.__name__}\n"
        for name in sorted(package.__all__, key=str.swapcase):  # functions before classes
            if inspect.isclass(getattr(package, name)):
                yield f".. autoclass:: {name}()\n   :members:\n   :exclude-members: model_config\n"
            else:
                yield f".. autofunction:: {name}\n"
        yield "```"


def _generate(app: Sphinx) -> None:
    folder = Path(app.srcdir).parent / "build/docs/generated"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "commands.md").write_text("\n".join(_commands()), encoding="utf-8")
    (folder / "python.md").write_text("\n".join(_python()), encoding="utf-8")


def setup(app: Sphinx) -> None:
    """Has the references written before any page is read."""
    app.connect("builder-inited", _generate)
