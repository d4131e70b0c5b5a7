"""A 95% interval covers about 95%, or is marked as unreliable."""

import numpy as np
import pytest
from scipy import stats
from support import DATA, ssclass

from ssclass import pipeline
from ssclass.workers import quantity
from ssclass.workers.intervals import Mean, t95

FAMILIES = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(2),
    "rare": stats.bernoulli(0.05),
}


def test_the_quantile_is_students():
    degrees = [*range(1, 40), 299, 300, 301, 10**4, 10**12]
    assert list(map(t95, degrees)) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-8)


@pytest.mark.parametrize("size", [5, 100, 1000])
@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_an_interval_seldom_misses_without_a_mark(family, size):
    samples = family.rvs((2000, size), random_state=0).astype(float)
    errors = stats.sem(samples, axis=1)
    means = [
        Mean(values.mean(), error, size) for values, error in zip(samples, errors, strict=True)
    ]
    misses = np.array([abs(mean.value - family.mean()) > mean.margin for mean in means])
    ends = zip(means, samples.min(axis=1), samples.max(axis=1), strict=True)
    marks = np.array([mean.is_unreliable(low, high) for mean, low, high in ends])
    assert np.mean(misses & ~marks) < 0.07
    if size == 1000 and family is not FAMILIES["lognormal"]:
        assert marks.mean() < 0.01


@quantity
def first(costs):
    return costs[0]


@quantity
def second(costs):
    return costs[1]


def test_a_comparisons_interval_agrees_with_its_test(tmp_path):
    costs = [5, 6, 7, 8, 5]
    given = [{"costs": [cost, 5], "probs": [0.5, 0.5], "cuts": [1]} for cost in costs]
    study = {"given": given, "strategies": [first, second], "baseline": second}
    row = pipeline.compare(pipeline.run(study, out=tmp_path), first, second).row(0, named=True)
    test = stats.ttest_1samp(np.array(costs) / 5 - 1, 0)
    assert (row["low"], row["high"]) == pytest.approx(tuple(test.confidence_interval()))
    assert row["p_value"] == pytest.approx(test.pvalue) and row["interval_unreliable"]


@pytest.mark.slow
def test_a_heavy_tail_is_marked_wherever_its_interval_is_shown(tmp_path, caplog):
    grid = {"n": 6, "classes": 3, "costs": "pareto(0.5)", "weights": "pareto(1, 100)"}
    study = {"instances": 3000, "strategies": ["random", "opt"], "estimator": "exact", "grid": grid}
    run = pipeline.run(study, out=tmp_path / "run")
    assert "unreliable" not in caplog.text
    assert pipeline.summarize(run)["interval_unreliable"].to_list() == [True, False]
    pipeline.compare(run, "random", "opt")
    pipeline.plot(run)
    assert caplog.text.count("unreliable for random:") == 3
    latex = ssclass("summarize", tmp_path / "run", "--format=latex").stdout
    assert "{*} marks an unreliable" in latex
    assert "* marks an unreliable" in pipeline.report(run, out=tmp_path / "r.html").read_text()


def test_an_old_releases_normal_interval_of_few_instances_is_marked():
    assert pipeline.summarize(DATA / "format-3/release")["interval_unreliable"].all()
