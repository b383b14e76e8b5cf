import numpy as np
import pytest

from dsp.frame.header import Header, header_symbols
from dsp.reference import viterbi as reference
from dsp.sync.viterbi import read_first_half, read_header
from tests.dsp.estimate.signals import complex_noise


@pytest.mark.parametrize(("version", "length", "snr_db"), [(1, 256, -5), (1, 509, -8), (2, 256, -2), (2, 509, -5)])
def test_the_same_headers_are_read_and_lost_as_by_the_reference(version, length, snr_db):
    """Near the code's threshold, about 0 dB of Eb/N0, where a decoder short of maximum likelihood loses others."""
    rng, read = np.random.default_rng(0), 0
    for _ in range(100):
        header = Header(int(rng.integers(1 << 32)), 7, *((16, 5, 9) if version == 2 else ()))
        sent = header_symbols(header, -(-length // 4) * 4)[:length]
        symbols = (sent + complex_noise(rng, length) * 10 ** (-snr_db / 20)).astype(np.complex64)
        exact = reference.read_header(symbols, length, version)
        assert read_header(symbols) == exact
        read += exact == header
    assert 10 < read < 90


@pytest.mark.parametrize("turn", [1, 1j, -1j])
def test_half_a_header_is_enough(turn):
    header = Header(123_456_789, 7)
    symbols = header_symbols(header, 256).copy()
    symbols[128:] = np.nan
    assert reference.read_header(symbols[:128], 256, 1) == header
    assert read_first_half(symbols * np.complex64(turn)) == header
