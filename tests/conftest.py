import os

import pytest

from ssclass.pipeline.cluster import engine


@pytest.fixture(scope="session", autouse=True)
def no_cluster_of_the_users():
    os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(scope="module")
def ray():
    """A private Ray that is already running, as a notebook's may be. It spares a start a test."""
    with engine.connect(2, None, tasks=2) as running:
        yield running
