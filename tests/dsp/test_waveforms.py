import doctest
import importlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsp
from dsp.constellations import MODULATIONS, bit_errors, constellation
from dsp.reference.waveforms import demodulator, theta
from dsp.waveforms import WAVEFORMS, Waveform


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 9), st.integers(1, 33))
def test_gdfnt_is_the_papers_matrix_on_the_last_axis(m, n):
    a, matrix = noise(2, 3, m * n), theta(m, n)
    np.testing.assert_allclose(dsp.gdfnt(a, m, n), a @ matrix.T, atol=1e-10)
    np.testing.assert_allclose(dsp.igdfnt(a, m, n), a @ matrix.conj(), atol=1e-10)


def test_gdfnt_keeps_single_precision_and_takes_lists():
    assert dsp.gdfnt(np.ones(6, np.complex64), 2, 3).dtype == np.complex64
    np.testing.assert_allclose(dsp.igdfnt(dsp.gdfnt([1, 2, 3, 4], 2, 2), 2, 2), [1, 2, 3, 4], atol=1e-12)


@pytest.mark.parametrize(("a", "m", "n", "cause"), [([1, 2, 3], 2, 2, "length m.n = 4"), ([], 0, 2, "at least 1")])
def test_gdfnt_names_a_wrong_size(a, m, n, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.gdfnt(a, m, n)


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize(("m", "n"), [(4, 6), (3, 5)])
def test_each_waveform_is_its_definition(kind, m, n):
    waveform, a = Waveform(kind, m, n, 3), noise(2, m * n)
    np.testing.assert_allclose(waveform.demodulate(a), a @ demodulator(waveform).T, atol=1e-10)
    np.testing.assert_allclose(waveform.demodulate(waveform.modulate(a)), a, atol=1e-10)


@pytest.mark.parametrize(("m", "n", "cp"), [(8, 32, 40), (8, 16, 48), (3, 5, 4), (3, 5, 14)])
def test_afdms_chirp_periodic_prefix_is_cyclic(m, n, cp):
    waveform, length = Waveform("afdm", m, n, cp), m * n
    time = np.arange(-cp, 0)
    np.testing.assert_allclose(np.exp(1j * np.pi * waveform.afdm_slope * time**2 / length), waveform.afdm_chirp()[time])


def test_prefix_and_noise_follow_the_paper():
    waveform = Waveform("sc", 1, 4, 2)
    assert waveform.add_prefix(np.arange(4)).tolist() == [2, 3, 0, 1, 2, 3]
    assert Waveform("sc", 1, 4, 0).add_prefix(np.arange(4)).tolist() == [0, 1, 2, 3]
    assert waveform.noise_variance(10) == pytest.approx(6 / 4 / 2 / 10)


@pytest.mark.parametrize("keys", [{"kind": "fbmc"}, {"m": 0}, {"cp": 257}, {"cp": -1}, {"modulation": "32qam"}])
def test_a_wrong_waveform_is_refused_by_value(keys):
    with pytest.raises(ValueError, match=str(*keys.values())):
        Waveform(**keys)


@pytest.mark.parametrize("name", MODULATIONS)
def test_constellations_have_unit_power_and_gray_labels(name):
    points = constellation(name).points
    labels = np.arange(len(points), dtype=np.uint8)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:, None] - points) + 9 * np.eye(len(points))
    one, other = np.nonzero(distance < 1.001 * distance.min())
    assert (bit_errors(labels[one, None], labels[other, None]) == 1).all()


@pytest.mark.parametrize("module", ["dsp.transforms", "dsp.constellations", "dsp.receive.receiver"])
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted and not result.failed
