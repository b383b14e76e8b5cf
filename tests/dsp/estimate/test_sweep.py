"""The sweep and, through a sweep of one component, the smoothing of one envelope."""

import numpy as np
import pytest

from dsp.estimate.model import FrameChannel, Grid
from dsp.estimate.sweep import SETTLED, sweep
from dsp.estimate.wiener import wiener
from dsp.estimate.wiener_solver import SOLVED
from dsp.kernels.functions import planes
from dsp.reference import model
from dsp.reference import sweep as reference
from dsp.reference.wiener import smooth_envelope
from tests.dsp.estimate.signals import complex_noise, joined, qpsk, tone_error

NOISE = 0.1
EVENNESS = 0.005
"""The kernel finds the limit of the precisions to half a percent."""
grids = pytest.mark.parametrize("grid", [Grid(50, 32, 126), Grid(61, 64, 75), Grid(47, 32, 301)])


def envelope(rng, kind, count):
    knot = np.arange(count)
    line = 0.7 * np.exp(2j * np.pi * (0.043 * knot + rng.uniform()))
    band = 0.1 * complex_noise(rng, 31) @ np.exp(2j * np.pi * np.outer(0.06 * np.cos(np.arange(31) + 0.3), knot))
    return {"nothing": 0 * line, "line": line, "band": band, "faint": band / 12, "both": line + band / 2}[kind]


class Frame:
    """Components of these `kinds` in noise. If `held`, the channel starts from an estimate that is a tenth off."""

    def __init__(self, grid, kinds, held=False, trouble=None):
        rng, self.grid, self.time = np.random.default_rng(0), grid, model.times(grid)
        self.delays, self.dopplers = np.array([3, 0, -2, 11])[: len(kinds)], np.array([2e-3, 0, 0, -4e-3])[: len(kinds)]
        truth = np.array([envelope(rng, kind, grid.knots) for kind in kinds])
        self.knots, self.sent = 0.9 * held * truth, qpsk(rng, self.time[-1] + 20)
        noise, stretch = complex_noise(rng, len(self.sent)) * NOISE**0.5, self.time[20 * grid.spacing :]
        if trouble == "gap":
            self.sent[stretch[: 3 * grid.spacing]] = 0
        if trouble == "burst":
            noise[stretch[: 9 * grid.spacing]] *= 2
        self.residual = self.output(truth - self.knots) + noise

    def output(self, knots):
        return model.output(self.grid, self.delays, self.dopplers, knots, self.sent)

    def fast(self, sweeps, **options):
        channel = FrameChannel(self.grid, self.delays, self.dopplers, planes(self.knots))
        residual = planes(self.residual)
        refit = sweep(channel, planes(self.sent), residual, NOISE, sweeps, **options)
        return channel.envelopes, joined(residual, len(self.sent)), refit

    def exact(self, knots, residual, **options):
        return reference.sweep(self.grid, self.delays, self.dopplers, knots, self.sent, residual, NOISE, **options)

    def precision(self, residual, colour=1.0):
        weights = reference.segment_weights(self.grid, self.sent, residual, NOISE, colour)
        return np.pad(weights * self.grid.spacing, 1)


def unsolved(precision, typical, spectrum):
    """The most that the stopping rule lets each knot be off by.

    In units of the prior's deviation at each frequency, the system is A = I + T^H diag(precision) T, and the solver
    stops at a remainder r with r^H M⁻¹ r ≤ SOLVED, for M = I + typical·S. The knots are then off by T A⁻¹ r. That is
    most at the frame's ends and in its gaps, where M takes the precision to be typical and it is 0.
    """
    bins = np.flatnonzero(spectrum)
    tones = np.exp(2j * np.pi * np.outer(np.arange(len(precision)), bins) / len(spectrum))
    tones *= np.sqrt(spectrum[bins] / len(spectrum))
    system = np.eye(len(bins)) + tones.conj().T * precision @ tones
    return np.sqrt(SOLVED * (1 + typical * spectrum[bins]) @ abs(np.linalg.solve(system, tones.conj().T)) ** 2)


