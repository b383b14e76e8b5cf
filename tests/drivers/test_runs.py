"""Whole runs, in real processes, through the real client libraries and the simulated devices."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from testbed.cli import app
from testbed.runlog.events import read_events
from testbed.runlog.reader import read_run
from tests.drivers.support import wait_until
from tests.simulated.pluto_chip import ADC, DAC

pytestmark = pytest.mark.slow

# A quarter of the usual rate, so that a machine that is busy with other tests still keeps up.
RATE_HZ = {"pluto": 275e3, "soapy": 250e3}
# Far enough apart to be resolved at that rate: EVA would be flat there, and its fades alone give a BER above 1e-3.
PATHS = "[{delay_s = 0, doppler_hz = 300}, {gain_db = -3, delay_s = 30e-6, doppler_hz = -200}]"
# The simulated clock waits for a late driver, but cannot see RX's own queue, which drops what is over 0.5 s behind.
# Twenty of these frames last half as long, so they all fit in it however slowly RX is let run.
SHORT_FRAMES = "waveform.data_blocks=8"
COUNTS = ("frames_sent", "frames_received", "frames_missed", "frame_errors", "bits", "bit_errors", "dropped_samples")


@pytest.fixture
def start(tmp_path):
    """Starts `gocdm run` on a bench, in a process group of its own as a shell would."""
    processes = []

    def start_run(bench, *changes, options=("--transmit",)):
        kind = bench.rx.device.partition(":")[0]
        keys = [f"waveform.sample_rate_hz={RATE_HZ[kind]}", "radio.frequency_hz=2.4e9"]
        for side, settings in (("tx", bench.tx), ("rx", bench.rx)):
            keys += [f"radio.{side}.device={settings.device}", f"radio.{side}.gain_db={settings.gain_db}"]
        command = ["run", kind, "--out", tmp_path / "run", "--json", *options]
        command += [f"--set={key}" for key in (*keys, *changes)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([sys.executable, "-m", "testbed", *command], process_group=0, **pipes))
        return processes[-1]

    yield start_run
    for process in processes:
        process.terminate()
        process.communicate(timeout=60)


def finish(process, status=0):
    output, errors = process.communicate(timeout=240)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return json.loads(output) if output else None, errors


def assert_recording_repeats(summary):
    result = CliRunner().invoke(app, ["decode", *summary["recordings"], "--json"], catch_exceptions=False)
    decoded = json.loads(result.stdout)
    assert [decoded[key] for key in COUNTS] == [summary[key] for key in COUNTS]


def wait_for_air(bench, process, folder):
    """The processes' ids, once frames are being sent and logged."""

    def is_on_air():
        assert process.poll() is None, process.stderr.read()
        return bench.samples_sent and b"received" in (folder / "frames.csv").read_bytes()

    wait_until(is_on_air, 240)
    assert not bench.is_silent
    pids = next(event.data["pids"] for event in read_events(folder) if event.kind == "ready")
    parent = subprocess.run(["ps", "-o", "ppid=", "-p", str(pids["tx"])], capture_output=True, check=True)
    return pids | {"controller": int(parent.stdout), "command": process.pid}


@pytest.mark.parametrize(
    ("kind", "options", "changes"),
    [
        ("pluto", {}, []),
        ("pluto", {"pair": True, "ppm": 6.0}, []),
        ("soapy", {}, []),
        ("soapy", {"pair": True, "model": "half"}, []),
        ("soapy", {"tx_queue": 4 << 20, "stamps": "bytes"}, []),
        ("pluto", {"snr_db": 40}, [f"channel.paths={PATHS}", "channel.ebn0_db=20", "receiver.csi=injected"]),
    ],
    ids=["pluto", "two plutos", "soapy", "two 8-bit soapys", "deep queue and wrong timestamps", "injected paths"],
)
def test_the_link_works_at_20_db_ends_silent_and_its_recording_gives_the_same_counts(
    make_bench, start, kind, options, changes
):
    bench = make_bench(kind, **options)
    summary, _ = finish(start(bench, "run.frames=20", SHORT_FRAMES, *changes, options=("--transmit", "--record")))
    assert (summary["frames_sent"], summary["frames_received"]) == (20, 20)
    assert summary["ber"] < 1e-3
    assert summary["radios"]["tx"]["gain_db"] == bench.tx.gain_db
    assert bench.is_silent
    assert_recording_repeats(summary)


