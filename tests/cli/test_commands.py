import contextlib
import csv
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import MagicMock

import pytest

import pricewise as pw
from pricewise.cli import _terminal, main
from tests.io import samples

RATES = "rates links.csv flows.csv"
COMMANDS = {
    RATES: (2 * 0.6931471805599453, ["flows", "links"]),
    "flow net.min": (11, ["arcs", "nodes"]),
    "flow arcs.csv nodes.csv --cost linear": (11, ["arcs", "nodes"]),
    "blocks model.lp --dec model.dec": (29, ["variables", "rows"]),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """run(command line) gives the exit code, standard output and standard error, among the sample files."""
    monkeypatch.chdir(tmp_path)
    names = ("links.csv", "flows.csv", "net.min", "arcs.csv", "nodes.csv", "model.lp", "model.dec")
    for name, sample in zip(names, ("LINKS", "FLOWS", "DIMACS", "ARCS", "NODES", "LP", "DEC"), strict=True):
        Path(name).write_text(getattr(samples, sample))
    return lambda line: (main(line.split()), *capfd.readouterr())


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_first_command(run):
    code, out, err = run("rates topohub:sndlib/germany50 --capacity 100")
    assert (code, err) == (0, "")
    assert "50 nodes, 176 links, 662 flows" in out
    assert all(word in out for word in ("optimal", "gap", "time", "median"))
    answer = strict_json(run("rates topohub:sndlib/germany50 --capacity 100 --json")[1])
    dearest = max(answer["links"], key=lambda link: link["price"])
    assert out.split("Dearest links")[1].splitlines()[2].strip().startswith(dearest["link"])
    # With logarithms, the prices of all capacity add up to the weights: here, the total demand.
    assert sum(link["price"] * link["capacity"] for link in answer["links"]) == pytest.approx(2365)


@pytest.mark.parametrize("unit", ["", "G", "e-9"])
def test_the_dearest_links_come_first_at_any_size_of_price(run, unit):
    Path("apart.csv").write_text(
        "source,target,capacity\n" + "".join(f"a{k},b{k},{9 - k}{unit}\n" for k in range(7))
    )
    out = run("rates apart.csv --alpha 8")[1]
    assert [line.split()[0] for line in out.splitlines()[-5:]] == ["a6", "a5", "a4", "a3", "a2"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_the_common_options(run, command):
    optimum, tables = COMMANDS[command]
    options = (
        "--method auto --tol 1e-7 --time-limit 60 --threads 1 --output out --plot out/p.png --save s.npz"
    )
    code, out, err = run(f"{command} {options} --json --verbose")
    answer = strict_json(out)
    assert (code, answer["status"]) == (0, "optimal") and "Proved optimal" in err
    assert [answer["objective"], answer["bound"]] == pytest.approx([optimum] * 2) and answer["gap"] <= 1e-7
    for name in tables:
        written = list(csv.DictReader(Path("out", f"{name}.csv").read_text().splitlines()))
        assert [list(row) for row in written] == [list(row) for row in answer[name]] != []
    assert Path("out/p.png").read_bytes().startswith(b"\x89PNG")
    code, out, err = run(f"{command} --warm-start s.npz")
    assert (code, err) == (0, "") and "optimal" in out


# The sample rates are so simple that they are proved optimal before any iteration.
@pytest.mark.parametrize("command", ["rates topohub:sndlib/polska --capacity 1", *list(COMMANDS)[1:]])
def test_a_limit_is_not_solved_and_still_reports(run, command):
    code, out, _ = run(f"{command} --time-limit 0 --json --plot p.svg --output out")
    assert (code, strict_json(out)["status"]) == (1, "time_limit")
    code, out, _ = run(f"{command} --max-iter 0")
    assert code == 1 and "iteration limit" in out


def test_alpha_and_options_between_the_files(run):
    flows = strict_json(run("rates links.csv --alpha 2 --two-way flows.csv --json")[1])["flows"]
    assert flows[0]["flow"] == "long" and flows[0]["rate"] == pytest.approx(3 / (1 + 2**0.5))


def test_an_infeasible_problem_names_its_link(run):
    Path("flows.csv").write_text("source,target,min_rate\nB,C,4\n")
    code, out, _ = run(f"{RATES} --plot p.svg")
    assert code == 1 and "infeasible" in out and "('B', 'C')" in out
    assert strict_json(run(f"{RATES} --json")[1])["gap"] is None


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve", "invalid choice"),
        ("rates", "NETWORK"),
        ("rates none.csv", "none.csv: no such file"),
        ("rates links.csv arcs.csv --json", "arcs.csv, line 2: source 'plant' is not a node of links.csv"),
        ("rates topohub:sndlib/germany50", "88 of 88 links have no capacity; give them one with --capacity"),
        (f"{RATES} --tol 0", "--tol: must be a number above 0"),
        (f"{RATES} --threads 1.5", "--threads: must be a whole number"),
        (f"{RATES} --alpha nan", "--alpha: must be a number"),
        (f"{RATES} --method magic", "'auto'"),
        (f"{RATES} --step 1", "step"),
        (f"{RATES} --capacity -1", "capacity must be at least 0"),
        (f"{RATES} --encoding klingon", "text encoding"),
        (f"{RATES} --warm-start links.csv", "links.csv: is not a saved result"),
        (f"{RATES} --nodes nodes.csv", "nodes.csv: gives x and y for no node"),
        (f"{RATES} --plot picture.doc", "ends in one of .png"),
        (f"{RATES} --output .", "flows.csv: --output would overwrite this input"),
        (f"{RATES} --output new/../links.csv", "would overwrite this input"),
        (f"{RATES} --save flows.csv", "--save would overwrite this input"),
        (f"{RATES} --save p.png --plot p.png", "another output"),
        (f"{RATES} --output net.min/out", "not a folder"),
        (f"{RATES} --save .", "not a file"),
        ("flow arcs.csv", "need a table of nodes"),
        ("flow model.lp", "model.lp, line 1: a DIMACS line starts with"),
        ("blocks model.lp", "--dec"),
    ],
)
def test_bad_input_is_one_line_and_changes_nothing(run, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert err.startswith("pricewise: error: ") and cause in err and err.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("b1 <= 6", "b1 <= -1", "infeasible"),
        ("b2 <= 4", "b2 <= -1", "infeasible"),
        ("b1 + b2 <=", "b1 - b2 <=", "unbounded"),
        ("+ 10", "+ free_lunch", "unbounded"),
    ],
)
def test_a_model_with_no_optimum(run, old, new, status):
    Path("model.lp").write_text(samples.LP.replace(old, new))
    code, out, err = run("blocks model.lp --dec model.dec --json --plot p.svg --output out --save s.npz")
    assert (code, strict_json(out)["status"], err) == (1, status, "")


