"""EP's short cut to the filter's mean gain, against the channel's own singular values."""

import numpy as np
import pytest

from dsp import Channel, DetectorSettings, Paths, Prior, Waveform
from dsp.detect.detector import detect
from dsp.reference.channel import time_channel


@pytest.mark.parametrize("noise", [0.3, 0.02])
@pytest.mark.parametrize("length", [125, 256])
@pytest.mark.parametrize(("bins", "within"), [(0.3, 0.03), (3, 0.12)], ids=["from spectra", "from one probe"])
def test_the_first_iterations_variance_is_the_dense_filters(noise, length, bins, within):
    rng, waveform, errors = np.random.default_rng(0), Waveform("gocdm", 1, length, 16), []
    for _ in range(12):
        gain = rng.standard_normal((4, 2)) @ [1, 1j]
        paths = Paths(gain / np.linalg.norm(gain), np.array([0.0, 2, 5, 9]), rng.uniform(-bins, bins, 4) / length)
        channel = Channel.of_paths(
            Paths(paths.gain[None], paths.delay[None], paths.doppler[None]), length, np.array([noise])
        )
        block, settings = np.zeros((1, length), np.complex64), DetectorSettings("ep", iterations=1)
        found = detect(block, channel, waveform, Prior.none(1, length), settings).variances.mean()
        power = np.linalg.svd(time_channel(paths, length), compute_uv=False) ** 2
        errors.append(found / (1 / np.mean(power / (power + noise)) - 1) - 1)
    assert np.sqrt(np.mean(np.square(errors))) < within * (256 / length) ** 0.5
