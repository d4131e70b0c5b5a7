"""`help()` must be enough to use each public name, and its examples must work."""

import dataclasses
import doctest
import inspect
import re

import pytest
import typer.main

from ssclass import pipeline, schemas, workers
from ssclass.pipeline.cli import app

PUBLIC = {
    name: getattr(package, name)
    for package in (pipeline, schemas, workers)
    for name in package.__all__
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = [name for name, value in PUBLIC.items() if name not in FUNCTIONS and "Error" not in name]
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in value.__doc__]


def described(value, section):
    """Returns the names that a section of a docstring explains, in their order."""
    text = inspect.getdoc(value).partition(f"\n{section}:\n")[2].partition("\n\n")[0]
    return re.findall(r"^    (\w+): \S", text, flags=re.MULTILINE)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_each_argument_and_its_result_with_an_example(name):
    function = PUBLIC[name]
    assert described(function, "Args") == list(inspect.signature(function).parameters)
    assert "\nReturns:\n" in inspect.getdoc(function)
    assert name in WITH_EXAMPLES


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_each_field_that_it_declares(name):
    kind = PUBLIC[name]
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    else:
        fields = [field for field in kind.model_fields if field in inspect.get_annotations(kind)]
    assert sorted(described(kind, "Attributes")) == sorted(fields)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_works_by_itself_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    result = doctest.DocTestRunner().run(example, out=report.append)
    assert result.failed == 0, "".join(report)


def test_every_option_of_every_command_is_explained():
    unexplained = []
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            if not parameter.help or parameter.help.startswith("[default"):
                unexplained.append(f"{name} {parameter.opts[0]}")
    assert unexplained == []
