"""What every real radio must do, through the real client libraries and the simulated devices."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from drivers import RadioError, RadioSetupError, open_radio, silence_device
from tests.drivers.support import cable_gain, joined, listening, locate, noise_like, read_samples, wait_until

pytestmark = pytest.mark.parametrize("kind", ["pluto", "soapy"])


def power_db(samples):
    return 10 * np.log10(np.var(samples))


def test_every_sample_crosses_the_cable_from_the_first_to_the_last(make_bench, kind):
    """The devices lose their first TX buffers, hold a part-filled one back, and would show small writes as gaps."""
    bench = make_bench(kind)
    sent = noise_like(123_457)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio, listening(radio) as chunks:
        for piece in np.array_split(sent, 500):
            radio.write(piece)
        radio.drain()
    heard, gain = locate(sent, joined(chunks))
    assert abs(gain) == pytest.approx(1, abs=0.01)
    for stretch in (slice(None, 500), slice(None), slice(-500, None)):
        assert power_db((heard - gain * sent)[stretch]) == pytest.approx(-32, abs=1)
    assert all(chunk.gap is None and chunk.samples.dtype == np.complex64 for chunk in chunks)
    assert vars(radio.counters) == {"overflows": 0, "underflows": 0, "tx_clipped": 0, "rx_clipped": 0}


def test_a_sample_beyond_full_scale_is_clipped_and_counted_not_wrapped(make_bench, kind):
    bench = make_bench(kind)
    sent = noise_like(20_000)
    loud = sent.copy()
    loud[1000:1100], loud[2000] = 1.3, np.nan
    with open_radio(bench.tx, replace(bench.rx, gain_db=bench.rx.gain_db - 6), transmit=True) as radio:  # noqa: SIM117
        with listening(radio) as chunks:
            radio.write(loud)
            radio.drain()
    heard, gain = locate(sent, joined(chunks))
    assert np.mean(heard[1000:1100] / gain) == pytest.approx(1, abs=0.08)
    assert radio.counters.tx_clipped == 101


def test_adc_clipping_is_counted(make_bench, kind):
    bench = make_bench(kind)
    with open_radio(bench.tx, replace(bench.rx, gain_db=bench.rx.gain_db + 20), transmit=True) as radio:  # noqa: SIM117
        with listening(radio):
            radio.write(noise_like(20_000))
            radio.drain()
    assert 19_000 < radio.counters.rx_clipped <= 20_000


def test_a_slow_reader_overflows_and_is_told_where_and_about_how_much(make_bench, kind):
    with open_radio(rx=make_bench(kind, patient=False).rx) as radio:
        started_s = time.monotonic()
        chunks = read_samples(radio, 1)
        time.sleep(1.5)
        while chunks[-1].gap is None:
            chunks += read_samples(radio, 1)
        elapsed_s = time.monotonic() - started_s
    assert radio.counters.overflows >= 1
    assert 1.0e6 < chunks[-1].dropped < elapsed_s * 1e6


def test_a_late_writer_underflows(make_bench, kind):
    bench = make_bench(kind, patient=False)
    with open_radio(tx=bench.tx, transmit=True) as radio:
        radio.write(noise_like(100_000))
        time.sleep(1.0)
        radio.write(noise_like(100_000))
    assert radio.counters.underflows >= 1


def test_a_write_that_is_blocked_holds_up_neither_reading_nor_silence(make_bench, kind):
    """One thread for both directions would underflow, so neither may wait for the other."""
    bench = make_bench(kind)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio, ThreadPoolExecutor(1) as pool:
        writing = pool.submit(radio.write, np.full(10_000_000, 0.25, np.complex64))
        wait_until(lambda: abs(joined(read_samples(radio, 50_000)).mean()) > 0.2)
        assert not writing.done()
        radio.silence()
        writing.result()
        assert bench.is_silent
    assert bench.samples_sent < 10_000_000


def test_silence_holds_through_writes_and_retunes_until_resume(make_bench, kind):
    bench = make_bench(kind)
    with open_radio(tx=bench.tx, transmit=True) as radio:
        radio.write(noise_like(50_000))
        radio.silence()
        sent_before = bench.samples_sent
        radio.write(noise_like(50_000))
        radio.tune("tx", replace(bench.tx, gain_db=-33.0, frequency_hz=915e6))
        assert bench.is_silent
        assert bench.samples_sent == sent_before
        radio.resume()
        assert radio.get("tx", "gain_db") == -33
        radio.write(noise_like(50_000))
        radio.drain()
        assert bench.samples_sent == sent_before + 50_000
    assert bench.is_silent


def test_a_transmitter_that_was_silenced_works_when_opened_again(make_bench, kind):
    bench = make_bench(kind)
    silence_device(bench.tx.device)
    assert bench.is_silent
    assert cable_gain(bench) == pytest.approx(1, abs=0.02)


def test_samples_from_before_a_retune_are_not_delivered_after_it(make_bench, kind):
    bench = make_bench(kind)
    with open_radio(rx=bench.rx) as radio:
        before_db = power_db(joined(read_samples(radio, 20_000)))
        time.sleep(0.08)  # lets the device's queue fill with samples at the old gain
        assert radio.tune("rx", replace(bench.rx, gain_db=bench.rx.gain_db + 10)).warnings == ()
        chunks = read_samples(radio, 1)
    assert chunks[0].gap == 0
    assert power_db(joined(chunks)) - before_db == pytest.approx(10, abs=1)


@pytest.mark.parametrize(
    ("side", "change", "message"),
    [
        ("tx", {"frequency_hz": 5.8e9}, r"cannot do TX frequency_hz = 5.8 GHz: it takes \d+ MHz to 3.8 GHz"),
        ("tx", {"frequency_hz": 915e6, "gain_db": 3.0}, r"cannot do TX gain_db = 3 dB: it takes -[\d.]+ dB to 0 dB"),
        ("rx", {"frequency_hz": 915e6, "gain_db": 90.0}, r"cannot do RX gain_db = 90 dB: it takes -\d+ dB to \d+ dB"),
        ("rx", {"sample_rate_hz": 1e5}, r"cannot do RX sample_rate_hz = 100 kS/s: it takes \d+ kS/s to"),
        ("rx", {"antenna": "rear"}, "cannot do RX antenna = rear: it takes (A_BALANCED|PORT1), "),
    ],
)
def test_a_value_out_of_range_is_refused_with_the_range_and_changes_nothing(make_bench, kind, side, change, message):
    bench = make_bench(kind)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio:
        with pytest.raises(RadioSetupError, match=message):
            radio.tune(side, replace(getattr(bench, side), **change))
        assert {key: radio.get(side, key) for key in change} == {key: radio.tunings[side].actual[key] for key in change}
        assert radio.get(side, "frequency_hz") == 2.4e9


def test_a_refusal_while_opening_leaves_the_transmitter_silent(make_bench, kind):
    bench = make_bench(kind)
    with pytest.raises(RadioSetupError, match="gain_db"):
        open_radio(tx=replace(bench.tx, gain_db=10.0), transmit=True)
    assert bench.is_silent


def test_a_coerced_value_is_read_back_and_reported(make_bench, kind):
    with open_radio(tx=replace(make_bench(kind).tx, gain_db=-30.1, frequency_hz=915e6), transmit=True) as radio:
        tuning = radio.tunings["tx"]
    assert (tuning.actual["gain_db"], tuning.actual["frequency_hz"], tuning.actual["bandwidth_hz"]) == (-30, 915e6, 1e6)
    (warning,) = tuning.warnings
    assert "set TX gain_db to -30 dB, not -30.1 dB: it takes" in warning


def test_agc_is_on_without_a_gain_and_says_when_it_overrides_one(make_bench, kind):
    settings = make_bench(kind).rx
    with open_radio(rx=replace(settings, gain_db=None)) as radio:
        assert radio.tunings["rx"].actual["agc"] is True
        assert "ignores RX gain_db while AGC is on" in radio.tune("rx", replace(settings, agc=True)).warnings[0]
        actual = radio.tune("rx", settings).actual
    assert (actual["agc"], actual["gain_db"]) == (False, settings.gain_db)


def test_an_unplugged_radio_is_an_error_in_each_direction_and_still_closes(make_bench, kind):
    bench = make_bench(kind)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio:
        radio.write(noise_like(20_000))
        read_samples(radio, 1)
        bench.unplug()
        for action in (
            lambda: read_samples(radio, 10**6),
            lambda: radio.write(noise_like(10**6)),
            lambda: radio.tune("rx", replace(bench.rx, frequency_hz=915e6)),
        ):
            with pytest.raises(RadioError, match="check its cable") as caught:
                action()
            assert not isinstance(caught.value, RadioSetupError)
    with pytest.raises(RadioError, match=r"cannot (reach|open)"):
        silence_device(bench.tx.device)


def test_a_stalled_radio_is_an_error_not_a_hang(make_bench, kind):
    bench = make_bench(kind, will_stall=True)
    with open_radio(rx=bench.rx) as radio:
        read_samples(radio, 1)
        bench.stall()
        with pytest.raises(RadioError, match="check its cable"):
            read_samples(radio, 10**6)
