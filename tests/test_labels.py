"""The resolver of labels, on its own."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricewise._core.checks import distinct_names, vector
from pricewise._core.graphs import attribute_values, graph_edges
from pricewise._core.items import Positions, find_nodes, partition, selection
from pricewise._core.labels import LabelWarning, column_names, matrix_in_order, names_at, row_labels

pytestmark = pytest.mark.filterwarnings("error")
ABC = ("a", "b", "c")


def read(value, names=ABC, kind="link", **rules):
    return vector("capacity", value, 3, kind, names, **rules).tolist()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.sampled_from([ABC, (7, 30, 5), (("a", "b"), ("b", "a"), ("b", "c"))]))
def test_the_order_of_labels_does_not_matter(order, names):
    given = {names[k]: k + 1.0 for k in order}
    series = pd.Series(given)
    for form in (given, series, series.to_frame(), series.astype("Float64"), series.astype(object)):
        assert read(form, names) == [1, 2, 3]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (pd.Series({"a": 1}), "no entry for link 'b', link 'c'"),
        (pd.Series({"a": 1, "b": 2, "x": 3}), "names link 'x'.*to_numpy"),
        ({"a": 1, "b": 2, "C ": 3}, "it has link 'c'"),
        (pd.Series([1, 2, 3], ["a", "b", "b"]), "link 'b' twice"),
        (pd.Series([1, None, 3], ABC, dtype="Int64"), "nan for link 'b'"),
        (pd.DataFrame({"u": [1, 2, 3], "v": 0}), "one column"),
    ],
)
def test_faults_are_named(value, cause):
    with pytest.raises(ValueError, match=cause):
        read(value)


def test_defaults_fill_what_labels_omit():
    assert read(pd.Series({"c": 1}), default=0) == [0, 0, 1]
    assert read({"b": 1}, default=np.array([7, 8, 9])) == [7, 1, 9]


@pytest.mark.parametrize("index", [[0, 1, 2], [2, 0, 1], [0, 4, 9], [0, 1, 0]])
@pytest.mark.parametrize("names", [ABC, (1, 2, 0), (1, 2, 3)])
def test_columns_of_one_table_stay_together(index, names):
    table = pd.DataFrame({"name": names, "capacity": [1, 2, 3]}, index)
    assert read(table["capacity"], distinct_names("names", table["name"], 3, "link")) == [1, 2, 3]
    assert read(table["capacity"], None, rows=row_labels(table["name"])) == [1, 2, 3]
    assert read(table["capacity"]) == [1, 2, 3]


def test_a_sorted_column_finds_its_rows():
    table = pd.DataFrame({"name": ABC, "capacity": [3, 1, 2]})
    assert read(table["capacity"].sort_values(), distinct_names("n", table["name"], 3, "link")) == [3, 1, 2]


def test_an_index_that_could_be_read_two_ways_is_told():
    with pytest.warns(LabelWarning, match="by its index"):
        assert read(pd.Series([10, 11, 12]), (2, 0, 1)) == [12, 10, 11]
    with pytest.warns(LabelWarning, match="rows of the links' table"):
        assert read(pd.Series([10, 11, 12]), None, rows=[2, 0, 1]) == [12, 10, 11]
    with pytest.warns(LabelWarning, match="taken in order"):
        assert read(pd.Series({2: 12, 0: 10, 1: 11}), None) == [12, 10, 11]
    assert read(pd.Series({2: 12, 0: 10, 1: 11}), None, "node") == [10, 11, 12]


def test_parts_of_nameless_items_keep_their_rows():
    names = column_names(None, [2, 0, 1])
    assert selection("arcs", pd.Series({1: True, 0: False, 2: False}), 3, "arc", names).tolist() == [2]
    assert read(pd.Series({1: 11, 0: 10, 2: 12}), names_at(names, np.array([1, 0, 2]))) == [10, 12, 11]


def test_a_frame_is_ordered_on_both_axes():
    frame = pd.DataFrame([[4, 3], [2, 1]], ["b", "a"], ["y", "x"])
    assert matrix_in_order("routes", frame, ("link", "ab"), ("flow", "xy")).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("tail", "head", "node_names", "supply", "names"),
    [
        ([0, 1], [1, 2], None, [1, 0, -1], None),
        ([0, 1], [1, 2], None, None, None),
        ([0, 1], [1, 2], None, {2: -1, 0: 1}, None),
        ([0, 1], [1, 2], None, pd.Series([1, 0, -1], ABC), ABC),
        ([0, 1], [1, 2], ABC, None, ABC),
        ([0, 1], [1, 2], [10, 20, 30], None, (10, 20, 30)),
        ([1, 2], [2, 3], [1, 2, 3], None, (1, 2, 3)),
        ([1, 2], [2, 3], None, pd.Series({3: -1, 1: 1}), (1, 2, 3)),
        ([10**10, 10**11], [10**11, 10**12], None, None, (10**10, 10**11, 10**12)),
        (["a", "b"], np.array(["b", "c"]), None, {"a": 1}, ABC),
        (pd.Series(["a", "b"]), pd.Series({1: "c", 0: "b"}), ABC, None, ABC),
        ([1, "1"], ["1", (0, 0)], None, None, (1, "1", (0, 0))),
        (Positions([0, 1]), Positions([1, 2]), [2, 0, 1], None, (2, 0, 1)),
    ],
)
def test_ends_by_name_or_position(tail, head, node_names, supply, names):
    nodes = find_nodes({"tail": tail, "head": head}, node_names, ("supply", supply))
    assert (nodes.size, nodes.names, [end.tolist() for end in nodes.ends]) == (3, names, [[0, 1], [1, 2]])


@pytest.mark.parametrize(
    ("more", "supply", "cause"),
    [
        ({"source": ["x"]}, None, "source names node 'x'"),
        ({}, {"a": 1, "B": -1}, "node 'B', which no arc touches"),
        ({}, [1, -1], "mapping or a Series"),
        ({"head": [None]}, None, "must name a node"),
    ],
)
def test_unknown_nodes_are_named(more, supply, cause):
    with pytest.raises(ValueError, match=cause):
        find_nodes({"tail": ["a"], "head": ["b"], **more}, None, ("supply", supply))


def test_selections():
    for chosen in (["c"], [2], slice(2, 3), [False, False, True], pd.Series({"c": True, "a": False}), {"c"}):
        assert selection("remove", chosen, 3, "flow", ABC).tolist() == [2]
    assert selection("remove", [2], 3, "flow", (2, 0, 1), prefer_names=True).tolist() == [0]
    assert [part.tolist() for part in partition("Mixed", [[1], [2, 3]], 3, "arc", (1, 2, 3))] == [[0], [1, 2]]
    with pytest.warns(LabelWarning, match="ambiguous"):
        partition("Mixed", [[2], [0, 1]], 3, "arc", (2, 0, 1))


def test_misspelt_attributes():
    edges = graph_edges(nx.DiGraph([("a", "b", {"capacity": 1}), ("b", "c", {"Capacty": 2})]))
    with pytest.raises(ValueError, match=r"'capcity'.*did you mean 'capacity'"):
        attribute_values("capacity", "capcity", edges.attributes, "arc", edges.names, 9)
    with pytest.warns(LabelWarning, match=r"arc \('b', 'c'\) has an attribute 'Capacty'"):
        assert attribute_values("capacity", "capacity", edges.attributes, "arc", edges.names, 9) == [1, 9]
    assert attribute_values("weight", "weight", edges.attributes, "arc", edges.names, 0) == [0, 0]


def test_a_node_as_number_and_as_text_is_told():
    with pytest.warns(LabelWarning, match="node '1'"):
        graph_edges(nx.DiGraph([(0, 1), ("1", 2)]))
