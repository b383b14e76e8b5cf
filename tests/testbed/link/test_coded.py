"""The coded link, and a user's data on it."""

import socket

import numpy as np
import pytest

import testbed
from testbed.cli.outcome import print_outcome
from testbed.runlog.accounting import Tally
from testbed.runlog.records import FrameRow
from tests.testbed.link.support import ENDLESS, assert_balanced, free_address, sets, wait_until

CODED = {"coding.kind": "ldpc", "receiver.detector": "ep", "waveform.data_blocks": 8}


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_frames_that_are_not_received_lower_the_goodput_and_no_error_rate():
    tally = Tally()
    coded = {"bits": 400, "raw_bits": 1000, "raw_bit_errors": 50, "codewords": 4, "duration_s": 0.5}
    tally.add(FrameRow(0, 0.0, 0))
    tally.add(FrameRow(1, 0.5, 0, "received", bit_errors=20, codeword_errors=1, delivered_bits=300, **coded))
    tally.add(FrameRow(2, 1.0, 0, "skipped", duration_s=0.5))
    tally.add(FrameRow(3, 1.5, 0, "received", codeword_errors=0, delivered_bits=400, **coded))
    counts = tally.counts
    assert (counts.frames_received, counts.frames_missed, counts.frames_skipped, counts.frame_errors) == (2, 1, 1, 1)
    assert (counts.ber, counts.raw_ber, counts.codeword_error_rate, counts.goodput_bps) == (0.025, 0.05, 0.125, 350)


def test_the_interval_covers_a_ber_whose_errors_come_in_rare_codewords():
    rng, failure, mean_errors, covered = np.random.default_rng(0), 0.003, 100, 0
    for _ in range(200):
        tally, failed = Tally(), rng.random((60, 8)) < failure
        for errors in (failed * rng.geometric(1 / mean_errors, failed.shape)).sum(axis=1).tolist():
            tally.add(FrameRow(0, 0.0, 0, "received", bits=8 * 4000, bit_errors=errors, codewords=8))
        low, high = tally.counts.ber_ci95
        covered += low <= failure * mean_errors / 4000 <= high
    assert covered >= 0.95 * 200


def test_a_coded_sweep_counts_errors_before_and_after_decoding(tmp_path, capsys):
    keys = {**CODED, "run.frames": 4, "receiver.csi": "injected", "sweep.channel.ebn0_db": [0.5, 5]}
    result = testbed.run("awgn", keys, out=tmp_path)
    bad, good = result.summary["points"]
    format = result.scenario.frame_format()
    assert bad["codeword_errors"] == bad["codewords"] == 4 * format.codewords and bad["goodput_bps"] == 0 < bad["ber"]
    assert good["raw_ber"] > 0.02 and (good["bit_errors"], good["codeword_errors"]) == (0, 0)
    assert good["goodput_bps"] == pytest.approx(format.information_bits / result.scenario.frame_duration_s)
    assert_balanced(result)
    (tmp_path / "summary.json").unlink()
    rebuilt = testbed.read_run(tmp_path).summary
    for name in ("raw_ber", "codeword_error_rate", "goodput_bps"):
        assert rebuilt[name] == pytest.approx(result.summary[name])
    print_outcome(result.summary)
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("raw BER", "codewords", "goodput"))


def test_two_nodes_carry_a_file_that_only_their_own_command_lines_name(gocdm, tmp_path):
    data = np.random.default_rng(0).bytes(3000)
    (tmp_path / "data.bin").write_bytes(data)
    tx, rx = free_address(), free_address()
    gocdm("node", "tx", "--listen", tx, "--send", "data.bin")
    node = gocdm("node", "rx", "--listen", rx, "--receive", "inbox")
    keys = sets(f"radio.tx.node={tx}", f"radio.rx.node={rx}", "run.frames=6", "coding.kind=ldpc")
    assert "gocdm node rx" in gocdm("run", "awgn", *keys, "--receive", "elsewhere").wait(2).stderr

    summary = gocdm("run", "awgn", *keys).wait().summary
    assert (tmp_path / "inbox/data.bin").read_bytes() == data and not (tmp_path / "elsewhere").exists()
    assert (summary["ber"], summary["raw_ber"], summary["codeword_errors"]) == (None, None, 0)
    assert summary["payload"]["files"][0]["saved_as"] and summary["payload_sent"]["sent_bytes"] == len(data)
    wait_until(lambda: "hash checked" in node.stderr)


def test_datagrams_cross_a_running_link(tmp_path):
    keys = dict(key.split("=") for key in ENDLESS) | CODED
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.settimeout(120)
        port, sent = free_udp_port(), [b"hello", bytes(range(256)) * 4]
        ends = {"send": f"udp:{port}", "receive": f"udp:127.0.0.1:{own.getsockname()[1]}"}
        with testbed.start("loopback", keys | {"run.pace": "free"}, out=tmp_path, **ends) as link:
            link.wait_for(lambda status: status.has_payload)
            for datagram in sent:
                own.sendto(datagram, ("127.0.0.1", port))
            assert [own.recv(2000) for _ in sent] == sent
            assert link.stop().summary["payload"]["datagrams_delivered"] == 2
