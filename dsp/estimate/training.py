"""The pilot put to use: the track that a frame's channel starts with."""

import cmath
import math
from dataclasses import replace

import numpy as np

from dsp.arrays import FloatArray
from dsp.estimate.envelope import NODES, Envelope, from_nodes, shape_at, shape_power
from dsp.estimate.model import prefix_origin
from dsp.estimate.pilot_fit import Fit, Span, carry_over, find_paths, fit, project, refit, settle, timing_error
from dsp.estimate.scan import Scan, scan
from dsp.estimate.tracker import kalman
from dsp.estimate.tracker.track import Track, observe, open_cluster, smooth, start_fading
from dsp.estimate.wiener import LINE_FREEDOM
from dsp.frame.layout import GUARD, PILOT_START, Training
from dsp.frame.sequences import training_samples
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, first, planes, squared, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread

_STRETCHES = 3
"""The pilot is fed to the predictors in this many pieces: the fewest that show a slope and a curve."""
LOCATED, SOUGHT, SLOW, GIVEN = range(4)
"""Where `train` gets its paths: from a search that starts with the scan just made by `locate`, from a fresh search,
from one whose paths may not fade fast, or nowhere, because the true ones have been applied to the template and only
their shared gain is fitted."""
_SPARE_PATHS = 24
"""Room for paths beyond one at each delay of the prefix: the pulses' tails, and paths that share a delay."""
_USUAL_PREFIX, _LEAST_REACH = 40, 56
"""A shorter prefix is treated as the paper's, so that paths beyond it are found and can be named."""
_MOST_DELAYS = 1024
"""Each takes a block's worth of memory in the forward pass. A channel with more is one for the dense estimator."""
_UNRESOLVED = 0.9
"""Paths of one delay whose Dopplers differ by less than this many cycles a unit are followed as one."""
_GIVEN_ROUNDS = 8
"""Newton steps on the carrier of injected paths, each of which turns the pilot's end by up to a radian."""
_WORSE = 1.1
"""The paths are settled again if the samples near the header raise the residual by this factor."""
_LEAST_UNFITTED = 0.5
"""However many paths there are, this share of the noise is taken to remain in the residual."""


class Trainer(Struct):
    """Signals here hold frame time t at index t + `lead`."""

    cp: int
    known: int  # samples from the frame's start to the header's prefix
    lead: int
    unit: float
    template: Signal
    signal: Signal
    scan: Scan
    fit: Fit
    powers: FloatArray


def reach(training: Training) -> int:
    """How far each side of the strongest path others are sought: past the prefix, so that a short one can be named."""
    return -(-max(training.cp + training.cp // 8 + 8, _LEAST_REACH) // 8) * 8


def most_paths(training: Training) -> int:
    return min(max(training.cp, _USUAL_PREFIX), _MOST_DELAYS) + _SPARE_PATHS


def trainer(training: Training, shortcuts: bool = True) -> Trainer:
    """With no `shortcuts`, its scan looks at the whole pilot at every delay."""
    return _trainer(training) if shortcuts else _thorough_trainer(training)


@per_thread
def _thorough_trainer(training: Training) -> Trainer:
    work = _trainer(training)
    return replace(work, scan=replace(work.scan, glance=work.scan.plan))


@per_thread
def _trainer(training: Training) -> Trainer:
    known, lead = training.header_start, 2 * reach(training)
    template = planes(np.pad(training_samples(training.pilot), (lead + GUARD, lead)))
    return Trainer(
        cp=training.cp,
        known=known,
        lead=lead,
        unit=training.pilot / 2,
        template=template,
        signal=zeros(2, known + 2 * lead),
        scan=scan(reach(training), training.pilot + reach(training) // 2),
        fit=fit(most_paths(training)),
        powers=np.zeros(most_paths(training)),
    )


@routine
def _load(received: Signal, work: Trainer, early: int) -> Span:
    """Take the pilot, up to where a path `early` samples ahead of the strongest would bring the header.

    The preamble is left out: a chirp cannot tell a path's delay from its Doppler.
    """
    begin, end = work.lead + PILOT_START, work.lead + work.known - early
    for t in range(0, work.known + 2 * work.lead, LANES):
        value = load(received, t)
        store(work.signal, t, first(value, end - t) - first(value, begin - t))
    return Span(work.signal, work.template, begin, end)


@routine
def _belongs(work: Trainer, path: int, leader: int) -> bool:
    """Whether a path is so like another that the two must be followed as one fading tap."""
    paths = work.fit
    return (
        paths.delay[path] == paths.delay[leader]
        and abs(paths.doppler[path] - paths.doppler[leader]) * work.unit < _UNRESOLVED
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
        status.time = middle
        back = cmath.exp(-2j * math.pi * shared * (middle - work.lead))
        seen = Envelope(own, ((a + da) * back, (b + db) * back, (c + dc) * back), status.noise / size)
        observe(track, index, seen, size / work.unit, False)
    track.clusters[index].strength = strength
    if members > 1 and status.may_fade:
        start_fading(track, index, own, 1.0)


@routine
def _start_track(span: Span, work: Trainer, count: int, noise: float, track: Track) -> float:
    """Start the clusters from the fitted paths. Returns the paths' mean Doppler, which is taken out of all of them."""
    paths, status = work.fit, track.status[0]
    status.clusters, status.is_steady, status.most_noise, status.offset = 0, False, math.inf, 0
    status.unit, status.noise, status.noise_samples = work.unit, noise, span.end - span.begin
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
    smooth(track, (span.end - span.begin) // _STRETCHES)
    for index in range(status.clusters):
        work.powers[index] = track.clusters[index].strength
    status.origin = 0 if status.is_given else prefix_origin(track.delay[: status.clusters], work.powers, work.cp)
    return weighted / weights


@fixed_kernel
def train(received: Signal, work: Trainer, track: Track, source: int) -> float:
    """Start `track` from the frame's known samples. Returns the paths' mean Doppler shift, which the track takes to
    have been removed from what follows."""
    paths, limit, earliest, estimate = work.fit, work.scan.reach, 0, source != GIVEN
    span = _load(received, work, limit)
    if estimate:
        count, noise = find_paths(
            span, work.scan, work.lead + PILOT_START - limit // 2, work.lead + work.known, source == LOCATED, paths
        )
    else:
        count, noise = 1, 1.0
        paths.delay[0], paths.doppler[0] = 0, 0.0
        paths.shape[0, 0] = paths.shape[0, 1] = paths.shape[0, 2] = 0
        for _ in range(_GIVEN_ROUNDS):
            noise = refit(span, paths, 0, noise, False)
    if estimate:  # now that the delays are known, samples closer to the header are of use too
        for delay in paths.delay[:count]:
            earliest = min(earliest, delay)
        wider = _load(received, work, min(2 - earliest, limit))
        span, left = wider, carry_over(span, wider, paths, count)
        noise = settle(span, paths, count, left) if left > _WORSE * noise else left
    track.status[0].timing_error, track.status[0].is_given = timing_error(span, paths, count), not estimate
    track.status[0].may_fade = source < SLOW
    noise /= max(1 - LINE_FREEDOM * count / (span.end - span.begin), _LEAST_UNFITTED)
    return _start_track(span, work, count, noise, track)