def assert_one_sweep_is_the_reference(frame, **options):
    knots, residual, refit = frame.fast((1, 1), **options)
    found = iter(knots)

    def smooth(sums, precision, evenness, *rest):
        """Check a component, and go on from the kernel's, so that what it left unsolved is not charged to the next."""
        # Even half a percent can carry a bin across the spectrum's threshold, so go on from the kernel's limit too.
        bisected = wiener(len(sums)).evenness[: len(sums)].astype(float)
        np.testing.assert_allclose(bisected[1:-1], evenness[1:-1], rtol=EVENNESS)
        evenness = bisected
        dense, own = smooth_envelope(sums, precision, evenness, *rest), next(found)
        if precision @ abs(dense.envelope) ** 2 <= options.get("least", 0):
            return dense
        rounding = tone_error(len(own)) * abs(own).max() + np.finfo(float).tiny
        allowed = unsolved(precision, np.mean(evenness * precision), dense.spectrum) + rounding
        assert np.max(abs(own - dense.envelope) / allowed) < 1
        return dense._replace(envelope=own)

    exact = frame.exact(frame.knots, frame.residual, smooth=smooth, **options)
    np.testing.assert_array_equal(knots, exact.knots)
    precision = frame.precision(frame.residual, options.get("colour", 1.0))
    rtol = 2 * tone_error(1024)  # errors follow from powers of what was correlated with a tone
    np.testing.assert_allclose(refit.errors, exact.errors, rtol=rtol)
    assert refit.absorbed == pytest.approx(exact.absorbed, rel=rtol)
    change, used = knots - frame.knots, frame.time[(precision[1:-1] > 0).repeat(frame.grid.spacing)]
    atol = tone_error(1024) * (1 + abs(knots).max(axis=1).sum())
    np.testing.assert_allclose(residual[used], (frame.residual - frame.output(change))[used], rtol=0, atol=atol)
    np.testing.assert_allclose(refit.moved[: frame.grid.knots], np.sum(abs(change) ** 2, axis=0), rtol=0, atol=atol)
    return refit


@grids
@pytest.mark.parametrize("kind", ["nothing", "line", "band", "faint", "both"])
@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("trouble", [None, "gap", "burst"])
def test_one_envelope_is_smoothed_as_by_a_dense_wiener_filter(grid, kind, held, trouble):
    assert_one_sweep_is_the_reference(Frame(grid, [kind], held, trouble))


@grids
@pytest.mark.parametrize("options", [{}, {"band": 1.1e-3}, {"colour": 2.0}])
@pytest.mark.parametrize("held", [False, True])
def test_a_sweep_of_several_components_is_the_reference(grid, options, held):
    assert_one_sweep_is_the_reference(Frame(grid, ["line", "band", "both"], held), **options)


@grids
@pytest.mark.parametrize("aliases_away", [-1, 0, 1])
def test_between_evenly_spaced_measurements_a_line_is_taken_where_it_is_expected(grid, aliases_away):
    frame, period = Frame(grid, ["line"]), 12
    frame.sent[frame.time[(np.arange(grid.segments) % period > 0).repeat(grid.spacing)]] = 0
    expected = 0.043 + aliases_away / period
    assert_one_sweep_is_the_reference(frame, lines=np.array([expected + 0.01]))
    (knots,), _, _ = frame.fast((1, 1), lines=np.array([expected + 0.01]))
    assert np.angle(np.vdot(knots[:-1], knots[1:])) / (2 * np.pi) == pytest.approx(expected, abs=0.1 / period)


@grids
def test_a_component_that_explains_too_little_is_dropped(grid):
    frame = Frame(grid, ["line", "nothing"], held=True)
    frame.knots[1] = 0.01
    frame.residual -= frame.output(frame.knots * [[0], [1]])
    assert (assert_one_sweep_is_the_reference(frame, least=50.0, band=1.6e-3).errors > 0).tolist() == [True, False]


@grids
def test_sweeps_end_when_another_would_explain_little(grid):
    frame = Frame(grid, ["line", "band", "both", "band"])
    knots, residual, _ = frame.fast((1, 8))
    gained = np.sum(abs(frame.exact(knots, residual).knots - knots) ** 2 @ frame.precision(residual))
    assert gained < SETTLED * len(frame.time)
    assert np.mean(abs(residual[frame.time]) ** 2) < (1 + SETTLED) * NOISE
