"""Several grids, a family of one's own, and given files."""

import json

import numpy as np
import openpyxl
import polars as pl
import pytest
from support import ROOT, rows, shards, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.cluster.ray import session
from ssclass.schemas import InputError, RunError

MINE = """
def draw(rng, n, top=9):
    return {"costs": rng.integers(1, top, n), "cuts": [1, n // 2]}
"""


def drawn(run):
    return pipeline.scan_instances(run).collect()


@pytest.mark.slow
def test_several_grids_keep_the_cells_of_each(tmp_path):
    (tmp_path / "s.toml").write_text("""
instances = 5
strategies = {paper = "rr2"}
[[grid]]
n = [5, 7]
classes = 3
[[grid]]
n = [2, 30]
cuts = "fractions(0.1, 1/3, 5/6)"
[[grid]]
n = 5
classes = 3
""")
    study = pipeline.load_study(tmp_path / "s.toml")
    assert study.cells[:2] == small().cells and len(study.cells) == 4
    found = drawn(pipeline.run(study, out=tmp_path / "run"))
    assert found["cuts"].to_list()[10::5] == [[1, 2], [3, 10, 25]]
    release = pipeline.release(tmp_path / "run", out=tmp_path / "release")
    assert pipeline.load_study(release / "study.toml") == study
    assert pipeline.verify(release).holds


@pytest.mark.slow
@pytest.mark.usefixtures("each_back_end")
def test_a_family_of_ones_own_is_stored_shown_released_and_verified(tmp_path):
    (file := tmp_path / "mine.py").write_text(MINE)
    study = small(instances=30, grid={"n": [6, 8], "family": f"{file}:draw(top=[5, 9])"})
    run = pipeline.run(study, out=tmp_path / "run", shard_size=7)
    other = pipeline.run(study.replace(strategies="rr3"), out=tmp_path / "other")
    assert drawn(run).equals(drawn(other)) and drawn(run)["costs"].n_unique() > 115
    file.write_text("raise SystemExit")  # reading runs no code
    worst = pipeline.summarize(run, by="family").row(0, named=True)
    assert worst["family"] == "mine.py:draw(top=5)" and "costs=own" in worst["max_cell"]
    instance = pipeline.show(run, cell=worst["max_cell"], instance=worst["max_instance"])
    assert max(instance.costs) < 5 and instance.cuts == (1, instance.n // 2)
    assert pipeline.evaluate(instance, strategies="rr3")["ratio"][0] == pytest.approx(worst["max"])
    release = pipeline.release(run, out=tmp_path / "release")
    assert drawn(release).equals(drawn(run))
    found = pipeline.verify(release, all_rows=True)
    assert found.holds and len(found.skipped) == 3
    file.write_text(MINE)
    found = pipeline.verify(release, all_rows=True, code=file)
    assert found.holds and len(found.skipped) == 1
    file.write_text(MINE.replace("(1, top", "(2, top"))
    with pytest.raises(InputError, match="not the file"):
        pipeline.verify(release, code=file)
    with pytest.raises(InputError, match=r"family mine\.py:draw.*edited"):
        pipeline.run(study, out=run)
    pipeline.run(study, out=run, redo="mine.py:draw")
    assert rows(run).equals(rows(pipeline.run(study, out=tmp_path / "fresh")))
    assert drawn(run)["costs"].list.min().min() == 2


@pytest.mark.slow
def test_lost_instances_are_damage_and_other_streams_are_refused(tmp_path, monkeypatch):
    study = small(
        instances=9, grid={"n": 5, "classes": 2, "family": lambda rng, n: {"probs": rng.random(n)}}
    )
    wanted = drawn(run := pipeline.run(study, out=tmp_path, shard_size=5))
    max(tmp_path.glob("instances/*/*.parquet")).write_bytes(b"PAR1")
    assert len(pipeline.status(run).damaged) == 1 and drawn(run).equals(wanted[:5])
    assert drawn(pipeline.run(study, out=run)).equals(wanted)
    monkeypatch.setattr(session, "is_running", bool)  # a worker would not have this other NumPy
    monkeypatch.setattr(np.random, "PCG64", np.random.SFC64)
    with pytest.raises(InputError, match="draws other instances"):
        pipeline.run(study, out=run, instances=10)


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng, n: [1] * n, "not a dict"),
        (lambda rng, n: {"cost": [1] * n}, "Did you mean 'costs'"),
        (lambda rng, n: {"costs": [1] * (n - 1)}, "the cell has 5 tests"),
        (lambda rng, n: {"costs": rng.normal(2.5, size=n)}, "among the costs.*instance"),
        (lambda rng, n: {"probs": [np.nan] * n}, "from 0 to 1"),
        (lambda rng, n: {"cuts": [3, 2]}, "rising"),
        (lambda rng, n: {"cuts": [2, 2.5]}, "whole"),
        (lambda rng, n: {"cuts": [2]}, "the cell has 3 classes"),
        (lambda rng, n: {"probs": np.random.rand(n)}, "two different instances from the same seed"),
        (lambda rng, n: {rng.choice(["costs", "probs"]): [1] * n}, "the same keys every time"),
        (lambda rng, n: 1 / 0, "ZeroDivisionError at line"),
        (lambda rng: {}, r"write draw\(rng, n\)"),
    ],
)
def test_a_bad_family_is_explained(tmp_path, draw, words):
    with pytest.raises((InputError, RunError), match=words):
        pipeline.run(small(grid={"n": 5, "classes": 3, "family": draw}), out=tmp_path)
    assert not shards(tmp_path)


