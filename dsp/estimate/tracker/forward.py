"""The forward pass: predict a block's channel, detect it, and learn from the soft decisions."""

from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.alphabet import read_prior
from dsp.detect.basis import modulate
from dsp.detect.channel import blocks_in_window
from dsp.detect.ep import DAMPING, ITERATIONS, expectation_propagation
from dsp.detect.equaliser import Equaliser, equaliser
from dsp.detect.parameters import DetectorParameters, parameters_of
from dsp.detect.taps import Taps, convolve, taps
from dsp.estimate.model import FrameChannel, prefix_origin
from dsp.estimate.soft import Regenerator, SoftFrame, put_block, regenerate, regenerator
from dsp.estimate.tracker.track import Track, any_fading, fill_taps, move, prediction_error, smooth
from dsp.estimate.tracker.update import Residual, add_new_path, residual, subtract_model, update_channel, update_noise
from dsp.frame.layout import Training
from dsp.frame.synced import SyncedFrame
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, copy, join_planes, mean_power, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior
from dsp.settings import DetectorSettings, guide_settings
from dsp.waveforms import Waveform

_MOST_PASSES = 4
"""Of one block, when what it teaches changes the channel that it was detected on."""
_SURE, _SMALL_CHANGE = 0.02, 0.1
"""A block whose posterior variances sum to more than the first is detected again for a change of the second, as a share
of the noise. A surer one takes a change as large as the noise."""
_MISFIT, _STEADY_DIVERGENCE = 1.5, 0.1
"""The track is steady after a block that leaves under this many times the noise, and whose ᾱ is under this."""
_TELLING_DIVERGENCE = 0.6
"""A block with a greater ᾱ says little of the noise, or of paths that the track lacks."""
_UNKNOWN, _KNOWN, _DETECT_ONLY = range(3)
"""What to do with blocks: detect them and learn, only learn, or only detect the first and leave its evidence."""
_WELL_PREDICTED, _MOST_SKIPPED = 0.1, 8
"""While the prediction's error is under this share of the noise, up to this many blocks in a row are left to the
smoother's estimate."""
HEADER_DETECTOR = DetectorSettings("ep", iterations=4)
"""The header is always detected this way, so the frames found do not depend on the detector under test."""
_UNUSED, _FROM_START = np.zeros(1), np.zeros(1, np.int64)
_NOT_GIVEN: tuple[IntArray, Signal] = np.zeros(0, np.int64), zeros(1, 0, 2, 1)


class Forward(Struct):
    parameters: DetectorParameters
    regenerator: Regenerator
    equaliser: Equaliser
    residual: Residual
    followed: Taps  # the track's
    given: Taps
    product: Taps  # the given taps times the track's gain
    scratch: Signal


@per_thread
def _workspace(waveform: Waveform, settings: DetectorSettings, clusters: int, given: int) -> Forward:
    length = waveform.block_length
    return Forward(
        parameters_of(settings, DAMPING, ITERATIONS),
        regenerator(waveform),
        equaliser(length, max(clusters, given)),
        residual(length),
        taps(length, clusters),
        taps(length, 1),
        taps(length, given),
        zeros(2, length),
    )


@routine
def _predict(track: Track, work: Forward, given: Taps) -> tuple[Taps, float]:
    """The channel of the block in hand, and the power of its likely error."""
    error = fill_taps(track, work.followed)
    if not track.status[0].is_given:
        return work.followed, error
    product, level = work.product, 0.0
    product.size[0] = len(given.delay)
    for tap in range(len(given.delay)):
        product.delay[tap] = given.delay[tap]
        level += mean_power(given.gain[tap], given.length)
        for t in range(0, given.length, LANES):
            store(product.gain[tap], t, load(given.gain[tap], t) * load(work.followed.gain[0], t))
    return product, error * level


@routine
def _learn(track: Track, work: Forward, given: Taps, divergence: float, again: bool) -> tuple[float, float]:
    """Update the track from the regenerated block. Returns the power of the change in the channel, and the noise."""
    soft = work.regenerator
    if track.status[0].is_given:
        convolve(given, soft.samples, work.residual.sent)
    else:
        copy(soft.samples, work.residual.sent, work.residual.length)
    left = subtract_model(work.residual, work.followed, soft.received)
    change, unexplained = update_channel(work.residual, track, left, divergence, again)
    return change, unexplained * (1 - divergence)


@routine
def _detect(work: Forward, channel: Taps, noise: float) -> None:
    soft = work.regenerator
    expectation_propagation(
        soft.alphabet,
        soft.basis,
        channel,
        work.equaliser,
        work.scratch,
        soft.received,
        noise,
        work.parameters,
        soft.beliefs,
    )


