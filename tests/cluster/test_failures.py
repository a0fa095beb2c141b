"""Failures spread over a cluster."""

import dask
import numpy as np
import pytest

import pricewise as pw
from tests.routing.test_failures import backbone, braess


def test_a_cluster_gives_the_same_table_even_if_a_worker_is_lost(cluster):
    graph, demands = backbone()
    weight = np.arange(1.0, 7)
    # A user's own functions travel too.
    cost = pw.costs.Custom(lambda x: x**2 / 2, lambda x: x, lower=0)
    problem = pw.Routing.from_graph(
        graph, demands, cost=cost, capacity=np.inf, utility=pw.utilities.Log(weight)
    )
    here = problem.fail_each().failures
    there = problem.fail_each(client=cluster.client, progress=lambda done, _: done == 2 and cluster.kill())
    assert there.success and there.failures["link"] == here["link"]
    assert np.array_equal(there.failures["objective"], here["objective"])


def test_without_workers_a_study_ends_at_its_time_limit_or_says_why(cluster):
    client = cluster.with_workers(0).client
    result = braess().fail_each(client=client, time_limit=0.5)
    assert result.status == "time_limit" and set(result.failures["status"]) <= {"time_limit"}
    with (
        dask.config.set({"pricewise.worker-timeout": "0.1s"}),
        pytest.raises(ConnectionError, match="no worker"),
    ):
        braess().fail_each(client=client)


def test_a_client_is_checked_before_any_solve():
    with pytest.raises(TypeError, match="client must be"):
        braess().fail_each(client="scheduler", callback=pytest.fail)
