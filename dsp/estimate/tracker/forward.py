"""The forward pass: predict a block's channel, detect it, and learn from the soft decisions."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.alphabet import read_prior
from dsp.detect.basis import modulate
from dsp.detect.channel import blocks_in_window
from dsp.detect.ep import expectation_propagation
from dsp.detect.equaliser import Equaliser, equaliser
from dsp.detect.taps import Taps, convolve, taps
from dsp.detect.tuning import Tuning, tuning
from dsp.estimate.model import FrameChannel, prefix_origin
from dsp.estimate.soft import Regenerator, SoftFrame, put_block, regenerate, regenerator
from dsp.estimate.tracker.track import Track, any_fading, fill_taps, look_back, move, prediction_error
from dsp.estimate.tracker.update import Residual, add_new_path, residual, subtract_model, update_channel, update_noise
from dsp.frame.header import header_symbols
from dsp.frame.layout import Training
from dsp.frame.synced import SyncedFrame
from dsp.kernels.compile import fixed_kernel, pasted, routine
from dsp.kernels.functions import Signal, copy, mean_power, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

_MOST_PASSES = 4
"""Of one block, when what it teaches changes the channel that it was detected on."""
_ITERATIONS = 4
"""Of EP. More would lower the errors, but hardly the doubt that the channel is learnt through."""
_WELL_PREDICTED, _MOST_SKIPPED = 0.1, 3
"""While the prediction's error is under this share of the noise, up to this many blocks in a row are left to the
smoother's estimate."""
_NOT_GIVEN = np.zeros(0, np.int64), zeros(1, 0, 2, 1)


class Forward(NamedTuple):
    tuning: Tuning
    regenerator: Regenerator
    equaliser: Equaliser
    residual: Residual
    followed: Taps  # the track's
    given: Taps
    product: Taps  # the given taps times the track's gain
    received: Signal
    scratch: Signal


