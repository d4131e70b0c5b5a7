import gc
import os
from contextlib import ExitStack

import pytest

from ssclass.pipeline.cluster import engine
from ssclass.pipeline.cluster.machine import OBJECTS_BETWEEN_COLLECTIONS
from ssclass.pipeline.cluster.ray import session

QUICK_SEEDS = 8
shared_ray = ExitStack()
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)  # as the command does


@pytest.fixture(scope="session", autouse=True)
def no_cluster_of_the_users():
    os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(scope="module")
def ray():
    """A private Ray that is already running, as a notebook's may be. It spares a start a test."""
    with engine.connect(2, None), engine.open_engine(2, None) as running:
        yield running


@pytest.fixture(params=["here", pytest.param("ray", marks=pytest.mark.slow)])
def each_back_end(request):
    """Runs a test in this process, and again on a Ray that all such tests share."""
    if request.param == "ray":
        shared_ray.enter_context(engine.connect(2, None))
    assert session.is_running() == (request.param == "ray")


def parameter(item, name, default=None):
    return item.callspec.params.get(name, default) if hasattr(item, "callspec") else default


def shares_ray(item):
    return parameter(item, "each_back_end") == "ray"


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    if not shares_ray(nextitem):
        shared_ray.close()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the later seeds of each property test as slow, and groups and orders the tests.

    A group runs in one process. It is a file, or else the tests that share a Ray. Those that
    compile or wait the longest start first, so that none is left to the end.
    """
    for item in items:
        if parameter(item, "seed", 0) >= QUICK_SEEDS:
            item.add_marker(pytest.mark.slow)
        group = "ray" if shares_ray(item) else f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))
    first = ["command", "cluster", "faults", "s3", "costs", "sampling", "engine", "hunt", "rules"]
    ranks = {f"test_{name}": rank for rank, name in enumerate(first)}
    items.sort(key=lambda item: -1 if shares_ray(item) else ranks.get(item.path.stem, len(first)))