@fixed_kernel
def _follow(
    signal: Signal,
    frame: SoftFrame,
    origin: int,
    track: Track,
    work: Forward,
    prior: tuple[ComplexArray, FloatArray],
    given_channel: tuple[IntArray, Signal],
    mode: int,
) -> None:
    """Work through the blocks of `frame`, which begin `origin` after their places in `signal`."""
    status, soft, length, skipped = track.status[0], work.regenerator, work.residual.length, 0
    work.given.size[0] = len(given_channel[0])
    for block in range(len(frame.starts)):
        planes, start = given_channel[1][block if status.is_given else 0], frame.starts[block] + origin
        given = Taps(length, work.given.size, given_channel[0], work.given.bins, planes)
        if start + (length - 1) / 2 != status.time:
            move(track, start + (length - 1) / 2, length)
        may_skip = status.is_steady and block < len(frame.starts) - 1 and skipped < _MOST_SKIPPED
        if may_skip and prediction_error(track) < _WELL_PREDICTED * status.noise:
            skipped += 1
            continue
        read_prior(soft.beliefs, prior[0][block], prior[1][block])
        divergence, uncertainty, skipped = 0.0, 0.0, 0
        for attempt in range(_MOST_PASSES):
            for t in range(0, length, LANES):
                store(soft.received, t, load(signal, start + t))
            channel, error = _predict(track, work, given)
            if mode == _KNOWN:
                modulate(soft.basis, soft.beliefs.prior_mean, soft.samples)
            else:
                _detect(work, channel, status.noise + error)
                if mode == _DETECT_ONLY:
                    return
                divergence, uncertainty = regenerate(soft, channel)
            change, noise = _learn(track, work, given, divergence, attempt > 0)
            if change < status.noise * (_SMALL_CHANGE if uncertainty > _SURE else 1.0):
                break
            smooth(track, length)
        if mode == _UNKNOWN:
            put_block(soft, frame, block, start)
            is_explained = noise < _MISFIT * status.noise and not any_fading(track)
            status.is_steady = work.parameters.shortcuts and is_explained and divergence < _STEADY_DIVERGENCE
        if divergence < _TELLING_DIVERGENCE:
            update_noise(track, noise, length)
            if not status.is_given:
                add_new_path(work.residual, soft.basis.whole, track, soft.cp)


@lru_cache(maxsize=16)
def header_waveform(training: Training) -> Waveform:
    return Waveform("sc", 1, training.header, training.cp)


@per_thread
def _header_workspace(training: Training, clusters: int, lead: int) -> tuple[Forward, IntArray, tuple]:
    """With the places of the header's copies, and a prior that knows nothing."""
    prior, starts = Prior.none(1, training.header), lead + np.array(training.header_blocks)
    return _workspace(header_waveform(training), HEADER_DETECTOR, clusters, 1), starts, (prior.mean, prior.variance)


def predicted_header(signal: Signal, lead: int, training: Training, track: Track) -> ComplexArray:
    """The header's evidence, as symbols times their precisions, on the channel that the pilot predicts."""
    work, starts, prior = _header_workspace(training, len(track.delay), lead)
    blocks, origin = SoftFrame(signal, signal, starts, _UNUSED, _UNUSED), int(track.status["origin"][0])
    _follow(signal, blocks, origin, track, work, prior, _NOT_GIVEN, _DETECT_ONLY)
    return join_planes(work.regenerator.beliefs.precision_mean, _FROM_START, training.header)[0]


def first_decisions(
    frame: SyncedFrame, track: Track, given: FrameChannel | None, soft: SoftFrame, prior: Prior, shortcuts: bool
) -> None:
    """Follow the channel from the frame's start, where `track` stands, and put the soft decisions in `soft`."""
    training, waveform, origin = frame.format.training, frame.format.waveform, int(track.status["origin"][0])
    if given is not None:
        origin = prefix_origin(given.delays, given.powers(), training.cp)

    def follow(form: Waveform, settings: DetectorSettings, blocks: SoftFrame, before: Prior, mode: int) -> None:
        channel = _NOT_GIVEN
        if given is not None:
            own = given.blocks(blocks.starts + origin, origin, form.block_length, _UNUSED)
            channel = own.delays, own.planes
        work = _workspace(form, settings, len(track.delay), 1 << len(channel[0]).bit_length())
        _follow(frame.signal, blocks, origin, track, work, (before.mean, before.variance), channel, mode)

    header = soft._replace(starts=_header_workspace(training, len(track.delay), frame.lead)[1])
    symbols = join_planes(soft.sent, header.starts, training.header)
    known = Prior(symbols, np.zeros(symbols.shape, np.float32))
    follow(header_waveform(training), HEADER_DETECTOR, header, known, _KNOWN)
    settings = guide_settings(shortcuts)
    if given is None:
        follow(waveform, settings, soft, prior, _UNKNOWN)
        return
    count = blocks_in_window(len(given.delays), waveform.block_length)
    for window in (slice(at, at + count) for at in range(0, len(soft.starts), count)):
        follow(waveform, settings, soft._replace(starts=soft.starts[window]), prior[window], _UNKNOWN)
