"""``pricewise route``, from its arguments to its report and its files."""

import csv
import json
import re
from pathlib import Path

import pytest

from pricewise.cli import main
from tests.io.roads import NET, TRIPS

# Shortest paths send all of A's traffic by B, where only 10 fit. The way by D takes 4 more.
LINKS = "source,target,capacity,length\nA,B,10G,1\nB,C,40G,1\nA,D,4G,2\nD,C,40G,2\nC,E,40G,1\n"
DEMANDS = ",A,B,C,E\nA,0,0,16G,4G\nB,0,0,0,0\nC,0,0,0,0\nE,0,0,0,0\n"
ROUTE = "route links.csv matrix.csv --two-way"
ROADS = "route net.tntp trips.tntp"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    nodes = "1 0 0\n2 9 0\n3 4 -3\n4 2 0\n5 7 0\n"
    files = {
        "links.csv": LINKS,
        "matrix.csv": DEMANDS,
        "net.tntp": NET,
        "trips.tntp": TRIPS,
        "node.tntp": nodes,
    }
    for name, text in files.items():
        Path(name).write_text(text)
    return lambda line: (main(line.split()), *capfd.readouterr())


def rows(report):
    """The first of the report's rows that start with each name, split into cells."""
    cells = (re.split(r"\s{3,}", line.strip()) for line in reversed(report.splitlines()))
    return {name: figures for name, *figures in cells}


@pytest.mark.parametrize(
    ("options", "name", "figures"),
    [
        ("", "carried", ["14 Gbit/s", "10 Gbit/s"]),
        ("--hops", "carried", ["14 Gbit/s", "8 Gbit/s"]),
        ("--paths 1", "share of demand", ["50.0%", "50.0%"]),
        ("--goal fair", "median rate", ["7 Gbit/s", "5 Gbit/s"]),
        ("--goal max-min --scale 2", "least rate", ["7 Gbit/s", "5 Gbit/s"]),
        ("--goal load", "greatest load", ["142.9%", "200.0%"]),
        ("--goal delay --scale 0.6", "links over capacity", ["0", "1"]),
    ],
)
def test_the_optimum_stands_beside_shortest_paths(run, options, name, figures):
    code, out, err = run(f"{ROUTE} {options}")
    assert (code, err, rows(out)[name]) == (0, "", figures)


@pytest.mark.parametrize(
    ("command", "capacity", "more", "figure"),
    [
        (f"{ROUTE}", "A,B,10G", "A,B,10.0001G", 1e5),
        (f"{ROUTE} --goal load", "A,B,10G", "A,B,10.0001G", -1e-4),
        (f"{ROUTE} --goal delay --scale 0.6", "A,B,10G", "A,B,10.0001G", -1e-4),
        (f"{ROADS} --system-optimum", "\t100\t2\t", "\t100.001\t2\t", -1e-3),
    ],
)
def test_what_an_upgrade_is_said_to_be_worth_is_what_it_gains(run, command, capacity, more, figure):
    worth = float(rows(run(command)[1])["A -> B" if "links.csv" in command else "4 -> 5"][0])
    before = json.loads(run(f"{command} --tol 1e-11 --json")[1])["objective"]
    for path in map(Path, ("links.csv", "net.tntp")):
        path.write_text(path.read_text().replace(capacity, more))
    after = json.loads(run(f"{command} --tol 1e-11 --json")[1])["objective"]
    assert (after - before) / figure == pytest.approx(worth, rel=2e-3, abs=0)


def test_roads(run):
    code, out, err = run(f"{ROADS} --nodes node.tntp --plot roads.svg")
    assert code == 0 and "drivers' equilibrium" in out and "count only with --toll-weight" in err
    assert rows(out)["total travel time"] == ["17,200", "21,200"]
    assert "volume over capacity" in Path("roads.svg").read_text()
    links = json.loads(run(f"{ROADS} --toll-weight 0.5 --distance-weight 3 --json")[1])["links"]
    assert [links[1][key] for key in ("source", "traffic", "time", "load")] == pytest.approx(
        [4, 240, 34, 2.4]
    )


def test_failures_are_ranked_in_the_report_and_in_the_files(run):
    code, out, _ = run(f"{ROUTE} --fail-each --output out --save answer.npz")
    assert code == 0 and "Worst of 5 failures, of which 1 cut demands off" in out
    assert rows(out)["A <-> B"][:2] == ["4 Gbit/s", "-10 Gbit/s"]
    assert sorted(path.stem for path in Path("out").iterdir()) == ["demands", "failures", "links", "paths"]
    table = list(csv.DictReader(Path("out/failures.csv").read_text().splitlines()))
    assert [row["link"] for row in table] == ["A -> B", "B -> C", "A -> D", "D -> C", "C -> E"]
    assert [float(row["loss"]) / 1e9 for row in table] == pytest.approx([10, 10, 4, 4, 0], abs=1e-6)
    again = json.loads(run(f"{ROUTE} --goal load --fail-each --warm-start answer.npz --json")[1])
    assert [row["link"] for row in again["failures"][:2]] == ["C -> E", "A -> B"]


def test_what_has_no_answer_exits_with_1(run):
    Path("back.csv").write_text("source,target,demand\nE,A,1G\n")
    code, out, _ = run("route links.csv back.csv --goal load")
    assert code == 1 and "infeasible" in out and "no open path for demand ('E', 'A')" in out
    assert run(f"{ROADS} --max-iter 0")[0] == 1


def test_demands_without_a_path_are_named(run):
    Path("back.csv").write_text("source,target,demand\nA,C,1G\nE,A,1G\n")
    code, out, _ = run("route links.csv back.csv")
    assert code == 0 and "No path: demand ('E', 'A')" in out and "--two-way" in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{ROUTE} --scheduler tcp://127.0.0.1:1", "--scheduler is for --fail-each"),
        (f"{ROUTE} --goal load --method gradient-projection", "for --goal load"),
        (f"{ROUTE} --method newton --step 1", "route has none"),
        (f"{ROUTE} --method newton", "method must be one of"),
        (f"{ROUTE} --goal best", "invalid choice"),
        (f"{ROUTE} --nodes node.tntp", "for no node"),
        (f"{ROUTE} --output .", "would overwrite this input"),
        ("route trips.tntp net.tntp", "holds trips"),
    ],
)
def test_mistakes_exit_with_2_and_one_line(run, line, cause):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1) and cause in err
