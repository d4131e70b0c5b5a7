"""Runs, resumed and grown."""

import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import DATA, assert_undisturbed, contents, rows, shards, small, ssclass, study_file

from ssclass import pipeline
from ssclass.schemas import InputError
from ssclass.schemas.stored.results import RESULTS


def test_a_run_has_a_row_for_each_instance_and_strategy(tmp_path):
    table = rows(pipeline.run(small(), out=tmp_path))
    assert table.columns == [name for name in RESULTS.names if name not in ("setup", "levels")]
    assert len(table) == table.select("cell", "instance", "strategy").n_unique() == 2 * 200 * 3
    assert table["baseline"].unique().to_list() == ["opt"]
    assert (table["ratio"] == table["exact_cost"] / table["baseline_cost"]).all()
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["format"] == 4 and {"ssclass", "ray", "numpy"} <= set(manifest["versions"])


def test_a_shown_instance_evaluates_to_its_stored_costs(tmp_path):
    run = pipeline.run(small(), out=tmp_path)
    for row in rows(run).filter(pl.col("strategy") != "random").sample(20, seed=1).to_dicts():
        instance = pipeline.show(run, cell=row["cell"], instance=row["instance"])
        again = pipeline.evaluate(instance, strategies=row["strategy"]).row(0, named=True)
        for column in "exact_cost", "baseline_cost":
            assert again[column] == pytest.approx(row[column], rel=1e-12)


@pytest.mark.parametrize(
    ("estimator", "null", "used"),
    [("exact", "mc_cost", "exact_cost"), ("monte-carlo", "exact_cost", "mc_cost")],
)
def test_what_is_not_computed_is_null(tmp_path, estimator, null, used):
    table = rows(pipeline.run(small(estimator=estimator), out=tmp_path))
    assert table[null].null_count() == len(table)
    assert (table["ratio"] == table[used] / table["baseline_cost"]).all()


def test_zero_over_zero_is_one(tmp_path):
    table = rows(pipeline.run(small(grid={"n": 1, "classes": 1}), out=tmp_path))
    assert table.select("exact_cost", "ratio").unique().rows() == [(0, 1)]


def test_running_again_computes_only_what_is_missing(tmp_path):
    before = rows(pipeline.run(small(), out=tmp_path, shard_size=50))
    lost, *kept = tmp_path.rglob("*.parquet")
    lost.unlink()
    inodes = [path.stat().st_ino for path in kept]
    assert_frame_equal(rows(pipeline.run(small(), out=tmp_path)), before, check_exact=True)
    assert [path.stat().st_ino for path in kept] == inodes


def test_a_folder_with_other_files_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"other files, such as thesis\.tex"):
        pipeline.run(small(), out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seed": 8}, "seed: 7 there, 8 now"),
        ({"samples": 50}, "samples: 100 there, 50 now"),
        ({"baseline": "certificate"}, "baseline: 'auto' there, 'certificate' now"),
        ({"instances": 100}, "instances: 200 there, only 100 now"),
        ({"strategies": ["rr3", "random"]}, "strategy verify: there, but not in the study"),
        ({"grid": {"n": 5, "classes": 3}}, "cell n=7 .*: there, but not in the study"),
    ],
)
def test_a_folder_with_another_study_is_refused_untouched(tmp_path, change, difference):
    pipeline.run(small(), out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=difference):
        pipeline.run(small(**change), out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_study_grows_by_only_what_is_new_into_the_rows_of_a_fresh_run(tmp_path):
    grown, study = tmp_path / "grown", small(strategies=["rr3"], instances=70)
    pipeline.run(study, out=grown, shard_size=32)
    changes = [
        {"instances": 130},
        {"strategies": ["greedy", "rr3", "random"]},
        {"grid": {"n": [4, 5, 7], "classes": [2, 3]}},
        {"instances": 200, "strategies": ["verify", "random", "greedy", "rr3"]},
    ]
    for change in changes:
        before = {path: path.stat().st_ino for path in shards(grown)}
        had, study = len(rows(grown)), study.replace(**change)
        foreseen = pipeline.dry_run(study, out=grown)
        pipeline.run(study, out=grown)
        assert all(path.stat().st_ino == inode for path, inode in before.items())
        assert foreseen.rows == len(rows(grown)) - had
        assert foreseen.shards == len(shards(grown)) - len(before)
    assert_undisturbed(grown)
    fresh = pipeline.summarize(pipeline.run(study, out=tmp_path / "fresh"), by="cell")
    assert_frame_equal(pipeline.summarize(grown, by="cell"), fresh, check_exact=True)


def test_a_dry_run_foresees_the_disk_and_writes_nothing(tmp_path):
    foreseen = pipeline.dry_run(small(instances=20_000), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    run = pipeline.run(small(instances=20_000), out=tmp_path / "run")
    assert foreseen.disk_bytes == pytest.approx(sum(map(len, contents(tmp_path).values())), rel=0.2)
    assert (foreseen.shards, foreseen.rows) == (run.shards, run.rows)
    assert pipeline.dry_run(small(instances=20_000), out=run).shards == 0


@pytest.mark.slow
def test_a_dry_run_plans_ten_billion_instances(tmp_path):
    printed = ssclass("run", study_file(tmp_path), "--instances", 5 * 10**9, "--dry-run").stdout
    assert "instances: 10,000,000,000" in printed and "core-hours" in printed and " GB" in printed


def test_a_study_takes_its_instances_from_a_file(tmp_path):
    (tmp_path / "mine.json").write_bytes((DATA / "worked.json").read_bytes())
    (tmp_path / "s.toml").write_text('strategies = ["rr3", "rr2"]\ngiven = "mine.json"')
    run = pipeline.run(tmp_path / "s.toml", out=tmp_path / "run")
    cases = {case["name"]: case for case in json.loads((DATA / "worked.json").read_text())}
    assert run.rows == 2 * len(cases)
    for row in rows(run).to_dicts():
        expected = cases[pipeline.show(run, cell=row["cell"], instance=row["instance"]).name]
        assert row["exact_cost"] == pytest.approx(expected["expected"][row["strategy"]])


def test_auto_uses_opt_for_one_cut_and_for_groups_at_large_n(tmp_path):
    grid = {"n": 60, "classes": [2, 3], "groups": ["none", "even(2)"]}
    table = rows(pipeline.run(small(instances=8, grid=grid), out=tmp_path))
    assert set(table.select("classes", "groups", "baseline").rows()) == {
        (2, "none", "opt"),
        (2, "even(2)", "opt"),
        (3, "none", "lower-bound"),
        (3, "even(2)", "opt"),
    }
