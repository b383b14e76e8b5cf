"""The loop over a frame's blocks: predict the channel, detect, and learn from the decisions."""

from typing import NamedTuple

from dsp.arrays import ComplexArray, IntArray, Labels
from dsp.detect.alphabet import decide
from dsp.detect.basis import modulate
from dsp.detect.block import BlockDetector, block_detector, detect_block
from dsp.kernels.compile import kernel, routine
from dsp.kernels.functions import Signal, mean_power
from dsp.kernels.simd import LANES, load, store
from dsp.receive import kalman
from dsp.receive.learning import Lesson, add_new_paths, learn, lesson, subtract_model, update_noise
from dsp.receive.sampler import Sampler, Tuner, sample
from dsp.receive.track import Track, fill_taps, set_envelope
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
    for cluster in range(status.clusters):
        kalman.advance(track.state[0, cluster], track.state[1, cluster], (middle - status.time) / status.unit)
        set_envelope(track, cluster, kalman.envelope(track.state[1, cluster], length / status.unit))
    status.time = middle
    channel = work.detector.channel
    error, expected = fill_taps(track, channel), status.noise
    for tap in range(channel.count[0]):
        expected += mean_power(channel.gain[tap], length)
    ratio = mean_power(received, length) / expected
    if length >= 64 and error < 0.03 * expected and (ratio > 2.2 or 1e-6 < ratio < 0.45):  # a gain step, not fading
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
    left = subtract_model(work.lesson, work.detector.channel, work.detector.received)[0]
    update_noise(track, learn(work.lesson, track, left, 0.0, 0.0)[1], len(sent))
    if track.status[0].searching:
        work.lesson.lingering[:] = 0
        add_new_paths(work.lesson, work.detector.basis.whole, track, work.cp, left)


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
    """Detect the blocks from `start` on, one for each row of `out`: labels, equalised symbols and iterations."""
    labels, symbols, iterations = out
    status, detector, length = track.status[0], work.detector, work.lesson.length
    status.received_sum = status.noise_sum = 0
    work.lesson.lingering[:] = 0
    for block in range(len(labels)):
        before = status.time
        error = _predict(raw, tuner, sampler, track, work, start + block * (work.cp + length))
        for attempt in range(_MOST_PASSES):
            iterations[block], doubt, weight = detect_block(detector, status.noise + error)
            if not learning:
                status.time = before
                break
            modulate(detector.basis, detector.evidence.mean, work.lesson.sent)
            left, modelled, louder = subtract_model(work.lesson, detector.channel, detector.received)
            fitted = status.noise * min(doubt * weight, 1.0)  # the noise that soft decisions take for signal
            bias, last = min(fitted / max(modelled, 1e-20), 0.3), attempt == _MOST_PASSES - 1
            step = louder - bias
            if attempt == 0 and 0.07 < abs(step) < 0.8 and step**2 * modelled > 25 * (left / length + error):
                _rescale(track, detector.received, length, 1 / (1 + step))
                continue
            change, unexplained = learn(work.lesson, track, left, doubt * modelled, bias)
            # Detect again if the channel turned out so different that decisions may change.
            if last or change < 0.1 * status.noise or (change < status.noise and doubt * length < 0.02):
                if doubt * modelled < 0.3 * status.noise:
                    update_noise(track, unexplained + fitted, length)
                if status.searching and doubt < 0.03 and (block < 2 or block % 2):
                    add_new_paths(work.lesson, detector.basis.whole, track, work.cp, left)
                break
            error = fill_taps(track, detector.channel)
        status.received_sum += mean_power(detector.received, length)
        status.noise_sum += status.noise
        decide(detector.alphabet, detector.evidence, labels[block], symbols[block])
