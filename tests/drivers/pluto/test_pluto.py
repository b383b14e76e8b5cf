import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from drivers import RadioError, RadioSettings, RadioSetupError, open_radio, parse_device, silence_device
from drivers.opening import connect_hardware
from drivers.pluto import library
from tests.drivers.support import cable_gain, joined, listening, locate, noise_like, read_samples, require, wait_until
from tests.simulated.pluto_chip import ADC, CHIP, DAC, DEBUG, FIR, MIN_TX_GAIN_DB, RX_LO, TX, TX_LO


def test_iio_info_reads_the_simulated_pluto(make_bench):
    require("libiio-utils")
    uri = make_bench("pluto").simulator.tx.uri
    result = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, timeout=60, check=True)
    for fact in ("ad9361-phy", "cf-ad9361-lpc (buffer capable)", "le:S12/16>>0", "[325000000 1 3800000000]"):
        assert fact in result.stdout
    assert "ERROR" not in result.stdout + result.stderr


def test_a_second_opener_leaves_the_rate_and_the_other_side_alone(make_bench):
    bench = make_bench("pluto")
    writes = bench.simulator.tx.chip.writes
    sent = noise_like(20_000)
    with open_radio(rx=bench.rx) as receiver, listening(receiver) as chunks:
        writes.clear()
        with open_radio(tx=bench.tx, transmit=True) as transmitter:
            transmitter.write(sent)
            transmitter.drain()
    assert not {name for _, name, _ in writes} & {"sampling_frequency", "filter_fir_config", "gain_control_mode"}
    assert abs(locate(sent, joined(chunks))[1]) == pytest.approx(1, abs=0.02)


def test_a_receiver_that_opens_second_leaves_the_transmitter_alone(make_bench):
    bench = make_bench("pluto")
    writes = bench.simulator.tx.chip.writes
    with open_radio(tx=bench.tx, transmit=True):
        writes.clear()
        open_radio(rx=bench.rx).close()
        assert writes
        assert not [place for place, _, _ in writes if place in (TX, TX_LO) or place[0] == DAC]


@pytest.mark.parametrize("sides", [("tx", "rx"), ("rx", "rx")], ids=" and ".join)
def test_two_openers_at_once_load_the_filter_once(make_bench, sides):
    """Slow writes keep the first inside its several steps while the second looks at the rate."""
    bench = make_bench("pluto")
    bench.simulator.tx.write_s = 0.02
    chip, together = bench.simulator.tx.chip, threading.Barrier(2)

    def tune(side):
        with connect_hardware(parse_device(bench.tx.device), {side}) as radio:
            together.wait()
            return radio.tune(side, getattr(bench, side)).actual["sample_rate_hz"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(tune, sides)) == pytest.approx([1e6, 1e6], abs=1)
    assert [name for _, name, _ in chip.writes].count("filter_fir_config") == 1
    assert chip.number(FIR, "voltage_filter_fir_en")


LEFTOVERS = {
    "RX oscillator down": lambda chip: chip.attributes[RX_LO].update(powerdown="1"),
    "RX decimator on": lambda chip: setattr(chip.cores[ADC], "filtered", True),
    "TX interpolator on": lambda chip: setattr(chip.cores[DAC], "filtered", True),
    "asleep": lambda chip: chip.attributes[CHIP].update(ensm_mode="sleep"),
}


@pytest.mark.parametrize("leftover", LEFTOVERS)
def test_what_other_software_left_behind_is_undone(make_bench, leftover):
    bench = make_bench("pluto")
    open_radio(rx=bench.rx).close()  # the chip's own rate is then right already, and is not written again
    LEFTOVERS[leftover](bench.simulator.tx.chip)
    assert cable_gain(bench) == pytest.approx(1, abs=0.02)


def test_a_sleeping_chip_is_muted_before_it_is_woken(make_bench):
    bench = make_bench("pluto")
    chip = bench.simulator.tx.chip
    LEFTOVERS["asleep"](chip)
    open_radio(rx=bench.rx).close()
    assert chip.writes.index((TX_LO, "powerdown", "1")) < chip.writes.index((CHIP, "ensm_mode", "fdd"))


def test_the_calibration_tone_of_a_new_rate_is_muted_for_a_receiver(make_bench):
    bench = make_bench("pluto")
    open_radio(rx=bench.rx).close()
    assert set(bench.simulator.tx.chip.calibrations) == {(MIN_TX_GAIN_DB, False)}


def test_the_calibration_tone_of_a_new_rate_has_the_lowest_gain_for_a_transmitter(make_bench):
    bench = make_bench("pluto")
    with open_radio(tx=bench.tx, transmit=True) as radio:
        assert radio.tune("tx", replace(bench.tx, sample_rate_hz=2e6)).actual["gain_db"] == bench.tx.gain_db
    assert set(bench.simulator.tx.chip.calibrations) == {(MIN_TX_GAIN_DB, True)}


