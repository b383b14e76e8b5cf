"""The known parts of a frame put to use: where it lies, what its channel is, and whether its end is in place."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray
from dsp.frame.layout import GUARD, POSTAMBLE, Training
from dsp.frame.sequences import training_samples
from dsp.kernels.compile import kernel, routine
from dsp.kernels.functions import Signal, first, mean_power, planes, squared, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.receive import kalman
from dsp.receive.kalman import Envelope
from dsp.receive.pilots import FAINTEST, Fit, Span, find_paths, fit, project, refit, subtract
from dsp.receive.sampler import Sampler, Tuner, sample
from dsp.receive.scan import Scan, add_delay_profile, delay_doppler, fine_timing, scan
from dsp.receive.track import Track, place_prefix, ray_power, set_envelope


class Trainer(NamedTuple):
    """Signals here hold frame time t at index t + `lead`."""

    cp: int
    known: int  # samples from the frame's start to the header's prefix
    lead: int
    unit: float
    template: Signal
    signal: Signal
    scan: Scan
    fit: Fit


def reach(training: Training) -> int:
    """How far each side of the strongest path others are sought: past the prefix, so that a short one can be named."""
    return -(-max(training.cp + training.cp // 8 + 8, 56) // 8) * 8


def trainer(training: Training) -> Trainer:
    known, lead = training.header_start, 2 * reach(training)
    template = planes(np.pad(training_samples(training.pilot), (lead + GUARD, lead)))
    signal, unit = zeros(2, known + 2 * lead), 0.75 * training.pilot
    return Trainer(training.cp, known, lead, unit, template, signal, scan(reach(training), known), fit())


@routine
def _retuned(tuner: Tuner, later: float, faster: float) -> Tuner:
    return Tuner(tuner.start + later * tuner.step, tuner.step, tuner.carrier + faster, *tuner[3:])


@kernel
def locate(raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer) -> tuple[float, float, float]:
    """The start and carrier of the template's best match near `tuner`, and that match's height over noise."""
    length = work.known + 2 * work.lead
    sample(raw, tuner, sampler, -work.lead, length, work.signal)
    level = mean_power(work.signal, length - work.lead // 2)
    delay_doppler(work.scan, work.signal, work.template, work.lead, work.lead + work.known)
    best = work.scan.power[: 2 * work.scan.reach].argmax()
    height = work.scan.power[best] / max(level * work.known, 1e-20)
    tuner = _retuned(tuner, float(best - work.scan.reach), np.float64(work.scan.doppler[best]))
    if sampler.oversample > 1:
        later = fine_timing(raw, tuner, sampler, work.template, work.lead, 0, work.known, work.signal)
        tuner = _retuned(tuner, later, 0.0)
    return tuner.start, tuner.carrier, height


@routine
def _load(raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer, earliest: int, latest: int) -> Span:
    """Sample the times at which paths with delays from `earliest` to `latest` all carry known samples."""
    begin, end, length = work.lead + latest, work.lead + work.known + earliest, work.known + 2 * work.lead
    sample(raw, tuner, sampler, -work.lead, length, work.signal)
    for t in range(0, length, LANES):
        value = load(work.signal, t)
        store(work.signal, t, first(value, end - t) - first(value, begin - t))
    return Span(work.signal, work.template, begin, end)


@routine
def _envelope(span: Span, work: Trainer, path: int, doppler: float, removed: float) -> Envelope:
    """Refit a path freely at `doppler`, and express it for a carrier that is higher by `removed`."""
    paths, half = work.fit, (span.end - span.begin) / (2 * work.unit)
    own, (old_a, old_b, old_c) = paths.doppler[path], paths.shape[path]
    if doppler == own:
        a, b, c = project(span, paths.delay[path], own)
        a, b, c = a + old_a, b + old_b, c + old_c
    else:
        subtract(span, paths.delay[path], own, -old_a, -old_b, -old_c)
        a, b, c = project(span, paths.delay[path], doppler)
        subtract(span, paths.delay[path], own, old_a, old_b, old_c)
    turn = cmath.exp(-2j * math.pi * removed * ((span.begin + span.end - 1) / 2 - work.lead))
    return Envelope(
        (doppler - removed) * 2 * math.pi * work.unit, a * turn, b * turn / half, c * turn * 3 / half**2, 0.0
    )


@routine
def _start_track(span: Span, work: Trainer, count: int, noise: float, track: Track) -> float:
    """Start a cluster from each fitted path. Returns the paths' mean Doppler, which is taken out of all of them."""
    paths, status, samples = work.fit, track.status[0], span.end - span.begin
    weighted, weights = 0.0, 1e-30
    for path in range(count):
        weighted += squared(paths.shape[path, 0]) * paths.doppler[path]
        weights += squared(paths.shape[path, 0])
    shared = weighted / weights
    for path in range(count):
        own = _envelope(span, work, path, paths.doppler[path], shared)
        near = abs(paths.doppler[path] - shared) * samples < 1
        common = _envelope(span, work, path, shared, shared) if near else own
        kalman.start(track.state[0, path], own, common, noise / samples, samples / work.unit)
        set_envelope(track, path, own)
    status.clusters, status.unit, status.time = count, work.unit, (span.begin + span.end - 1) / 2 - work.lead
    status.noise, status.noise_samples, status.level = noise, samples, 1.0
    place_prefix(track, work.cp)
    return shared


