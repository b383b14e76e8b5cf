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
EDGES = 0.5, 1, 2, 3, 4
"""Bits are grouped by |L|, so that faults at different sizes cannot cancel. The last group is open."""
TOLERANCE = 0.2
"""Of a group's errors. LLRs that are all 10% too large put the last group out by over 50%."""


def excess_errors(llrs, bits):
    """For each group: the errors that there are, over those that the LLRs foretell, less 1."""
    groups = np.digitize(abs(llrs), EDGES).ravel()
    foretold = np.bincount(groups, expit(-abs(llrs)).ravel())
    assert foretold.min() > 200  # so that chance moves a count by 7% at most
    return np.bincount(groups, ((llrs < 0) != bits).ravel()) / foretold - 1


def two_passes(kind, modulation, detector, ebn0_db):
    """The codewords' bits, and the detector's LLRs before and after feedback, just short of decoding."""
    waveform, rng = Waveform(kind, modulation=modulation), np.random.default_rng(0)
    code = frame_code(Coding("ldpc"), waveform.constellation, BLOCKS * waveform.block_length)
    messages = rng.integers(2, size=(code.sizes.codewords, code.sizes.message_bits), dtype=np.uint8)
    sent = waveform.constellation.map(code.encode(messages)).reshape(BLOCKS, -1)
    paths, noise = EVA.draw(rng, BLOCKS), waveform.noise_variance(ebn0_db) / code.sizes.information_rate
    received = through_taps(waveform.add_prefix(waveform.modulate(sent)), taps(paths, waveform.block_length))
    received += np.sqrt(noise / 2) * (rng.standard_normal((*sent.shape, 2)) @ [1, 1j])
    decoder, prior, llrs = FrameDecoder(code), None, []
    for _ in range(2):
        found = detect_symbols(waveform, received, paths, noise, DetectorSettings(detector), prior)
        llrs.append(decoder.llrs(found.symbols.ravel(), found.variances.ravel()))
        assert not decoder.step(found.symbols.ravel(), found.variances.ravel()).crc_ok.any()
        feedback = decoder.extrinsic()
        prior = Prior(feedback.mean.reshape(sent.shape), feedback.variance.reshape(sent.shape))
    for moments in feedback, decoder.posterior():
        assert np.mean(abs(moments.mean - sent.ravel()) ** 2) == pytest.approx(moments.variance.mean(), rel=0.1)
    assert feedback.variance.mean() < 0.9
    return code.codewords(messages), llrs


@pytest.mark.parametrize("detector", ["ep", "mmse", "mp"])
@pytest.mark.parametrize(
    ("kind", "modulation", "ebn0_db"),
    [("gocdm", "qpsk", 2.5), ("ofdm", "qpsk", 2.5), ("otfs", "8psk", 3.5), ("afdm", "16qam", 5)],
)
def test_a_detectors_llrs_before_and_after_feedback(kind, modulation, ebn0_db, detector):
    bits, passes = two_passes(kind, modulation, detector, ebn0_db)
    for llrs in passes:
        print(excess_errors(llrs, bits).round(2))
        assert abs(excess_errors(llrs, bits)).max() < TOLERANCE


@pytest.mark.parametrize(("rate", "ebn0_db"), [(1 / 3, -0.2), (1 / 2, 0.4), (4 / 5, 2.1)])
def test_the_decoders_llrs(rate, ebn0_db):
    code, rng = Code(3600, round(3600 / rate)), np.random.default_rng(0)
    bits = ldpc.encode(rng.integers(2, size=(60, code.dimension), dtype=np.uint8), code)
    variance = 1 / rate / 2 / 10 ** (ebn0_db / 10)
    llrs = 2 / variance * rng.normal(1 - 2.0 * bits, variance**0.5)
    posterior = ldpc.decode(llrs, code)[1]
    assert np.mean((posterior < 0) != bits) < 0.9 * np.mean((llrs < 0) != bits)
    print(excess_errors(posterior, bits).round(2))
    assert abs(excess_errors(posterior, bits)).max() < TOLERANCE
    assert abs(excess_errors(1.1 * llrs, bits)).max() > TOLERANCE  # the check can fail
