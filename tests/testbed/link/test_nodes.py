"""TX and RX behind `gocdm node`, as real processes on loopback."""

import os
import signal
import socket
import stat

import pytest
import zmq

from testbed.errors import InputError, LinkError
from testbed.link.client import Client
from testbed.link.control.admission import confine
from testbed.link.wire import orders, reports
from testbed.link.wire.codec import HEADER, Decoder, encode
from testbed.link.wire.keys import create_keys, load_keys
from testbed.link.wire.sockets import check_address
from testbed.runlog.summary import release
from testbed.scenario import load_scenario
from tests.testbed.link.support import (
    ENDLESS,
    assert_balanced,
    assert_same_frames,
    fault_limit_s,
    free_address,
    sets,
    wait_until,
)

pytestmark = pytest.mark.slow

OTHER_VERSION = b"GOCDM\x00\x63"
decode = Decoder(list[reports.Report])


@pytest.fixture
def keys(tmp_path):
    create_keys(tmp_path / "lab.keys")
    return tmp_path / "lab.keys"


def start_node(gocdm, role, *arguments, address="tcp://127.0.0.1:*"):
    node = gocdm("node", role, "--listen", address, "--folder", role, *arguments)
    wait_until(lambda: " keys" in node.stderr)
    node.address = node.stderr.partition("listening on ")[2].split()[0]
    return node


