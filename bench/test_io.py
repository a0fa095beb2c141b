"""Reading and routing at scale, beside the tools that a user would otherwise reach for."""

import time

import highspy
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pricewise as pw
from bench.harness import Timing, measure, speedup
from pricewise.io._model import read_model
from pricewise.rates._routing import shortest_routes

# Every contestant uses one core, and processor time does not count the waits of a busy machine.
pytestmark = pytest.mark.benchmark(timer=time.process_time)

SIZES = [100_000, pytest.param(1_000_000, marks=pytest.mark.large)]


@pytest.fixture(scope="module")
def network():
    return pw.io.read_network("topohub:backbone/europe", capacity=100)


def rounds(count):
    return 3 if count < 1_000_000 else 1


def peer_time(work):
    times = []
    while len(times) < 3 and sum(times) < 1:
        start = time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    return Timing(min(times), answer)


def pairs(network, count):
    rng, nodes = np.random.default_rng(0), len(network.node_names)
    sources = rng.integers(0, nodes, count)
    return sources, (sources + rng.integers(1, nodes, count)) % nodes


def add_row(report, job, ours, peer_job, peer):
    report(
        "files",
        {"job": job, "pricewise": ours, "peer": peer_job, "its time": peer, "speed-up": speedup(ours, peer)},
    )


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("dialect", ["plain", "UTF-16, decimal commas, units"])
def test_a_table_of_flows(benchmark, report, tmp_path, network, count, dialect):
    rng, names = np.random.default_rng(1), np.array(network.node_names)
    sources, targets = pairs(network, count)
    table = pd.DataFrame(
        {"source": names[sources], "target": names[targets], "weight": rng.lognormal(0, 1, count).round(5)}
    )
    path, form = tmp_path / "flows.csv", {}
    if dialect != "plain":
        table["max_rate"] = [f"{size} bit/s" for size in rng.integers(1, 100, count)]
        form = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
    table.to_csv(path, index=False, **form)
    ours = measure(benchmark, lambda: pw.io.read_rates(network, path), rounds=rounds(count))
    assert [name[0] for name in ours.answer.flow_names] == table["source"].tolist()
    peer = peer_time(lambda: pd.read_csv(path, **form))
    add_row(report, f"read, check and route {count:,} flows ({dialect})", ours, "pandas, parsing only", peer)


@pytest.mark.parametrize("count", SIZES)
def test_routing(benchmark, report, network, count):
    sources, targets = pairs(network, count)
    links = (network.tail, network.head, network.length)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(zip(*(column.tolist() for column in links), strict=True))

    def with_networkx():
        trees = dict(nx.all_pairs_dijkstra_path(graph))
        return [trees[a][b] for a, b in zip(sources.tolist(), targets.tolist(), strict=True)]

    ours = measure(
        benchmark, lambda: shortest_routes(*links, len(graph), sources, targets), rounds=rounds(count)
    )
    peer = peer_time(with_networkx)
    lengths = [nx.path_weight(graph, path, "weight") for path in peer.answer[:1000]]
    np.testing.assert_allclose((network.length @ ours.answer)[:1000], lengths)
    add_row(report, f"route {count:,} flows", ours, "NetworkX, lists of nodes only", peer)


@pytest.mark.parametrize("count", SIZES)
def test_dimacs(benchmark, report, tmp_path, count):
    path = tmp_path / "arcs.min"
    arcs = np.random.default_rng(0).integers(1, count // 10, (count, 4))
    np.savetxt(path, arcs, "a %d %d 0 %d %d", header=f"p min {count // 10} {count}", comments="")
    ours = measure(benchmark, lambda: pw.io.read_dimacs(path), rounds=rounds(count))
    assert ours.answer.solve(max_iter=0, time_limit=0).tables()["arcs"]["target"] == arcs[:, 1].tolist()
    peer = peer_time(lambda: pd.read_csv(path, sep=" ", skiprows=1, header=None))
    add_row(report, f"read and check {count:,} DIMACS arcs", ours, "pandas, parsing only", peer)


@pytest.mark.parametrize("form", ["graphml", "gml"])
def test_a_topology_file(benchmark, report, tmp_path, form):
    graph, path = nx.gnm_random_graph(5000, 20_000, seed=0), tmp_path / f"net.{form}"
    nx.set_edge_attributes(graph, 2.5, "capacity")
    getattr(nx, f"write_{form}")(graph, path)
    ours = measure(benchmark, lambda: pw.io.read_network(path))
    peer = peer_time(lambda: getattr(nx, f"read_{form}")(path))
    assert ours.answer.capacity.sum() == 2 * peer.answer.size("capacity")
    add_row(report, f"read 20,000 edges of {'GML' if form == 'gml' else 'GraphML'}", ours, "NetworkX", peer)


def test_a_workbook(benchmark, report, tmp_path, network):
    names, path = np.array(network.node_names), tmp_path / "flows.xlsx"
    sources, targets = pairs(network, 10_000)
    pd.DataFrame({"source": names[sources], "target": names[targets], "weight": 1.5}).to_excel(
        path, index=False
    )
    ours = measure(benchmark, lambda: pw.io.read_rates(network, path))
    peer = peer_time(lambda: pd.read_excel(path))
    assert [name[0] for name in ours.answer.flow_names] == peer.answer["source"].tolist()
    add_row(report, "read, check and route 10,000 flows (.xlsx)", ours, "pandas, parsing only", peer)


@pytest.mark.parametrize("form", ["lp", "mps"])
def test_a_model_file(benchmark, report, tmp_path, form):
    rng, path, highs = np.random.default_rng(0), tmp_path / f"model.{form}", highspy.Highs()
    rows = sp.random_array((10_000, 20_000), density=5e-4, format="csr", random_state=rng)
    highs.silent()
    highs.addCols(20_000, rng.random(20_000), np.zeros(20_000), np.ones(20_000), 0, [], [], [])
    highs.addRows(
        10_000, np.ones(10_000), np.full(10_000, np.inf), rows.nnz, rows.indptr, rows.indices, rows.data
    )
    highs.writeModel(str(path))
    ours = measure(benchmark, lambda: read_model(path, None))
    peer = peer_time(lambda: highs.readModel(str(path)))
    assert ours.answer.matrix.sum() == pytest.approx(sum(highs.getLp().a_matrix_.value_))
    add_row(report, f"read and check 100,000 coefficients of {form.upper()}", ours, "HiGHS", peer)
