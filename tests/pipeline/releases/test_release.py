"""Releases, read and validated by programs other than ours."""

import json
import os
import subprocess
import sys
from importlib.resources import files
from types import SimpleNamespace

import duckdb
import jsonschema
import oracle
import polars as pl
import pytest
import yaml
from huggingface_hub import DatasetCard
from polars.testing import assert_frame_equal
from support import ROOT, contents, rows, shards, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.releases import metadata, tables, writing
from ssclass.schemas import InputError, Instance, Study

pytestmark = pytest.mark.usefixtures("ray")
RECORD = ROOT / "examples" / "records" / "rr3.json"
TITLE = "Ratios: <b>1e3</b> | [a](b)\n---"
STUDY = small(grid={"n": [5, 10], "classes": [1, 3], "groups": ["none", "even(2)"]})


def check_package(package):
    """Against the copy of the standard's schema that dplib ships; its own check would fetch one."""
    schema = json.loads((files("dplib") / "profiles/2.0/datapackage.json").read_text())
    return list(jsonschema.Draft7Validator(schema).iter_errors(package))


@pytest.fixture(scope="module")
def folder(ray, tmp_path_factory):
    folder = tmp_path_factory.mktemp("private-place")
    pipeline.run(STUDY, out=folder / "run")
    credits = "--author", "Family, Given", "--author", "no", "--license", "cc-by-4.0"
    more = "--title", TITLE, "--certificate", RECORD
    assert not ssclass(
        "release", folder / "run", "--out", folder / "release", *credits, *more
    ).stderr
    return folder


@pytest.mark.slow
def test_duckdb_reads_the_rows_in_order_and_the_instances_that_give_them(folder):
    def query(text):
        return pl.DataFrame(duckdb.sql(text.format(folder / "release")))

    assert_frame_equal(query("from '{}/results-*.parquet'"), rows(folder / "run"), check_exact=True)
    joined = query(
        "select i.*, baseline_cost from '{0}/instances-*.parquet' i join '{0}/results-*.parquet' r "
        "using (cell, instance) where n = 5 and instance = 123 and strategy = 'rr3'"
    )
    assert len(joined) == 4
    for row in joined.to_dicts():
        assert float(oracle.opt(Instance(**row))) == pytest.approx(row["baseline_cost"], rel=1e-12)
    assert query("from '{}/summary.csv'")["mean"].equals(pipeline.summarize(folder / "run")["mean"])


def test_outside_validators_accept_the_metadata(folder):
    release = folder / "release"
    subprocess.run(["sha256sum", "--strict", "-c", "SHA256SUMS"], cwd=release, check=True)
    schema = "--builtin-schema", "vendor.citation-file-format", "--default-filetype", "yaml"
    check = [sys.executable, "-m", "check_jsonschema", *schema, release / "CITATION.cff"]
    subprocess.run(check, check=True)
    cited = yaml.safe_load((release / "CITATION.cff").read_text())
    assert cited["authors"] == [{"family-names": "Family", "given-names": "Given"}, {"name": "no"}]
    package = json.loads((release / "datapackage.json").read_text())
    assert check_package(package) == [] and check_package(package | {"resources": [{}]})
    card = DatasetCard((release / "README.md").read_text())
    assert (card.data.license, card.data.pretty_name) == ("cc-by-4.0", TITLE)
    assert all(list(release.glob(config["data_files"])) for config in card.data.configs)
    assert "<b>" not in card.text and "](" not in card.text


def test_the_data_package_describes_every_column_of_every_table(folder):
    resources = json.loads((folder / "release/datapackage.json").read_text())["resources"]
    described = {each["path"]: each["schema"]["fields"] for each in resources if "schema" in each}
    for path in *folder.glob("release/*.parquet"), *folder.glob("release/*.csv"):
        columns = (pl.read_csv if path.suffix == ".csv" else pl.read_parquet)(path).columns
        assert [field["name"] for field in described[path.name] if field["description"]] == columns


def test_nothing_of_this_machine_gets_in(folder):
    private = "private-place", str(ROOT), os.uname().nodename, os.environ["RAY_AUTH_TOKEN"]
    for path, data in contents(folder / "release").items():
        assert len(path.parts) == 1
        assert not [text for text in private if len(text) > 7 and text.encode() in data], path


@pytest.mark.slow
def test_the_commands_that_read_a_run_read_a_release(folder, tmp_path):
    run, release = folder / "run", folder / "release"
    assert pipeline.summarize(release, by="n").equals(pipeline.summarize(run, by="n"))
    place = {"cell": STUDY.cells[-1].label, "instance": 77}
    assert pipeline.show(release, **place) == pipeline.show(run, **place)
    page = pipeline.report(release, out=tmp_path / "report.html", title=TITLE).read_text()
    assert page.replace(str(release), ".") == (release / "report.html").read_text()
    assert pipeline.load_study(release / "study.toml") == STUDY
    assert pipeline.verify(release).holds