@pytest.mark.parametrize(
    ("kind", "changes", "rate_hz", "offset_hz"),
    [
        ("pluto", ["waveform.sample_rate_hz=2e5"], 521e3, 0),
        ("soapy", ["waveform.sample_rate_hz=2.1e5"], 64e6 / 152, 0),
        ("pluto", ["waveform.sample_rate_hz=2e5", "radio.rx.frequency_hz=2399.85e6"], 700e3, 150e3),
    ],
    ids=["below a pluto's lowest rate", "between the rates of a shared radio", "off the DC spike"],
)
def test_a_radio_at_another_rate_or_frequency_than_the_links(make_bench, start, kind, changes, rate_hz, offset_hz):
    bench = make_bench(kind)
    summary, errors = finish(start(bench, "run.frames=10", *changes, options=("--transmit", "--record")))
    assert (summary["frames_received"], summary["bit_errors"], summary["warnings"]) == (10, 0, [])
    assert summary["radios"]["rx"]["sample_rate_hz"] == pytest.approx(rate_hz, rel=1e-3) and "RX runs at" in errors
    np.testing.assert_allclose(read_run(summary["folder"]).frames["carrier_offset_hz"], offset_hz, atol=10)
    assert bench.is_silent
    assert_recording_repeats(summary)


def test_a_file_crosses_a_pluto_and_its_recording_gives_it_again(make_bench, start, tmp_path):
    data = np.random.default_rng(0).bytes(2000)
    (tmp_path / "data.bin").write_bytes(data)
    options = "--transmit", "--record", "--send", tmp_path / "data.bin", "--receive", tmp_path / "live"
    summary, _ = finish(start(make_bench("pluto"), "run.frames=20", SHORT_FRAMES, "coding.kind=ldpc", options=options))
    assert summary["ber"] is None and summary["codewords"] > summary["codeword_errors"] == 0
    CliRunner().invoke(app, ["decode", *summary["recordings"], "--receive", str(tmp_path / "later")])
    assert (tmp_path / "live/data.bin").read_bytes() == (tmp_path / "later/data.bin").read_bytes() == data


def test_an_exception_in_a_plugin_silences_tx(make_bench, start):
    bench, plugin = make_bench("pluto"), Path(__file__).parents[1] / "testbed/link/plugin.py"
    changes = "run.duration_s=600", "receiver.detector=strongest", "receiver.options.fail_at=3"
    process = start(bench, *changes, options=("--transmit", "--plugin", plugin))
    assert "my own mistake" in process.communicate(timeout=240)[1]
    assert process.returncode == 3 and bench.samples_sent and bench.is_silent


def test_no_frame_is_sent_before_a_slow_radio_is_listening(make_bench, start):
    bench = make_bench("pluto")
    bench.simulator.rx.start_s, bench.simulator.rx.write_s = 0.5, 0.02
    summary, _ = finish(start(bench, "run.frames=10"))
    assert (summary["frames_sent"], summary["frames_received"]) == (10, 10)


def test_a_usb_drop_in_either_direction_costs_the_frames_that_it_cuts_and_no_bits(make_bench, start):
    bench = make_bench("pluto")
    chip = bench.simulator.tx.chip
    play, drops = chip.play, {100_000: DAC, 300_000: ADC}

    def play_with_drops(count):
        if not drops or chip.samples_sent < min(drops):
            return play(count)
        core = chip.cores[drops.pop(min(drops))]
        core.status |= core.loss_flag
        return np.zeros(count, np.complex64) if core is chip.cores[DAC] else play(count)

    chip.play = play_with_drops
    summary, _ = finish(start(bench, "run.frames=40", options=("--transmit", "--record")))
    assert (summary["underflows"], summary["overflows"]) == (1, 1)
    assert summary["frames_missed"] >= 2
    assert summary["dropped_samples"] > 0
    assert read_run(summary["folder"]).frames["received"][-1]
    assert summary["ber"] < 1e-3
    assert_recording_repeats(summary)


