"""TNTP files, tidy, loose and damaged."""

import gzip
import io
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import pricewise as pw
from tests.io.roads import NET, TRIPS

pytestmark = pytest.mark.filterwarnings("ignore:.*has tolls")


def read(net=NET, trips=TRIPS, **options):
    return pw.io.read_tntp(io.StringIO(net), io.StringIO(trips), **options)


def data(problem):
    network = problem._network
    graph, source, target = network.ends()
    arrays = graph.tail, graph.head, graph.through, source, target, network.demand, network.costs.shape
    return [array.tolist() for array in arrays]


def test_zones_are_not_passed_through_and_parallel_links_share_the_trips():
    # 10 (1 + x / 100) = 20 (1 + y / 100) with x + y = 400. The way through zone 3 would take no time.
    result = read().solve()
    assert result.traffic == pytest.approx([400, 300, 100, 400, 50, 0])
    assert result.tables()["demands"]["demand"] == [(1, 1), (1, 2), (1, 3)]
    assert result.rates.tolist() == pytest.approx([7, 400, 50])
    assert result.route_prices == pytest.approx([0, 40 + 3, 0])
    assert result.tables()["links"]["link"][1:3] == [(4, 5), (4, 5, 1)]


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"toll_weight": 0.5}, 300 - 0.5 * 30 / 0.3),
        ({"distance_weight": 3}, 300 - 3 * (2 - 1) / 0.3),
        ({"system_optimum": True}, (10 + 0.4 * 400) / 0.6),
    ],
)
def test_weights_and_the_system_optimum_move_the_split(options, first):
    assert read(**options).solve().traffic[1:3] == pytest.approx([first, 400 - first])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(";", "") if "LINKS" in text else text.replace(";", " "),
        lambda text: text.replace("\t;", ";").replace(" : ", ":").replace("; ", ";"),
        lambda text: text.replace("\t", "   ").replace(" : ", " , "),
        lambda text: text.replace("\n", "\t\t\r\n\r\n"),
        lambda text: text.lower(),
        lambda text: text.replace("<END OF METADATA>\n", ""),
        lambda text: text.replace("<END OF METADATA>", "<ORIGINAL HEADER>\n<END OF METADATA> ~ a; b"),
        lambda text: "~ from a survey\n" + text.replace(";\n", "; ~ Origin 9; checked\n"),
        lambda text: text.replace("457.0", "4.57e+002").replace("\t100\t", "\t1.0E+002\t"),
        lambda text: text.replace("Origin 1\n", "Origin\t1: ").rstrip(),
    ],
)
def test_loose_punctuation_changes_nothing(change):
    assert data(read(change(NET), change(TRIPS), toll_weight=1)) == data(read(toll_weight=1))


def test_files_may_be_packed_or_in_utf16(write):
    files = write("net.tntp.gz", gzip.compress(NET.encode())), write("trips.txt", TRIPS, "utf-16")
    assert data(pw.io.read_tntp(*files)) == data(read())


def test_the_comment_above_the_links_may_name_their_fields():
    rows = [line.split("\t") for line in NET.split("\n")]
    swapped = "\n".join("\t".join([*r[:3], r[5], r[4], r[3], *r[6:]] if len(r) > 9 else r) for r in rows)
    assert data(read(swapped)) == data(read())
    with pytest.raises(pw.io.InputError, match="gives no toll"):
        read(NET.replace("\ttoll\t", "\tcritical_speed\t"), toll_weight=1)


def test_node_numbers_may_be_names():
    assert data(read(NET.replace("\t5\t", "\t2146237932\t"))) == data(read())


def test_a_road_of_no_capacity_is_closed_unless_its_time_is_constant():
    with pytest.warns(pw.io.InputWarning, match="1 of the links have no capacity"):
        problem = read(NET.replace("\t999\t", "\t0\t").replace("\t100\t1\t", "\t0\t1\t"))
    assert problem.solve().traffic == pytest.approx([400, 400, 0, 400, 50, 0])