@pytest.mark.slow
def test_the_bytes_do_not_depend_on_how_the_run_went(tmp_path):
    study = small(instances=40_000, samples=16, grid={"n": [3, 4], "classes": 2})
    pipeline.run(study, out=tmp_path / "a", workers=1)
    pipeline.run(study.replace(instances=999, strategies="verify"), out=tmp_path / "b")
    shards(tmp_path / "b")[0].unlink()
    pipeline.run(study, out=tmp_path / "b", shard_size=7000)
    pipeline.release(tmp_path / "a", out=tmp_path / "first")
    notices = ssclass("release", "b", "--out", "second", cwd=tmp_path).stderr
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    assert "No --author" in notices and "No --license" in notices
    package = json.loads((tmp_path / "first/datapackage.json").read_text())
    assert not {"contributors", "licenses"} & set(package) and check_package(package) == []
    assert not (tmp_path / "first/CITATION.cff").exists()


@pytest.mark.slow
def test_a_huge_release_has_fewer_than_100_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_NUMBERS_PER_FILE", 1)
    study = small(instances=2, strategies="rr3", grid={"n": range(2, 52), "classes": 2})
    more = {"certificates": [RECORD] * 24, "authors": "A group"}
    release = pipeline.release(
        pipeline.run(study, out=tmp_path / "run"), out=tmp_path / "r", **more
    )
    assert 90 < len(contents(release)) < 100 and pipeline.verify(release).holds


def test_given_instances_travel_with_the_release(tmp_path):
    given = [Instance(name="thirds", costs=[1, 2], probs=["1/3", "2/3"], cuts=[1])]
    study = Study(strategies=["rr3"], given=given)
    run = pipeline.run(study, out=tmp_path / "run")
    release = pipeline.release(run, out=tmp_path / "release", instances=False)
    assert pipeline.load_study(release / "study.toml") == study and pipeline.verify(release).holds
    assert not list(release.glob("instances*"))


def test_what_cannot_be_released_is_refused_and_leaves_nothing(folder, tmp_path):
    (tmp_path / "false.json").write_text(json.dumps(json.loads(RECORD.read_text()) | {"ratio": 4}))
    unfinished = pipeline.run(small(), out=tmp_path / "unfinished")
    shards(unfinished)[0].unlink()
    before = contents(tmp_path), contents(folder)
    for change, words in [
        ({"location": unfinished}, "not finished: it has 600 of 1,200 rows. See"),
        ({"location": folder / "release"}, "is a release, not a run"),
        ({"out": tmp_path}, "holds other files"),
        ({"out": folder / "run/results/release"}, "part of the run"),
        ({"license": "free for all"}, "not an SPDX identifier"),
        ({"authors": [" "]}, "an author is empty"),
        ({"certificates": tmp_path / "false.json"}, "claims 4"),
    ]:
        with pytest.raises(InputError, match=words):
            pipeline.release(**{"location": folder / "run", "out": tmp_path / "release"} | change)
    assert (contents(tmp_path), contents(folder)) == before


@pytest.mark.parametrize("engine", ["pyarrow", "fastparquet"])
def test_pandas_reads_the_tables_with_either_engine(folder, engine):
    import pandas as pd

    for name in "results", "instances":
        path = folder / f"release/{name}-00.parquet"
        found, wanted = pd.read_parquet(path, engine=engine), pl.read_parquet(path)
        for column in wanted.select(pl.exclude("cuts") if name == "instances" else pl.all()):
            values = [
                list(x) if hasattr(x, "__len__") and not isinstance(x, str) else x
                for x in found[column.name]
            ]
            assert values == column.to_list(), column.name


@pytest.mark.slow
def test_the_citation_is_valid_for_every_licence_that_is_accepted(tmp_path):
    from packaging.licenses._spdx import LICENSES

    release = SimpleNamespace(plan=STUDY, manifest=SimpleNamespace(versions={}, extends=()))
    schema = json.loads(
        (files("check_jsonschema") / "builtin_schemas/vendor/citation-file-format.json").read_text()
    )
    check = jsonschema.Draft7Validator(schema)
    for name in (name for name in LICENSES if "+" not in name):
        credits = metadata.Credits.checked("A title", ["A group"], name)
        cited = yaml.safe_load(metadata.citation(release, credits))
        assert check.is_valid(cited) and credits.license in cited.get(
            "license", cited.get("license-url")
        ), name


@pytest.mark.slow
def test_a_release_too_large_for_zenodo_says_so(folder, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(writing, "_ZENODO_BYTES", 1000)
    pipeline.release(folder / "run", out=tmp_path)
    assert "a Zenodo record holds 50 GB. To make it smaller, use --no-instances" in caplog.text
