"""Routing problems from tables, matrices, graphs and TopoHub."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pricewise as pw
from tests.io.roads import NET, ROADS, TRIP_ROWS, TRIPS

LINKS = "source,target,capacity,length\nA,B,10G,1\nB,C,10G,1\nA,C,4G,5\n"
ROWS = "source,target,demand\nA,B,3G\nA,C,20G\nC,B,500M\n"


def read(links=LINKS, demands=ROWS, **options):
    files = (io.StringIO(file) if isinstance(file, str) else file for file in (links, demands))
    return pw.io.read_routing(*files, **options)


def asked(problem):
    return dict(zip(problem._network.labels.demands, problem._network.demand.tolist(), strict=True))


@pytest.mark.parametrize(
    "demands",
    [
        ROWS,
        "To;From;Traffic (Mbit/s)\nB;A;3000\nC;A;20000\nB;C;500\n",
        "source,target,max_rate\nA,B,3G\nA,C,20G\nC,B,0.5G\n",
        ",A,B,C\nA,0,3G,20G\nB,0,0,0\nC,0,500M,0\n",
        "Gbit/s;C;B;A\nC;-;0,5;\nA;20;3;-\nB;;;-\n",
        pd.DataFrame([[0, 3e9, 2e10], [0, 0, 0], [0, 5e8, 0]], list("ABC"), list("ABC")),
        pd.Series({("A", "B"): 3e9, ("A", "C"): 2e10, ("C", "B"): 5e8}, name="demand"),
    ],
)
def test_rows_and_matrices_in_any_unit_ask_for_the_same(demands):
    assert asked(read(demands=demands)) == {("A", "B"): 3e9, ("A", "C"): 2e10, ("C", "B"): 5e8}


def test_each_goal():
    assert read(two_way=True).solve().objective == pytest.approx(14.5e9)
    assert read(two_way=True, paths=1).solve().objective == pytest.approx(10.5e9)
    assert read(two_way=True, goal="load").least_load().objective == pytest.approx(23 / 14)
    assert read(two_way=True, goal="load", scale=2).least_load().objective == pytest.approx(46 / 14)
    assert read(two_way=True, goal="max-min").max_min().rates == pytest.approx([3e9, 11e9, 5e8], rel=1e-6)
    weighted = "source,target,demand,weight\nA,B,20G,1\nA,C,20G,4\n"
    assert read(demands=weighted, goal="fair").solve().rates == pytest.approx([2.8e9, 11.2e9], rel=1e-5)
    assert read(demands=weighted, alpha=2).solve().rates == pytest.approx([14e9 / 3, 28e9 / 3], rel=1e-5)
    assert read(demands=weighted).solve().objective == pytest.approx(56e9)
    # Two like queues share the traffic, and each holds x / (c - x) packets.
    queues = read("from,to,capacity\nA,B,3\nA,B,3\n", "from,to,demand\nA,B,4\n", goal="delay").solve()
    assert queues.objective == pytest.approx(4)


def test_hops_change_which_paths_are_short():
    routes = [read(paths=1, hops=hops).solve().traffic[2] for hops in (False, True)]
    assert routes == pytest.approx([0, 4e9])


def test_a_row_with_a_route_keeps_to_it():
    rows = "flow,source,target,route,demand\npinned,,,A > C,9G\nfree,A,C,,6G\n"
    assert read(demands=rows, paths=2).solve().rates == pytest.approx([4e9, 6e9])
    assert read(demands="route,demand\nA > B > C,20G\n").solve().traffic == pytest.approx([1e10, 1e10, 0])
    with pytest.raises(ValueError, match="give --paths"):
        read(demands=rows)


def test_without_demands_all_connected_pairs_ask():
    with pytest.warns(pw.io.InputWarning, match="asks for all it can get"):
        assert asked(read(demands=None)) == dict.fromkeys([("A", "B"), ("A", "C"), ("B", "C")], np.inf)
    with pytest.warns(pw.io.InputWarning, match="asks for 1"):
        assert set(asked(read(demands=None, goal="load")).values()) == {1}


def test_topohubs_demands_are_mirrored_only_where_they_are_listed_one_way():
    with pytest.warns(pw.io.InputWarning, match="66 demands are listed one way only"):
        polska = asked(pw.io.read_routing("topohub:sndlib/polska", capacity=1))
    assert sum(polska.values()) == 2 * 9943 and all(polska[b, a] == size for (a, b), size in polska.items())
    assert sum(asked(pw.io.read_routing("topohub:sndlib/abilene", capacity=1)).values()) == 3000002


@pytest.mark.parametrize("links", [NET, ROADS])
@pytest.mark.parametrize("trips", [TRIPS, TRIP_ROWS])
def test_tables_of_roads_and_trips_serve_as_tntp_does(links, trips):
    result = read(links, trips, through_zones=False, toll_weight=0.5, distance_weight=3).solve()
    assert result.traffic == pytest.approx([400, 240, 160, 400, 50, 0])


def test_a_two_way_road_is_the_same_in_both_directions(tmp_path):
    graph = nx.MultiGraph()
    graph.add_edges_from(
        ("a", "b", {"capacity": 100, "free_time": time, "b": 1, "power": 1}) for time in (10, 20)
    )
    nx.write_graphml(graph, tmp_path / "roads.graphml")
    result = read(tmp_path / "roads.graphml", "from,to,trips\nb,a,400\n").solve()
    assert result.traffic == pytest.approx([0, 0, 300, 100])


def test_on_roads_another_goal_takes_the_capacities_as_hard():
    assert read(NET, TRIPS, goal="load").least_load().objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"demands": "source,target,demand\nA,Z,1G\n"}, "line 2: target 'Z' is not a node"),
        ({"demands": "source,target,demand\nA,B,1G\nA,,1G\n"}, "line 3: target is empty"),
        ({"demands": "source,target,demand\nA,B,1G\nA,C,\n"}, "line 3: demand is empty"),
        ({"demands": "source,target,demand\nA,B,-1G\n"}, "line 2: demand must be at least 0"),
        ({"demands": "source,target,demand\nA,B,inf\n", "goal": "load"}, "line 2: demand must be finite"),
        ({"demands": "source,target,Mb\nA,B,1\n", "goal": "load"}, "lacks demand.*--column demand="),
        ({"demands": "source,target,min_rate\nA,B,1G\n"}, "min_rate is for rate control"),
        ({"demands": "source,target,demand\n"}, "has no demands"),
        ({"demands": TRIPS}, "origin 1 is not a node"),
        ({"system_optimum": True}, "are for the goal delay on roads"),
        ({"alpha": 2, "goal": "load"}, "--alpha is for the goal fair"),
        ({"goal": "speed"}, "goal must be one of"),
        ({"links": NET, "demands": None}, "needs a second file"),
        ({"links": NET, "demands": TRIPS, "two_way": True}, "drop --capacity and --two-way"),
        ({"links": ROADS.replace(",2,10,", ",,10,"), "demands": TRIPS}, "length is empty"),
        ({"links": ROADS.replace(",2,10,", ",2,,"), "demands": TRIPS}, "line 3: free_time is empty"),
    ],
)
def test_faults_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        read(**arguments)


@pytest.mark.parametrize(
    ("arguments", "doubt"),
    [
        ({"demands": "source,target,demand\nA,B,3\n"}, "did you mean 3G"),
        ({"demands": "source,target\nA,B\n"}, "asks for all it can get"),
        ({"links": LINKS.replace("length", "toll")}, "roads need free_time"),
        ({"links": NET, "demands": TRIPS}, "count only with --toll-weight"),
        (
            {"links": "<DISTANCE FACTOR> 0.04\n" + NET, "demands": TRIPS, "toll_weight": 1},
            "--distance-weight 0.04",
        ),
    ],
)
def test_assumptions_are_told(arguments, doubt):
    with pytest.warns(pw.io.InputWarning, match=doubt):
        read(**arguments)
