"""Forged releases. Unless a test says otherwise, the forger redoes the hashes and summaries."""

import hashlib
import json
import re
import shutil
import subprocess

import polars as pl
import pytest
from support import ROOT, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.display import formats
from ssclass.pipeline.plans.algorithms import ALGORITHMS
from ssclass.pipeline.releases import recount
from ssclass.schemas import InputError
from ssclass.schemas.stored.release import SUMMARIES

ROW = (pl.col("n") == 7) & (pl.col("instance") == 50) & (pl.col("strategy") == "rr3")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    record = ROOT / "examples/records/rr2.json"
    run = pipeline.run(small(), out=folder / "run")
    return pipeline.release(run, out=folder / "release", certificates=record)


@pytest.fixture
def release(original, tmp_path):
    return shutil.copytree(original, tmp_path / "release")


def rehash(release):
    def digest(name):
        return hashlib.sha256((release / name).read_bytes()).hexdigest()

    package = json.loads((release / "datapackage.json").read_text())
    for resource in package["resources"]:
        resource["hash"] = "sha256:" + digest(resource["path"])
    (release / "datapackage.json").write_text(json.dumps(package))
    names = [path.name for path in release.iterdir() if path.name != "SHA256SUMS"]
    (release / "SHA256SUMS").write_text("".join(f"{digest(name)}  {name}\n" for name in names))


def forge(release, change, table="results", summaries=False):
    path = release / f"{table}-00.parquet"
    change(pl.read_parquet(path)).write_parquet(path, row_group_size=170)
    for name, by in SUMMARIES.items() if summaries else ():
        (release / name).write_text(formats.to_csv(pipeline.summarize(release, by=by)))
    rehash(release)


def scaled(where, *columns):
    return lambda table: table.with_columns(
        pl.when(where).then(pl.col(c) * 4).otherwise(c) for c in columns
    )


def problems(release, **options):
    return "\n".join(pipeline.verify(release, **options).problems)


@pytest.mark.slow
def test_an_honest_release_holds_even_if_its_tables_are_written_anew(release):
    forge(release, lambda table: table)
    (release / ".DS_Store").touch()
    printed = ssclass("verify", release, "--all").stdout
    for words in "hashes of 10 files", "all 1,200 rows, recomputed", "all 400 instances", "holds":
        assert words in printed


def test_a_changed_byte_a_lost_file_and_an_added_one_are_named(release):
    data = bytearray((release / "results-00.parquet").read_bytes())
    data[len(data) // 2] ^= 1
    (release / "results-00.parquet").write_bytes(data)
    (release / "report.html").unlink()
    (release / "results-01.parquet").touch()
    printed = ssclass("verify", release, code=1).stdout
    for words in (
        "results-00.parquet has another hash",
        "report.html is missing",
        "01.parquet is not in",
    ):
        assert words in printed


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.filter(~ROW), "missing, repeated or out of order where cell n=7"),
        (lambda t: pl.concat([t[:600], t[599:-1]]), "missing, repeated or out of order"),
        (lambda t: pl.concat([t, t[-1:]]), "1,201 rows, but the study has 1,200"),
        (lambda t: t[:0], "0 rows, but the study has 1,200"),
        (lambda t: t.drop("mc_cost"), "'mc_cost' is missing"),
        (lambda t: t.cast({"ratio": pl.Float32}), "'ratio' is missing, extra or of a wrong type"),
        (lambda t: t.with_columns(baseline=pl.lit("rr2")), "baseline is 'rr2'"),
        (lambda t: t.with_columns(baseline_cost=pl.lit(None, pl.Float64)), "lacks a cost"),
        (scaled(ROW, "ratio"), "instance 50, strategy rr3: ratio is"),
        (scaled(ROW, "mc_stderr"), "instance 50, strategy rr3: mc_stderr is"),
        (scaled(ROW, "exact_cost", "baseline_cost"), "instance 50, strategy rr3: exact_cost is"),
    ],
)
def test_forged_rows_are_named(release, change, words):
    forge(release, change)
    assert words in problems(release)