def test_nothing_is_sent_without_the_go_ahead(make_bench, start):
    bench = make_bench("pluto")
    assert "--transmit" in finish(start(bench, options=()), status=2)[1]
    assert not bench.simulator.tx.chip.writes


def test_a_setting_that_one_radio_refuses_ends_the_run_before_the_other_sends(make_bench, start):
    bench = make_bench("pluto", pair=True)
    assert "-3 dB to 71 dB" in finish(start(bench, "radio.rx.gain_db=90"), status=2)[1]
    assert not bench.samples_sent
    assert bench.is_silent or not bench.simulator.tx.chip.writes


@pytest.mark.parametrize(
    ("kind", "victim", "signal_name"),
    [
        ("pluto", "group", "SIGINT"),
        ("pluto", "command", "SIGTERM"),
        ("pluto", "command", "SIGKILL"),
        ("pluto", "tx", "SIGKILL"),
        ("pluto", "tx", "SIGSTOP"),
        ("pluto", "rx", "SIGKILL"),
        ("pluto", "controller", "SIGKILL"),
        ("soapy", "group", "SIGINT"),
        ("soapy", "tx", "SIGKILL"),
        ("soapy", "air", "SIGKILL"),
        ("soapy", "controller", "SIGKILL"),
    ],
)
def test_tx_is_silent_after_each_way_out(make_bench, start, tmp_path, kind, victim, signal_name):
    bench = make_bench(kind)
    process = start(bench, "run.duration_s=600")
    pids = wait_for_air(bench, process, tmp_path / "run") | {"group": -process.pid}
    try:
        os.kill(pids[victim], getattr(signal, signal_name))
        wait_until(lambda: bench.is_silent)
    except AssertionError:
        with suppress(ProcessLookupError):
            os.kill(pids[victim], signal.SIGCONT)
        raise
    process.communicate(timeout=60)
    assert bench.is_silent
    if victim in ("tx", "rx", "air", "controller"):
        assert process.returncode == 3


@pytest.mark.parametrize("fault", ["unplug", "stall"])
@pytest.mark.parametrize("kind", ["pluto", "soapy"])
def test_a_lost_radio_ends_the_run_with_its_name_and_a_whole_folder(make_bench, start, tmp_path, kind, fault):
    bench = make_bench(kind)
    process = start(bench, "run.duration_s=600")
    wait_for_air(bench, process, tmp_path / "run")
    getattr(bench, fault)()
    summary, errors = finish(process, status=3)
    if (kind, fault) == ("pluto", "stall"):
        assert "no answer in 1.5 s" in errors and "switch it off" in errors
    elif fault == "stall":  # only its streams have stopped, so it can still be silenced
        assert bench.is_silent
    assert f"{kind}:" in errors and "check its cable" in errors
    assert summary["frames_sent"] == summary["frames_received"] + summary["frames_missed"] + summary["frames_skipped"]
    run = read_run(tmp_path / "run")
    assert len(run.frames["frame"]) == summary["frames_sent"]
    assert any(event.level == "error" and "check its cable" in event.message for event in run.events)


def test_a_pluto_sends_while_a_soapy_radio_listens(make_bench, start):
    """They are on different cables, so every frame is sent and none is heard."""
    bench = make_bench("pluto")
    bench.rx = make_bench("soapy").rx
    summary, _ = finish(start(bench, "run.frames=5", "waveform.sample_rate_hz=5e5"))
    assert (summary["frames_sent"], summary["frames_missed"]) == (5, 5)
    assert summary["samples"] and bench.samples_sent and bench.is_silent


def test_a_run_over_zeromq_and_a_replay_of_its_recording(tmp_path, tmp_path_factory):
    def run(name, *changes):
        command = [sys.executable, "-m", "testbed", "run", "loopback", "--json", "--out", tmp_path / name]
        command += [f"--set={change}" for change in ("run.pace=free", "run.frames=10", "channel.ebn0_db=7", *changes)]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=240).stdout)

    live = run("live", f"radio.device=zmq:ipc://{tmp_path_factory.mktemp('z')}/iq", "run.record=true")
    replay = run("replay", f"radio.device=file:{live['recordings'][0]}")
    assert (live["frames_received"], replay["frames_received"]) == (10, 10)
    assert 0 < live["bit_errors"] == replay["bit_errors"]
