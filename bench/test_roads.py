"""Traffic assignment: time against gap beside AequilibraE and TAP-B, re-solves, and size.

PRICEWISE_TAPB names a TAP-B binary, and PRICEWISE_TNTP a copy of bstabler/TransportationNetworks.
"""

import importlib.util
import math
import multiprocessing
import os
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pricewise as pw
from bench import roads_peers as peers
from bench.harness import Timing, duration, fastest, large, least_time, speedup

GAPS = 1e-4, 1e-6, 1e-8


def reached(log, gap):
    """When a peer's own log first shows the gap."""
    seconds = next((seconds for seconds, found in log if found <= gap), None)
    return Timing(log[-1][0], fault="timed out") if seconds is None else Timing(seconds)


def ours(make, budget=0.5, **options):
    time = least_time(lambda: make().solve(**options), budget)
    assert time.answer.success
    return time


@pytest.mark.parametrize(("side", "zones"), [(25, 100), (40, 200), large(60, 300)])
def test_time_against_gap(report, peer_limit, tmp_path, side, zones):
    town, logs = pw.gallery.city(side, zones), {}
    if importlib.util.find_spec("aequilibrae"):
        trial = peers.aequilibrae(town, 5)
        pace = (trial[-1][0] - trial[0][0]) / (len(trial) - 1)
        logs["AequilibraE"] = [peers.aequilibrae(town, math.ceil(peer_limit / pace))]
    if binary := os.environ.get("PRICEWISE_TAPB"):
        logs["TAP-B"] = [peers.tap_b(binary, town, tmp_path, n, peer_limit) for n in {1, peers.CORES}]
    for gap in GAPS:
        time = ours(town.problem, tol=gap)
        theirs = {name: fastest(*(reached(log, gap) for log in runs)) for name, runs in logs.items()}
        row = {"links": f"{len(town.tail):,}", "pairs": f"{len(town.demand):,}", "gap": f"{gap:.0e}"}
        ratio = {"speed-up": speedup(time, *theirs.values())} if theirs else {}
        report("roads", row | {"rounds": time.answer.iterations, "pricewise": time} | theirs | ratio)


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "Chicago-Sketch"])
def test_public_networks(report, name):
    if not (folder := os.environ.get("PRICEWISE_TNTP")):
        pytest.skip("PRICEWISE_TNTP is not set")
    net, trips = (next(Path(folder, name).glob(f"*_{kind}.tntp")) for kind in ("net", "trips"))
    weights = {"toll_weight": 0.02, "distance_weight": 0.04} if name == "Chicago-Sketch" else {}
    problem = pw.io.read_tntp(net, trips, **weights)
    times = {f"{gap:.0e}": ours(lambda: problem, 0.2, tol=gap) for gap in GAPS}
    result = times["1e-08"].answer
    sizes = {"links": f"{len(result.traffic):,}", "pairs": f"{np.count_nonzero(result.rates):,}"}
    report("roads-public", {"network": name, **sizes, **times, "objective": f"{result.objective:.3f}"})


def test_warm_starts(report):
    town = pw.gallery.city(40, 200)
    first = town.problem().solve(tol=1e-6)
    busiest = np.arange(len(town.tail)) == np.argmax(first.traffic * (town.free_time > 0))
    changes = {
        "the busiest street gains half its capacity": town._replace(
            capacity=town.capacity * (1 + busiest / 2)
        ),
        "the busiest street closes": town._replace(capacity=town.capacity * ~busiest),
        "all demand grows by 2%": town._replace(demand=1.02 * town.demand),
    }
    for name, changed in changes.items():
        cold, warm = (ours(changed.problem, 0, tol=1e-4, warm_start=start) for start in (None, first))
        rounds = f"{cold.answer.iterations}, {warm.answer.iterations}"
        report("roads-warm", {"change": name, "cold": cold, "warm": warm, "rounds": rounds})


def twenty_rounds(side, zones):
    town = pw.gallery.city(side, zones)
    result = town.problem().solve(max_iter=20)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    row = {"links": f"{len(town.tail):,}", "pairs": f"{len(town.demand):,}", "rounds": result.iterations}
    return row | {
        "gap": f"{result.gap:.1e}",
        "time": duration(result.seconds),
        "peak memory": f"{peak:.1f} GB",
    }


@pytest.mark.large
def test_a_million_pairs(report):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        report("roads-size", pool.submit(twenty_rounds, 100, 1001).result())