def test_old_firmware_streams_again_after_an_overflow_a_retune_and_a_silence(make_bench):
    bench = make_bench("pluto", old_firmware=True)
    adc, sent = bench.simulator.rx.chip.cores[ADC], noise_like(20_000)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio:
        read_samples(radio, 1)
        adc.status |= adc.loss_flag
        assert any(chunk.gap == 0 for chunk in read_samples(radio, 40_000))
        radio.tune("rx", replace(bench.rx, bandwidth_hz=2e6))
        with listening(radio) as chunks:
            radio.write(noise_like(20_000, seed=1))
            radio.silence()
            radio.resume()
            radio.write(sent)
            radio.drain()
    assert abs(locate(sent, joined(chunks))[1]) == pytest.approx(1, abs=0.02)
    assert bench.is_silent


def test_a_rate_that_is_only_a_minimum_rises_to_the_lowest_there_is(make_bench):
    with open_radio(rx=replace(make_bench("pluto").rx, sample_rate_hz=1e5, rate_is_minimum=True)) as radio:
        assert radio.tunings["rx"].actual["sample_rate_hz"] == pytest.approx(521e3, abs=1)


@pytest.mark.parametrize("rate_hz", [521e3, 2e6, 4e6])
def test_rates_on_both_sides_of_the_fir_threshold(make_bench, rate_hz):
    settings = make_bench("pluto").rx
    open_radio(rx=settings).close()
    with open_radio(rx=replace(settings, sample_rate_hz=rate_hz)) as radio:
        assert radio.tunings["rx"].actual["sample_rate_hz"] == pytest.approx(rate_hz, abs=1)
        assert radio.tunings["rx"].warnings == ()


def test_the_rx_gain_is_held_to_the_range_of_the_new_band(make_bench):
    settings = replace(make_bench("pluto").rx, gain_db=73.0)
    with open_radio(rx=replace(settings, frequency_hz=915e6)) as radio:
        with pytest.raises(RadioSetupError, match="-3 dB to 71 dB"):
            radio.tune("rx", settings)
        assert (radio.get("rx", "frequency_hz"), radio.get("rx", "gain_db")) == (915e6, 73)


def test_an_overflow_is_reported_exactly_where_the_stream_breaks(make_bench):
    """The flag rises while older buffers are still queued. Here the ADC counts, so any unannounced break would show."""
    bench = make_bench("pluto", patient=False)
    chip = bench.simulator.rx.chip
    capture, position = chip.capture, [0]

    def capture_a_count(samples):
        counts = position[0] + np.arange(len(samples))
        position[0] += len(samples)
        capture(((counts % 1999 + 1j * (counts // 1999 % 1999)) / 2048).astype(np.complex64))

    chip.capture = capture_a_count
    with open_radio(rx=bench.rx) as radio:
        chunks = read_samples(radio, 1)
        late = position[0] + 600_000
        wait_until(lambda: position[0] > late)
        chunks += read_samples(radio, 600_000)
    codes = joined(chunks) * 2048
    breaks = np.flatnonzero(np.diff(codes.real + 1999 * codes.imag) % 1999**2 != 1) + 1
    starts = np.cumsum([0] + [len(chunk.samples) for chunk in chunks])
    assert len(breaks) >= 1
    assert list(breaks) == [start for start, chunk in zip(starts, chunks, strict=False) if chunk.gap is not None]


def test_a_killed_transmitter_radiates_until_a_fresh_process_silences_it(make_bench):
    bench = make_bench("pluto")
    program = (
        "import numpy; from drivers import *\n"
        f"radio = open_radio(tx={bench.tx!r}, transmit=True)\n"
        "while True: radio.write(numpy.full(10000, 0.25))"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        try:
            wait_until(lambda: bench.samples_sent)
        finally:
            process.kill()
    assert not bench.is_silent
    silence_device(bench.tx.device)
    wait_until(lambda: bench.is_silent)


def test_a_stream_that_another_program_holds_is_named_as_such(make_bench):
    settings = make_bench("pluto").rx
    with open_radio(rx=settings) as first, open_radio(rx=settings) as second:
        first.read()
        with pytest.raises(RadioError, match="streaming for another program"):
            second.read()


def test_a_loopback_left_on_is_reported(make_bench):
    bench = make_bench("pluto")
    bench.simulator.rx.chip.attributes[DEBUG]["loopback"] = "1"
    with open_radio(rx=bench.rx) as radio:
        assert "is in loopback" in radio.tunings["rx"].warnings[0]


def test_a_name_that_does_not_resolve_never_reaches_libiio(monkeypatch):
    require("pyadi-iio", "libiio0")

    def unknown(*_):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    monkeypatch.setattr("iio.Context", lambda uri: pytest.fail("libiio would have searched the network"))
    with pytest.raises(RadioError, match="does not resolve"):
        open_radio(rx=RadioSettings("pluto:ip:localhost", 1e6, 2.4e9))


def test_libiio_1_is_refused_with_the_remedy(monkeypatch):
    require("pyadi-iio", "libiio0")
    monkeypatch.setattr("iio.version", (1, 0, "git"))
    with pytest.raises(RadioSetupError, match=r"truncates.*apt install libiio0"):
        library.load()


def test_the_wrong_binding_is_refused_with_the_pins(monkeypatch):
    monkeypatch.setattr(library.metadata, "version", lambda name: "1.0")
    with pytest.raises(RadioSetupError, match=r"pip install pyadi-iio==0\.0\.21 pylibiio==0\.25"):
        library.load()
