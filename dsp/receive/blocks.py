"""The loop over a frame's blocks: predict the channel, detect, and learn from the decisions."""

from typing import NamedTuple

from dsp.arrays import ComplexArray, IntArray, Labels
from dsp.detect.alphabet import decide
from dsp.detect.basis import modulate
from dsp.detect.block import BlockDetector, block_detector, detect_block
from dsp.kernels.compile import kernel, pasted, routine
from dsp.kernels.functions import Signal, mean_power
from dsp.kernels.simd import LANES, load, store
from dsp.receive.learning import Lesson, add_new_paths, learn, lesson, subtract_model, update_noise
from dsp.receive.sampler import Sampler, Tuner, sample
from dsp.receive.track import Track, fill_taps, look_back, move
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

_MOST_PASSES = 4
_MOST_TAPS = 192


class BlockWork(NamedTuple):
    cp: int
    detector: BlockDetector
    lesson: Lesson


def block_work(waveform: Waveform, settings: DetectorSettings) -> BlockWork:
    return BlockWork(waveform.cp, block_detector(waveform, settings, _MOST_TAPS), lesson(waveform.block_length))


@routine
def _rescale(track: Track, received: Signal, length: int, factor: float) -> None:
    track.status[0].level *= factor
    for t in range(0, length, LANES):
        store(received, t, load(received, t) * factor)


@routine
def _predict(raw: ComplexArray, tuner: Tuner, sampler: Sampler, track: Track, work: BlockWork, start: int) -> float:
    """Load the block whose prefix starts at `start`, and its predicted channel. Returns that prediction's error."""
    status, length, received = track.status[0], work.lesson.length, work.detector.received
    begin = start + work.cp + status.origin
    levelled = Tuner(tuner.start, tuner.step, tuner.carrier, tuner.gain * status.level, tuner.dc, tuner.image)
    sample(raw, levelled, sampler, begin, length, received)
    middle = begin + (length - 1) / 2
    if middle != status.time:
        move(track, middle, length)
    channel = work.detector.channel
    error, expected = fill_taps(track, channel), status.noise
    for tap in range(channel.count[0]):
        expected += mean_power(channel.gain[tap], length)
    ratio = mean_power(received, length) / expected
    predictable = status.misfits < 2 and length >= 64 and error < 0.03 * expected
    if predictable and (ratio > 2.2 or 1e-6 < ratio < 0.45):  # a step in the radio's gain, not fading
        _rescale(track, received, length, ratio**-0.5)
    return error


@kernel
def learn_known_block(
    raw: ComplexArray, tuner: Tuner, sampler: Sampler, track: Track, work: BlockWork, start: int, sent: ComplexArray
) -> None:
    """Use a block as a pilot. The length of `sent` is a multiple of 16."""
    _predict(raw, tuner, sampler, track, work, start)
    for t in range(0, len(sent), LANES):
        store(work.lesson.sent, t, load(sent, t))
    for attempt in range(_MOST_PASSES):  # each cluster's error is noise to the others' measurements
        left = subtract_model(work.lesson, work.detector.channel, work.detector.received)[0]
        change, unexplained = learn(work.lesson, track, left, 0.0, 0.0, 0.0, attempt > 0)
        if change < 0.5 * track.status[0].noise:
            break
        look_back(track, len(sent))
        fill_taps(track, work.detector.channel)
    update_noise(track, unexplained, len(sent))
    if track.status[0].estimating:
        work.lesson.lingering[:] = 0
        add_new_paths(work.lesson, work.detector.basis.whole, track, work.cp, left)


@pasted
def _detect_and_learn(track: Track, work: BlockWork, error: float, learning: bool, may_skip: bool) -> int:
    """Detect the block in hand, again if what it teaches may change the decisions. Returns the detector's iterations."""
    status, detector, length = track.status[0], work.detector, work.lesson.length
    passes, stepped = 0, False
    while True:
        iterations, doubt, weight = detect_block(detector, status.noise + error)
        # A block with nothing in doubt, on a channel that is well predicted, has little to teach.
        if not learning or (may_skip and passes == 0 and doubt * length < 0.004 and error < 0.04 * status.noise):
            return iterations
        modulate(detector.basis, detector.evidence.mean, work.lesson.sent)
        left, modelled, louder = subtract_model(work.lesson, detector.channel, detector.received)
        fitted = status.noise * min(doubt * weight, 1.0)  # the noise that soft decisions take for signal
        bias = min(fitted / max(modelled, 1e-20), 0.3)
        step, may_step = louder - bias, status.misfits < 2 and not (passes or stepped) and doubt < 0.1
        if may_step and 0.07 < abs(step) < 0.8 and step**2 * modelled > max(25 * (left / length + error), left / 5):
            _rescale(track, detector.received, length, 1 / (1 + step))
            stepped = True
            continue
        change, unexplained = learn(work.lesson, track, left, doubt * modelled, doubt * weight, bias, passes > 0)
        passes += 1
        if passes == _MOST_PASSES or change < status.noise * (1 if doubt * length < 0.02 else 0.1):
            break
        look_back(track, length)
        error = fill_taps(track, detector.channel)
    # A block that a step falls in fits badly, and the rest of the step shows in the next one.
    status.misfits = 0 if unexplained < 2 * status.noise else status.misfits + 1
    if doubt * modelled < 0.3 * status.noise:
        update_noise(track, unexplained + fitted, length)
    status.lessons += 1
    if status.estimating and doubt < 0.03 and (status.lessons < 3 or status.lessons % 2):
        add_new_paths(work.lesson, detector.basis.whole, track, work.cp, left)
    return iterations


@kernel
def detect_blocks(
    raw: ComplexArray,
    tuner: Tuner,
    sampler: Sampler,
    track: Track,
    work: BlockWork,
    start: int,
    learning: bool,
    out: tuple[Labels, ComplexArray, IntArray],
) -> None:
    """Detect the blocks from `start` on, one for each row of `out`: labels, equalised symbols and iterations.

    Without `learning` there must be one block, and the track is left waiting for `learn_known_block`.
    """
    labels, symbols, iterations = out
    status, detector, length = track.status[0], work.detector, work.lesson.length
    status.received_sum = status.noise_sum = status.lessons = 0
    work.lesson.lingering[:] = 0
    for block in range(len(labels)):
        error = _predict(raw, tuner, sampler, track, work, start + block * (work.cp + length))
        may_skip = detector.tuning.shortcuts and status.misfits == 0 and block % 3 > 0 and 1 < block < len(labels) - 1
        iterations[block] = _detect_and_learn(track, work, error, learning, may_skip)
        status.received_sum += mean_power(detector.received, length)
        status.noise_sum += status.noise
        decide(detector.alphabet, detector.evidence, labels[block], symbols[block])
    if learning:
        look_back(track, length)
