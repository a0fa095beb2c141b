"""Solves on a real scheduler and workers. The `cluster` fixture checks that each leaves nothing there."""

import _thread
import json
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, get_worker

import pricewise as pw
from pricewise.cli import main
from pricewise.cluster import ShardedRateControl
from pricewise.cluster._proxy import ActorProxy
from tests.cluster.cases import Buyer, check_log_rates, check_market, market
from tests.cluster.clusters import eventually
from tests.io import samples

DATA = pw.gallery.fat_tree(4, 60)


def test_rates_meet_the_certificate_and_repeat(client):
    result = DATA.problem().solve(client=client)
    check_log_rates(DATA, result)
    np.testing.assert_array_equal(DATA.problem().solve(client=client).prices, result.prices)
    assert DATA.problem().solve(client=client, warm_start=result).iterations <= 1


def test_the_published_subgradient_steps_are_the_same(client):
    options = {"step": 0.01, "max_iter": 10}
    here, there = (DATA.problem().solve("subgradient", client=each, **options) for each in (None, client))
    np.testing.assert_allclose(there.history["upper_bound"], here.history["upper_bound"], rtol=1e-12)


def test_shards_are_loaded_on_the_workers(client, tmp_path):
    parts = [pw.gallery.fat_tree(4, 20, seed).routes for seed in range(3)]
    for k, routes in enumerate(parts):
        sp.save_npz(tmp_path / f"{k}.npz", routes)

    def load(path):
        assert get_worker().address.startswith("tcp://127.0.0.1")
        (tmp_path / f"{os.getpid()}.pid").touch()
        return pw.RateControl(sp.load_npz(path), 100)

    result = ShardedRateControl(load, sorted(tmp_path.glob("*.npz"))).solve(client=client)
    check_log_rates((sp.hstack(parts), DATA.capacity, np.ones(60)), result)
    assert len(list(tmp_path.glob("*.pid"))) == 2


