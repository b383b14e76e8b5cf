"""`export --send` and `decode --receive`, and recordings of coded frames."""

import json
import random
import socket
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.payload import udp
from testbed.recording import Recorder
from testbed.recording.receiving import Reception
from testbed.scenario import load_scenario
from tests.testbed.payload.support import wait_until
from tests.testbed.recording.support import change_samples, counts, decode, gocdm, silenced, stored_fields

SHORT = ("--set", "waveform.data_blocks=8")
CODED = (*SHORT, "--set", "coding.kind=ldpc", "--set", "coding.length=1001")
FRAME_SAMPLES = load_scenario("loopback", CODED[1::2]).frame_format().samples


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "données 1.bin"
    path.write_bytes(random.Random(0).randbytes(1500))
    return path


def export(folder, *arguments):
    path = folder / "frames.sigmf-meta"
    return path, json.loads(gocdm("export", "loopback", path, *arguments, "--json").stdout)


@pytest.mark.parametrize("keys", [SHORT, CODED], ids=["uncoded", "ldpc"])
def test_a_file_is_exported_once_and_comes_back_with_no_ber(tmp_path, file, keys):
    path, exported = export(tmp_path, *keys, "--send", file)
    assert exported["payload_sent"]["rounds"] == 1 and stored_fields(path)["gocdm:frame_version"] == 3
    summary = decode(path, "--receive", tmp_path / "inbox", "--out", tmp_path / "run")
    assert [each.read_bytes() for each in (tmp_path / "inbox").iterdir()] == [file.read_bytes()]
    assert summary["payload"]["files"][0]["saved_as"] == str(tmp_path / "inbox" / file.name)
    assert counts(summary)[:3] == (exported["frames_sent"], exported["frames_sent"], 0)
    assert (summary["ber"], summary["raw_ber"], summary["codeword_errors"], summary["warnings"]) == (None, None, 0, [])
    assert summary["codewords"] == summary["payload"]["packets"] and summary["frame_version"] == 3
    assert testbed.read_run(tmp_path / "run").summary == summary
    fewer = f"run.frames={exported['frames_sent'] - 1}"
    warning = gocdm("export", "loopback", tmp_path / "short", *keys, "--send", file, "--set", fewer).stderr
    assert f"add --set run.frames={exported['frames_sent']}" in warning


def test_a_lost_frame_is_counted_and_the_file_is_not_saved(tmp_path, file):
    path, exported = export(tmp_path, *CODED, "--send", file)
    whole = decode(path)
    change_samples(path, silenced((2 * FRAME_SAMPLES, 3 * FRAME_SAMPLES)))
    result = gocdm("decode", path, "--receive", tmp_path / "inbox")
    assert "of its 1500 bytes are missing" in result.output and not list((tmp_path / "inbox").iterdir())
    summary, frames = decode(path), exported["frames_sent"]
    assert counts(summary)[:3] == (frames, frames - 1, 1)
    assert summary["goodput_bps"] == pytest.approx(whole["goodput_bps"] * (frames - 1) / frames)


def test_a_loop_of_an_export_fills_its_gaps_under_any_seed_and_counts_the_missed(tmp_path, file):
    path, exported = export(tmp_path, *CODED, "--send", file)
    frames = exported["frames_sent"]
    fade = silenced((FRAME_SAMPLES, (frames + 3) * FRAME_SAMPLES))
    fade(np.tile(np.fromfile(path.with_suffix(".sigmf-data"), "<c8"), 4)).tofile(tmp_path / "loop.cf32")
    arguments = ("--scenario", "loopback", *CODED, "--set", "seed=5", "--rate", "1e6", "--receive", tmp_path / "inbox")
    summary = decode(tmp_path / "loop.cf32", *arguments)
    assert counts(summary)[:3] == (None, 3 * frames - 2, frames + 2)
    assert summary["frames_other_seed"] == 0 and not any("seed" in each for each in summary["warnings"])
    assert [each.read_bytes() for each in (tmp_path / "inbox").iterdir()] == [file.read_bytes()]


