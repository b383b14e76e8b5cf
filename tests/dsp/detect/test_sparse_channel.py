import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp import Paths, Waveform, sparse_channel
from dsp.reference.channel import symbol_channel, truncated
from dsp.waveforms import WAVEFORMS


def dense(sparse):
    length = sparse.values.shape[1]
    matrix, column = np.zeros((length, length), complex), np.arange(length)
    for shift, values in zip(sparse.shifts, sparse.values, strict=True):
        matrix[(column + shift) % length, column] = values
    return matrix


@pytest.mark.parametrize("kind", WAVEFORMS)
@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.integers(1, 6),
    st.integers(1, 13),
    st.lists(st.tuples(st.floats(0, 6.28), st.integers(0, 20), st.integers(-8, 8)), min_size=1, max_size=5),
)
def test_closed_form_is_the_dense_product_for_whole_dopplers(kind, m, n, rows):
    waveform, (phase, delay, bins) = Waveform(kind, m, n, 0), np.array(rows).T
    paths = Paths(np.exp(1j * phase), delay, bins / (m * n))
    sparse = sparse_channel(waveform, paths, doppler_taps=0)
    np.testing.assert_allclose(dense(sparse), symbol_channel(waveform, paths), atol=1e-4)
    assert len(sparse.shifts) <= len(paths) * (2 if kind == "otfs" else 1)


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize(("m", "n", "reach"), [(8, 16, 10), (4, 9, 2), (2, 32, 5)])
def test_fractional_doppler_is_truncated_as_in_the_paper(kind, m, n, reach):
    """With m = 8, n = 16 and B = 10, taps of one path wrap onto the same diagonal and must add."""
    waveform = Waveform(kind, m, n, 12)
    paths = Paths(np.array([0.7, 0.5j, -0.4]), np.array([0.0, 3, 11]), np.array([0.3, -2.45, 6.1]) / (m * n))
    virtual, left_out = truncated(paths, m * n, reach)
    sparse = sparse_channel(waveform, paths, reach)
    np.testing.assert_allclose(dense(sparse), symbol_channel(waveform, virtual), atol=2e-5)
    assert sparse.left_out == pytest.approx(left_out, rel=1e-3)
