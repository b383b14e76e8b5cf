import numpy as np
import pytest

from dsp.condition.passband import Downconverter, Upconverter

TIME_S = np.arange(9000) / 44_100


@pytest.mark.parametrize("chunk", [1000, 77])
def test_a_tone_goes_up_and_comes_down_whatever_the_chunks(chunk):
    tone, up, down = (
        0.5 * np.exp(-2j * np.pi * 6500 * TIME_S + 1j),
        Upconverter(44_100, 7e3),
        Downconverter(44_100, 7e3),
    )
    sound = np.concatenate([up.push(tone[at : at + chunk]) for at in range(0, len(tone), chunk)])
    np.testing.assert_allclose(sound, 0.5 * np.cos(2 * np.pi * 500 * TIME_S + 1), atol=1e-6)
    pieces = [down.push(sound[at : at + chunk] + 0.3) for at in range(0, len(sound), chunk)]
    heard = np.concatenate([*pieces, down.push(sound[:0], last=True)])
    assert len(heard) == len(tone)
    np.testing.assert_allclose(heard[500:-500], tone[500:-500], atol=2e-3)  # no mirror image, and no DC offset


def test_a_damaged_sample_does_not_spoil_the_stream():
    assert np.isfinite(Downconverter(48e3, 7e3).push(np.array([1, np.nan, np.inf, 0], np.float32), last=True)).all()
