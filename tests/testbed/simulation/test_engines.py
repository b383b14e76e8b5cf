"""The engines. The cluster is a real one: a scheduler here and worker processes, all on loopback."""

import os
import signal
import socket
from contextlib import closing
from functools import partial

import pytest

from testbed.errors import InputError, LinkError
from testbed.scenario import load_scenario
from testbed.simulation import engines
from testbed.simulation.engines import ClusterEngine, open_engine
from testbed.simulation.runs import plan_curves, simulate_ber, simulate_papr


def start_cluster(workers):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(2) as running:
        yield running


def test_local_jobs_come_back_in_order_and_few_are_held():
    taken = []

    def jobs():
        for number in range(1000):
            taken.append(number)
            yield partial(int, number)

    with open_engine(workers=2) as engine:
        for expected, result in enumerate(engine.run(jobs())):
            assert result == expected
            assert len(taken) <= expected + 8
    assert expected == 999


def test_a_cluster_gives_the_local_papr(cluster):
    scenario = load_scenario("uwa")
    with open_engine(cluster.scheduler_address) as remote, open_engine(workers=1) as local:
        there, here = (simulate_papr(scenario, 90_000, engine) for engine in (remote, local))
    assert (there.blocks, there.ccdf, there.ccdf_oversampled) == (90_000, here.ccdf, here.ccdf_oversampled)


def test_a_cluster_that_loses_a_worker_midway_gives_the_local_ber(cluster):
    scenario = load_scenario("eva", ["receiver.detector=ep"])
    curves, blocks, done = plan_curves(scenario, (8,)), 15_000, []
    with open_engine(workers=1) as local:
        here = simulate_ber(scenario, curves, blocks, local)
    with cluster.get_client() as client, open_engine(cluster.scheduler_address) as remote:
        client.wait_for_workers(2)
        pids = client.run(os.getpid)

        def kill_a_busy_worker(count):
            done.append(count)
            if len(done) == 2:
                running, holding = client.processing(), client.has_what()
                load = {worker: len(running[worker]) + len(holding[worker]) for worker in pids}
                victim = max(load, key=load.get)
                assert load[victim]
                os.kill(pids.pop(victim), signal.SIGKILL)

        there = simulate_ber(scenario, curves, blocks, remote, kill_a_busy_worker)
    assert len(pids) == 1
    assert (there.stopped, there.points) == (None, here.points)
    assert sum(done) == blocks


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(engines, "version_of", lambda _: "99.0")
    with open_engine(cluster.scheduler_address) as engine, pytest.raises(LinkError, match=r"install 99\.0 there"):
        list(engine.run([int]))


def test_a_cluster_with_no_workers_is_given_up():
    with (
        start_cluster(0) as empty,
        closing(ClusterEngine(empty.scheduler_address, patience_s=0.5)) as engine,
        pytest.raises(LinkError, match="no workers"),
    ):
        list(engine.run([int]))


def test_a_scheduler_that_goes_away_is_a_link_error():
    with start_cluster(0) as empty, open_engine(empty.scheduler_address) as engine:

        def jobs():
            yield from [int] * 4
            empty.close()

        with pytest.raises(LinkError, match="lost the Dask scheduler"):
            list(engine.run(jobs()))


def test_a_scheduler_that_does_not_answer_is_a_link_error():
    pytest.importorskip("distributed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="no Dask scheduler answers"):
            ClusterEngine(f"tcp://127.0.0.1:{deaf.getsockname()[1]}", connect_s=0.3)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port", "smoke://127.0.0.1:1"])
def test_a_malformed_address_is_bad_input(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="is not an address like"):
        open_engine(address)
