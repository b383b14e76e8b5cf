import hashlib

import numpy as np
import pytest

from dsp.coding.crc import append_crc, crc_holds
from dsp.coding.frame_code import frame_code
from dsp.coding.frame_decoder import FrameDecoder
from dsp.coding.settings import Coding
from dsp.coding.sizes import plan
from dsp.constellations import MODULATIONS, constellation

LDPC, QPSK = Coding("ldpc"), constellation("qpsk")


def sent(code, rng):
    messages = rng.integers(2, size=(code.sizes.codewords, code.sizes.message_bits), dtype=np.uint8)
    return messages, code.constellation.map(code.encode(messages))


def noisy(symbols, variance, rng):
    variances = np.broadcast_to(variance, symbols.shape)
    return symbols + np.sqrt(variances / 2) * (rng.standard_normal((len(symbols), 2)) @ [1, 1j]), variances


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"kind": "turbo"}, "'turbo' is unknown"),
        ({"kind": "ldpc", "rate": 0.95}, "rates from 0.2 to 0.9"),
        ({"rate": float("nan")}, "rate must be"),
        ({"kind": "ldpc", "passes": 0}, "passes must be"),
        ({"kind": "ldpc", "length": 100.5}, "length must be"),
        ({"kind": "ldpc", "options": {"depth": 3}}, "no option 'depth'"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Coding(**settings)


def test_the_signature_holds_only_what_changes_the_signal():
    assert Coding("ldpc", iterations=5, passes=1).signature == LDPC.signature
    assert len({coding.signature for coding in (Coding(), LDPC, Coding("ldpc", 0.6), Coding("ldpc", length=999))}) == 4


@pytest.mark.parametrize("rate", [0.2, 0.25, 0.2504, 0.2512, 0.3, 0.333, 0.5, 0.6137, 2 / 3, 0.9])
@pytest.mark.parametrize("bits", [4096, 14336, 15361, 16897, 49152, 100_003])
def test_an_unset_length_fills_the_frame(rate, bits):
    code = frame_code(Coding("ldpc", rate), constellation("bpsk"), bits)
    assert 0.997 * bits <= code.sizes.codewords * code.sizes.length <= bits
    assert code.sizes.dimension / code.sizes.length == pytest.approx(rate, abs=5e-4)
    assert len(np.unique(code.places)) == code.places.size
    sent(code, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("coding", "bits", "cause"),
    [
        (Coding("ldpc", length=12288), 8192, "8192 bits, too few for a codeword of 12288"),
        (Coding("ldpc", length=60), 8192, "at least 64 bits"),
        (Coding("ldpc", 0.2, 20000), 40000, "at most 19200 bits"),
        (Coding("ldpc", 0.2), 128, "at least 160 bits"),
        (Coding(), 16, "at least 32 bits"),
    ],
)
def test_a_codeword_that_cannot_fit_is_refused(coding, bits, cause):
    with pytest.raises(ValueError, match=cause):
        plan(coding, bits)


def test_the_crc_is_that_of_a_shift_register():
    message = np.random.default_rng(1).integers(2, size=(1, 77), dtype=np.uint8)
    register = 0xFFFFFF
    for bit in message[0].tolist():
        register = (register << 1 & 0xFFFFFF) ^ 0x864CFB * (register >> 23 ^ bit)
    word = append_crc(message)
    assert "".join(map(str, word[0, 77:])) == f"{register:024b}"
    assert crc_holds(word).all()
    assert not crc_holds(word ^ np.eye(101, dtype=np.uint8)).any()


@pytest.mark.parametrize(
    ("coding", "modulation", "digest"), [(LDPC, "16qam", "33c343631d77a31a"), (Coding(), "qpsk", "80ba703d1128f420")]
)
def test_what_goes_on_the_air_does_not_change(coding, modulation, digest):
    code = frame_code(coding, constellation(modulation), 1001)
    labels = code.encode(np.zeros((code.sizes.codewords, code.sizes.message_bits), np.uint8))
    assert hashlib.sha256(labels).hexdigest()[:16] == digest
    assert abs(code.constellation.map(labels).mean()) < 0.1  # zeros are scrambled


@pytest.mark.parametrize(("modulation", "variance"), list(zip(MODULATIONS, (1.0, 0.5, 0.22, 0.14, 0.05), strict=True)))
def test_messages_survive_noise_and_their_symbols_are_then_certain(modulation, variance):
    code, rng = frame_code(Coding("ldpc", length=1500), constellation(modulation), 3333), np.random.default_rng(2)
    messages, symbols = sent(code, rng)
    received, variances = noisy(symbols, variance, rng)
    assert (code.constellation.nearest(received) != code.encode(messages)).mean() > 0.05
    decoder = FrameDecoder(code)
    decoded = decoder.step(received, variances)
    assert decoded.crc_ok.all() and decoder.is_done and decoded.passes == 1
    assert np.array_equal(decoded.messages, messages)
    feedback = decoder.extrinsic()
    assert feedback.known.all()
    np.testing.assert_allclose(feedback.mean, symbols, atol=1e-6)


def test_a_code_bridges_a_burst_and_uncoded_words_confine_it():
    rng, variance = np.random.default_rng(3), np.where(np.arange(4096) < 1024, 100, 0.02)
    for coding, right in (Coding("ldpc", length=2048), [True] * 4), (Coding(), [False] * 4 + [True] * 12):
        code = frame_code(coding, QPSK, 4096)
        assert FrameDecoder(code).step(*noisy(sent(code, rng)[1], variance, rng)).crc_ok.tolist() == right


def test_a_right_codeword_is_kept_while_others_are_tried_again():
    code, rng = frame_code(Coding("ldpc", length=512, passes=2), QPSK, 8192), np.random.default_rng(4)
    messages, symbols = sent(code, rng)
    decoder = FrameDecoder(code)
    first = decoder.step(*noisy(symbols, 0.75, rng))
    assert 0 < first.crc_ok.sum() < len(messages) and not decoder.is_done
    second = decoder.step(*noisy(symbols, 10.0, rng))
    assert decoder.is_done and second.passes == 2
    assert np.array_equal(second.crc_ok, first.crc_ok)
    assert np.array_equal(second.crc_ok, (second.messages == messages).all(axis=1))


@pytest.mark.parametrize("coding", [LDPC, Coding()])
@pytest.mark.parametrize(("value", "variance"), [(0, 1), (0, 0), (1, np.inf), (np.nan, np.nan), (1e30, 1e-30)])
def test_no_crc_holds_on_evidence_that_says_nothing(coding, value, variance):
    decoder = FrameDecoder(frame_code(coding, QPSK, 500))
    assert not decoder.step(np.full(500, value, np.complex64), np.full(500, variance, np.float32)).crc_ok.any()
    feedback = decoder.extrinsic()
    assert np.isfinite(feedback.mean).all() and np.isfinite(feedback.variance).all()
