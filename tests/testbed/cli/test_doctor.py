import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from drivers.pluto import library as pluto
from drivers.soapy import library as soapy
from testbed.cli import app
from tests.drivers.support import make_bench, soapy_module  # noqa: F401
from tests.dsp.condition.air import capture, frames, noise
from tests.simulated.pluto_chip import DAC, DEBUG, MIN_TX_GAIN_DB, RX_LO, TX_LO

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def scans(monkeypatch):
    """Stands in for both searches, so that no test can run one."""
    calls = []
    monkeypatch.setattr(pluto, "scan", lambda: calls.append("pluto") or {"pluto:usb:1.2.5": "a Pluto"})
    monkeypatch.setattr(soapy, "scan", lambda: calls.append("soapy") or {})
    return calls


def doctor(*arguments, status=0):
    result = CliRunner().invoke(app, ["doctor", *arguments, "--seconds=0.2", "--json"], catch_exceptions=False)
    assert result.exit_code == status, result.output
    report = json.loads(result.stdout)
    assert report["ok"] == (status == 0)
    return {check["name"]: check["detail"] for check in report["checks"]}


def test_it_searches_only_when_asked(scans):
    assert "numpy" in doctor()
    assert scans == []
    report = doctor("--scan")
    assert "pluto:usb:1.2.5" in report["pluto scan"]
    assert "found nothing" in report["soapy scan"]


def test_a_pluto_is_probed_without_keying_it(make_bench):
    bench = make_bench("pluto")
    bench.simulator.tx.chip.cores[DAC].filtered = True  # left by other software, it would fail the loopback
    report = doctor(bench.tx.device, "--rate", "1 MHz")
    assert (report["tx.gain_db"], report["rx.frequency_hz"]) == ("-89.75 dB to 0 dB", "325 MHz to 3.8 GHz")
    assert "MS/s at 1 MS/s" in report["sustained rate"]
    assert "correlation of 1.000" in report["digital loopback"]
    chip = bench.simulator.tx.chip
    assert [value for place, _, value in chip.writes if place == DEBUG] == ["1", "0"]
    assert (TX_LO, "powerdown", "0") not in chip.writes
    assert set(chip.calibrations) == {(MIN_TX_GAIN_DB, False)}
    assert bench.is_silent


def test_a_broken_data_path_fails_the_loopback(make_bench):
    bench = make_bench("pluto")
    chip = bench.simulator.tx.chip
    play = chip.play
    chip.play = lambda count: play(count).conj()
    assert "RX did not hear TX" in doctor(bench.tx.device, status=3)["digital loopback"]


def test_a_soapy_receiver_is_probed(make_bench):
    report = doctor(make_bench("soapy", model="rxonly").rx.device)
    assert "receives only" in report["device"]
    assert report["rx.sample_rate_hz"] == "225 kS/s to 300 kS/s, 900 kS/s to 3.2 MS/s"
    assert not {"tx.gain_db", "digital loopback"} & set(report)
    assert "host's clock" in report["timestamps"]


def test_good_timestamps_are_reported(make_bench):
    assert "sized exactly" in doctor(make_bench("soapy").rx.device)["timestamps"]


def test_what_a_radio_hears_at_a_scenarios_frequency_is_named(make_bench):
    bench = make_bench("pluto")
    report = doctor(bench.rx.device, "--scenario", "pluto", "--set", "radio.frequency_hz=915e6", "--rate", "1.6e6")
    assert "noise only" in report["signal"] and "check the cable" in report["signal"]
    assert bench.simulator.rx.chip.number(RX_LO, "frequency") == 915e6


@pytest.mark.parametrize(
    ("name", "make", "options", "finding"),
    [
        ("a.cf32", lambda sent: noise(50_000, -30).astype(np.complex64), (), "noise only"),
        (
            "a.cf32",
            lambda sent: capture(sent, offset_hz=3e5, swapped=True),
            (),
            "from the centre, with I and Q swapped",
        ),
        ("a_5Msps.cf32", lambda sent: capture(sent, 5e6), (), "sent at a waveform.sample_rate_hz of 1 MS/s"),
        ("a.cf32", lambda sent: capture(sent, 2.4e6), ("--scenario", "pluto"), "if the sample rate is 2.4 MS/s"),
        ("a.cu8", lambda sent: (capture(sent).view(np.float32) * 30).astype("i1"), (), "are ci8, not cu8"),
    ],
)
def test_what_a_file_holds_is_named(tmp_path, name, make, options, finding):
    make(frames(range(6))).tofile(tmp_path / name)
    assert finding in doctor(f"file:{tmp_path / name}", *options)["signal"]


def test_a_device_with_no_channels_is_refused(soapy_module):
    assert "has no channels" in doctor("soapy:driver=null,type=null", status=2)["device"]


def test_exit_status_tells_a_bad_name_from_an_absent_radio(make_bench):
    bench = make_bench("pluto")
    bench.unplug()
    assert "cannot reach" in doctor(bench.tx.device, status=3)["device"]
    assert "has no address" in doctor("pluto:", status=2)["device"]


def test_with_no_radio_library_it_gives_the_remedies_and_succeeds():
    program = """
import ctypes, ctypes.util, sys
load = ctypes.CDLL.__init__
def without_radios(self, name, *arguments, **options):
    if "Soapy" in str(name):
        raise OSError("no such library")
    load(self, name, *arguments, **options)
ctypes.CDLL.__init__, ctypes.util.find_library, sys.modules["iio"] = without_radios, lambda name: None, None
from testbed.cli import main
main()
"""
    result = subprocess.run([sys.executable, "-c", program, "doctor"], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    missing = {line.split()[1]: line for line in result.stdout.splitlines() if line.startswith("missing")}
    assert "apt install libiio0" in missing["pluto"] or "pip install pyadi-iio==" in missing["pluto"]
    assert "apt install --no-install-recommends libsoapysdr0.8" in missing["soapy"]
