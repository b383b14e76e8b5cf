"""Debian's SoapyHackRF and SoapyRTLSDR, over stand-ins for their USB libraries.

Each test runs in a process of its own, since only a new process can be given the stand-ins.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.drivers.support import require
from tests.simulated.usb.bench import DEVICES, UsbBench, build_libraries

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    require("g++", "libsoapysdr-dev", "soapysdr0.8-module-hackrf", "soapysdr0.8-module-rtlsdr")
    folder = tmp_path_factory.mktemp("usb")
    build_libraries(folder)
    return folder


@pytest.fixture
def bench(libraries, tmp_path):
    return UsbBench(tmp_path, libraries)


def python(bench, *arguments, status=0):
    """What the process prints, as JSON."""
    options = {"env": os.environ | bench.environment, "cwd": Path(__file__).parents[3], "timeout": 240}
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("receiver", ["rtlsdr", "second hackrf"])
def test_a_hackrf_sends_every_frame_down_a_clean_cable(bench, tmp_path, receiver):
    """At 1 MS/s, the lowest that a HackRF lists, its buffers last longest and a busy machine keeps up best."""
    keys = [f"radio.tx.device={DEVICES['hackrf']}", f"radio.rx.device={DEVICES[receiver]}", "radio.frequency_hz=915e6"]
    keys += ["radio.tx.gain_db=10", "radio.rx.gain_db=20", "waveform.sample_rate_hz=2.5e5", "waveform.oversample=4"]
    command = ["run", "soapy", "--transmit", "--json", "--out", tmp_path / "run", "--set=run.frames=50"]
    summary = python(bench, "-m", "testbed", *command, *(f"--set={key}" for key in keys))
    assert (summary["frames_sent"], summary["frames_received"]) == (50, 50)
    assert (summary["overflows"], summary["underflows"], summary["dropped_samples"]) == (0, 0, 0)
    assert summary["ber"] < 1e-3
    assert bench.state["samples_sent"] and bench.is_silent


ODD_WRITES_AND_SHORT_READS = """
import json, sys
import numpy as np
from drivers import RadioSettings, open_radio
from tests.drivers.support import joined, listening, locate, noise_like

tx, rx = (RadioSettings(device, 2.5e6, 915e6, 10.0) for device in sys.argv[1:])
sent = noise_like(1_234_567)
with open_radio(rx=rx) as receiver, open_radio(tx=tx, transmit=True) as transmitter:
    read = receiver.read
    receiver.read = lambda: read(0.001)
    with listening(receiver) as chunks:
        for piece in np.array_split(sent, 77):
            transmitter.write(piece)
        transmitter.drain()
        transmitter.silence()
heard, gain = locate(sent, joined(chunks))
errors = np.abs(heard - gain * sent)
print(json.dumps({"wrong": int(np.sum(errors > 0.15)), "gaps": sum(chunk.gap is not None for chunk in chunks)}))
"""


@pytest.mark.parametrize("receiver", ["rtlsdr", "second hackrf"])
def test_no_sample_is_lost_or_repeated_at_a_rate_that_hackrf_does_not_list(bench, receiver):
    """An error of 0.15 is six times the noise's RMS, and under half of what a misplaced sample has on average."""
    result = python(bench, "-c", ODD_WRITES_AND_SHORT_READS, DEVICES["hackrf"], DEVICES[receiver])
    assert result == {"wrong": 0, "gaps": 0}


A_LATE_READER = """
import json, sys, time
from drivers import RadioSettings, open_radio
from tests.drivers.support import read_samples

with open_radio(rx=RadioSettings(sys.argv[1], 3.2e6, 915e6, 10.0)) as radio:
    started_s = time.monotonic()
    chunks = read_samples(radio, 1)
    while not any(chunk.gap is not None for chunk in chunks):
        time.sleep(0.0 if radio.counters.overflows else 1.0)
        chunks += read_samples(radio, 1)
    chunks += read_samples(radio, 16 << 17)
    due = (time.monotonic() - started_s) * 3.2e6
print(json.dumps([sum(len(chunk.samples) for chunk in chunks), sum(chunk.dropped for chunk in chunks), due]))
"""


@pytest.mark.parametrize("receiver", ["rtlsdr", "hackrf"])
def test_samples_that_are_still_queued_after_an_overflow_are_not_counted_as_dropped_too(bench, receiver):
    delivered, dropped, due = python(bench, "-c", A_LATE_READER, DEVICES[receiver])
    assert 3.0e6 < dropped < due - delivered + (1 << 17)


@pytest.mark.parametrize(
    ("device", "rate", "message"),
    [
        ("hackrf", "40e6", "cannot do RX sample_rate_hz = 40 MS/s: it takes 1 MS/s to 20 MS/s"),
        ("rtlsdr", "5e5", "RX sample_rate_hz = 500 kS/s: it takes 225.001 kS/s to 300 kS/s, 900.001 kS/s to 3.2 MS/s"),
    ],
)
def test_a_rate_that_the_radio_cannot_do_is_refused_though_a_module_may_echo_it(bench, device, rate, message):
    report = python(bench, "-m", "testbed", "doctor", DEVICES[device], "--rate", rate, "--json", status=2)
    assert message in report["checks"][-1]["detail"]
