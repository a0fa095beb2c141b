import codecs
import csv
import gzip
import io
import math
import pickle
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricewise.io import InputError, InputWarning, _text, read_network
from pricewise.io._numbers import parse_number

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "source,target,capacity\nKöln,NA,2.5\nNA,007,1500\n"


def assert_clean(network):
    assert network.link_names == (("Köln", "NA"), ("NA", "007"))
    assert network.capacity.tolist() == [2.5, 1500]


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(codec)
            for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("ö", "o\u0308").rstrip(),
        "sep=;\nsource;target;capacity\nKöln;NA;2,5\nNA;007;1.500\n",
        "source;target;capacity\nKöln;NA;2,5\nNA;007;1\xa0500,00\n",
        'source,target,capacity\nKöln,NA,2.5\nNA,="007","1,500"\n',
        'Links, 2031\n\n" Source ", TARGET ,Capacity\n\n,,\n"Köln" , NA, 2.5\n# spare\nNA,007,1.5E+03\n \n',
        "Capacity,To,From\n2.5,NA,Köln\nCapacity,To,From\n1500,007,NA\n",
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(write, content):
    assert_clean(read_network(write("links.csv", content)))


def test_a_code_page_is_assumed_aloud_or_given(write):
    with pytest.warns(InputWarning, match="Windows-1252; if 'Köln' is wrong"):
        assert_clean(read_network(write("links.csv", CLEAN, "cp1252")))
    path = write("links.csv", CLEAN.replace("Köln", "Москва"), "cp1251")
    assert read_network(path, encoding="cp1251").node_names[0] == "Москва"
    assert_clean(read_network(write("links.csv", CLEAN), encoding="cp1251"))
    with pytest.raises(ValueError, match="text encoding"):
        read_network(path, encoding="zlib")


def test_nodes_that_differ_only_in_case_are_pointed_out(write):
    with pytest.warns(InputWarning, match="'Kiel' and 'KIEL' are different nodes"):
        network = read_network(write("links.csv", "source,target,capacity\nKiel,Ulm,1\nUlm,KIEL,1\n"))
    assert len(network.node_names) == 3


def test_extra_columns_are_ignored_aloud(write):
    content = 'source,lenght,target,capacity\nKöln,"two\nlines",NA,2.5\nNA,,007,1500\n'
    with pytest.warns(InputWarning, match="ignored 'lenght'"):
        assert_clean(read_network(write("links.csv", content)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10G", 1e10), ("2.5 Gbit/s", 2.5e9), ("2,5 Gb/s", 2.5e9), ("100 mbps", 1e8), ("1 GB/s", 8e9),
        ("64k", 64e3), ("1 KiB/s", 8192), ("10GE", 1e10), ("9600 bit/s", 9600), ("0.07G", 7e7),
        ("1e3 M", 1e9), ("1,234,567.5", 1234567.5), ("1.234.567", 1234567), ("1'000", 1000),
        ("1,00,000", 1e5), ("0,125", 0.125), ("−2", -2), ("Unlimited", math.inf), (".5", 0.5),
        ("２．５Ｇ", 2.5e9),
    ],
)  # fmt: skip
def test_numbers_and_units(text, value):
    assert parse_number(text, None, rate=True)[0] == value


@pytest.mark.parametrize(
    "text", ["nan", "1_0", "1 2", "1,2,3", "1.2.3", "5%", "10 km", "1e", ".", "1e999", "0x10"]
)
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match=r"not a number|too large"):
        parse_number(text, None, rate=True)


