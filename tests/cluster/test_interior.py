"""The interior-point method with its blocks on workers."""

import numpy as np
import pytest

import pricewise as pw
from pricewise.cluster import _blocks
from tests.decompose.whole import untidy


@pytest.mark.parametrize("problem", [pw.gallery.shared_resources(9), pw.gallery.control_chain(5)])
def test_workers_take_the_same_steps_as_one_process(client, problem):
    here, there = problem.solve("interior-point"), problem.solve("interior-point", client=client)
    assert there.success and there.method == "interior-point" and there.iterations == here.iterations
    assert there.objective == pytest.approx(here.objective, rel=1e-9)
    assert there.prices == pytest.approx(here.prices, rel=1e-5, abs=1e-7)


def test_workers_prove_that_there_is_no_optimum(client):
    cases = {}
    for seed in range(100):
        cases.setdefault(untidy(seed).optimum(), untidy(seed))
        if np.inf in cases and -np.inf in cases:
            break
    for case in (cases[np.inf], cases[-np.inf]):
        result = case.problem().solve("interior-point", client=client)
        assert result.method == "interior-point"
        case.check(result)


def test_an_iteration_moves_nothing_of_the_blocks_size(client, monkeypatch):
    sizes, ask = [], _blocks.Shares._ask

    def measured(self, *call, **options):
        replies = ask(self, *call, **options)
        sizes.append((call[0], len(self._calls[-1]) + len(_blocks.pack_plain(replies))))
        return replies

    monkeypatch.setattr(_blocks.Shares, "_ask", measured)
    assert pw.gallery.shared_resources(200).solve("interior-point", client=client).success
    assert max(size for method, size in sizes if method in ("factor", "aim", "solve")) < 1500
    assert sum(method == "solution" for method, _ in sizes) <= 3


def test_a_lost_workers_blocks_are_replayed_on_another(cluster):
    problem = pw.gallery.two_stage_program(12)
    whole = problem.solve("interior-point", client=cluster.client)

    def lose_one(progress):
        if progress.iteration == 3:
            cluster.kill()

    result = problem.solve("interior-point", client=cluster.client, callback=lose_one)
    assert result.success and result.method == "interior-point"
    assert np.array_equal(result.history["complementarity"][:6], whole.history["complementarity"][:6])


def test_a_solve_that_is_cut_short_fetches_its_point(client):
    result = pw.gallery.shared_resources(6).solve("interior-point", client=client, max_iter=3)
    assert result.status == "iteration_limit" and np.isfinite(result.x).all()
