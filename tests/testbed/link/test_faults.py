"""Faults on real processes. Each ends clearly or is ridden out, and leaves no orphan, an event, and a readable run."""

import contextlib
import os
import resource
import signal
import socket
import time

import psutil
import pytest
import zmq

from testbed.link.wire import orders
from testbed.link.wire.codec import MAX_MESSAGE_BYTES, encode
from testbed.link.wire.sockets import CUT_OFF_BYTES
from tests.testbed.link.support import ENDLESS, assert_balanced, fault_limit_s, is_alive, sets, wait_until

pytestmark = pytest.mark.slow

LINK = ("loopback", *sets(*ENDLESS))


def assert_ends_in_time(pids):
    started_s = time.monotonic()
    wait_until(lambda: not any(map(is_alive, pids)), 60)
    assert time.monotonic() - started_s < fault_limit_s()


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
@pytest.mark.parametrize("victim", ["tx", "air", "rx", "controller"])
def test_a_lost_process_ends_the_run_with_its_name(gocdm, victim, fault):
    run = gocdm("run", *LINK).streaming()
    pids, rows = run.pids, run.rows()
    os.kill(pids[victim], fault)
    assert_ends_in_time(pids.values())
    run.wait(status=3)

    name = "the controller" if victim == "controller" else victim.upper()
    cause = f"{name} {'was killed by SIGKILL' if fault == signal.SIGKILL else 'stopped answering'}"
    assert f"error: {cause}" in run.stderr
    assert run.events("failure")[0].message.startswith(cause)
    result = run.result
    assert_balanced(result)
    assert run.summary["frames_sent"] == result.summary["frames_sent"] >= rows
    assert result.summary["state"] == ("incomplete" if victim == "controller" else "failed")


@pytest.mark.parametrize("way", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda way: way.name)
def test_the_end_of_its_owner_ends_every_process_and_leaves_a_whole_folder(gocdm, way):
    run = gocdm("run", *LINK, start_new_session=True).streaming()
    pids, sockets = run.pids, os.path.dirname(run.address.removeprefix("ipc://"))  # noqa: PTH120
    os.killpg(run.process.pid, way)
    assert_ends_in_time(pids.values())
    run.wait(status=-way if way == signal.SIGKILL else 0)

    result = run.result
    assert_balanced(result)
    assert result.summary["state"] == "stopped"
    assert result.summary["frames_missed"] == 0 or result.summary["dropped_samples"]
    assert ("has gone" if way == signal.SIGKILL else way.name) in run.events("stop")[0].message
    assert not os.path.exists(sockets)  # noqa: PTH110


def test_a_frozen_owner_and_a_pause_in_rx_are_ridden_out(gocdm):
    run = gocdm("run", *LINK).streaming()
    run.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: run.events("owner"))
    run.process.send_signal(signal.SIGCONT)

    os.kill(run.pids["rx"], signal.SIGSTOP)
    time.sleep(1.5)  # the fault itself: longer than RX may queue, shorter than the controller will wait
    os.kill(run.pids["rx"], signal.SIGCONT)
    wait_until(lambda: run.events("dropped_samples"))
    run.streaming(run.rows() + 80).process.terminate()
    result = run.wait().result
    assert_balanced(result)
    summary, length = result.summary, result.scenario.frame_format().samples
    assert summary["frames_missed"] >= summary["dropped_samples"] / length > 0
    assert summary["samples"] + summary["dropped_samples"] == pytest.approx(summary["frames_sent"] * length, abs=300)
    assert result.frames["received"][-1]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_takes_no_more_ends_the_run_and_keeps_its_rows(gocdm):
    run = gocdm("run", *LINK).streaming(rows=100)
    pids, rows = run.pids, run.rows()
    limit = (run.folder / "frames.csv").stat().st_size + 1000
    resource.prlimit(pids["controller"], resource.RLIMIT_FSIZE, (limit, limit))
    wait_until(lambda: run.events("failure"))
    assert_ends_in_time(pids.values())
    assert "cannot write to" in run.wait(status=3).stderr
    assert (run.folder / "frames.csv").read_bytes().endswith(b"\n")
    assert_balanced(run.result)
    assert run.result.summary["frames_sent"] >= rows
    assert run.summary["state"] == "failed"


def test_bad_messages_to_every_socket_are_logged_and_change_nothing(gocdm):
    run = gocdm("run", *LINK).streaming()
    folder = run.address.rpartition("/")[0]
    beat = encode(orders.Beat())
    junk = [[b""], [b"\xff" * 50], [beat[:-2]], [beat, beat], [b"GOCDM\x00\x63"], [encode(orders.Finish())]]
    junk += [[beat + bytes(MAX_MESSAGE_BYTES)], [bytes(CUT_OFF_BYTES + 1)]]
    with zmq.Context() as context:
        for name in ("controller", "tx", "air", "rx", "rx-iq"):
            with context.socket(zmq.PUSH if name == "rx-iq" else zmq.DEALER) as peer:
                peer.linger = 2000
                peer.connect(f"{folder}/{name}")
                for parts in junk:
                    peer.send_multipart(parts, copy=False)
    for name in ("controller", "tx", "air", "rx", "rx-iq", "tx-iq"):
        with socket.socket(socket.AF_UNIX) as raw, contextlib.suppress(BrokenPipeError, ConnectionResetError):
            raw.connect(f"{folder.removeprefix('ipc://')}/{name}")
            raw.sendall(b"GET / HTTP/1.1\r\n\r\n" * 100)

    wait_until(lambda: len({event.message.split(" rejected")[0] for event in run.events("rejected")}) == 4)
    run.streaming(run.rows() + 30).process.terminate()
    result = run.wait().result
    assert_balanced(result)
    assert result.summary["frames_missed"] == 0 or result.summary["dropped_samples"]


def test_a_port_that_is_taken_is_named(gocdm):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        address = f"tcp://127.0.0.1:{squatter.getsockname()[1]}"
        run = gocdm("run", *LINK, "--listen", address).wait(status=3)
        assert f"{address}: the port is taken" in run.stderr
        assert not run.folder.exists()
        assert "the port is taken" in gocdm("node", "tx", "--listen", address).wait(status=3).stderr

        zeromq = sets(f"radio.device=zmq:{address}", "channel.profile=none")
        run = gocdm("run", *LINK, *zeromq).wait(status=3)
        assert address in run.events("failure")[0].message


def test_two_runs_at_once_keep_apart_and_never_share_a_folder(gocdm):
    one, other = gocdm("run", *LINK), gocdm("run", *LINK, *sets("seed=2"))
    one.streaming()
    other.streaming()
    assert "right now" in gocdm("run", *LINK, "--overwrite", folder=one.folder).wait(status=2).stderr
    for run in (one, other):
        run.process.terminate()
        assert_balanced(run.wait().result)
        assert run.summary["ber"] < 0.01
        assert not any(map(psutil.Process.is_running, run.family.values()))