@pytest.mark.parametrize("header", ["Capacity (Gbit/s)", "capacity [in Gbps]", "capacity_gbps"])
def test_a_unit_in_the_header_serves_cells_without_one(write, header):
    network = read_network(write("links.csv", f"source,target,{header}\na,b,2\nb,c,100M\n"))
    assert (network.capacity.tolist(), network.unit) == ([2e9, 1e8], "bit/s")


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.5), (",", 1500)])
def test_an_ambiguous_mark_needs_the_option(write, decimal, value):
    path = write("links.csv", "source;target;capacity\na;b;7\nb;c;1.500\n")
    with pytest.raises(InputError, match=r"line 3: capacity '1.500' may be 1.5 or 1500; give --decimal"):
        read_network(path)
    assert read_network(path, decimal=decimal).capacity[1] == value


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "is empty"),
        (b"PK\x03\x04...", None, "save the sheet as CSV"),
        (b"\x89PNG\0\0\xff" * 9, None, "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], None, "damaged gzip"),
        (b"source,target,capacity\n\x81,b,1\n", 2, "--encoding"),
        ("a,b,1\n", 1, "found no header"),
        ("title\nsource,targt,capacity\n", 2, "lacks target"),
        ("source,target,capacity\n", None, "no links"),
        ("source,target,capacity,Capacity\na,b,1,2\n", 1, "two columns for capacity"),
        ("source,target,capacity\n\na,b,2,5\n", 3, "4 cells under a header of 3"),
        ("source,target,capacity,\na,b,2,5\n", 2, "4 cells under a header of 3"),
        ('source,target,capacity\n"a\na",b,1\nb,c,fast\n', 4, "'fast' is not a number"),
        ('source,target,capacity,link\na,b,1,"x\nb,c,1,y\n', 2, "stray quote"),
        ('source,target,capacity\na,b,"1,500"\n', 2, "may be 1.5 or 1500"),
        ("source,target,capacity\na,b,-1\n", 2, "at least 0, not '-1'"),
        ("source,target,capacity\na,b,1e999\n", 2, "too large"),
        ("source,target,capacity\na,b,10G\nb,c,100\n", 3, "'100' has no unit"),
        ("source,target,capacity\na,b,10 GBPS\n", 2, "bits or bytes"),
        ("source,target,capacity\na,b,1\nb,c,\nc,d\n", 3, "2 of 3 links have no capacity"),
        ("source,target,capacity\na,b,1\nc,,1\n", 3, "target is empty"),
        ("source,target,capacity,length\na,b,1,2\nb,c,1,\n", 3, "length is empty"),
        ("link,source,target,capacity\nx,a,b,1\nx,b,c,1\n", 3, "'x' is already on line 2"),
    ],
    ids=lambda item: item if isinstance(item, str) and "\n" not in item else "",
)
def test_a_mistake_names_the_file_the_line_and_the_cause(write, content, line, cause):
    path = write("links.csv", content)
    with pytest.raises(InputError, match=cause) as caught:
        read_network(path)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.path, error.line) == (str(path), line)
    assert str(error).startswith(str(path)) and "\n" not in str(error)


def test_what_is_no_file(tmp_path):
    for path, cause in ((tmp_path, "is a folder"), (tmp_path / "none.csv", "no such file")):
        with pytest.raises(InputError, match=cause):
            read_network(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_unpacking_too(write, monkeypatch, pack):
    monkeypatch.setattr(_text, "MOST_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_network(write("links.csv", pack(CLEAN.encode() + b"\n" * (1 << 20))))


names = st.text("aB09 ,;|\"'#=é東\t", min_size=1, max_size=6).map(lambda text: " ".join(f"{text}.".split()))
names = names.filter(lambda name: not name.startswith("'="))  # how a spreadsheet keeps a formula as text


@given(
    st.lists(st.tuples(names, names, st.floats(0, 1e15)), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_csv_writer_wrote_reads_back_exactly(tmp_path_factory, rows, dialect, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=dialect[0])
    writer.writerow(["source", "target", "capacity"])
    writer.writerows([a, b, repr(size).replace(".", dialect[1])] for a, b, size in [*rows, ("x", "y", 0.5)])
    path = tmp_path_factory.mktemp("sheet") / "links.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are different nodes")
        network = read_network(path)
    found = [(*name[:2], size) for name, size in zip(network.link_names, network.capacity, strict=True)]
    assert found[:-1] == rows