@pytest.mark.slow
def test_a_family_can_follow_the_classes_and_says_what_it_overrides(tmp_path, caplog):
    def draw(rng, n, classes):
        return {"cuts": range(1, classes), "costs": np.ones(n)}

    grid = {"n": 5, "classes": [2, 4], "costs": "pareto", "family": [draw, "none"]}
    run = pipeline.run(small(instances=1, grid=grid), out=tmp_path)
    assert drawn(run)["cuts"].to_list()[:2] == [[1], [1, 2, 3]] and len(drawn(run)) == 4
    assert "the grid's costs are not used" in caplog.text


def workbook(path):
    book = openpyxl.Workbook()
    for row in (
        ["Prices"],
        ["Test", "Cost", "Probability (%)"],
        ["a", 1.234, 0.35],
        ["b", 1e3, 0.1 + 0.2],
    ):
        book.active.append(row)
    for cell in book.active["C"]:
        cell.number_format = "0%"
    book.create_sheet("Notes").append(["Ask Monday"])
    book.save(path)
    return path


def test_a_workbook_gives_the_numbers_that_it_shows(tmp_path, caplog):
    (found,) = pipeline.load_instances(workbook(tmp_path / "w.xlsx"), cuts=[1])
    assert json.loads(found.to_json()) == {
        "name": "w",
        "costs": [1.234, 1000],
        "probs": [0.35, 0.3],
        "cuts": [1],
        "names": ["a", "b"],
    }
    assert "'Notes' is left out" in caplog.text
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "w.xlsx").read_bytes()[:900])
    ssclass("evaluate", tmp_path / "cut.xlsx", "--cuts", 1, code=2)


@pytest.mark.slow
def test_given_files_are_cells_under_their_labels(tmp_path):
    six, table = ROOT / "examples/six-tests.json", workbook(tmp_path / "w.xlsx")
    given = [six, {"file": six, "cuts": [1, 2], "label": "low"}, {"file": table, "cuts": 2}]
    run = pipeline.run({"strategies": "rr2", "given": given}, out=tmp_path / "run")
    found = pipeline.scan_results(run).join(pipeline.scan_instances(run), on="cell", suffix="_list")
    assert sorted(found.select("family", "cuts_list").collect().rows()) == [
        ("low", [1, 2]),
        ("six-tests", [2, 4]),
        ("w", [2]),
    ]
    release = pipeline.release(run, out=tmp_path / "release")
    assert pipeline.verify(release).holds
    assert rows(pipeline.run(release / "study.toml", out=tmp_path / "again")).equals(rows(run))
    one = pipeline.run({"strategies": "rr2", "given": table, "cuts": [2]}, out=tmp_path / "one")
    assert rows(one)["cell"].item() == "n=2 classes=2 costs=given probs=given cuts=given"
    for given, words in ([six, six], "two files are called"), (table, "a table needs its cuts"):
        with pytest.raises(InputError, match=words):
            pipeline.dry_run({"strategies": "rr2", "given": given})


def test_scans_give_the_rows_and_leave_damage_out(tmp_path, caplog):
    run = pipeline.run(small(), out=tmp_path, shard_size=50)
    scan, wanted = pipeline.scan_results(run), rows(run)
    assert scan.collect().equals(wanted) and scan.head(7).collect().equals(wanted[:7])
    for where in pl.col("n") == 7, (pl.col("ratio") > 1.2) & (pl.col("n") == 5):
        assert (
            scan.filter(where)
            .select("ratio")
            .collect()
            .equals(wanted.filter(where).select("ratio"))
        )
    assert scan.select(pl.len()).collect().item() == len(wanted)
    row = drawn(run).row(333, named=True)
    shown = pipeline.show(run, cell=row["cell"], instance=row["instance"])
    assert [[*map(float, x)] for x in (shown.costs, shown.probs)] == [row["costs"], row["probs"]]
    shards(run)[0].write_bytes(shards(run)[1].read_bytes())
    assert pipeline.scan_results(run).collect().equals(wanted[150:])
    assert "1 damaged shards are left out" in caplog.text


@pytest.mark.parametrize(
    ("line", "mended"),
    [
        ("sample = 5", "samples = 1024"),
        ('estimator = "exakt"', 'estimator = "exact"'),
        ('baseline = "optt"', 'baseline = "opt"'),
        ('grid.costs = "lognorm(0, 1)"', 'costs = "lognormal(0, 1)"'),
        ('grid.cuts = "fractions(2)"', 'cuts = "fractions(0.25, 0.75)"'),
        ('grid.prob = "beta"', 'probs = "beta(0.5, 0.5)"'),
    ],
)
def test_a_studys_error_shows_a_line_that_works(tmp_path, line, mended):
    start = 'instances = 1\nstrategies = ["rr2"]\ngrid.n = 4\ngrid.classes = 2\n'
    (file := tmp_path / "s.toml").write_text(start + line)
    assert ssclass("run", file, "--dry-run", code=2).stderr.endswith(f"For example: {mended}\n")
    file.write_text(start + "grid." * line.startswith("grid") + mended)
    assert pipeline.run(file, out=tmp_path / "run").complete