def test_an_error_in_build_comes_as_it_is(client, tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        ShardedRateControl(sp.load_npz, [tmp_path / "absent.npz"]).solve(client=client)
    assert "While building shard 0" in caught.value.__notes__[0]


def test_rates_with_no_time_are_feasible(client):
    result = DATA.problem(4).solve(client=client, time_limit=0)
    assert result.status == "time_limit"
    assert result.x.min() > 0 and (DATA.routes @ result.x <= DATA.capacity).all()


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize("make", [lambda: pw.gallery.shared_resources(5, 4, 2), pw.gallery.five_subsystems])
def test_a_decomposition_has_the_bits_of_one_process(client, make, side):
    here, there = (make().solve(side=side, client=each) for each in (None, client))
    assert (there.status, there.iterations, there.objective) == ("optimal", here.iterations, here.objective)
    np.testing.assert_array_equal(there.prices, here.prices)


def test_subsystems_travel_once_and_keep_their_state(client, tmp_path, monkeypatch):
    def log(buyer):
        (tmp_path / str(buyer.weight)).write_text(f"{os.getpid()} {buyer.calls}")

    sizes, send = [], ActorProxy.send
    monkeypatch.setattr(
        ActorProxy, "send", lambda actor, message: (sizes.append(len(message)), send(actor, message))
    )
    buyers = [Buyer(weight, log) for weight in (1, 2, 3, 4)]
    for buyer in buyers:
        buyer.ballast = np.ones(50_000)
    result = market(buyers).solve(client=client)
    check_market([1, 2, 3, 4], result)
    pids, calls = zip(*(path.read_text().split() for path in tmp_path.iterdir()), strict=True)
    assert len(set(pids)) == 2 and set(calls) == {str(result.iterations)}
    assert min(sizes[:2]) > 800_000 and max(sizes[2:]) < 1000
    assert buyers[0].calls == 0


def test_one_object_for_several_subsystems_stays_one(client, tmp_path):
    shared = Buyer(1, lambda buyer: (tmp_path / str(os.getpid())).write_text(str(buyer.calls)))
    result = market([shared, Buyer(2), shared, shared]).solve(client=client)
    check_market([1, 2, 1, 1], result)
    assert [path.read_text() for path in tmp_path.iterdir()] == [str(3 * result.iterations)]


class Awkward(Exception):
    def __init__(self, code, detail):
        super().__init__(f"{code} {detail}")
        self.lock = threading.Lock()


@pytest.mark.parametrize(
    ("make", "text"),
    [(lambda: KeyError("k"), "KeyError: 'k'"), (lambda: Awkward(7, "odd"), "Awkward: 7 odd")],
)
def test_a_subsystems_exception_is_reported(client, make, text):
    def fail(buyer):
        if buyer.calls == 2:
            raise make()

    with pytest.raises(pw.subsystems.SubsystemError, match=f"subsystem 1 in round 2: {text}") as caught:
        market([Buyer(1), Buyer(2, fail)]).solve(client=client)
    assert "in fail" in caught.value.__cause__.__notes__[-1]


def test_a_subsystem_that_exits_spares_its_worker(client):
    with pytest.raises(Exception, match="enough"):
        market([Buyer(1), Buyer(2, lambda buyer: sys.exit("enough"))]).solve(client=client)
    assert len(client.nthreads()) == 2


def test_a_subsystem_that_cannot_travel_is_named(client):
    buyers = [Buyer(1), Buyer(2), Buyer(3)]
    buyers[2].lock = threading.Lock()
    with pytest.raises(TypeError, match="subsystem 2 cannot be sent to a worker"):
        market(buyers).solve(client=client)


@pytest.fixture
def ctrl_c_raises():
    """A process started in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_raises")
@pytest.mark.parametrize("status", ["time_limit", "stopped"])
def test_a_round_that_hangs_can_be_left_and_blocks_no_other_solve(client, tmp_path, status):
    def hang(buyer):
        (tmp_path / f"started {buyer.weight}").touch()
        eventually((tmp_path / "go").exists, 60)

    def press_ctrl_c():
        eventually(lambda: any(tmp_path.iterdir()))
        _thread.interrupt_main()

    if status == "stopped":
        threading.Thread(target=press_ctrl_c).start()
    problem = market([Buyer(weight, hang) for weight in range(1, 7)])
    assert problem.solve(client=client, time_limit=0.5 if status == "time_limit" else None).status == status
    check_market([1, 2], market([Buyer(1), Buyer(2)]).solve(client=client))
    (tmp_path / "go").touch()
    time.sleep(0.2)
    assert len(list(tmp_path.glob("started *"))) <= 2


def test_ctrl_c_with_a_call_under_way_leaves_true_rates(client, monkeypatch):
    sent, send = [], ActorProxy.send

    def interrupting(actor, message):
        send(actor, message)
        sent.append(actor)
        if len(sent) == 41:
            raise KeyboardInterrupt

    monkeypatch.setattr(ActorProxy, "send", interrupting)
    result = DATA.problem().solve(client=client)
    assert result.status == "stopped"
    assert result.objective == pytest.approx(np.log(result.x).sum())
    np.testing.assert_allclose(result.traffic, DATA.routes @ result.x)
    assert (result.traffic <= DATA.capacity).all()


def test_solves_may_overlap(client):
    with ThreadPoolExecutor(2) as threads:
        rates = threads.submit(DATA.problem().solve, client=client)
        shares = threads.submit(market([Buyer(1), Buyer(3)]).solve, client=client)
    check_log_rates(DATA, rates.result())
    check_market([1, 3], shares.result())


@pytest.mark.parametrize("direct", [False, None])
def test_calls_can_go_through_the_scheduler(cluster, monkeypatch, direct):
    with Client(cluster.address, set_as_default=False, direct_to_workers=direct) as client:
        connect, tried = client.rpc.connect, []

        async def firewall(address, **options):
            if address != cluster.address:
                tried.append(address)
                raise ConnectionRefusedError
            return await connect(address, **options)

        monkeypatch.setattr(client.rpc, "connect", firewall)
        check_market([1, 3], market([Buyer(1), Buyer(3)]).solve(client=client))
    assert len(tried) == (0 if direct is False else 2)


def test_a_client_that_closes_in_mid_solve_is_an_error_and_leaves_nothing(cluster):
    client = Client(cluster.address, set_as_default=False)
    with pytest.raises(ConnectionError, match="scheduler was lost"):
        DATA.problem().solve(client=client, callback=lambda progress: client.close())
    with pytest.raises(ValueError, match="client must be running, but is closed"):
        DATA.problem().solve(client=client)


def test_bad_options(client):
    for problem in (DATA.problem(), market([Buyer(1)])):
        with pytest.raises(TypeError, match=r"client must be a distributed\.Client"):
            problem.solve(client="a name")
        with pytest.raises(ValueError, match="threads"):
            problem.solve(client=client, threads=0)
    with pytest.raises(ValueError, match="linear utilities"):
        pw.RateControl([[1, 1]], 1, pw.utilities.AlphaFair([1, 0])).solve(client=client)


@pytest.mark.parametrize(
    ("command", "objective"),
    [("rates links.csv flows.csv", np.log(4)), ("blocks model.lp --dec model.dec", 29)],
)
def test_the_command_line_joins_a_scheduler(cluster, tmp_path, monkeypatch, capsys, command, objective):
    monkeypatch.chdir(tmp_path)
    files = {"links.csv": "LINKS", "flows.csv": "FLOWS", "model.lp": "LP", "model.dec": "DEC"}
    for name, sample in files.items():
        (tmp_path / name).write_text(getattr(samples, sample))
    finished = cluster.scheduler.scheduler.n_tasks
    assert main([*command.split(), "--json", "--scheduler", cluster.address]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(objective, rel=1e-6)
    assert cluster.scheduler.scheduler.n_tasks >= finished + 2
