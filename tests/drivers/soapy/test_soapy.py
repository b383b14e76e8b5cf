import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from drivers import RadioError, RadioSetupError, open_radio
from drivers.soapy import library
from tests.drivers.support import joined, listening, locate, noise_like, read_samples


def test_a_half_duplex_radio_cannot_be_both_ends(make_bench):
    bench = make_bench("soapy", model="half")
    with pytest.raises(RadioSetupError, match=r"half-duplex.*a second radio"):
        open_radio(bench.tx, bench.rx, transmit=True)


def test_a_receiver_cannot_transmit(make_bench):
    with pytest.raises(RadioSetupError, match=r"cannot transmit: set radio\.tx\.device"):
        open_radio(tx=make_bench("soapy", model="rxonly").tx, transmit=True)


def test_a_half_duplex_radio_sends_to_a_receive_only_one(make_bench):
    bench = make_bench("soapy", model="half")
    sent = noise_like(50_000)
    with (
        open_radio(rx=replace(bench.rx, device=bench.simulator.device("rxonly", patient=True))) as receiver,
        open_radio(tx=bench.tx, transmit=True) as transmitter,
        listening(receiver) as chunks,
    ):
        transmitter.write(sent)
        transmitter.drain()
    assert abs(locate(sent, joined(chunks))[1]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ("duplex", {"sample_rate_hz": 3e6}, r"chose 3\.0476\d+ MS/s in place of RX sample_rate_hz = 3 MS/s"),
        ("rxonly", {"sample_rate_hz": 5e5}, r"it takes 225 kS/s to 300 kS/s, 900 kS/s to 3\.2 MS/s"),
        ("duplex", {"frequency_hz": 1.2e9}, r"refused \(PLL not locked\) RX frequency_hz = 1\.2 GHz"),
        ("half", {"agc": True}, "cannot do RX agc = on: it takes off"),
    ],
)
def test_what_a_device_cannot_do_is_an_error_even_if_it_keeps_quiet(make_bench, model, change, message):
    with pytest.raises(RadioSetupError, match=message):
        open_radio(rx=replace(make_bench("soapy", model=model).rx, **change))


def test_settings_that_a_device_lacks_are_reported(make_bench):
    settings = replace(make_bench("soapy", model="half").rx, gain_db=None, bandwidth_hz=2e6, antenna="port2")
    with open_radio(rx=settings) as radio:
        tuning = radio.tunings["rx"]
    assert tuning.actual["antenna"] == "PORT2"
    assert "has no AGC, so its RX gain is 0 dB" in tuning.warnings[0]
    assert "has no RX bandwidth_hz" in tuning.warnings[1]


@pytest.mark.parametrize(("model", "is_sized"), [("duplex", True), ("half", False)])
def test_a_gap_is_sized_only_by_timestamps(make_bench, model, is_sized):
    with open_radio(rx=make_bench("soapy", model=model, patient=False).rx) as radio:
        read_samples(radio, 1)
        time.sleep(0.3)
        chunk = next(chunk for chunk in read_samples(radio, 50_000) if chunk.gap is not None)
    assert chunk.dropped > 250_000
    assert chunk.gap == (chunk.dropped if is_sized else 0)


def test_a_device_that_another_process_holds_is_an_error_not_a_crash(make_bench):
    settings = make_bench("soapy").rx
    with open_radio(rx=settings):
        program = f"from drivers import *; open_radio(rx={settings!r})"
        result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert "device is busy" in result.stderr


def test_an_absent_device_lists_the_installed_modules(make_bench):
    with pytest.raises(RadioError, match=r"cannot open soapy:driver=gocdmsim .*libgocdmsim\.so"):
        open_radio(rx=replace(make_bench("soapy").rx, device="soapy:driver=gocdmsim"))


def test_another_abi_is_refused_before_any_other_call(monkeypatch):
    monkeypatch.setattr(library, "_find", lambda: SimpleNamespace(SoapySDR_getABIVersion=lambda: b"0.7"))
    with pytest.raises(RadioSetupError, match=r"ABI 0\.7, and 0\.8 is needed: sudo apt install"):
        library.load.__wrapped__()
