import networkx as nx
import numpy as np
import pytest
import topohub

from pricewise.io import InputError, InputWarning, read_network, read_rates


def graphml(body, head=""):
    keys = '<key id="c" for="edge" attr.name="Capacity"><default>7</default></key>'
    keys += '<key id="l" attr.name="label"/>'
    graph = f'<graph edgedefault="directed">\n{body}</graph>'
    return f'<?xml version="1.0"?>{head}\n<graphml>{keys}\n{graph}</graphml>'


def links(network):
    ends = ([network.node_names[k] for k in at] for at in (network.tail, network.head))
    return sorted(zip(*ends, network.capacity.tolist(), network.length.tolist(), strict=True))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("save", [nx.write_gml, nx.write_graphml])
def test_what_networkx_wrote(tmp_path, kind, save):
    graph = kind()
    graph.add_node("Köln & <Bonn>", Longitude=7.0, Latitude=50.9)
    for a, b, size in (
        ("Köln & <Bonn>", "007", 1e10),
        ("007", "NA", 2.5),
        ("007", "NA", 4.0),
        ("NA", "NA", 1e-7),
    ):
        graph.add_edge(a, b, capacity=size, length=3.0)
    save(graph, tmp_path / "no-suffix")
    network = read_network(tmp_path / "no-suffix")
    assert links(network) == sorted(
        (a, b, size, 3) for a, b, size in graph.to_directed().edges(data="capacity")
    )
    assert network.positions == {"Köln & <Bonn>": (7, 50.9)}


def test_graphml_defaults_units_directions_and_declared_encoding(write):
    body = """<edge source="a" target="b"/><node id="a"><data key="l">Łódź</data></node><node id="b"/>
        <edge source="b" target="a" directed="false"><data key="c">2 kbit/s</data></edge>"""
    text = graphml(body).replace('"1.0"', '"1.0" encoding="ISO-8859-2"')
    for encoding in ("iso-8859-2", "utf-16"):
        found = links(read_network(write("net.graphml", text, encoding)))
        assert found == [("b", "Łódź", 2000, 1), ("Łódź", "b", 7, 1), ("Łódź", "b", 2000, 1)]


def test_yed_labels_and_places(write):
    node = (
        '<node id="a"><data key="g"><y:S xmlns:y="y"><y:Geometry x="1" y="2"/><y:NodeLabel>Ulm</y:NodeLabel>'
    )
    path = write("net.graphml", graphml(node + '</y:S></data></node><edge source="a" target="a"/>'))
    assert read_network(path).positions == {"Ulm": (1, -2)}


def test_repeated_labels_get_their_ids_and_flows_may_use_either(write):
    nodes = 'node [id 0 label "X"] node [id 1 label "X"] node [id 2 label "Y"]'
    edges = "edge [source 0 target 2] edge [source 1 target 2 length 4]"
    with pytest.warns(InputWarning, match="1 of 2 links have no length"):
        network = read_network(write("net.gml", f"graph [ {nodes} {edges} ]"), capacity=1)
    problem = read_rates(network, write("flows.csv", "source,target\nX (0),Y\n1,0\n"))
    assert problem.flow_names == (("X (0)", "Y"), ("X (1)", "X (0)"))
    with pytest.raises(InputError, match=r"line 2: source 'X' names several nodes.*'X \(0\)' or 'X \(1\)'"):
        read_rates(network, write("flows.csv", "source,target\nX,Y\n"))