def test_a_small_sample_catches_a_forged_record_and_a_forged_trend(release):
    forge(release, scaled(ROW, "exact_cost", "ratio"), summaries=True)
    assert "instance 50, strategy rr3: exact_cost is" in problems(release, sample=1, seed=0)
    forge(release, scaled(pl.col("instance") % 10 == 3, "mc_cost"))
    assert "mc_cost is" in problems(release, sample=100, seed=0)


def test_a_forged_summary_instance_seed_or_certificate_is_named(release):
    summary = pl.read_csv(release / "summary.csv")
    summary.with_columns(pl.col("p99") * 0.999).write_csv(release / "summary.csv")
    for name, old, new in (
        ("certificate-00", '"ratio": 2', '"ratio": 3'),
        ("release", '"seed": 7', '"seed": 8'),
    ):
        path = release / f"{name}.json"
        path.write_text(path.read_text().replace(old, new))
    rehash(release)
    found = problems(release)
    for words in (
        "summary.csv, line 2: p99",
        "claims 3",
        "recomputing gives",
        "instances-00.parquet",
    ):
        assert words in found


@pytest.mark.parametrize(
    ("source", "name"),
    [("results-00.parquet", "results-01.parquet"), ("certificate-00.json", "certificate-01.json")],
)
def test_no_unchecked_data_can_lie_beside_the_checked(release, source, name):
    shutil.copy(release / source, release / name)
    words = "is in the folder but not listed in release.json, or is listed but missing"
    assert f"{name} {words}" in problems(release)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("study.toml", lambda text: text.replace("seed = 7", "seed = 2"), "is not the study"),
        ("summary.csv", lambda text: "max," + text.replace("\n", "\n99,")[:-3], "line 1"),
    ],
)
def test_another_study_or_an_extra_column_is_named(release, name, change, words):
    (release / name).write_text(change((release / name).read_text()))
    rehash(release)
    assert name in problems(release) and words in problems(release)


@pytest.mark.slow
def test_a_flipped_bit_anywhere_gets_a_message(release):
    path = release / "results-00.parquet"
    data = path.read_bytes()
    for at in *range(0, 600, 13), *range(len(data) - 3000, len(data), 41):
        path.write_bytes(data[:at] + bytes([data[at] ^ 128]) + data[at + 1 :])
        assert "has another hash" in problems(release, sample=1)


def test_other_algorithms_are_no_way_round_recomputing(release):
    path = release / "release.json"
    path.write_text(path.read_text().replace(f'"algorithms": {ALGORITHMS}', '"algorithms": 9'))
    rehash(release)
    assert "version 9" in problems(release)
    assert_cannot_check(release, "version 9")


def assert_cannot_check(release, words, *options):
    printed = ssclass("verify", release, *options, code=2).stdout
    assert re.search(f"(?m)^cannot check: .*{words}", printed), printed
    assert "WRONG" not in printed and "is not confirmed" in printed


def test_hours_of_recomputing_are_not_called_wrong_but_hide_no_fault(release, monkeypatch):
    monkeypatch.setattr(recount, "_LONGEST_SAMPLE_SECONDS", 0)
    assert_cannot_check(release, "would take hours")
    assert not pipeline.verify(release).holds
    (release / "README.md").write_text("edited")
    assert "WRONG: README.md" in ssclass("verify", release, code=1).stdout


@pytest.mark.slow
def test_code_that_is_edited_or_fails_here_is_not_called_wrong(tmp_path, monkeypatch):
    source = "import os\ndef f(costs, probs, cuts): return range(len(costs) + int(os.environ['X']))"
    (own := tmp_path / "own.py").write_text(source)
    monkeypatch.setenv("X", "0")
    run = pipeline.run(small(strategies=f"{own}:f", instances=3), out=tmp_path / "run")
    release = pipeline.release(run, out=tmp_path / "release")
    pipeline.hunt(f"{own}:f", n=2, evaluations=1, out=tmp_path / "hunt")
    run = pipeline.run(small(instances=3), out=tmp_path / "built-in")
    certified = pipeline.release(run, out=tmp_path / "c", certificates=tmp_path / "hunt", code=own)
    monkeypatch.delenv("X")
    assert_cannot_check(release, "KeyError", "--code", own)
    own.write_text(source.replace("+", "-"))
    assert_cannot_check(certified, "has been edited", "--code", own)