def test_what_a_payload_sent_is_not_guessed(tmp_path, file):
    path, exported = export(tmp_path, *CODED, "--send", file)
    frames = list(testbed.read_frames(path))
    assert len(frames) == exported["frames_sent"]
    assert all(frame.sent is None and frame.decoded.crc_ok.all() for frame in frames)
    assert "add --receive" in gocdm("decode", path, "--dump", tmp_path / "a.npz").output
    dump = np.load(tmp_path / "a.npz")
    assert not dump["sent_known"].any() and (dump["sent"] == -1).all() and np.isnan(dump["sent_blocks"]).all()


def test_seeded_coded_frames_have_a_ber_and_no_payload(tmp_path):
    path, _ = export(tmp_path, *CODED, "--set", "run.frames=3")
    summary = decode(path, "--receive", tmp_path / "inbox")
    assert (summary["ber"], summary["raw_ber"], summary["codewords"], summary["payload"]["packets"]) == (0, 0, 9, 0)
    assert [(frame.labels == frame.sent).all() for frame in testbed.read_frames(path)] == [True] * 3
    assert decode(path, "--set", "seed=5")["frames_other_seed"] == 3


def test_datagrams_cross_an_export(tmp_path, monkeypatch):
    sent, start_listening = [b"one", b"", bytes(700)], udp.UdpSource.__init__
    with socket.socket(type=socket.SOCK_DGRAM) as peer, socket.socket(type=socket.SOCK_DGRAM) as probe:
        for each in (peer, probe):
            each.bind(("127.0.0.1", 0))
        address = probe.getsockname()
        probe.close()

        def listen_and_be_sent_to(source, *arguments):
            start_listening(source, *arguments)
            for datagram in sent:
                peer.sendto(datagram, address)
            wait_until(lambda: source.report()["datagrams_waiting"] == len(sent))

        monkeypatch.setattr(udp.UdpSource, "__init__", listen_and_be_sent_to)
        path, _ = export(tmp_path, *CODED, "--send", f"udp:{address[1]}", "--set", "run.frames=6")
        report = decode(path, "--receive", f"udp:127.0.0.1:{peer.getsockname()[1]}")["payload"]
        assert (report["datagrams_delivered"], report["datagrams_lost"]) == (3, 0)
        assert [peer.recv(1000) for _ in sent] == sent


def test_what_cannot_be_exported_leaves_no_file(tmp_path, file):
    tiny = ("--set", "coding.kind=ldpc", "--set", "coding.length=80")
    assert "raise coding.length" in gocdm("export", "eva", tmp_path / "a", *tiny, "--send", file, status=2).stderr
    same = ("export", "eva", file, "--datatype", "ci8", "--overwrite", "--send", file)
    assert "is the file to send" in gocdm(*same, status=2).stderr
    assert list(tmp_path.iterdir()) == [file] and file.stat().st_size == 1500


def test_a_recording_learns_its_frame_version_from_the_frames(tmp_path, file):
    path, _ = export(tmp_path, *SHORT, "--send", file)
    scenario = load_scenario("loopback", [SHORT[1], "waveform.pilot_fraction=0"])
    recorder, samples = Recorder(tmp_path / "heard", scenario), np.fromfile(path.with_suffix(".sigmf-data"), "<c8")
    assert stored_fields(recorder.path)["gocdm:frame_version"] == 1
    recorder.write(samples)
    reception = Reception({0: scenario}, scenario.radio_rate_hz, 0.0, search=False)
    recorder.annotate([*reception.push(samples), *reception.flush()][0])
    assert stored_fields(recorder.path)["gocdm:frame_version"] == 3
    recorder.close()


def test_a_recording_of_release_0_1_opens_whole():
    summary = decode(Path(__file__).parent / "release-0.1")
    assert counts(summary) == (2, 2, 0, 0)
    assert (summary["bits"], summary["frame_version"], summary["warnings"]) == (2 * 2 * 224 * 2, 2, [])