def test_a_hard_link_to_an_input_is_not_overwritten(run):
    os.link("links.csv", "other.csv")
    assert run(f"{RATES} --output other.csv")[0] == 2


def test_a_warm_start_from_another_problem_is_refused(run):
    run("flow net.min --save s.npz")
    code, _, err = run(f"{RATES} --warm-start s.npz")
    assert code == 2 and "s.npz: does not fit this problem" in err


def test_a_missing_extra_is_named_before_any_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, out, err = run(f"{RATES} --plot p.png")
    assert (code, out) == (2, "") and 'pip install "pricewise[plot]"' in err


def test_notes_go_to_standard_error(run):
    Path("model.lp").write_text(samples.LP.replace("End", "General\n a1\nEnd"))
    code, out, err = run("blocks model.lp --dec model.dec --json")
    assert code == 0 and strict_json(out)["status"] == "optimal"
    assert err.startswith("pricewise: note: model.lp: relaxed the integrality")


def test_names_stay_text_on_the_terminal_and_in_the_plot(run):
    Path("$^$.csv").write_text("source,target,capacity\n$\\bad$,\x1b[2J東,1\n", "utf-8")
    code, out, _ = run("rates $^$.csv --plot p.svg")
    assert code == 0 and "\x1b" not in out and r"\x1b[2J東" in out
    assert r">$\bad$<" in Path("p.svg").read_text("utf-8") and "\x1b" not in Path("p.svg").read_text("utf-8")
    assert _terminal.line_for("東", io.TextIOWrapper(io.BytesIO(), "ascii")) == r"\u6771"


@pytest.mark.parametrize("command", ["", "rates", "flow", "blocks"])
def test_help_and_version(run, command):
    assert run(f"{command} --version")[:2] == (0, f"pricewise {pw.__version__}\n")
    code, out, _ = run(f"{command} --help")
    assert code == 0 and f"  pricewise {command}" in out and "exit codes" in out