@kernel
def train(raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer, track: Track, estimate: bool) -> float:
    """Start `track` from the frame's known samples, and return the carrier that it is relative to.

    With `estimate`, paths are sought. Without, the track's rays are given, the template has passed through them, and
    only the gain and Doppler that they share are fitted.
    """
    paths, span_of = work.fit, work.scan.reach
    if estimate:
        span = _load(raw, tuner, sampler, work, -span_of, span_of - GUARD)
        count, noise = find_paths(span, work.scan, work.lead, work.lead + work.known, paths)
        for path in range(count):
            track.ray_delay[path] = paths.delay[path]
    else:
        earliest, latest = 0, 0
        for delay in track.ray_delay[: track.first_ray[1]]:
            earliest, latest = min(earliest, delay), max(latest, delay)
        span = _load(raw, tuner, sampler, work, max(earliest, -span_of), min(latest, span_of))
        count, noise = 1, 1.0
        paths.delay[0], paths.doppler[0] = 0, 0.0
        paths.shape[0, 0] = paths.shape[0, 1] = paths.shape[0, 2] = 0
        for _ in range(8):
            noise = refit(span, paths, 0, noise)
    track.status[0].searching = estimate
    return tuner.carrier + _start_track(span, work, count, max(noise, FAINTEST), track)


@kernel
def check_end(
    raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer, track: Track, time: int, postamble: ComplexArray
) -> tuple[float, float, int, int]:
    """Look for the postamble, due at `time`, along the track's paths, moved together by each whole delay.

    Returns the correlation over that of noise where it is due and where it is highest, that highest one's delay, and
    the number of paths summed, which is the mean that noise would give.
    """
    status, span_of, heights = track.status[0], work.scan.reach, work.scan.power
    length = POSTAMBLE + 2 * work.lead
    sample(raw, tuner, sampler, time - work.lead, length, work.signal)
    for column in range(0, 2 * span_of, LANES):
        store(heights, column, 0.0)
    summed = 0
    for cluster in range(status.clusters):
        delay = track.ray_delay[cluster]
        if ray_power(track, cluster, cluster) > max(0.003, status.noise / POSTAMBLE) and abs(delay) <= span_of:
            doppler = track.envelope[cluster, 0].real / (2 * math.pi * status.unit)
            add_delay_profile(work.scan, work.signal, work.lead + delay, postamble, doppler)
            summed += 1
    energy = 1e-20
    for t in range(work.lead, work.lead + POSTAMBLE):
        energy += work.signal[0, t] ** 2 + work.signal[1, t] ** 2
    best = heights[: 2 * span_of].argmax()
    return heights[span_of] / energy, heights[best] / energy, best - span_of, summed


@kernel
def end_timing(
    raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer, time: int, postamble: ComplexArray
) -> float:
    """How many symbols (under one) after `time` the postamble's path at the tuner's carrier arrives."""
    for t in range(0, POSTAMBLE, LANES):
        store(work.scan.products, t, load(postamble, t))
    return fine_timing(raw, tuner, sampler, work.scan.products, 0, time, POSTAMBLE, work.signal)