@pytest.mark.parametrize(
    "head",
    [
        '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY x "&a;&a;&a;">]>',
        '<!DOCTYPE g [<!ENTITY x SYSTEM "beside.txt">]>',
        '<!DOCTYPE g SYSTEM "beside.txt">',
    ],
)
def test_xml_entities_are_not_expanded(write, head):
    write("beside.txt", '<!ENTITY x "private">')
    with pytest.raises(InputError, match="entities are not expanded"):
        read_network(write("net.graphml", graphml('<node id="a"><data key="l">&x;</data></node>', head)))


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("a.graphml", graphml("<node id='a'>"), 4, "not well-formed"),
        ("a.graphml", graphml("<node/>"), 4, "has no id"),
        ("a.graphml", graphml("<node id='a'/>\n<node id='a'/>"), 5, "second node"),
        ("a.graphml", graphml("<edge source='a' target='b'/>"), 4, "no node's id"),
        ("a.graphml", graphml("<hyperedge/>"), 4, "hyperedge"),
        ("a.graphml", graphml("</graph><graph>"), 4, "second graph"),
        ("a.graphml", graphml(""), None, "no edges"),
        ("a.xml", "<svg/>", 1, "not GraphML"),
        ("a.gml", "graph [\nnode [id 0]\n", 3, "cut short"),
        ("a.gml", "graph [" + "a [" * 100_000, 1, "cut short"),
        ("a.gml", 'graph [\nnode [label "x ]]', 2, "closing quote"),
        ("a.gml", "graph [\nedge [source 0]]", 2, "no target"),
        ("a.gml", "graph [node [id 0]\nedge [source 0 target 0 capacity -1]]", 2, "at least 0"),
        ("a.gml", "graph [node [id 0]\nedge [source 0 target 0]]", 2, "1 of 1 links have no capacity"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_mistakes(write, name, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_network(write(name, text))
    assert caught.value.line == line


def test_topohub_brings_demands_lengths_and_places():
    network = read_network("topohub:sndlib/germany50", capacity="100G")
    graph = nx.node_link_graph(topohub.get("sndlib/germany50", use_names=True), edges="edges")
    assert links(network) == sorted((a, b, 1e11, km) for a, b, km in graph.to_directed().edges(data="dist"))
    assert network.positions["Berlin"] == (13.39, 52.52)
    assert (len(network.demands), sum(network.demands.values())) == (662, 2365)
    problem = read_rates(network)
    shortest = dict(nx.all_pairs_dijkstra_path_length(graph, weight="dist"))
    np.testing.assert_allclose(
        network.length @ problem.routes, [shortest[a][b] for a, b in problem.flow_names]
    )


@pytest.mark.parametrize("name", ["germany50", "sndlib/Germany5", "sndlib/../sndlib/germany50"])
def test_a_wrong_topohub_name_gets_a_suggestion(name):
    with pytest.raises(InputError, match=r"no such topology.*sndlib/germany50"):
        read_network(f"topohub:{name}", capacity=1)


@pytest.mark.parametrize("name", ["Rediris", "Geant2012", "Garr201201", "Interoute", "DialtelecomCz", "Kdl"])
@pytest.mark.filterwarnings("ignore::pricewise.io.InputWarning")
def test_the_zoo_reads_alike_in_both_formats(public_data, name):
    one, other = (
        read_network(public_data / "zoo" / f"{name}.{end}", capacity="1G") for end in ("gml", "graphml")
    )
    assert (one.node_names, one.positions, links(one)) == (other.node_names, other.positions, links(other))
    graph = nx.read_graphml(public_data / "zoo" / f"{name}.graphml")
    assert len(one.tail) == graph.to_directed().number_of_edges()
    if name != "Kdl":
        first, second = (read_rates(network).solve() for network in (one, other))
        assert first.success and len(first.x) == sum(
            len(c) * (len(c) - 1) for c in nx.connected_components(graph)
        )
        np.testing.assert_allclose(first.x, second.x, rtol=1e-5)


def test_the_zoo_counts_missing_speeds_and_doubts_a_bare_capacity(public_data):
    path = public_data / "zoo" / "Geant2012.gml"
    with pytest.raises(InputError, match="22 of 61 links have no capacity"):
        read_network(path)
    with pytest.warns(InputWarning, match="did you mean 10G"):
        read_network(path, capacity=10)


def two_nodes(*edges, node=""):
    data = ("".join(f'<data key="{key}">{value}</data>' for key, value in edge.items()) for edge in edges)
    body = "".join(f'<edge source="a" target="b">{each}</edge>' for each in data)
    nodes = f'<node id="a">{node}</node><node id="b"/>'
    return f'<graphml><graph edgedefault="directed">{nodes}{body}</graph></graphml>'


def test_a_ports_data_is_not_its_nodes(write):
    node = '<data key="name">Kiel</data><port name="p"><data key="name">eth0</data></port>'
    assert read_network(write("n.graphml", two_nodes({}, node=node)), capacity=1).node_names == ("Kiel", "b")


@pytest.mark.filterwarnings("error")
def test_attributes_are_read_as_columns_are(write):
    path = write("n.graphml", two_nodes({"capacity": "NaN"}, {"bandwidth_mbps": 5}, {"capacity": "2G"}))
    assert read_network(path, capacity="7M").capacity.tolist() == [7e6, 5e6, 2e9]
    path = write("n.graphml", two_nodes({"Speed": 3, "igp_metric": 9}))
    network = read_network(path, columns={"capacity": "Speed"})
    assert (network.capacity.tolist(), network.length.tolist()) == ([3], [9])
    with pytest.raises(InputError, match="'10' has no unit"):
        read_network(write("n.graphml", two_nodes({"capacity": "10"}, {"capacity": "2G"})))
    with pytest.warns(InputWarning, match="did you mean 'capcity'"):
        read_network(write("n.graphml", two_nodes({"capcity": 1}, {"capacity": 2})), capacity=7)
