import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import RadioError, RadioSetupError, open_radio
from drivers.soapy import library
from drivers.soapy.quirks import QUIRKS
from tests.drivers.support import joined, listening, locate, noise_like, read_samples, wait_until

LIME_QUEUE = 4 << 20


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
        ("b200", {"sample_rate_hz": 1e8}, r"cannot do RX sample_rate_hz = 100 MS/s: it takes .{,40}512 listed steps"),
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


@pytest.mark.parametrize(
    ("quirks", "is_sized"), [({}, True), ({"model": "half"}, False), ({"stamps": "bytes"}, False)], ids=str
)
def test_a_gap_is_sized_only_by_timestamps_that_count_samples(make_bench, quirks, is_sized):
    with open_radio(rx=make_bench("soapy", patient=False, **quirks).rx) as radio:
        started_s = time.monotonic()
        read_samples(radio, 50_000)
        time.sleep(0.3)
        chunk = next(chunk for chunk in read_samples(radio, 50_000) if chunk.gap is not None)
        assert 250_000 < chunk.dropped < (time.monotonic() - started_s) * 1e6
    assert chunk.gap == (chunk.dropped if is_sized else 0)


@pytest.mark.parametrize("stamps", ["bytes", "stuck"])
def test_wrong_timestamps_make_no_gaps(make_bench, stamps):
    with open_radio(rx=make_bench("soapy", stamps=stamps).rx) as radio:
        assert all(chunk.gap is None for chunk in read_samples(radio, 200_000))
        assert (radio.counters.overflows, radio.has_timestamps()) == (0, False)


@pytest.mark.parametrize("depth", [8000, LIME_QUEUE])
def test_a_queue_of_any_depth_is_kept_short_and_played_to_its_end(make_bench, depth):
    bench = make_bench("soapy", tx_queue=depth)
    sent = noise_like(1_000_000)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio, listening(radio) as chunks:
        radio.write(sent)
        radio.drain()
        radio.silence()  # as a run does: it drops whatever is still queued
    heard, gain = locate(sent, joined(chunks))
    assert abs(gain) == pytest.approx(1, abs=0.01)
    assert np.var((heard - gain * sent)[-500:]) < 1e-3
    assert bench.simulator.state["most_queued_s"] < 0.35


def test_silence_does_not_wait_for_a_deep_queue(make_bench):
    bench = make_bench("soapy", tx_queue=LIME_QUEUE)
    with open_radio(tx=bench.tx, transmit=True) as radio, ThreadPoolExecutor(1) as pool:
        writing = pool.submit(radio.write, np.full(20_000_000, 0.25, np.complex64))
        wait_until(lambda: bench.samples_sent)
        radio.silence()
        assert bench.is_silent
        writing.result()
    assert bench.samples_sent < LIME_QUEUE


@pytest.mark.parametrize("model", ["duplex", "half"])
def test_full_scale_does_not_wrap_in_a_dac_whose_codes_stop_short_of_it(make_bench, model):
    bench = make_bench("soapy", model=model, pair=True)
    sent = noise_like(20_000)
    loud = sent.copy()
    loud[1000:1100] = 1.0
    with (
        open_radio(rx=replace(bench.rx, gain_db=-6.0)) as receiver,
        open_radio(tx=bench.tx, transmit=True) as transmitter,
        listening(receiver) as chunks,
    ):
        transmitter.write(loud)
        transmitter.drain()
    heard, gain = locate(sent, joined(chunks))
    assert np.mean(heard[1000:1100] / gain) == pytest.approx(1, abs=0.08)
    assert transmitter.counters.tx_clipped == 0


@pytest.mark.parametrize("rate_hz", [1.92e6, 3e6, 5e6, 10e6, 20e6])
def test_a_rate_that_is_not_listed_is_tried(make_bench, rate_hz):
    with open_radio(rx=replace(make_bench("soapy", model="b200").rx, sample_rate_hz=rate_hz)) as radio:
        assert radio.tunings["rx"].actual["sample_rate_hz"] == pytest.approx(rate_hz)