def test_progress_shows_on_a_terminal_and_is_wiped(run, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    solve = pw.RateControl.solve

    def slow(problem, *arguments, **options):
        result, deadline = solve(problem, *arguments, **options), time.monotonic() + 10
        while "iteration" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        return result

    monkeypatch.setattr(pw.RateControl, "solve", slow)
    monkeypatch.setattr(_terminal, "_QUIET_SECONDS", 0.01)
    with contextlib.redirect_stderr(terminal):
        assert run("rates topohub:sndlib/polska --capacity 1")[0] == 0
    assert "\rsolving: iteration" in terminal.getvalue() and terminal.getvalue().endswith(" \r")


def test_ctrl_c_while_reading(run, monkeypatch):
    monkeypatch.setattr(pw.io, "read_network", MagicMock(side_effect=KeyboardInterrupt))
    assert run(RATES) == (130, "", "pricewise: interrupted\n")


@pytest.mark.parametrize(("command", "kind"), [(RATES, "RateControl"), ([*COMMANDS][-1], "Decomposition")])
def test_a_scheduler_becomes_a_client_that_is_closed(run, monkeypatch, command, kind):
    distributed, solve, clients = MagicMock(), getattr(pw, kind).solve, []

    def record(problem, *arguments, client, **options):
        clients.append(client)
        return solve(problem, *arguments, **options)

    monkeypatch.setitem(sys.modules, "distributed", distributed)
    monkeypatch.setattr(getattr(pw, kind), "solve", record)
    assert run(f"{command} --scheduler mock")[0] == 0
    distributed.Client.assert_called_once_with("mock")
    assert clients == [distributed.Client.return_value.__enter__.return_value]
    distributed.Client.return_value.__exit__.assert_called_once()
    distributed.Client.side_effect = OSError("timed out")
    assert run(f"{command} --scheduler mock")[::2] == (
        2,
        "pricewise: error: --scheduler mock: cannot connect: timed out\n",
    )


@pytest.mark.skipif(os.name != "posix", reason="other systems report a closed pipe otherwise")
def test_as_a_process_whose_reader_goes_away(run):
    command = [sys.executable, "-m", "pricewise", *RATES.split(), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


def test_starved_and_unroutable_flows_are_in_the_report(run):
    Path("links.csv").write_text("source,target,capacity\nA,B,10\nB,C,0\nD,A,1e-9\n")
    many = "".join(f"f{k},A,B\n" for k in range(11))
    Path("flows.csv").write_text(f"flow,source,target\n{many}backup,A,C\ntrickle,D,A\nreturn,B,A\n")
    code, out, err = run(RATES)
    starved, unroutable = out.split("Starved flows (1 of 14")[1].split("Unroutable flows (1 ")
    assert "backup" in starved and "B -> C has no capacity" in starved and "return" in unroutable
    assert code == 1 and "--two-way" in err
    assert strict_json(run(f"{RATES} --json")[1])["flows"][-1]["rate"] == 0
    assert "Unroutable pairs: 6 of 12" in run("rates links.csv")[1]
    Path("flows.csv").write_text("source,target,min_rate\nA,B,\nB,A,1\n")
    assert "line 3: there is no route from node 'B'" in run(RATES)[2]


def test_max_min(run):
    Path("flows.csv").write_text(
        "flow,source,target,weight,max_rate\nlong,A,C,2,\nleft,A,B,1,\nright,B,C,1,0.5\n"
    )
    code, out, _ = run(f"{RATES} --max-min --json --output out --plot p.svg --save s.npz")
    flows = [(flow["rate"], flow["bottleneck"]) for flow in strict_json(out)["flows"]]
    assert code == 0 and flows == [(2, "A -> B"), (1, "A -> B"), (0.5, None)]
    assert pw.io.load_result("s.npz").x.tolist() == [2, 1, 0.5]
    assert "Bottlenecks (1 of 2 are full)" in run(f"{RATES} --max-min")[1]
    assert "takes no --alpha" in run(f"{RATES} --max-min --alpha 2")[2]


def test_own_headers_for_two_tables(run):
    Path("links.csv").write_text(samples.LINKS.replace("source,target,capacity", "Von,Nach,Speed"))
    Path("flows.csv").write_text(samples.FLOWS.replace("source", "Sender"))
    mapped = f"{RATES} --column source=Von --column target=Nach --column source=Sender"
    assert "headers found are 'Von', 'Nach', 'Speed'; map yours with --column source=" in run(RATES)[2]
    assert "--column capacity=" in run(mapped)[2]
    assert run(f"{mapped} --column capacity=Speed")[::2] == (0, "")
    assert "did you mean 'Speed'" in run(f"{mapped} --capacity 1 --column capacity=Sped")[2]


def test_the_greatest_flow(run):
    Path("arcs.csv").write_text("source,target,cost,capacity\nplant,hub,1,3\nhub,shop,1,9\nplant,shop,5,2\n")
    answer = strict_json(run("flow arcs.csv nodes.csv --max-flow --json")[1])
    assert [answer["throughput"], answer["objective"]] == pytest.approx([4, 11])
    code, out, _ = run("flow arcs.csv --max-flow --source plant --target shop --plot p.svg --save s.npz")
    assert code == 0 and "Greatest flow: 5. It fills" in out and "hub -> shop" not in out.split("Busiest")[0]
    assert "Greatest flow: 12" in run("flow net.min --max-flow --source 1 --target 3")[1]
    assert "did you mean 'shop'" in run("flow arcs.csv --max-flow --source plant --target shp")[2]
