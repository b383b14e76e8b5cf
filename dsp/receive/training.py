"""The pilot put to use: where a frame lies, and the track that its channel starts with."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray
from dsp.frame.layout import GUARD, PILOT_START, Training
from dsp.frame.sequences import training_samples
from dsp.kernels.compile import fixed_kernel, pasted, routine
from dsp.kernels.functions import Signal, first, mean_power, planes, squared, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.receive import kalman
from dsp.receive.envelope import NODES, Envelope, from_nodes, shape_at, shape_power
from dsp.receive.levels import steady_part
from dsp.receive.pilots import Fit, Span, carry_over, find_paths, fit, project, refit, settle, timing_error
from dsp.receive.sampler import Sampler, Tuner, sample
from dsp.receive.scan import Scan, delay_doppler, fine_timing, highest, scan
from dsp.receive.track import MOST_STEPS, Track, look_back, observe, open_cluster, place_prefix, start_fading

_STRETCHES = 3
LOCATED, SOUGHT, STIFF, GIVEN = range(4)
"""Where `train` gets its paths: from a search that starts with the scan just made by `locate`, from a fresh search,
from one whose paths may not fade, or from the track's rays. Given rays have already been applied to the template; only
their shared gain is fitted."""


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
    signal, unit = zeros(2, known + 2 * lead), training.pilot / 2
    return Trainer(
        training.cp,
        known,
        lead,
        unit,
        template,
        signal,
        scan(reach(training), training.pilot + reach(training) // 2),
        fit(),
    )


@routine
def _retuned(tuner: Tuner, later: float, faster: float) -> Tuner:
    return Tuner(tuner.start + later * tuner.step, tuner.step, tuner.carrier + faster, *tuner[3:])


@fixed_kernel
def locate(raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer) -> tuple[float, float, float]:
    """The start and carrier of the template's best match near `tuner`, and that match's height over noise."""
    length = work.known + 2 * work.lead
    sample(raw, tuner, sampler, -work.lead, length, work.signal)
    level, pilot = mean_power(work.signal, length - work.lead // 2), PILOT_START
    delay_doppler(work.scan, work.signal, work.template, work.lead + pilot, work.lead + work.known)
    best = highest(work.scan)
    height = work.scan.power[best] / max(level * (work.known - pilot), 1e-20)
    tuner = _retuned(tuner, float(best - work.scan.reach), np.float64(work.scan.doppler[best]))
    if sampler.oversample > 1:
        later = fine_timing(
            raw, tuner, sampler, work.template, work.lead + pilot, pilot, work.known - pilot, work.signal
        )
        tuner = _retuned(tuner, later, 0.0)
    return tuner.start, tuner.carrier, height


@routine
def _load(raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer, early: int, cautious: bool) -> Span:
    """Sample the pilot, up to where a path `early` samples ahead of the strongest would bring the header. If
    `cautious`, keep to one side of a step in level.

    The preamble is left out: a chirp cannot tell a path's delay from its Doppler.
    """
    begin, end, length = work.lead + PILOT_START, work.lead + work.known - early, work.known + 2 * work.lead
    sample(raw, tuner, sampler, -work.lead, length, work.signal)
    if cautious:
        begin, end = steady_part(work.signal, begin, end)
    for t in range(0, length, LANES):
        value = load(work.signal, t)
        store(work.signal, t, first(value, end - t) - first(value, begin - t))
    return Span(work.signal, work.template, begin, end)


@routine
def _belongs(work: Trainer, path: int, leader: int) -> bool:
    """Whether a path is so like another that the two must be followed as one fading tap."""
    paths = work.fit
    return (
        paths.delay[path] == paths.delay[leader] and abs(paths.doppler[path] - paths.doppler[leader]) * work.unit < 0.9
    )


@routine
def _gain_at(span: Span, work: Trainer, count: int, leader: int, index: float) -> complex:
    """The fitted gain of a leader's paths at a sample of the span."""
    paths, from_middle, gain = work.fit, index - (span.begin + span.end - 1) / 2, 0j
    for path in range(leader, count):
        if paths.leader[path] == leader:
            a, b, c = paths.shape[path]
            drift = shape_at((a, b, c), 2 * from_middle / (span.end - span.begin))
            gain += drift * cmath.exp(2j * math.pi * paths.doppler[path] * from_middle)
    return gain


