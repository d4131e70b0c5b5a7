"""The strategies in the examples and docs give the same rows on every processor."""

import json
import re

import numpy as np
import pytest
from support import ROOT, rows, ssclass, study_file

from ssclass import pipeline

POWER = re.compile(r"def power\(.*\n(?:    .*\n)+")


def text_of(name):
    text = (ROOT / name).read_text()
    if name.endswith(".ipynb"):
        return "".join("".join(cell["source"]) + "\n" for cell in json.loads(text)["cells"])
    return text


@pytest.mark.slow
def test_ties_between_whole_costs_are_broken_alike_without_vector_instructions(tmp_path):
    features = np.show_config("dicts")["SIMD Extensions"].get("found")
    if not features:
        pytest.skip("NumPy uses no optional instructions on this processor")
    strategies = [f"{ROOT}/examples/ideas.py:{name}" for name in ("decisive", "decisive_batched")]
    sources = ["README.md", "examples/ideas.py", "examples/tour.ipynb", "docs/guides/own-code.md"]
    for index, source in enumerate(sources):
        (tmp_path / f"example{index}.py").write_text(POWER.search(text_of(source))[0])
        strategies.append(f"example{index}.py:power(alpha=0)")
    grid = {"n": [8, 12], "classes": 3, "costs": "integer(1, 3)"}
    study = study_file(tmp_path, instances=50, strategies=strategies, grid=grid)

    pipeline.run(study, out=tmp_path / "with")
    plain_processor = {"NPY_DISABLE_CPU_FEATURES": " ".join(features)}
    ssclass("run", study, "--out", tmp_path / "without", "--no-summary", env=plain_processor)
    assert rows(tmp_path / "with").equals(rows(tmp_path / "without"))