def lead_out(path):
    path.write_text(path.read_text().replace("results-00.parquet", "../outside.parquet"))


def test_nothing_outside_the_folder_is_read(release, tmp_path):
    """The files outside are the true ones, so to follow a name or a link would be to pass."""
    (release / "results-00.parquet").rename(tmp_path / "outside.parquet")
    (release / "results-00.parquet").symlink_to(tmp_path / "outside.parquet")
    assert "is a link" in problems(release) and len(pipeline.verify(release).problems) == 2
    lead_out(release / "SHA256SUMS")
    assert "not a hash and a plain file name" in problems(release)
    lead_out(release / "release.json")
    with pytest.raises(InputError, match=r"results\[0\]: found '../outside"):
        pipeline.verify(release)


@pytest.mark.slow
def test_code_is_run_only_if_the_user_passes_it(tmp_path):
    file = tmp_path / "own.py"
    file.write_text("def f(costs, probs, cuts): return range(len(costs))")
    run = pipeline.run(small(strategies=["rr3", f"{file}:f"]), out=tmp_path / "run")
    release = pipeline.release(run, out=tmp_path / "release")
    (release / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    forge(release, scaled(pl.col("strategy") == "own.py:f", "mc_cost"))
    printed = ssclass("verify", ".", cwd=release, code=1).stdout
    assert "not checked: the costs of own.py:f" in printed and not (tmp_path / "ran").exists()
    (release / "own.py").unlink()
    rehash(release)
    printed = " ".join(ssclass("verify", release, "--all").stdout.split())
    assert "400 of 800 rows, recomputed" in printed and "The release holds" not in printed
    assert "only a part: 400 of 800 rows were recomputed" in printed
    assert not problems(release) and "own.py:f: mc_cost is" in problems(release, code=file)


@pytest.mark.slow
def test_code_that_cannot_be_loaded_is_bad_input_and_no_fault_of_the_release(original, tmp_path):
    file = tmp_path / "own.py"
    file.write_text("def f(costs, probs, cuts): return range(len(costs))")
    claim = {"costs": [1, 2], "probs": [0.5, 0.5], "cuts": [1], "ratio": "1"}
    certificate = tmp_path / "claim.json"
    certificate.write_text(json.dumps(claim | {"strategy": "own.py:f", "against": "opt"}))
    run = original.parent / "run"
    release = pipeline.release(run, out=tmp_path / "release", certificates=certificate, code=file)
    command = ["verify", release, "--sample", 1, "--code", file]
    assert "holds in exact arithmetic" in ssclass(*command).stdout

    file.write_text("def f(")
    assert "own.py cannot be loaded" in ssclass(*command, code=2).stderr
    file.unlink()
    refused = ssclass(*command, code=2)
    assert "own.py: cannot be read" in refused.stderr
    assert not refused.stdout


def test_a_run_is_not_a_release(original):
    with pytest.raises(InputError, match="is not a release"):
        pipeline.verify(original.parent / "run")


def test_a_release_survives_git_or_the_cause_is_named(release, tmp_path):
    def clone(name):
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@invalid", "-C", release]
        for step in ["init"], ["add", "-A"], ["commit", "-m", "data"]:
            subprocess.run([*git, *step], check=True, capture_output=True)
        subprocess.run(
            [*git, "clone", "-qc", "core.autocrlf=true", ".", tmp_path / name], check=True
        )
        return tmp_path / name

    assert not problems(clone("new"))
    (release / ".gitattributes").unlink()
    assert "summary.csv has been given Windows line endings" in problems(clone("old"))
    (release / "results-00.parquet").write_text("version https://git-lfs.github.com/spec/v1\n")
    assert "damaged" not in problems(release) and "git lfs pull" in problems(release)
