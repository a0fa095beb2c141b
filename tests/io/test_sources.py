"""Tables from DataFrames, open files and workbooks, under the user's own headers."""

import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pricewise.io import (
    InputError,
    InputWarning,
    read_blocks,
    read_dimacs,
    read_flow,
    read_network,
    read_rates,
)
from tests.io.samples import ARCS, DEC, DIMACS, FLOWS, LINKS, LP, NODES

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def frame(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this workbook"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in (
            [list(frame(rows)), *frame(rows).to_numpy(object, na_value=None)]
            if isinstance(rows, str)
            else rows
        ):
            sheet.append(list(row))
    book.save(path)
    return book


FORMS = {
    "frame": frame,
    "indexed": lambda text: frame(text, index_col=0),
    "nullable": lambda text: frame(text).convert_dtypes(),
    "text": lambda text: frame(text, dtype=str),
    "text file": io.StringIO,
    "binary file": lambda text: io.BytesIO(text.encode("utf-16")),
    "workbook": lambda text: (workbook(file := io.BytesIO(), table=text), file.seek(0), file)[2],
    "units and totals": lambda text: io.StringIO("```\n" + text.replace("\n", "\n-,-\n", 1) + "```\n"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_source_gives_the_same_problem(form):
    rates = read_rates(form(LINKS), form(FLOWS))
    assert rates.flow_names == ("long", "left", "right") and rates.solve().x == pytest.approx([1, 2, 2])
    assert read_flow(form(ARCS), form(NODES)).solve().objective == pytest.approx(11)


def test_the_other_readers_take_open_files():
    assert read_dimacs(io.StringIO(DIMACS)).solve().objective == pytest.approx(11)
    assert read_blocks(io.StringIO(LP), io.BytesIO(DEC.encode())).variables == ("a1", "a2", "b1", "b2")


def test_numbers_in_a_frame_are_exact_and_name_nodes_as_whole_numbers():
    links = pd.DataFrame({"source": [1.0, 2.0], "target": [2, 3], "capacity": [1.125, "2,5"]}, index=[7, 9])
    network = read_network(links, decimal=",")
    assert (network.node_names, network.capacity.tolist()) == (("1", "2", "3"), [1.125, 2.5])
    with pytest.raises(InputError, match="<DataFrame>: row 9: capacity must be at least 0"):
        read_network(links.assign(capacity=[1.0, -1.0]))
    supply = pd.Series({"shop": -4, "plant": 4}, name="supply")
    assert read_flow(frame(ARCS), supply).solve().objective == pytest.approx(11)
    with pytest.raises(TypeError, match="a path, an open file or a DataFrame"):
        read_network([1, 2])


def test_sheets_are_found_by_their_titles_or_named(tmp_path):
    workbook(path := tmp_path / "plan.xlsx", Flows=FLOWS, Links=LINKS)
    assert read_rates(path, path).solve().x == pytest.approx([1, 2, 2])
    workbook(path, Flows=FLOWS, Links=LINKS.replace("source", "Von"))
    with pytest.raises(InputError, match="Links, line 1: the header lacks source"):
        read_network(path, capacity=1)
    workbook(path, Now=LINKS, Later=LINKS.replace("3", "4"))
    assert read_network(f"{path}:later").capacity.tolist() == [4, 4]
    with pytest.raises(InputError, match=r"several sheets; name one, as .*plan\.xlsx:Now or"):
        read_network(path)
    with pytest.raises(InputError, match="no sheet 'Soon'; its sheets are 'Sheet', 'Now', 'Later'"):
        read_network(f"{path}:Soon")


def test_what_a_sheet_shows_is_what_is_read(tmp_path):
    rows = [["Plan"], [], ["source", "target", "capacity"], [7, "b", 2], [None, "c", 500]]
    book = workbook(path := tmp_path / "plan.xlsx", Links=rows)
    sheet = book["Links"]
    sheet.merge_cells("A4:A5")
    sheet["A4"].number_format, sheet["C4"].number_format, sheet["C5"].number_format = (
        "000",
        '0 "Gbps"',
        '0" Mbps"',
    )
    book.save(path)
    network = read_network(path)
    assert (network.link_names, network.capacity.tolist()) == ((("007", "b"), ("007", "c")), [2e9, 5e8])
    for cell, cause in (("=1+1", "a formula with no saved value"), ("#REF!", "the error #REF!")):
        sheet["C5"] = cell
        book.save(path)
        with pytest.raises(InputError, match=f"Links, line 5: capacity is {cause}"):
            read_network(path, capacity=1)


def test_a_workbook_that_misstates_its_size_or_is_damaged(tmp_path, monkeypatch):
    workbook(path := tmp_path / "plan.xlsx", Links=LINKS)

    def changed(pattern, new):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name in old.namelist():
                archive.writestr(name, re.sub(pattern, new, old.read(name)))
        return io.BytesIO(file.getvalue())

    assert len(read_network(changed(b'ref="A1:C3"', b'ref="A1:C2"')).tail) == 2
    with pytest.raises(InputError, match="damaged workbook"):
        read_network(changed(b"</row>", b"</rows>"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ModuleNotFoundError, match=r"pricewise\[excel\]"):
        read_network(path)


@pytest.mark.parametrize(
    "columns",
    [
        {"source": "Von", "target": "nach", "capacity": "Tempo"},
        {"Von": "source", "Nach": "target", "Tempo": "capacity"},
    ],
)
def test_own_headers_either_way_round(columns):
    network = read_network(io.StringIO("Von,Nach,Tempo [Mbit/s]\na,b,2\n"), columns=columns)
    assert (network.link_names, network.capacity.tolist()) == ((("a", "b"),), [2e6])


def test_a_mapped_header_beats_a_known_one_and_must_exist():
    links = frame("source,target,capacity,planned\na,b,1,2\n")
    with pytest.warns(InputWarning, match="ignored 'capacity'"):
        assert read_network(links, columns={"capacity": "planned"}).capacity.tolist() == [2]
    for columns, cause in (
        ({"capacity": "planed"}, "did you mean 'planned'"),
        ({"capcity": "planned"}, "no column"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_network(
                links.drop(columns="planned").assign(planned=2), columns=columns | {"link": "planned"}
            )


@pytest.mark.parametrize(
    "ends",
    ["from_node,to_node", "Source Node,Destination Node", "node_a,node_b", "A End,Z End", "u,v", "start,end"],
)
def test_common_headers_for_the_ends(ends):
    assert read_network(io.StringIO(f"{ends},capacity\na,b,1\n")).link_names == (("a", "b"),)


@pytest.mark.parametrize("column", ["metric", "IGP", "OSPF cost"])
def test_routes_follow_the_metric(column):
    links = f"source,target,capacity,{column}\nA,C,1,100\nA,B,5,10\nB,C,5,10\nTotal,,11,120\n"
    assert read_rates(io.StringIO(links), io.StringIO("source,target\nA,C\n")).solve().x == pytest.approx([5])


MATRIX = ",A,B,C\nA,0,3,9\nB,0,-,\nC,0,0,0\n"


@pytest.mark.parametrize(
    "demands",
    [
        lambda: io.StringIO(MATRIX),
        lambda: io.StringIO("Peak hour\nfrom/to;A;B;C;Total\nA;0;3;9;12\nB;;;;0\nC;;;;0\nTotal;0;3;9;12\n"),
        lambda: io.StringIO(",B,C\nA,3,9\n"),
        lambda: io.StringIO("source,target,traffic\nA,A,0\nA,B,3\nA,C,9\n"),
        lambda: frame(MATRIX),
        lambda: frame("origin" + MATRIX),
        lambda: frame(MATRIX, index_col=0),
        lambda: pd.Series({("A", "B"): 3, ("A", "C"): 9}, name="demand"),
    ],
)
def test_demands_as_a_matrix_or_a_column(demands):
    with pytest.warns(InputWarning, match="serve as weights"):
        problem = read_rates(io.StringIO(LINKS), demands())
    assert (problem.flow_names, problem.weight.tolist()) == ((("A", "B"), ("A", "C")), [3, 9])


@pytest.mark.parametrize("text", ["1,2,3\n2,3,1\n3,1,2\n", "i,j,k\nA,B,C\nB,C,A\nC,A,B\n"])
def test_rows_under_no_known_header_are_no_matrix(text):
    with pytest.raises(InputError, match="line 1: found no header"):
        read_rates(io.StringIO(LINKS), io.StringIO(text))


def test_all_pairs_of_nodes_that_are_spelled_alike_are_told():
    names = ["New York", "NewYork", "Köln", "koln", "7", "007", "a_1", "A-1", "10.1.12", "10.11.2"]
    links = pd.DataFrame({"source": names[::2], "target": names[1::2], "capacity": np.ones(5)})
    with pytest.warns(InputWarning, match="'NewYork'; 'Köln' and 'koln'; '7' and '007' are .* 1 more"):
        read_network(links)