@pytest.mark.parametrize("which", [0, 1])
def test_a_file_cut_anywhere_is_refused_or_has_lost_nothing(which):
    whole, files = data(read(toll_weight=1)), [NET, TRIPS]
    for size in range(len(files[which])):
        try:
            cut = read(*(text[:size] if k == which else text for k, text in enumerate(files)), toll_weight=1)
        except pw.io.InputError:
            continue
        assert data(cut) == whole and size > len(files[which]) - 30


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("LINKS> 6", "LINKS> 7", "has 6 links, but <NUMBER OF LINKS> is 7; is it cut short"),
        ("LINKS> 6", "LINKS> 5", "has 6 links, but <NUMBER OF LINKS> is 5$"),
        ("LINKS> 6", "LINKS> six", "line 4: <NUMBER OF LINKS> must be a number"),
        ("LINKS> 6", "LINKS> 6\n<NUMBER OF LINKS> 7", "line 5: .* given twice"),
        ("NODES> 5", "NODES> 4", "line 9: node 5 is beyond <NUMBER OF NODES> 4"),
        ("NODE> 4", "NODE> 7", "<FIRST THRU NODE> 7 contradicts"),
        ("ZONES> 3", "ZONES> 6", "<NUMBER OF ZONES> 6 contradicts"),
        ("ZONES> 3", "ZONES> 1e12", "up to 1,000,000"),
        ("ZONES> 3\n<TOTAL", "ZONES> 4\n<TOTAL", "has 4 zones, but .* has 3"),
        ("\t100\t2\t10\t", "\t100\t2\t\t", "line 9: the link has 9 fields, but others have 10"),
        ("\t100\t2\t10\t", "\t100\t2\tinf\t", "line 9: free_flow_time must be a finite number"),
        ("\t100\t2\t10\t", "\t-100\t2\t10\t", "line 9: capacity must be .* at least 0, not '-100'"),
        ("\t100\t2\t10\t", "\t100\t2\t10,5\t", "line 9: .*the decimal mark of TNTP is a point"),
        ("\t1\t4\t", "\t1.5\t4\t", "line 8: init_node must be a node's number"),
        ("457.0", "458.0", "add up to 457, but <TOTAL OD FLOW> is 458; is it cut short"),
        ("457.0", "456.9", "add up to 457, but <TOTAL OD FLOW> is 456.9"),
        ("457.0", "5e2", "add up to 457"),
        ("3 : 50.0", "4 : 50.0", "line 9: under Origin 1, destination 4 is beyond <NUMBER OF ZONES> 3"),
        ("Origin 1", "Origin 0", "origin 0 is not a node"),
        ("3 : 50.0", "3 : 50,0", "line 10: expected destination : trips; but found '3 : 50,0'"),
        ("3 : 50.0", "3 : -50", "from 1 to 3 must be finite and at least 0"),
        ("Origin 2", "Orign 2", "line 5: expected Origin and a zone"),
    ],
)
def test_a_damaged_file_gets_its_cause(old, new, cause):
    with pytest.raises(pw.io.InputError, match=cause):
        read(NET.replace(old, new), TRIPS.replace(old, new))


def test_without_its_totals_a_file_is_read_with_a_notice_unless_it_ends_in_an_entry():
    net, trips = NET.replace("<NUMBER OF LINKS> 6", ""), TRIPS.replace("<TOTAL OD FLOW> 457.0", "")
    for files in ((net, TRIPS), (NET, trips)):
        with pytest.warns(pw.io.InputWarning, match="cannot be checked"):
            assert data(read(*files)) == data(read())
    with pytest.raises(pw.io.InputError, match="cut short"):
        read(NET, trips.removesuffix("0.0;\n"))


def test_the_wrong_files_are_named():
    for files, cause in (
        ((TRIPS, NET), "holds trips"),
        ((NET, NET), "holds links"),
        ((NET, "a,b\n"), "not a TNTP"),
    ):
        with pytest.raises(pw.io.InputError, match=cause):
            read(*files)


@pytest.mark.parametrize(
    "text",
    [
        "Node\tX\tY\t;\n1\t2.5\t-3\t;\n",
        "NodeID  Xcoord  Ycoord\n1  2.5  -3\n",
        "1 2.5 -3\n",
        "id lat lon\n1 -3 2.5",
    ],
)
def test_node_files(write, text):
    assert pw.io.read_positions(write("node.tntp", text)) == {"1": (2.5, -3)}


@pytest.fixture
def public():
    """A copy of github.com/bstabler/TransportationNetworks, which is for academic use only."""
    if not (folder := os.environ.get("PRICEWISE_TNTP")):
        pytest.skip("PRICEWISE_TNTP is not set")
    return Path(folder)


def test_every_public_network_is_read_but_munich(public):
    read_well = []
    for trips in public.glob("*/*_trips.tntp"):
        net = trips.with_name(trips.name.replace("_trips", "_net"))
        if trips.parent.name == "Munich":
            with pytest.raises(pw.io.InputError, match="line 1418: the link has 9 fields"):
                pw.io.read_tntp(net, trips)
        elif trips.stat().st_size < 1 << 20 and net.exists():
            with warnings.catch_warnings(action="error"):
                read_well.append(np.isfinite(pw.io.read_tntp(net, trips)._network.demand).all())
    assert len(read_well) >= 10 and all(read_well)


@pytest.mark.parametrize(
    ("name", "weights", "objective"),
    [
        ("SiouxFalls/SiouxFalls", {}, 4231335.28710744),
        ("Anaheim/Anaheim", {}, 1286032.171096),
        ("Barcelona/Barcelona", {}, 1265654.92203176),
        ("Chicago-Sketch/ChicagoSketch", {"toll_weight": 0.02, "distance_weight": 0.04}, 17313018.7387477),
    ],
)
def test_published_objectives(public, name, weights, objective):
    result = pw.io.read_tntp(public / f"{name}_net.tntp", public / f"{name}_trips.tntp", **weights).solve()
    assert result.success and result.objective == pytest.approx(objective, rel=2e-8)
