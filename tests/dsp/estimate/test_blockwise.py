import numpy as np
import pytest

from dsp import DetectorSettings, Prior, Waveform
from dsp.detect.detector import detect
from dsp.detect.evidence import Evidence, decide
from dsp.estimate.blockwise import DETECTORS, Heard, detect_blocks
from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.soft import SoftFrame, regenerate_blocks
from dsp.kernels.functions import join_planes, planes, zeros
from dsp.waveforms import WAVEFORMS
from tests.dsp.estimate.signals import EPS, complex_noise

DELAYS, DOPPLERS, ORIGIN, NOISE = np.array([0, 3, 3, -2]), np.array([0, 0, 4e-3, -1.3e-3]), -2, 0.1


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("m", "n", "pilots"), [(3, 13, 0), (4, 16, 8)])
def test_it_gives_what_the_stages_do_in_turn(kind, detector, m, n, pilots):
    rng, waveform, settings = np.random.default_rng(0), Waveform(kind, m, n, 8), DetectorSettings(detector)
    length, count, chosen = m * n, 4, np.array([0, 2, 3])
    sent, prior = rng.choice(waveform.constellation.points, (count, length)), Prior.none(count, length)
    prior.mean[:, :pilots], prior.variance[:, :pilots] = sent[:, :pilots], 0
    samples, starts = np.pad(waveform.add_prefix(waveform.modulate(sent)).ravel(), 80), 88 + (length + 8) * np.arange(4)
    grid = Grid.covering(64, len(samples) - 64, 32)
    knots = 0.5 * complex_noise(rng, len(DELAYS), 1) + 0.05 * complex_noise(rng, len(DELAYS), grid.knots)
    channel, noise = FrameChannel(grid, DELAYS, DOPPLERS, planes(knots)), np.linspace(NOISE, 2 * NOISE, count)
    signal = channel.output(planes(samples)) + planes(NOISE**0.5 * complex_noise(rng, len(samples)))
    fast, staged = (SoftFrame.before_detection(zeros(2, len(samples)), signal, starts) for _ in range(2))

    evidence, labels = Evidence.empty(count, length), np.full((count, length), 99, np.uint8)
    detect_blocks(
        Heard(signal, fast, channel, ORIGIN, noise), waveform, prior, settings, chosen, True, (evidence, labels)
    )

    blocks = join_planes(signal, starts[chosen] + ORIGIN, length)
    taps = channel.blocks(starts[chosen] + ORIGIN, ORIGIN, length, noise[chosen])
    expected = detect(blocks, taps, waveform, prior[chosen], settings)
    regenerate_blocks(staged, chosen, ORIGIN, blocks, taps, waveform, prior[chosen], expected)
    for name in ("symbols", "variances", "iterations"):
        np.testing.assert_array_equal(getattr(evidence[chosen], name), getattr(expected, name))
    np.testing.assert_array_equal(labels[chosen], decide(expected, prior[chosen], waveform.constellation))
    assert (labels[1] == 99).all()
    # The stages round the evidence once more on its way, and 1 / (1 − α) magnifies that.
    atol = 16 * EPS * (1 + 1 / expected.variances.min()) / (1 - staged.divergence.max())
    for own, other in zip(fast, staged, strict=True):
        np.testing.assert_allclose(own, other, rtol=atol, atol=atol)
