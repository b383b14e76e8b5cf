import numpy as np
import pytest

from dsp.condition.clipping import ClipMeter
from dsp.condition.diagnosis import diagnose
from dsp.constellations import constellation
from dsp.frame.layout import FrameFormat
from dsp.waveforms import Waveform
from tests.dsp.condition.air import FORMAT, SYMBOL_RATE_HZ, capture, frames, noise, tone

SENT = frames(range(6))


def cause_of(samples, rate_hz=2e6):
    return diagnose(samples.astype(np.complex64), rate_hz, SYMBOL_RATE_HZ, FORMAT)


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("silence", lambda: np.zeros(40_000)),
        ("silence", lambda: np.full(40_000, -1 - 1j)),
        ("noise", lambda: noise(40_000, -40) + 0.1),
        ("tone", lambda: noise(40_000, -40) + tone(40_000, 3e5, 2e6)),
        ("not samples", lambda: (capture(SENT).view(np.float32) * 3000).astype(np.int16).view(np.complex64)),
        ("other pilot", lambda: capture(frames(range(3), FrameFormat(Waveform(cp=128), 4, 2)))),
        ("frames", lambda: capture(SENT)),
    ],
)
def test_what_the_samples_hold_is_named(kind, make):
    assert cause_of(make()).kind == kind


@pytest.mark.parametrize(
    ("true_hz", "stated_hz"), [(2.4e6, 2e6), (2.048e6, 2e6), (1.5e6, 2e6), (2e6, 8e6), (10e6, 2e6)]
)
def test_the_true_sample_rate_is_measured(true_hz, stated_hz):
    cause = cause_of(capture(SENT, true_hz, 50e3, snr_db=15), stated_hz)
    assert (cause.kind, cause.rate_hz) == ("other rate", pytest.approx(true_hz, rel=1e-4))


def test_a_strong_tone_does_not_hide_the_true_rate():
    heard = capture(SENT, 2.4e6)
    assert cause_of(heard + 30 * tone(len(heard), 1e6, 2.4e6)).rate_hz == pytest.approx(2.4e6, rel=1e-4)


def test_another_signal_is_measured():
    narrow = np.convolve(noise(60_000, 0), np.sinc(np.arange(-200, 201) / 10) * np.hanning(401), "same")
    cause = cause_of(narrow * tone(60_000, -5e5, 2e6) + noise(60_000, -10)[::-1])
    assert cause.kind == "other signal"
    assert (cause.carrier.offset_hz, cause.width_hz) == pytest.approx((-5e5, 2e5), abs=15e3)


def clipped(samples):
    meter = ClipMeter()
    for piece in np.array_split(samples.astype(np.complex64), 7):
        meter.push(piece)
    return meter.clipped


@pytest.mark.parametrize(("rail", "level"), [(127 / 128, 0.5), (127 / 128, 30), (2047 / 32768, 0.04), (1000, 2000)])
def test_clipping_is_counted_at_any_rail(rail, level):
    parts = np.r_[noise(20_000, -40), noise(50_000, 0)].view(float) * level
    beyond = (np.abs(parts) >= rail).reshape(-1, 2).any(axis=1).sum()
    assert clipped(parts.clip(-rail, rail).view(complex)) == pytest.approx(beyond, abs=8)


@pytest.mark.parametrize(
    "samples",
    [
        noise(200_000, 0),
        np.rint(noise(200_000, -6).view(float)).view(complex) / 128,
        np.tile(constellation("64qam").points, 1000),
        np.r_[np.zeros(100_000), np.nan, noise(100_000, 0)],
    ],
    ids=["noise", "a few codes", "a constellation", "silence first"],
)
def test_what_is_not_clipped_stays_far_under_the_share_that_is_warned_of(samples):
    assert clipped(samples) < 2e-4 * len(samples)
