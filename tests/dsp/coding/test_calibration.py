"""Soft outputs are calibrated: of the bits with the LLR L, the share 1 / (1 + e^|L|) are wrong."""

import numpy as np
import pytest
from scipy.special import expit

from dsp import DetectorSettings, Prior, Waveform, detect_symbols
from dsp.channel.blocks import taps, through_taps
from dsp.channel.model import ChannelModel
from dsp.coding import ldpc
from dsp.coding.frame_code import frame_code
from dsp.coding.frame_decoder import FrameDecoder
from dsp.coding.settings import Coding
from dsp.coding.sizes import Code

EVA = ChannelModel("eva", sample_rate_hz=15.36e6, max_doppler_hz=2315)
BLOCKS = 256
EDGES = 1, 2, 3, 4
"""Bits are grouped by |L|, so that faults at different sizes cannot cancel. The last group is open."""
SCALE_ERROR = 0.1
"""How much too large or small LLRs may be. Sum-product is exact only on a graph with no cycles."""
DEVIATIONS = 4


def is_calibrated(llrs, bits):
    """Whether each group has as many errors as its LLRs foretell, at some scale within `SCALE_ERROR` of 1."""
    groups, sizes = np.digitize(abs(llrs), EDGES).ravel(), abs(llrs).ravel()
    errors = np.bincount(groups, ((llrs < 0) != bits).ravel())
    fewest, most = (np.bincount(groups, expit(-scale * sizes)) for scale in (1 + SCALE_ERROR, 1 - SCALE_ERROR))
    return ((fewest - DEVIATIONS * fewest**0.5 < errors) & (errors < most + DEVIATIONS * most**0.5)).all()


def assert_calibrated(llrs, bits):
    assert is_calibrated(llrs, bits)
    assert not is_calibrated(1.3 * llrs, bits) and not is_calibrated(llrs / 1.3, bits)  # there are bits enough to tell


def two_passes(kind, modulation, detector, ebn0_db):
    """The codewords' bits, and the detector's LLRs before and after the feedback of a decoder that is cut short."""
    waveform, rng = Waveform(kind, modulation=modulation), np.random.default_rng(0)
    code = frame_code(Coding("ldpc", iterations=2), waveform.constellation, BLOCKS * waveform.block_length)
    messages = rng.integers(2, size=(code.sizes.codewords, code.sizes.message_bits), dtype=np.uint8)
    sent = waveform.constellation.map(code.encode(messages)).reshape(BLOCKS, -1)
    paths, noise = EVA.draw(rng, BLOCKS), waveform.noise_variance(ebn0_db) / code.sizes.information_rate
    received = through_taps(waveform.add_prefix(waveform.modulate(sent)), taps(paths, waveform.block_length))
    received += np.sqrt(noise / 2) * (rng.standard_normal((*sent.shape, 2)) @ [1, 1j])
    decoder, settings = FrameDecoder(code), DetectorSettings(detector)
    first = detect_symbols(waveform, received, paths, noise, settings)
    before = decoder.llrs(first.symbols.ravel(), first.variances.ravel())
    decoder.step(first.symbols.ravel(), first.variances.ravel())
    feedback = decoder.extrinsic()
    assert 0.05 < feedback.variance.mean() < 0.9
    assert np.mean(abs(feedback.mean - sent.ravel()) ** 2) == pytest.approx(feedback.variance.mean(), rel=0.1)
    prior = Prior(feedback.mean.reshape(sent.shape), feedback.variance.reshape(sent.shape))
    second = detect_symbols(waveform, received, paths, noise, settings, prior)
    return code.codewords(messages), (before, decoder.llrs(second.symbols.ravel(), second.variances.ravel()))


@pytest.mark.parametrize("detector", ["ep", "mmse", "mp"])
@pytest.mark.parametrize(
    ("kind", "modulation", "ebn0_db"),
    [("gocdm", "qpsk", 4.5), ("ofdm", "qpsk", 4.5), ("otfs", "8psk", 6.5), ("afdm", "16qam", 8)],
)
def test_a_detectors_llrs_before_and_after_feedback(kind, modulation, ebn0_db, detector):
    if detector == "mp" and modulation != "qpsk":
        ebn0_db += 2  # or the decoder would have next to nothing to feed back
    bits, passes = two_passes(kind, modulation, detector, ebn0_db)
    for llrs in passes:
        assert_calibrated(llrs, bits)


@pytest.mark.parametrize(("rate", "ebn0_db"), [(1 / 3, -0.2), (1 / 2, 0.4), (4 / 5, 2.1)])
def test_the_decoders_llrs(rate, ebn0_db):
    code, rng = Code(3600, round(3600 / rate)), np.random.default_rng(0)
    bits = ldpc.encode(rng.integers(2, size=(60, code.dimension), dtype=np.uint8), code)
    variance = 1 / rate / 2 / 10 ** (ebn0_db / 10)
    llrs = 2 / variance * rng.normal(1 - 2.0 * bits, variance**0.5)
    posterior = ldpc.decode(llrs, code)[1]
    assert np.mean((posterior < 0) != bits) < 0.9 * np.mean((llrs < 0) != bits)
    assert_calibrated(posterior, bits)