@routine
def _start_cluster(span: Span, work: Trainer, count: int, leader: int, shared: float, track: Track) -> None:
    """Run a new cluster's predictors over the known samples, in stretches, for a carrier that is higher by `shared`."""
    paths, status, samples = work.fit, track.status[0], span.end - span.begin
    members, strength, doppler = 0, 1e-20, 0.0
    for path in range(leader, count):
        if paths.leader[path] == leader:
            a, b, c = paths.shape[path]
            members, strength = members + 1, strength + shape_power((a, b, c))
            doppler += shape_power((a, b, c)) * paths.doppler[path]
    doppler /= strength
    own, size = (doppler - shared) * 2 * math.pi * work.unit, samples // _STRETCHES
    index = open_cluster(track, paths.delay[leader], own, 0.0 if abs(doppler - shared) * samples < 1 else own, strength)
    offset = NODES[2] * size / 2
    turn = cmath.exp(2j * math.pi * doppler * offset)
    for begin in range(span.end - _STRETCHES * size, span.end, size):
        middle = begin + (size - 1) / 2
        early, late = (
            _gain_at(span, work, count, leader, middle - offset),
            _gain_at(span, work, count, leader, middle + offset),
        )
        a, b, c = from_nodes(early * turn, _gain_at(span, work, count, leader, middle), late * turn.conjugate())
        da, db, dc = project(Span(span.residual, span.template, begin, begin + size), paths.delay[leader], doppler)
        if begin > span.end - _STRETCHES * size:
            kalman.advance(track.filters[0, index], track.filters[1, index], size / work.unit)
        status.time = middle - work.lead
        back = cmath.exp(-2j * math.pi * shared * status.time)
        seen = Envelope(own, ((a + da) * back, (b + db) * back, (c + dc) * back), status.noise / size)
        observe(track, index, seen, size / work.unit, False)
    track.clusters[index].strength = strength
    if members > 1 and not status.stiff:
        start_fading(track, index, own, 1.0)


@pasted
def _start_track(span: Span, work: Trainer, count: int, noise: float, track: Track) -> float:
    """Start the clusters from the fitted paths. Returns the paths' mean Doppler, which is taken out of all of them."""
    paths, status = work.fit, track.status[0]
    status.clusters = status.misfits = 0
    status.unit, status.noise, status.noise_samples, status.level = work.unit, noise, span.end - span.begin, 1.0
    weighted, weights = 0.0, 1e-30
    for path in range(count):
        weighted += squared(paths.shape[path, 0]) * paths.doppler[path]
        weights += squared(paths.shape[path, 0])
        paths.leader[path] = path
        for other in range(path - 1, -1, -1):
            if _belongs(work, path, other):
                paths.leader[path] = paths.leader[other]
    for path in range(count):
        if paths.leader[path] == path:
            _start_cluster(span, work, count, path, weighted / weights, track)
    look_back(track, (span.end - span.begin) // _STRETCHES)
    place_prefix(track, work.cp)
    return weighted / weights


@fixed_kernel
def train(
    raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer, track: Track, source: int, steps: bool
) -> float:
    """Start `track` from the frame's known samples, and return the carrier that it is relative to. With `steps`,
    a sudden change in level is put down to the radio."""
    paths, limit, earliest, estimate = work.fit, work.scan.reach, 0, source != GIVEN
    span = _load(raw, tuner, sampler, work, limit, steps and estimate)
    if estimate:
        count, noise = find_paths(
            span, work.scan, work.lead + PILOT_START - limit // 2, work.lead + work.known, source == LOCATED, paths
        )
    else:
        count, noise = 1, 1.0
        paths.delay[0], paths.doppler[0] = 0, 0.0
        paths.shape[0, 0] = paths.shape[0, 1] = paths.shape[0, 2] = 0
        for _ in range(8):
            noise = refit(span, paths, 0, noise, False)
    for delay in paths.delay[:count] if estimate else track.ray_delay[: track.first_ray[1]]:
        earliest = min(earliest, delay)
    # Now that the delays are known, samples closer to the header are of use too.
    if span.end - span.begin == work.known - PILOT_START - limit:
        wider = _load(raw, tuner, sampler, work, min(2 - earliest, limit), False)
        span, left = wider, carry_over(span, wider, paths, count)
        noise = settle(span, paths, count, left) if estimate and left > 1.1 * noise else left
    track.status[0].timing_error = timing_error(span, paths, count) if sampler.oversample > 1 else 0.0
    track.status[0].estimating, track.status[0].steps_left = estimate, MOST_STEPS * steps
    track.status[0].stiff = source >= STIFF
    noise /= max(1 - 1.5 * count / (span.end - span.begin), 0.5)
    return tuner.carrier + _start_track(span, work, count, noise, track)
