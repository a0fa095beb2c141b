import sys

import cloudpickle
import pytest

from tests.cluster.clusters import Cluster


@pytest.fixture(scope="session")
def running():
    cluster = Cluster()
    yield cluster
    cluster.close()


@pytest.fixture(autouse=True)
def as_in_a_script(request):
    """The workers get a test's functions without importing its file."""
    cloudpickle.register_pickle_by_value(sys.modules[request.module.__name__])


@pytest.fixture
def cluster(running):
    """Two workers, on which every test must leave nothing."""
    yield running.with_workers(2)
    assert running.is_clean()


@pytest.fixture
def client(cluster):
    return cluster.client