@pytest.mark.parametrize(
    ("model", "least_hz", "found_hz"),
    [("duplex", 1e6, 1e6), ("duplex", 3e6, 64e6 / 21), ("duplex", 3.1e6, 3.2e6), ("rxonly", 5e5, 64e6 / 71)],
)
def test_a_rate_that_is_only_a_minimum_rises_to_one_that_the_device_can_do(make_bench, model, least_hz, found_hz):
    settings = replace(make_bench("soapy", model=model).rx, sample_rate_hz=least_hz, rate_is_minimum=True)
    with open_radio(rx=settings) as radio:
        assert radio.tunings["rx"].actual["sample_rate_hz"] == pytest.approx(found_hz)
        assert radio.tune("rx", replace(settings, gain_db=3.0)).actual["sample_rate_hz"] == pytest.approx(found_hz)
        with pytest.raises(RadioSetupError, match="has no rate as high as RX sample_rate_hz = 8 MS/s"):
            radio.tune("rx", replace(settings, sample_rate_hz=8e6))
        assert radio.get("rx", "sample_rate_hz") == pytest.approx(found_hz)


def test_agc_that_cannot_be_read_back_is_logged_as_set_and_unconfirmed(make_bench):
    settings = make_bench("soapy", model="b200").rx
    with open_radio(rx=replace(settings, gain_db=None)) as radio:
        (warning,) = radio.tunings["rx"].warnings
        assert radio.tunings["rx"].actual["agc"] is True
        assert "does not read it back" in warning
        assert radio.tune("rx", settings).actual["agc"] is False


@pytest.mark.parametrize(("stated", "frames"), [({}, 256), ({"num_recv_frames": 32}, 32)], ids=str)
def test_a_b200_gets_a_longer_queue_unless_one_is_stated(make_bench, monkeypatch, stated, frames):
    monkeypatch.setitem(QUIRKS, "gocdmsim", QUIRKS["uhd"])
    bench = make_bench("soapy", model="b200", **stated)
    with open_radio(rx=bench.rx):
        assert (bench.simulator.state["rx_frames"], bench.simulator.state["tx_frames"]) == (frames, 256)


@pytest.mark.parametrize(("driver", "advice"), [("plutosdr", "use pluto:ip:HOST"), ("remote", "remote=HOST")])
def test_a_module_that_searches_the_network_is_warned_of(make_bench, monkeypatch, driver, advice):
    """The simulated module takes the entry, since opening the real one would run the search."""
    monkeypatch.setitem(QUIRKS, "gocdmsim", QUIRKS[driver])
    with open_radio(rx=make_bench("soapy").rx) as radio:
        (warning,) = radio.tunings["rx"].warnings
    assert "the network" in warning and advice in warning


def test_a_pluto_that_soapysdr_finds_is_named_for_its_own_back_end():
    assert library.device_string({"driver": "plutosdr", "uri": "usb:1.2.5", "serial": "7"}) == "pluto:usb:1.2.5"
    assert library.device_string({"driver": "lime", "serial": "7", "label": "x"}) == "soapy:driver=lime,serial=7"


def test_a_device_that_another_process_holds_is_an_error_not_a_crash(make_bench):
    settings = make_bench("soapy").rx
    with open_radio(rx=settings):
        program = f"from drivers import *; open_radio(rx={settings!r})"
        result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert "device is busy" in result.stderr


def test_other_processes_are_locked_out_while_a_module_looks_through_its_devices(make_bench, monkeypatch, tmp_path):
    settings, api, locks = make_bench("soapy").rx, library.load(), []
    make = api.SoapySDRDevice_makeStrArgs
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(api, make.__name__, lambda text: locks.extend(tmp_path.glob("*.lock")) or make(text))
    open_radio(rx=settings).close()
    assert len(locks) == 1


def test_an_absent_device_lists_the_installed_modules(make_bench):
    with pytest.raises(RadioError, match=r"cannot open soapy:driver=gocdmsim .*libgocdmsim\.so"):
        open_radio(rx=replace(make_bench("soapy").rx, device="soapy:driver=gocdmsim"))


def test_another_abi_is_refused_before_any_other_call(monkeypatch):
    monkeypatch.setattr(library, "_find", lambda: SimpleNamespace(SoapySDR_getABIVersion=lambda: b"0.7"))
    with pytest.raises(RadioSetupError, match=r"ABI 0\.7, and 0\.8 is needed: sudo apt install"):
        library.load.__wrapped__()