def ask(address, data, secret=None, server=None, wait_ms=60_000):
    """The first answer that is more than a heartbeat, or None."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger = 0
        if secret:
            peer.curve_secretkey, peer.curve_publickey, peer.curve_serverkey = secret, zmq.curve_public(secret), server
        peer.connect(address)
        peer.send(data)
        return peer.recv() if peer.poll(wait_ms) else None


def test_nodes_may_start_in_any_order_give_the_counts_of_one_host_and_outlive_a_lost_controller(gocdm, keys, tmp_path):
    tx = start_node(gocdm, "tx", "--keys", keys)
    address = free_address()
    nodes = sets(f"radio.tx.node={tx.address}", f"radio.rx.node={address}", f"run.keys={keys}")
    lost = gocdm("run", "loopback", *sets(*ENDLESS), *nodes)
    wait_until(lambda: any("RX node" in event.message for event in lost.events("waiting")))
    rx = start_node(gocdm, "rx", "--keys", keys, address=address)
    lost.streaming()

    second = gocdm("run", "awgn", *nodes).wait(status=2)
    assert "busy with another run" in second.stderr
    lost.streaming(lost.rows() + 5)
    os.kill(lost.pids["controller"], signal.SIGKILL)
    wait_until(lambda: all("the node is free" in node.stderr for node in (tx, rx)), fault_limit_s())

    short = ("loopback", *sets("run.frames=40", "run.pace=free"))
    remote = gocdm("run", *short, *nodes, "--record").wait().result
    assert_balanced(remote)
    assert_same_frames(remote, gocdm("run", *short).wait().result)
    assert (tmp_path / "rx" / "recording.sigmf-meta").exists()
    for node in (tx, rx):
        node.process.terminate()
        node.wait()


@pytest.mark.parametrize("victim", ["controller", "node"])
def test_a_radio_behind_a_node_falls_silent_when_contact_is_lost(gocdm, make_bench, victim):
    bench = make_bench("pluto")
    node = start_node(gocdm, "tx")
    radio = (f"radio.device={bench.tx.device}", "radio.frequency_hz=2.4e9", "radio.tx.gain_db=-20")
    keys = sets(*radio, f"radio.tx.node={node.address}", "run.duration_s=none", "waveform.sample_rate_hz=3e5")
    run = gocdm("run", "pluto", *keys, "--transmit").streaming()
    node.note_family()
    assert not bench.is_silent
    os.kill(node.process.pid if victim == "node" else run.pids["controller"], signal.SIGSTOP)
    wait_until(lambda: bench.is_silent, fault_limit_s())
    assert "stopped answering" in run.wait(status=3).stderr
    assert_balanced(run.result)


def test_a_peer_without_the_keys_can_neither_command_nor_listen(gocdm, keys, tmp_path):
    node = start_node(gocdm, "tx", "--keys", keys)
    ours = load_keys(keys)
    setup = encode(orders.Setup("tx", release(), load_scenario("awgn"), wired=True))
    assert ask(node.address, setup, wait_ms=500) is None
    assert ask(node.address, setup, zmq.curve_keypair()[1], ours.server_public, wait_ms=500) is None
    assert "running" not in node.stderr
    assert ask(node.address, setup, ours.client_secret.encode(), ours.server_public) is not None

    create_keys(tmp_path / "other.keys")
    wrong = gocdm("run", "awgn", *sets(f"radio.tx.node={node.address}", f"run.keys={tmp_path / 'other.keys'}"))
    assert "copies of one file" in wrong.wait(status=3).stderr


def test_a_controller_that_listens_with_keys_admits_only_their_holders(keys, tmp_path):
    with Client.launch("tcp://127.0.0.1:*", keys) as owner:
        address = owner.wait(lambda telemetry: telemetry.address, 120).address
        with pytest.raises(LinkError, match="turned this client away"):
            Client.attach(address)
        with Client.attach(address, keys) as guest, pytest.raises(InputError, match="cannot choose the run folder"):
            guest.start(load_scenario("awgn"), tmp_path / "elsewhere")
        with Client.attach(address, keys) as guest, pytest.raises(InputError, match="outside the folder"):
            guest.start(load_scenario("awgn", {"channel.replay": tmp_path / "sea.mat"}))


def test_a_node_says_why_it_refuses(gocdm, tmp_path):
    node = start_node(gocdm, "tx")
    plain = load_scenario("awgn")
    outside = load_scenario("awgn", {"radio.tx.device": f"file:{tmp_path}/x.sigmf-meta"})
    for setup, reason in (
        (orders.Setup("tx", "0.0.1", plain), "same release"),
        (orders.Setup("rx", release(), plain), "it is a TX node"),
        (orders.Setup("tx", release(), outside), "outside the folder"),
        (orders.Setup("tx", release(), type(plain)(seed=-1)), "seed"),
    ):
        assert reason in decode(ask(node.address, encode(setup)))[0].message
    assert not list(tmp_path.glob("x.*"))

    assert ask(node.address, OTHER_VERSION + b"\x90") == HEADER
    node.process.send_signal(signal.SIGINT)
    assert "protocol version 99" in node.wait().stderr


def test_a_node_of_another_protocol_version_is_a_clear_error(gocdm):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as node:
        node.linger = 0
        port = node.bind_to_random_port("tcp://127.0.0.1")
        run = gocdm("run", "awgn", *sets(f"radio.rx.node=127.0.0.1:{port}"))

        def answer_until_it_ends():
            while node.poll(0):
                node.send_multipart([node.recv_multipart()[0], OTHER_VERSION])
            return run.process.poll() is not None

        wait_until(answer_until_it_ends, 120)
    assert "protocol version 99, where this side speaks" in run.wait(status=3).stderr
    assert len(run.events("failure")) == 1


@pytest.mark.parametrize(
    ("device", "allowed"),
    [
        ("file:take.sigmf-meta", True),
        ("file:sub/take.sigmf-meta", True),
        ("pluto:usb:1.2.5", True),
        ("pluto:serial:/dev/ttyACM0,115200", True),
        ("soapy:driver=lime,serial=12", True),
        ("file:../take.sigmf-meta", False),
        ("file:.", False),
        ("file:~/take.sigmf-meta", False),
        ("file:{outside}/take.sigmf-meta", False),
        ("file:link/take.sigmf-meta", False),
        ("file:trap.sigmf-meta", False),
        ("zmq:ipc://{outside}/socket", False),
        ("pluto:serial:{outside}/file", False),
        ("soapy:driver=file,path={outside}/file", False),
    ],
)
def test_a_remote_device_string_stays_in_the_nodes_folder(tmp_path, device, allowed):
    folder = tmp_path / "node"
    folder.mkdir()
    (folder / "link").symlink_to(tmp_path)
    (folder / "trap.sigmf-data").symlink_to(tmp_path / "victim")
    scenario = load_scenario(
        "awgn", {"radio.tx.device": device.format(outside=tmp_path), "radio.tx.node": "127.0.0.1:1"}
    )
    if allowed:
        assert confine(scenario, "tx", folder) is None
    else:
        with pytest.raises(InputError, match="outside the folder"):
            confine(scenario, "tx", folder)


def test_keys_are_private_never_overwritten_and_needed_beyond_loopback(gocdm, tmp_path):
    gocdm("keys", "lab.keys").wait()
    path = tmp_path / "lab.keys"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    keys = load_keys(path)
    with pytest.raises(InputError, match="exists"):
        create_keys(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert load_keys(path) == keys
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        load_keys(path)
    path.write_text(path.read_text("utf-16")[:-20])
    with pytest.raises(InputError, match="not a key file"):
        load_keys(path)

    # Only the text is judged: no socket is opened.
    for address in ("tcp://0.0.0.0:5601", "tcp://*:5601", "192.0.2.1:5601", "tcp://bench.invalid:5601"):
        with pytest.raises(InputError, match="gocdm keys"):
            check_address(address, None)
        assert check_address(address, keys).startswith("tcp://")
    assert check_address(" localhost:5601 ", None) == "tcp://127.0.0.1:5601"
    with pytest.raises(InputError, match="not an address"):
        check_address("bench", keys)


def test_samples_that_never_reach_a_node_end_the_run(gocdm):
    """As behind a firewall that opens only the node's own port: it answers, but its IQ port leads nowhere."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as node, socket.create_server(("127.0.0.1", 0)) as deaf:
        node.linger = 0
        port = node.bind_to_random_port("tcp://127.0.0.1")
        run = gocdm("run", "awgn", *sets(f"radio.rx.node=127.0.0.1:{port}"))
        answers = {
            orders.Setup: reports.Ready(f"tcp://127.0.0.1:{deaf.getsockname()[1]}"),
            orders.Beat: reports.Passed(None, 0.0),
            orders.Quit: reports.Gone(),
        }

        def answer_until_it_ends():
            while node.poll(0):
                sender, order = node.recv_multipart()
                answer = answers.get(type(Decoder(orders.Order)(order)))
                node.send_multipart([sender, encode([answer] if answer else [])])
            return run.process.poll() is not None

        wait_until(answer_until_it_ends)
    assert "no samples have reached RX" in run.wait(status=3).stderr
    assert run.summary["frames_sent"] == run.summary["frames_missed"] > 0
