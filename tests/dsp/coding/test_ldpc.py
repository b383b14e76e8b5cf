import hashlib

import numpy as np
import pytest

from dsp.coding import ldpc
from dsp.coding.ldpc.decoder import sum_product
from dsp.coding.ldpc.encoder import whole_words
from dsp.coding.ldpc.graph import SHORTEST, graph, table
from dsp.coding.sizes import Code
from dsp.reference import ldpc as reference

# Of Sionna 2.2.0's LDPC5GEncoder, as `python benchmarks/ldpc.py codewords` prints them.
SIONNA_DIGESTS = {
    (6144, 12288): "2ba10c6043627c5f",
    (8448, 9387): "2fd57da82c44231c",
    (2200, 2933): "aec94cee7ed47fe3",
    (3840, 19200): "6af919d4e79762b6",
    (600, 1500): "9ced52024423f060",
    (44, 100): "4a5091e35d10d65b",
}


def over_awgn(code, words, ebn0_db):
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(words, code.dimension), dtype=np.uint8)
    sent, variance = 1 - 2.0 * ldpc.encode(bits, code), 1 / code.rate / 2 / 10 ** (ebn0_db / 10)
    return bits, 2 / variance * rng.normal(sent, variance**0.5)


@pytest.mark.parametrize(("dimension", "length"), SIONNA_DIGESTS)
def test_codewords_are_sionnas(dimension, length):
    bits = np.frombuffer(hashlib.shake_128(b"message").digest(dimension), np.uint8)[None] & 1
    word = ldpc.encode(bits, Code(dimension, length))
    assert hashlib.sha256(word).hexdigest()[:16] == SIONNA_DIGESTS[dimension, length]


def test_the_tables_are_those_that_were_compared_with_their_sources():
    numbers = np.concatenate([table(1), table(2)]).astype("<u2")
    assert hashlib.sha256(numbers).hexdigest()[:16] == "1e3c054755f7878b"


@pytest.mark.parametrize("rate", [0.2, 0.27, 0.5, 0.7, 0.9])
def test_every_lifting_size_meets_its_checks_and_decodes(rate):
    rng = np.random.default_rng(1)
    for dimension in np.geomspace(44, 3840 if rate < 0.25 else 8448, 70).astype(int).tolist():
        code = graph(dimension, round(dimension / rate))
        bits = rng.integers(2, size=(2, dimension), dtype=np.uint8)
        words = whole_words(bits, code)
        assert not any((words[:, code.checked_bits(row)].sum(axis=1) % 2).any() for row in range(code.rows))
        decided, posterior, iterations = sum_product(8 - 16.0 * words[:, code.sent], code, 20)
        assert np.array_equal(decided, bits) and np.array_equal(posterior < 0, words[:, code.sent])
        assert iterations.max() < 20


def test_the_shortest_codewords_of_the_highest_rate_decode():
    for length in range(SHORTEST, 140):
        code = Code(round(0.9 * length), length)
        bits, llrs = over_awgn(code, 2, 20)
        assert np.array_equal(ldpc.decode(llrs, code)[0], bits), length


@pytest.mark.parametrize(
    ("dimension", "length", "ebn0_db"), [(100, 300, 0), (500, 1000, 0.5), (1400, 1750, 2), (3900, 14000, 0)]
)
def test_the_kernel_follows_the_exact_rule(dimension, length, ebn0_db):
    (llrs,), code = over_awgn(Code(dimension, length), 1, ebn0_db)[1], graph(dimension, length)
    exact = reference.sum_product(llrs, code, 3)[code.sent] - llrs
    found = sum_product(llrs[None], code, 3)[1][0] - llrs
    # The approximate f errs by up to 0.04 in each of a message's several box-plus steps.
    assert np.std(found - exact) < 0.15 * np.std(exact)


def test_the_frame_error_rate_is_under_aff3cts_for_layered_sum_product():
    # Its published figure for (12288, 6144) with 10 iterations is 6.64e-2 at 1.2 dB.
    code = Code(6144, 12288, iterations=10)
    bits, llrs = over_awgn(code, 300, 1.2)
    assert (ldpc.decode(llrs, code)[0] != bits).any(axis=1).mean() < 6.64e-2


def test_iterations_stop_at_the_limit_or_once_the_checks_hold():
    code = graph(1000, 2000)
    hopeless, easy = (over_awgn(Code(1000, 2000), 3, ebn0_db)[1] for ebn0_db in (-3, 5))
    assert sum_product(hopeless, code, 7)[2].tolist() == [7, 7, 7]
    assert sum_product(easy, code, 7)[2].max() <= 4


def test_a_few_wild_llrs_do_no_harm():
    code = Code(1000, 2000)
    bits, llrs = over_awgn(code, 3, 4)
    llrs[0, ::50], llrs[1, ::200], llrs[2, ::200] = np.nan, llrs[1, ::200] * -1e9, llrs[2, ::200] * -np.inf
    assert np.array_equal(ldpc.decode(llrs, code)[0], bits)
