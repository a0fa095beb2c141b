import numpy as np
import pytest

from pricewise.io import InputError, InputWarning, read_dimacs, read_flow
from tests.io.samples import ARCS, DIMACS, NODES


@pytest.mark.parametrize(
    "content",
    [DIMACS, DIMACS.upper().encode("utf-16"), DIMACS.replace(" ", "\t").replace("\n", " \r\n\r\n  ")],
    ids=["clean", "capitals", "spaces"],
)
def test_dimacs(write, content):
    result = read_dimacs(write("net.min", content)).solve()
    assert result.objective == pytest.approx(11)
    arcs = result.tables()["arcs"]
    assert (arcs["arc"], arcs["source"], arcs["target"]) == ([1, 2, 3], [1, 2, 1], [2, 3, 3])
    np.testing.assert_allclose(arcs["flow"], [3, 3, 1])


def test_dimacs_lower_bounds_fractions_and_no_arcs(write):
    path = write("net.min", DIMACS.replace("1 3 0 9 5", "1 3 2.5 inf 5e0"))
    assert read_dimacs(path).solve().objective == pytest.approx(15.5)
    assert read_dimacs(write("net.min", "p min 2 0")).solve().objective == 0


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("p min 3 3\n", "", None, "exactly one line"),
        ("p min", "p max", 2, "expected 'p min NODES ARCS'"),
        ("3 3\n", "3 4\n", 2, "declares 4 arcs, but the file has 3"),
        ("3 3\n", "3 999999999999999999999\n", 2, "but the file has 3"),
        ("3 3\n", "99999999999 3\n", 2, "far more than"),
        ("p min 3 3", "p min 0 3", 2, "no nodes"),
        ("n 3 -", "n 1 -", 4, "a second time"),
        ("n 3 -", "n 0 -", 4, "not one of 1 to 3"),
        ("n 3 -4", "n 3 nan", 4, "not finite"),
        ("n 3 -4", "x 3 -4", 4, "starts with c, p, n or a"),
        ("a 2 3", "a 2 4", 6, "not one of 1 to 3"),
        ("a 2 3", "a 2 2.5", 6, "not one of 1 to 3"),
        ("a 2 3 0 9 1", "a 2 3 0 9", 6, "expected 'a TAIL HEAD"),
        ("a 2 3 0 9 1", "a", 6, "expected 'a TAIL HEAD"),
        ("9 5", "9 5,5", 7, "expected 'a TAIL HEAD"),
        ("9 5", "9 inf", 7, "cost is not finite"),
        ("0 3 1", "0 -1 1", 5, "no flow is within"),
    ],
)
def test_dimacs_mistakes(write, old, new, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_dimacs(write("net.min", DIMACS.replace(old, new)))
    assert caught.value.line == line


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("netgen_8_08a", 142274536), ("gridgen_Network1", 250408004), ("circulation_100_0_10", -352582)],
)
def test_public_dimacs_files(public_data, name, optimum):
    assert read_dimacs(public_data / "dimacs" / f"{name}.min").solve().objective == pytest.approx(
        optimum, rel=1e-8
    )


@pytest.mark.parametrize("nodes", [NODES, "Node;Demand\nshop;4\nplant;-4\nidle;0\n"])
def test_tables_of_arcs_and_nodes(write, nodes):
    arcs = read_flow(write("arcs.csv", ARCS), write("nodes.csv", nodes)).solve().tables()["arcs"]
    assert dict(zip(arcs["arc"], arcs["flow"], strict=True)) == pytest.approx(
        {("plant", "hub"): 3, ("hub", "shop"): 3, ("plant", "shop"): 1}
    )


@pytest.mark.parametrize(
    ("cost", "arcs", "flows"),
    [
        ("linear", "cost,lower\na,b,1,\na,b,2,0.5", [2.5, 0.5]),
        ("quadratic", "resistance\na,b,1\nb,a,2", [2, -1]),
        ("quadratic", "resistance,capacity\na,b,1,\nb,a,2,0.5", [2.5, -0.5]),
        ("quadratic", "resistance,cost\na,b,1,\na,b,1,5", [4, -1]),
        ("power", "exponent,weight\na,b,3,\na,b,3,4", [2, 1]),
        ("queueing", "capacity\na,b,4\na,b,1", [8 / 3, 1 / 3]),
        ("bpr", "free_time,capacity,alpha,beta\na,b,1,1,1,1\na,b,2,2,1,1", [2, 1]),
    ],
)
def test_each_cost_splits_three_units_as_its_formula_says(write, cost, arcs, flows):
    problem = read_flow(
        write("a.csv", f"source,target,{arcs}"), write("n.csv", "node,supply\na,3\nb,-3"), cost=cost
    )
    np.testing.assert_allclose(problem.solve(tol=1e-12).x, flows, rtol=1e-5)


def test_a_unit_on_capacities_alone_is_pointed_out(write):
    with pytest.warns(InputWarning, match="supply of 4 is read as bit/s"):
        read_flow(write("arcs.csv", ARCS.replace("1,3", "1,3G")), write("nodes.csv", NODES))


@pytest.mark.parametrize(
    ("cost", "arcs", "nodes", "cause"),
    [
        ("quadratic", ARCS, NODES, "arcs.csv, line 1: the header lacks resistance"),
        ("queueing", ARCS, NODES, "arcs.csv, line 3: capacity is empty"),
        ("power", "source,target,exponent\na,b,1", NODES, "line 2: exponent must be above 1"),
        ("linear", "source,target,cost,lower,capacity\na,b,1,2,1", NODES, "line 2: .* leave the arc no flow"),
        ("linear", ARCS, NODES.replace("shop", "shops"), "nodes.csv, line 4: .*on no arc.*mean 'shop'"),
        ("linear", ARCS, NODES + "hub,0", "nodes.csv, line 5: node 'hub' is already on line 3"),
    ],
    ids=lambda item: "" if "\n" in item else item,
)
def test_table_mistakes(write, cost, arcs, nodes, cause):
    with pytest.raises(InputError, match=cause):
        read_flow(write("arcs.csv", arcs), write("nodes.csv", nodes), cost=cost)


@pytest.mark.parametrize(
    ("nodes", "cost", "supplies"),
    [
        ("node,max_supply,demand\nplant,9,\nhub,1,\nshop,,4\n", 6.0 + 1, [3, 1, -4]),
        ("node,supply,min_supply\nplant,9,0\nshop,-4,\n", 11, [4, 0, -4]),
        ("node,supply,min_demand,max_demand\nplant,4,,\nhub,,,2\nshop,,1,9\n", 9, [4, -2, -2]),
        ("node,demand,potential\nplant,,0\nshop,4,\n", 11, [4, 0, -4]),
        ("node,supply,max_demand,potential\nplant,4,,\nhub,,1,0\nshop,,,0\n", 10, [4, -1, -3]),
        ("node,max_supply,min_supply,potential\nplant,,2,0\nshop,,-9,\n", 4, [2, 0, -2]),
        ("node,min_supply,demand,potential\nplant,2,,0\nshop,,4,\n", 11, [4, 0, -4]),
    ],
)
def test_ranges_and_fixed_potentials(write, nodes, cost, supplies):
    result = read_flow(write("arcs.csv", ARCS), write("nodes.csv", nodes)).solve()
    assert result.objective == pytest.approx(cost) and result.supply == pytest.approx(supplies, abs=1e-6)