@per_thread
def _workspace(waveform: Waveform, shortcuts: bool, clusters: int, given: int) -> Forward:
    length = waveform.block_length
    return Forward(
        tuning(DetectorSettings("ep", iterations=_ITERATIONS, shortcuts=shortcuts)),
        regenerator(waveform),
        equaliser(length, max(clusters, given)),
        residual(length),
        taps(length, clusters),
        taps(length, 1),
        taps(length, given),
        zeros(2, length),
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


@pasted
def _learn(track: Track, work: Forward, given: Taps, doubt: float, again: bool) -> tuple[float, float, float]:
    """Update the track from the regenerated block. Returns the power of the change in the channel, the power left
    unexplained, and the received power of the `doubt`."""
    sent, length = work.regenerator.samples, work.residual.length
    if track.status[0].is_given:
        convolve(given, sent, work.residual.sent)
    else:
        copy(sent, work.residual.sent, length)
    left, modelled = subtract_model(work.residual, work.followed, work.received)
    change, unexplained = update_channel(work.residual, track, left, again)
    return change, unexplained, doubt * modelled / max(mean_power(sent, length), 0.05)


@fixed_kernel
def _follow(
    signal: Signal,
    starts: IntArray,
    track: Track,
    work: Forward,
    prior: tuple[ComplexArray, FloatArray],
    given_channel: tuple[IntArray, Signal],
    learning: bool,
    out: tuple[Signal, IntArray, FloatArray],
) -> None:
    """Work through the blocks at `starts`. Without `learning`, only detect the first, and leave its evidence in
    `work`."""
    status, soft, length, skipped = track.status[0], work.regenerator, work.residual.length, 0
    sent, sent_starts, doubts = out
    work.given.size[0] = len(given_channel[0])
    for block in range(len(starts)):
        planes = given_channel[1][block if status.is_given else 0]
        given = Taps(length, work.given.size, given_channel[0], work.given.bins, planes)
        middle = starts[block] + (length - 1) / 2
        if middle != status.time:
            move(track, middle, length)
        may_skip = work.tuning.shortcuts and status.is_steady and block < len(starts) - 1 and skipped < _MOST_SKIPPED
        if may_skip and prediction_error(track) < _WELL_PREDICTED * status.noise:
            skipped += 1
            continue
        for t in range(0, length, LANES):
            store(work.received, t, load(signal, starts[block] + t))
        read_prior(soft.beliefs, prior[0][block], prior[1][block])
        is_known, skipped = doubts[block] == 0, 0
        for attempt in range(_MOST_PASSES):
            channel, error = _predict(track, work, given)
            if is_known:
                modulate(soft.basis, soft.beliefs.prior_mean, soft.samples)
            else:
                noise = status.noise + error
                expectation_propagation(
                    soft.alphabet,
                    soft.basis,
                    channel,
                    work.equaliser,
                    work.scratch,
                    work.received,
                    noise,
                    work.tuning,
                    soft.beliefs,
                )
                if not learning:
                    return
                doubts[block] = regenerate(soft)[0]
            change, unexplained, doubt = _learn(track, work, given, doubts[block], attempt > 0)
            if change < status.noise * (0.1 if doubt > 0.002 * status.noise else 0.5 if is_known else 1.0):
                break
            look_back(track, length)
        if not is_known:
            put_block(soft, sent, sent_starts[block])
        status.is_steady = unexplained < 1.5 * status.noise and doubt < 0.5 * status.noise and not any_fading(track)
        if doubt < 0.3 * status.noise:
            update_noise(track, unexplained - doubt, length)
        if not status.is_given and doubts[block] < 0.3:
            add_new_path(work.residual, soft.basis.whole, track, soft.cp)


def header_waveform(training: Training) -> Waveform:
    return Waveform("sc", 1, training.header, training.cp)


def predicted_header(signal: Signal, lead: int, training: Training, track: Track) -> ComplexArray:
    """The header's evidence, as symbols times their weights, on the channel that the pilot predicts.

    It is always detected the same way, so the frames found do not depend on the detector under test.
    """
    work = _workspace(header_waveform(training), True, len(track.delay), 1)
    starts = np.array([lead + training.header_start + training.cp + track.status["origin"][0]])
    prior = _no_prior(training.header)
    _follow(signal, starts, track, work, (prior.mean, prior.variance), _NOT_GIVEN, False, (signal, starts, np.ones(1)))
    return work.regenerator.beliefs.pull[:, : training.header].T.ravel().view(np.complex64)


@per_thread
def _no_prior(length: int) -> Prior:
    return Prior.none(1, length)


def first_decisions(
    frame: SyncedFrame, track: Track, given: FrameChannel | None, sent: SoftFrame, shortcuts: bool
) -> None:
    """Follow the channel from the frame's start, where `track` stands, and put the soft decisions in `sent`."""
    training, prior, origin = frame.format.training, sent.prior, int(track.status["origin"][0])
    if given is not None:
        origin = prefix_origin(given.delays, given.powers(), training.cp)

    def follow(waveform: Waveform, starts: IntArray, prior: Prior, out: tuple[Signal, IntArray, FloatArray]) -> None:
        channel = _NOT_GIVEN
        if given is not None:
            blocks = given.blocks(starts, origin, waveform.block_length, np.zeros(0))
            channel = blocks.delays, blocks.planes
        work = _workspace(waveform, shortcuts, len(track.delay), 1 << len(channel[0]).bit_length())
        _follow(frame.signal, starts, track, work, (prior.mean, prior.variance), channel, True, out)

    header = Prior(header_symbols(frame.header, training.header)[None], np.zeros((1, training.header), np.float32))
    starts = np.array([frame.lead + training.header_start + training.cp + origin])
    follow(header_waveform(training), starts, header, (sent.signal, starts, np.zeros(1)))
    track.status["is_steady"] = False
    starts = frame.block_starts(origin)
    count = len(starts) if given is None else blocks_in_window(len(given.delays), sent.waveform.block_length)
    for window in (slice(at, at + count) for at in range(0, len(starts), count)):
        follow(sent.waveform, starts[window], prior[window], (sent.signal, sent.starts[window], sent.doubt[window]))
