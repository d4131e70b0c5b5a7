"""Grids with their own numbers of instances and their own estimators."""

import polars as pl
import pytest
from support import assert_undisturbed, rows, small

from ssclass import pipeline
from ssclass.schemas import InputError

SMALLER = {"n": 5, "classes": 3}
LARGER = {"n": 7, "classes": 3, "instances": 10, "estimator": "Monte Carlo"}


def test_each_grid_gives_the_rows_of_a_study_of_its_own(tmp_path):
    run = pipeline.run(small(grid=[SMALLER, LARGER]), out=tmp_path / "both", workers=1)
    larger = small(grid={"n": 7, "classes": 3}, instances=10, estimator="monte-carlo")
    alone = [
        rows(pipeline.run(study, out=tmp_path / str(place), workers=1))
        for place, study in enumerate([small(grid=SMALLER), larger])
    ]
    assert rows(run).equals(pl.concat(alone))
    release = pipeline.release(run, out=tmp_path / "release")
    assert pipeline.verify(release, all_rows=True).rows_recomputed == 3 * 210
    assert pipeline.load_study(release / "study.toml").total == 210


def test_a_grid_can_grow_but_neither_shrink_nor_change_its_estimator(tmp_path):
    def run(**changes):
        study = small(grid=[SMALLER, LARGER | changes])
        return pipeline.run(study, out=tmp_path, workers=1)

    run()
    assert_undisturbed(run(instances=20).location)
    with pytest.raises(InputError, match="instances: 20 there, only 15 now"):
        run(instances=15)
    with pytest.raises(InputError, match="estimator: 'monte-carlo' there, 'exact' now"):
        run(instances=20, estimator="exact")


def test_the_option_sets_the_instances_of_every_grid(tmp_path):
    study = small(grid=[SMALLER | {"instances": 50}, LARGER], instances=None)
    assert pipeline.run(study, instances=2, out=tmp_path, workers=1).rows == 2 * 2 * 3


def test_a_cell_in_two_grids_has_the_most_instances_and_one_estimator():
    assert small(grid=[SMALLER | {"instances": 300}, SMALLER]).total == 300
    with pytest.raises(InputError, match="is in two grids"):
        small(grid=[SMALLER, SMALLER | {"estimator": "exact"}])
    with pytest.raises(InputError, match="instances is missing"):
        small(grid=[SMALLER, LARGER], instances=None)


def test_other_shares_of_the_same_cells_are_noticed(tmp_path, caplog):
    grids = [{"n": [4, 5], "classes": [2, 3]}, {"n": 5, "classes": 3, "instances": 400}]
    pipeline.summarize(pipeline.run(small(grid=grids), out=tmp_path, workers=1), by="n")
    assert "different mixes of classes" in caplog.text
