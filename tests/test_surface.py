"""A program written against a release keeps working. Never regenerate the stored surfaces."""

import copy
import json
from importlib.metadata import version

import pytest
import surface
from packaging.version import Version
from support import DATA

RELEASED = sorted((DATA / "surfaces").glob("*.json"))


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(surface.describe()))


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone_or_changed(today, path):
    assert list(surface.breaks(json.loads(path.read_text()), today)) == []


@pytest.mark.parametrize(
    ("path", "value", "breaks"),
    [
        ("names/pipeline.run", None, True),
        ("names/pipeline.run/parameters/out/default", "'here'", True),
        ("names/pipeline.run/parameters/study/place", 1, True),
        ("names/pipeline.run/parameters/more", {"required": True}, True),
        ("names/pipeline.run/parameters/more", {"required": False}, False),
        ("names/pipeline.hunt/parameters/n/required", False, False),
        ("types/Status/complete", None, True),
        ("types/Step/parameters/on_one", None, True),
        ("commands/run/parameters/--no-summary", None, True),
        ("commands/summarize/parameters/--format/choices/latex", None, True),
        ("commands/another", {}, False),
        ("columns/evaluate/order", "String", True),
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(today, path, value, breaks):
    *steps, last = path.split("/")
    changed = place = copy.deepcopy(today)
    for step in steps:
        place = place[step]
    if value is None:
        del place[last]
    else:
        place[last] = value
    assert any(surface.breaks(today, changed)) == breaks


def test_every_type_that_a_function_returns_is_exported(today):
    exported = {name.split(".")[1] for name in today["names"]}
    assert set(today["types"]) - exported <= {"Shape", "Problem"}  # only estimates need these


def test_the_version_is_above_that_of_every_release():
    """The n-th release counts as 0.n.0, whatever it called itself."""
    assert Version(version("ssclass")) > Version(f"0.{len(RELEASED)}.0")
