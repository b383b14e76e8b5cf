import numpy as np
import pytest

import dsp
from dsp.coding.frame_code import frame_code
from dsp.coding.frame_decoder import FrameDecoder
from dsp.coding.settings import Coding
from dsp.constellations import constellation
from dsp.registry import CODES

QPSK = constellation("qpsk")


@pytest.fixture(autouse=True)
def forget_the_code():
    yield
    if "mine" in CODES:
        CODES.remove("mine")


def repeat(bits, code, *, copies=3):
    return np.tile(bits, copies)


def combine(llrs, code):
    return llrs.reshape(len(llrs), -1, code.dimension).sum(axis=1)


def hard(llrs, code, *, threshold=0.0):
    return combine(llrs, code) < threshold


def soft(llrs, code):
    return hard(llrs, code), np.tile(combine(llrs, code), code.length // code.dimension)


@pytest.mark.parametrize("decode", [hard, soft])
def test_a_users_code_gets_a_crc_and_gives_the_feedback_that_it_has(decode):
    dsp.register_code("mine", repeat, decode)
    code, rng = frame_code(Coding("mine", 0.25, options={"copies": 4}), QPSK, 1001), np.random.default_rng(0)
    messages = rng.integers(2, size=(1, code.sizes.message_bits), dtype=np.uint8)
    symbols, noise = QPSK.map(code.encode(messages)), rng.standard_normal((1001, 2)) @ [1, 1j]

    decoded = FrameDecoder(code).step(symbols + 0.3 * noise, np.full(1001, 0.18))
    assert decoded.crc_ok.all() and np.array_equal(decoded.messages, messages)

    decoder = FrameDecoder(code)
    assert not decoder.step(symbols + noise, np.full(1001, 2.0)).crc_ok.any()
    assert decoder.is_done == (decode is hard)
    feedback = decoder.extrinsic()
    assert (feedback.variance.mean() < 0.5) == (decode is soft)
    assert np.mean(abs(feedback.mean - symbols) ** 2) == pytest.approx(feedback.variance.mean(), rel=0.15)


def test_only_the_encoders_options_are_in_the_signature():
    dsp.register_code("mine", repeat, hard)
    assert Coding("mine", options={"threshold": 1, "copies": 3}).signature == Coding("mine").signature
    assert Coding("mine", options={"copies": 2}).signature != Coding("mine").signature


@pytest.mark.parametrize(
    ("encode", "decode", "cause"),
    [
        (lambda bits, code: np.tile(bits, 2), hard, "set coding.rate to its rate, 0.5"),
        (
            lambda bits, code: repeat(bits, code).ravel(),
            hard,
            r"encode of code 'mine' returned bits of shape \(1200,\)",
        ),
        (lambda bits, code: 1 - 2.0 * repeat(bits, code), hard, "not 0 or 1, such as -1"),
        (lambda bits, code: None, hard, "of type NoneType"),
        (lambda bits, code: 1 // 0, hard, "raised ZeroDivisionError"),
        (repeat, lambda llrs, code: ~hard(llrs, code), "does not undo encode.*positive one means 0"),
        (repeat, lambda llrs, code: llrs < 0, r"decode of code 'mine' returned bits of shape \(2, 600\)"),
        (repeat, lambda llrs, code: (hard(llrs, code), -llrs), "contradict a noiseless word"),
        (repeat, lambda llrs, code: (hard(llrs, code), llrs * np.nan), "NaN in its llrs"),
        (repeat, lambda llrs, code: (hard(llrs, code), combine(llrs, code)), r"llrs of shape \(2, 200\)"),
    ],
)
def test_mistakes_are_named_before_any_frame(encode, decode, cause):
    dsp.register_code("mine", encode, decode)
    with pytest.raises(dsp.PluginError, match=cause):
        frame_code(Coding("mine", 0.333), QPSK, 300)
