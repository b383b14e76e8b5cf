"""The delay-Doppler scan, and the pilot fit that is built on it."""

import numpy as np
import pytest

from dsp.estimate.pilot_fit import Span, find_paths, fit
from dsp.estimate.scan import add_delay_profile, delay_doppler, highest, scan
from dsp.kernels.compile import kernel
from dsp.kernels.functions import planes
from dsp.reference import pilot_fit as reference
from dsp.reference import scan as reference_scan
from tests.dsp.estimate.signals import EPS, complex_noise, joined, qpsk, tone_error

BEGIN, SETTLED = 70, 0.03
"""The second is the fit's stopping rule: a round of refitting changes the residual's power by less than this share."""


@kernel
def _scan(work, signal, template, begin, end):
    delay_doppler(work, signal, template, begin, end)
    return highest(work)


@kernel
def _add_delay_profile(work, signal, at, template, doppler):
    add_delay_profile(work, signal, at, template, doppler)


@kernel
def _find_paths(span, work, begin, end, paths):
    return find_paths(span, work, begin, end, False, paths)


def pilot(length, delays, dopplers, shapes, noise):
    """A template that is zero from BEGIN + length, and what arrives of it, which is zero outside that span."""
    rng, end = np.random.default_rng(0), BEGIN + length
    template, received = np.pad(qpsk(rng, end), (0, 100)), np.zeros(end + 100, complex)
    columns = reference.echoes(template, BEGIN, end, np.array(delays), np.array(dopplers))
    received[BEGIN:end] = np.tensordot(columns, shapes) + complex_noise(rng, length) * noise**0.5
    return template, received, end


@pytest.mark.parametrize(("reach", "length"), [(8, 101), (24, 576), (40, 750)])
@pytest.mark.parametrize("doppler", [0.0, 0.011, -0.07])
def test_the_scan_is_the_reference(reach, length, doppler):
    template, received, end = pilot(length, [5, -3], [doppler, 0.002], [[1, 0, 0], [0.4j, 0, 0]], 0.3)
    work = scan(reach, length)
    best, bins = _scan(work, planes(received), planes(template), BEGIN, end), work.plan.length // 16
    dopplers = np.arange(1 - bins // 2, bins // 2 + 1) / (bins * reference_scan.HELD)
    exact = reference_scan.delay_doppler(received, template, BEGIN, end, np.arange(-reach, reach), dopplers)
    rtol = 2 * EPS * (reference_scan.HELD + np.log2(bins))  # a rounding for each sum and each stage, and then a square
    np.testing.assert_allclose(work.power[: 2 * reach], exact.max(axis=1), rtol=rtol)
    np.testing.assert_allclose(work.doppler[: 2 * reach], dopplers[exact.argmax(axis=1)], rtol=EPS)
    assert best == reach + 5
    assert abs(work.doppler[best] - doppler) < 1 / (bins * reference_scan.HELD)


@pytest.mark.parametrize("length", [128, 90])
def test_the_delay_profile_adds_the_reference(length):
    template, received, end = pilot(length, [5, -3], [0.004, 0.002], [[1, 0, 0], [0.4j, 0, 0]], 0.3)
    work, known = scan(24, length), template.astype(np.complex64)[BEGIN:end]
    for doppler in (0.004, -0.01):
        _add_delay_profile(work, planes(received), BEGIN, np.pad(known, (0, -length % 16)), doppler)  # whole vectors
    exact = sum(reference_scan.delay_profile(received, BEGIN, known, np.arange(-24, 24), f) for f in (0.004, -0.01))
    atol = 2 * (tone_error(length) + EPS * length / 2) * exact.max()  # two running sums, and then a square
    np.testing.assert_allclose(work.power[:48], exact, rtol=0, atol=atol)


CHANNELS = {
    "one path": ([0], [1e-3], [[1, 0, 0]]),
    "four": ([0, 3, -4, 17], [0, 4e-3, -2e-3, 7e-4], [[0.7, 0, 0], [0.5j, 0, 0], [-0.4, 0, 0], [0.2, 0, 0]]),
    "one delay twice": ([0, 0, 6], [-3e-3, 4e-3, 0], [[0.7, 0, 0], [0.5j, 0, 0], [-0.4, 0, 0]]),
    "drifting": ([0, 9], [1e-3, -2e-3], [[0.8, 0.15, 0.1j], [0.5j, 0.1j, 0]]),
}


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("length", [576, 701])
@pytest.mark.parametrize("noise", [0.1, 1e-3])
def test_the_fit_is_least_squares_at_the_delays_and_dopplers_that_it_finds(name, length, noise):
    template, received, end = pilot(length, *CHANNELS[name], noise)
    span, paths = Span(planes(received), planes(template), BEGIN, end), fit(16)
    count, left = _find_paths(span, scan(24, length), BEGIN, end, paths)
    shapes = paths.shape[:count]
    assert set(paths.delay[:count]) >= set(CHANNELS[name][0])
    columns = reference.echoes(template, BEGIN, end, paths.delay[:count], paths.doppler[:count])
    residual = received[BEGIN:end] - np.tensordot(columns, shapes)
    # Each path is taken out and put back some ten times.
    atol = 10 * tone_error(length) * abs(shapes).sum()
    np.testing.assert_allclose(joined(span.residual, end)[BEGIN:], residual, rtol=0, atol=atol)
    assert left == pytest.approx(np.mean(abs(residual) ** 2), abs=2 * atol * noise**0.5)
    exact, least = reference.fit_shapes(received[BEGIN:end], columns, shapes != 0)
    assert np.mean(abs(np.tensordot(columns, shapes - exact)) ** 2) < SETTLED * least
    assert least == pytest.approx(noise, rel=4 / length**0.5)


def test_a_scan_of_thousands_of_delays_finds_paths_of_a_hundredth_of_the_noise():
    reach, length, rng = 2400, 16_384, np.random.default_rng(0)
    delays, dopplers, gains = np.array([0, -2300, 1777]), np.array([1e-3, -0.03, 0.0123]), np.array([0.5, 0.1, 0.1])
    template, time = np.pad(qpsk(rng, length), 2 * reach), np.arange(length + 4 * reach)
    echoes = [
        np.roll(template, delay) * np.exp(2j * np.pi * shift * time)
        for delay, shift in zip(delays, dopplers, strict=True)
    ]
    received, work = gains @ echoes + complex_noise(rng, len(time)), scan(reach, length)
    _scan(work, planes(received), planes(template), 2 * reach, 2 * reach + length)
    found = np.argsort(-work.power[: 2 * reach])[:3]
    assert set(found) == set(reach + delays)
    np.testing.assert_allclose(work.doppler[reach + delays], dopplers, atol=0.5 / length)
    assert np.count_nonzero(work.power) < 2 * reach / 10  # the others were only glanced at
