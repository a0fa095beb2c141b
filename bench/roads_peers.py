"""Other codes for traffic assignment. Each runs once, and returns its own log of (seconds, relative gap)."""

import os
import re
import subprocess

import numpy as np

CORES = os.cpu_count()


def aequilibrae(city, iterations):
    """Bi-conjugate Frank-Wolfe. Building its graph and matrix is free of charge."""
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    graph = Graph()
    links = {"link_id": 1 + np.arange(len(city.tail)), "a_node": city.tail + 1, "b_node": city.head + 1}
    # It refuses a time of zero.
    curves = {"time": np.maximum(city.free_time, 1e-9), "capacity": city.capacity}
    graph.network = pd.DataFrame({**links, "direction": 1, **curves})
    graph.prepare_graph(1 + np.arange(city.zones))
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(True)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=city.zones, matrix_names=["trips"], memory_only=True)
    matrix.index[:] = 1 + np.arange(city.zones)
    matrix.matrices[:, :, 0] = _trip_table(city)
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("car", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": 0.15, "beta": 4.0})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(CORES)
    assignment.max_iter, assignment.rgap_target = iterations, 1e-8
    assignment.execute(log_specification=False)
    report = assignment.report()
    return list(zip(report["time"], report["rgap"], strict=True))


def tap_b(binary, city, folder, threads, limit):
    """Dial's Algorithm B. Reading its files is free of charge."""
    counts = {
        "ZONES": city.zones,
        "NODES": max(city.tail.max(), city.head.max()) + 1,
        "LINKS": len(city.tail),
    }
    header = "".join(f"<NUMBER OF {name}> {count}\n" for name, count in counts.items())
    rows = zip(city.tail + 1, city.head + 1, city.capacity, city.free_time, strict=True)
    links = "".join(f"{a} {b} {capacity} 0 {time} 0.15 4 0 0 1 ;\n" for a, b, capacity, time in rows)
    (folder / "net.txt").write_text(f"{header}<FIRST THRU NODE> {city.zones + 1}\n<END OF METADATA>\n{links}")
    origins = "".join(
        f"Origin {origin}\n" + "".join(f"{to} : {trips};\n" for to, trips in enumerate(row, 1))
        for origin, row in enumerate(_trip_table(city).tolist(), 1)
    )
    total = f"<TOTAL OD FLOW> {city.demand.sum()}\n"
    (folder / "trips.txt").write_text(f"<NUMBER OF ZONES> {city.zones}\n{total}<END OF METADATA>\n{origins}")
    settings = {"NETWORK FILE": "net.txt", "TRIPS FILE": "trips.txt", "FILE PATH": "./"}
    settings |= {"CONVERGENCE GAP": 1e-8, "MAX RUN TIME": limit, "NUMBER OF THREADS": threads}
    (folder / "run.txt").write_text("".join(f"<{name}> {value}\n" for name, value in settings.items()))
    run = subprocess.run(
        [binary, "run.txt"], cwd=folder, capture_output=True, text=True, check=True, timeout=3 * limit + 30
    )
    rounds = re.findall(r"Iteration \d+: gap ([\d.]+),.*time ([\d.]+)", run.stdout)
    return [(float(seconds), float(gap)) for gap, seconds in rounds]


def _trip_table(city):
    table = np.zeros((city.zones, city.zones))
    table[city.source, city.target] = city.demand
    return table
