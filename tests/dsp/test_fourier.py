import numpy as np
import pytest
import scipy.fft

from dsp.fourier import fast_length, fft


@pytest.mark.parametrize("length", [None, 64, 135])
def test_the_fft_is_scipys_in_the_same_precision(length):
    values = np.random.default_rng(0).standard_normal((3, 200)).astype(np.float32).view(np.complex64)
    np.testing.assert_allclose(fft(values, length), scipy.fft.fft(values, length), atol=1e-4, strict=True)


def test_the_fast_lengths_are_scipys():
    lengths = [*range(1, 2000), 4_000_001]
    assert list(map(fast_length, lengths)) == list(map(scipy.fft.next_fast_len, lengths))
