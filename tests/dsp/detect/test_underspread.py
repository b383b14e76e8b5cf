"""EP's short cut to the filter's mean gain, against the channel's own singular values."""

import numpy as np
import pytest

from dsp import Channel, DetectorSettings, Paths, Prior, Waveform
from dsp.detect.detector import detect
from dsp.reference.channel import time_channel


@pytest.mark.parametrize("noise", [0.3, 0.02])
@pytest.mark.parametrize("length", [125, 256])
def test_spectra_give_the_mean_gain_as_well_as_one_probe_would(noise, length):
    rng, waveform, errors, chances = np.random.default_rng(0), Waveform("gocdm", 1, length, 16), [], []
    for _ in range(30):
        gain = rng.standard_normal((4, 2)) @ [1, 1j]
        paths = Paths(gain / np.linalg.norm(gain), np.array([0.0, 2, 5, 9]), rng.uniform(-0.3, 0.3, 4) / length)
        channel = Channel.of_paths(
            Paths(paths.gain[None], paths.delay[None], paths.doppler[None]), length, np.array([noise])
        )
        block, settings = np.zeros((1, length), np.complex64), DetectorSettings("ep", iterations=1)
        found = detect(block, channel, waveform, Prior.none(1, length), settings).variances.mean()
        power = np.linalg.svd(time_channel(paths, length), compute_uv=False) ** 2
        nmse = noise / (power + noise)
        errors.append(found / (1 + found) / nmse.mean() - 1)
        chances.append(nmse.std() / nmse.mean() / np.sqrt(length))  # the standard error of a trace from one probe
    assert np.mean(np.square(errors)) < np.mean(np.square(chances))
