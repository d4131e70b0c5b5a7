"""JSON and TOML as people paste them, and the paths in them."""

import json
import shutil

import pytest
from support import DATA, ROOT, small

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

TRUTH = Instance(name="a // b, ]", costs=[1, 2], probs=[0.5, 0.25], cuts=[1])
TEXT = TRUTH.to_json()


@pytest.mark.parametrize(
    "text",
    [
        f"```json\n{TEXT}```\n",
        "// mine\n" + TEXT.replace("[1, 2],", "[1, /* 7,\n */ 2,], // 9").replace("]\n", "],\n"),
        TEXT.replace("  ", "\xa0\u200b").replace('"cuts"', "\u201ccuts\u201d"),
    ],
)
def test_pasted_json_is_read(tmp_path, text):
    (tmp_path / "pasted.txt").write_text(text)
    assert pipeline.load_instances(tmp_path / "pasted.txt") == [TRUTH]


def test_two_code_blocks_are_not_guessed_between(tmp_path):
    (tmp_path / "two.json").write_text(f"```json\n{TEXT}```\n" * 2)
    with pytest.raises(InputError, match="several Markdown code blocks"):
        pipeline.load_instances(tmp_path / "two.json")


def test_pasted_toml_runs(tmp_path):
    summary = pipeline.summarize(pipeline.run(DATA / "slips/pasted.toml", out=tmp_path / "run"))
    assert summary.select("strategy", "baseline", "count").rows() == [("rr2", "opt", 100)]
    text = small().to_toml().replace('"rr3"', "\u201crr3\u201d").replace('"both"', '"Both"')
    (tmp_path / "s.toml").write_text(f"```toml\n{text}```")
    assert pipeline.load_study(tmp_path / "s.toml") == small()


@pytest.mark.parametrize(
    ("more", "notice"),
    [
        ({"count": [3, 1]}, "'count' is ignored. Did you mean 'counts'?"),
        ({"Names": ["a", "b"]}, "Did you mean 'names'?"),
        ({"minutes": [3, 1.5]}, "'minutes' has a number for each test, but is ignored"),
        ({"note": "mine", "source": [1, 2, 3]}, None),
    ],
)
def test_a_key_that_was_meant_to_count_gets_one_notice(tmp_path, caplog, more, notice):
    (tmp_path / "i.json").write_text(json.dumps([json.loads(TEXT) | more] * 3))
    assert pipeline.load_instances(tmp_path / "i.json") == [TRUTH] * 3
    assert Instance(**json.loads(TEXT) | more) == TRUTH
    assert [notice in message for message in caplog.messages] == [True, True] * bool(notice)


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_everywhere(tmp_path, monkeypatch):
    pipeline.run(small(), out=tmp_path / "warm")  # finds the cache of kernels first
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(ROOT / "examples/ideas.py", tmp_path)
    shutil.copy(ROOT / "examples/records/rr2.json", tmp_path)
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/s.toml").write_text('given = "~/rr2.json"\nstrategies = "~/ideas.py:decisive"')
    pipeline.run("~/sub/s.toml", out="~/run")
    assert pipeline.release("~/run", out="~/r", certificates="~/rr2.json") == tmp_path / "r"
    assert pipeline.verify("~/r", code="~/ideas.py").holds and pipeline.certify("~/rr2.json").holds
    assert len(pipeline.evaluate("~/rr2.json", strategies="rr2")) == 1
