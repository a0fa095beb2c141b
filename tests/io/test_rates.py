import numpy as np
import pytest

from pricewise.io import InputError, InputWarning, _rates, read_network, read_positions, read_rates
from tests.io.samples import FLOWS, LINKS

RING = """link,source,target,capacity,length
n,New York,Saint-Malo,1,1
e,Saint-Malo,C,1,1
s,C,D,1,1
w,New York,D,1,9
"""


def route_names(problem):
    dense = problem.routes.toarray()
    return [{problem.link_names[k] for k in np.flatnonzero(column)} for column in dense.T]


def test_the_parking_lot(write):
    result = read_rates(write("links.csv", LINKS), write("flows.csv", FLOWS)).solve()
    assert tuple(result.tables()["flows"]["flow"]) == ("long", "left", "right")
    np.testing.assert_allclose(result.x, [1, 2, 2], rtol=1e-6)
    np.testing.assert_allclose(result.prices, [0.5, 0.5], rtol=1e-6)


def test_weights_limits_units_and_alpha(write):
    links = write("links.csv", "source,target,capacity\nA,B,10G\n")
    flows = "Source;Target;Weight;Min Rate;max-rate\nA;B;4;;\nA;B;;;\nA;B;9;;0,5G\nA;B;0,01;3,5 Gbit/s;\n"
    problem = read_rates(links, write("flows.csv", flows), alpha=2)
    assert problem.flow_names[:2] == (("A", "B"), ("A", "B", 1))
    np.testing.assert_allclose(problem.solve().x, [4e9, 2e9, 0.5e9, 3.5e9], rtol=1e-6)


@pytest.mark.parametrize(("capacity", "limit"), [("10G", "2"), ("10", "2G")])
def test_a_unit_in_only_one_file_is_pointed_out(write, capacity, limit):
    links = write("links.csv", f"source,target,capacity\nA,B,{capacity}\n")
    with pytest.warns(InputWarning, match="is read as bit/s"):
        read_rates(links, write("flows.csv", f"source,target,max_rate\nA,B,{limit}\n"))


def test_no_flows_means_all_connected_pairs_up_to_a_limit(write, monkeypatch):
    links = write("links.csv", LINKS)
    assert read_rates(links).flow_names == (("A", "B"), ("A", "C"), ("B", "C"))
    assert len(read_rates(read_network(links, two_way=True)).flow_names) == 6
    monkeypatch.setattr(_rates, "MOST_PAIRS", 2)
    with pytest.raises(InputError, match=r"more than 2 pairs.*give a table of flows"):
        read_rates(links)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("New York,D,", {"n", "e", "s"}),
        (",,New York > D", {"w"}),
        (",,New York -> Saint-Malo -> C", {"n", "e"}),
        (",,Saint-Malo C D", {"e", "s"}),
        (",,D-C", {"s (reverse)"}),
        (',,"n, e"', {"n", "e"}),
        (",,e n w", {"e (reverse)", "n (reverse)", "w"}),
        (",,w", {"w"}),
        ("D,,w", {"w (reverse)"}),
    ],
)
def test_routes_by_length_by_nodes_and_by_links(write, row, expected):
    network = read_network(write("links.csv", RING), two_way=True)
    problem = read_rates(network, write("flows.csv", f"source,target,route\nC,D,\n{row}\nD,C,\n"))
    assert route_names(problem) == [{"s"}, expected, {"s (reverse)"}]


def test_a_route_that_reads_two_ways_needs_its_ends(write):
    links = write("links.csv", "link,source,target,capacity\n1,1,2,1\n2,2,3,1\n")
    with pytest.raises(InputError, match="nodes or links"):
        read_rates(links, write("flows.csv", "route\n1 2\n"))
    flows = write("flows.csv", "source,target,route\n1,2,1 2\n1,3,1 2\n")
    assert route_names(read_rates(links, flows)) == [{"1"}, {"1", "2"}]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("new york,D", "source 'new york' is not a node of .*links.csv; did you mean 'New York'"),
        ("D,C", "no route from node 'D' to node 'C'; links are one-way unless --two-way"),
        ("C,C", "the same node"),
        ("C,", "target is empty, and so is route"),
        (",,D > C", "goes from 'D' to 'C', but no link does; links are one-way"),
        (",,C > Q", "has 'Q', which is neither"),
        (",,C > s", "mixes nodes and links"),
        (",,C", "only one node"),
        (",,n s", "does not start where"),
        ("C,,n e", "does not run from the row's source"),
        (",C,C > D", "does not run from the row's source"),
        ("C,D,,-1", "weight must be at least 0"),
        ("C,D,,2G", "weight '2G' is not a number"),
        ("C,D,,,2,1", "min_rate is above max_rate"),
    ],
)
def test_a_bad_flow_is_named_by_its_line(write, row, cause):
    flows = write("flows.csv", f"source,target,route,weight,min_rate,max_rate\n,,C > D\n\n{row}\n")
    with pytest.raises(InputError, match=f"flows.csv, line 4: .*{cause}"):
        read_rates(write("links.csv", RING), flows)


def test_capacity_fills_only_the_gaps(write):
    links = write("links.csv", "source,target,capacity\na,b,1G\nb,c,\nc,d,inf\n")
    assert read_network(links, capacity="2,5G").capacity.tolist() == [1e9, 2.5e9, np.inf]
    with pytest.raises(ValueError, match="capacity 'lots' is not a number"):
        read_network(links, capacity="lots")
    with pytest.warns(InputWarning, match="changes nothing"):
        read_network(write("links.csv", LINKS), capacity=5)


def test_positions(write):
    path = write("nodes.csv", "Node;Latitude;Longitude;note\nA;52,5;13,4;x\nB;;;\n")
    assert read_positions(path) == {"A": (13.4, 52.5)}
