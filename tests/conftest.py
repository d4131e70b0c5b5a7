import os
from contextlib import nullcontext

import pytest

from ssclass.pipeline.cluster import engine

QUICK_SEEDS = 8


@pytest.fixture(scope="session", autouse=True)
def no_cluster_of_the_users():
    os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(scope="module")
def ray():
    """A private Ray that is already running, as a notebook's may be. It spares a start a test."""
    with engine.connect(2, None), engine.open_engine(2, None) as running:
        yield running


@pytest.fixture(scope="module", params=["here", pytest.param("ray", marks=pytest.mark.slow)])
def each_back_end(request):
    with engine.connect(2, None) if request.param == "ray" else nullcontext():
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the later seeds of each property test as slow, and sets the order of the files.

    Those that compile or wait the longest start first, so that none is left to the end.
    """
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("seed", 0) >= QUICK_SEEDS:
            item.add_marker(pytest.mark.slow)
    first = ["command", "cluster", "faults", "s3", "costs", "sampling", "engine", "hunt", "records"]
    ranks = {f"test_{name}": rank for rank, name in enumerate(first)}
    items.sort(key=lambda item: ranks.get(item.path.stem, len(first)))
