"""The loop over a frame's blocks: predict the channel, detect, and learn from the decisions."""

from typing import NamedTuple

from dsp.arrays import ComplexArray, IntArray, Labels
from dsp.detect.alphabet import decide
from dsp.detect.basis import modulate
from dsp.detect.block import BlockDetector, block_detector, detect_block
from dsp.detect.tuning import EP, Tuning, tuning
from dsp.kernels.compile import fixed_kernel, pasted, routine
from dsp.kernels.functions import Signal, mean_power
from dsp.kernels.simd import LANES, load, store
from dsp.receive.learning import Lesson, add_new_paths, learn, lesson, subtract_model, update_noise
from dsp.receive.levels import Step, ends_off_level, scale_from, step_by_model, step_by_power
from dsp.receive.sampler import Sampler, Tuner, sample
from dsp.receive.track import Track, any_fading, channel_power, fill_taps, level_trend, look_back, move
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform

_MOST_PASSES = 4
_MOST_TAPS = 192


class BlockWork(NamedTuple):
    cp: int
    detector: BlockDetector
    lesson: Lesson
    guide: Tuning  # the detector that hard channels are learnt from


def block_work(waveform: Waveform, settings: DetectorSettings) -> BlockWork:
    guide = settings if settings.kind == "ep" else DetectorSettings("ep", shortcuts=settings.shortcuts)
    detector = block_detector(waveform, settings, _MOST_TAPS)
    return BlockWork(waveform.cp, detector, lesson(waveform.block_length), tuning(guide))


@routine
def _predict(
    raw: ComplexArray, tuner: Tuner, sampler: Sampler, track: Track, work: BlockWork, start: int
) -> tuple[float, bool, Step]:
    """Load the block whose prefix starts at `start`, and its predicted channel. Returns that prediction's error,
    whether it is good enough to tell a step in level from fading, and the step that has been undone."""
    status, length, received = track.status[0], work.lesson.length, work.detector.received
    begin = start + work.cp + status.origin
    levelled = Tuner(tuner.start, tuner.step, tuner.carrier, tuner.gain * status.level, tuner.dc, tuner.image)
    sample(raw, levelled, sampler, begin, length, received)
    middle = begin + (length - 1) / 2
    if middle != status.time:
        move(track, middle, length)
    channel = work.detector.channel
    error = fill_taps(track, channel)
    expected = status.noise + channel_power(track, channel)
    predictable = status.misfits < 2 and error < 0.03 * expected and abs(level_trend(track)) < 0.03
    steady = (predictable or (status.stiff and status.estimating)) and status.steps_left > 0 and length >= 64
    step = step_by_power(received, length, expected) if steady else Step(length, 1.0)
    scale_from(received, length, step.at, 1 / step.gain)
    return error, steady, step


@routine
def _review_step(track: Track, received: Signal, lesson: Lesson, step: Step, bias: float, error: float) -> Step:
    """Undo the step that the block's model shows, in place of `step`."""
    status = track.status[0]
    model, least = lesson.scratch, 20 * status.noise + 1.5 * error * lesson.length  # more than chance would explain
    if step.gain == 1 and not ends_off_level(received, lesson.residual, lesson.length, bias, least):
        return step
    for t in range(0, lesson.length, LANES):
        store(model, t, load(received, t) - load(lesson.residual, t))
    scale_from(received, lesson.length, step.at, step.gain)
    step = step_by_model(received, model, lesson.length, bias, least)
    scale_from(received, lesson.length, step.at, 1 / step.gain)
    status.level /= step.gain
    status.steps_left -= step.gain != 1
    return step


@fixed_kernel
def learn_known_block(
    raw: ComplexArray, tuner: Tuner, sampler: Sampler, track: Track, work: BlockWork, start: int, sent: ComplexArray
) -> None:
    """Use a block as a pilot. The length of `sent` is a multiple of 16."""
    status, channel, received, length = track.status[0], work.detector.channel, work.detector.received, len(sent)
    error, steady, step = _predict(raw, tuner, sampler, track, work, start)
    for t in range(0, length, LANES):
        store(work.lesson.sent, t, load(sent, t))
    if steady:
        subtract_model(work.lesson, channel, received)
        _review_step(track, received, work.lesson, step, 0.0, error)
    for attempt in range(_MOST_PASSES):  # each cluster's error is noise to the others' measurements
        left = subtract_model(work.lesson, channel, received)[0]
        change, unexplained = learn(work.lesson, track, left, 0.0, 0.0, 0.0, attempt > 0)
        if change < 0.5 * status.noise:
            break
        look_back(track, length)
        fill_taps(track, channel)
    update_noise(track, unexplained, length)
    status.received_sum, status.noise_sum = mean_power(received, length), max(unexplained, status.noise)
    if status.estimating:
        work.lesson.lingering[:] = 0
        add_new_paths(work.lesson, work.detector.basis.whole, track, work.cp, left)


@pasted
def _conclude(track: Track, work: BlockWork, left: float, noise: float, doubt: float, modelled: float) -> None:
    """Update the noise and the list of paths from a block that has been learnt from."""
    status = track.status[0]
    status.misfits = 0 if noise < 2 * status.noise else status.misfits + 1
    status.doubtful = status.doubtful or doubt * len(work.detector.alphabet.points) > 0.2
    status.trouble += doubt + min(left / max(modelled, 1e-20), 1.0)
    if doubt * modelled < 0.3 * status.noise:
        update_noise(track, noise, work.lesson.length)
    status.lessons += 1
    if status.estimating and doubt < 0.03 and (status.lessons < 3 or status.lessons % 2):
        add_new_paths(work.lesson, work.detector.basis.whole, track, work.cp, left)


@pasted
def _detect_and_learn(
    track: Track, work: BlockWork, prediction: tuple[float, bool, Step], learning: bool, may_skip: bool
) -> int:
    """Detect the block in hand, again if what it teaches may change the decisions. Returns the iterations run."""
    status, detector, length = track.status[0], work.detector, work.lesson.length
    (error, steady, step), passes = prediction, 0
    may_skip = may_skip and step.gain == 1 and error < 0.04 * status.noise
    # MP and MMSE are surer of their errors than EP is, and that can lose a fading or weak channel for good. Such a
    # channel is therefore learnt from EP's decisions, and the chosen detector then runs on the channel so found.
    # So is the gain that injected paths share, since they may be in a deep fade at any time.
    is_hard = status.doubtful or any_fading(track) or not status.estimating
    guided = learning and detector.tuning.kind != EP and is_hard
    while True:
        iterations, doubt, weight = detect_block(
            detector, work.guide if guided else detector.tuning, status.noise + error
        )
        # A block with nothing in doubt, on a channel that is well predicted, has little to teach.
        if not learning or (may_skip and not guided and doubt * length < 0.004):
            return iterations
        modulate(detector.basis, detector.evidence.mean, work.lesson.sent)
        left, modelled = subtract_model(work.lesson, detector.channel, detector.received)
        fitted = status.noise * min(doubt * weight, 1.0)  # the noise that soft decisions take for signal
        bias, may_skip = min(fitted / max(modelled, 1e-20), 0.3), False
        if steady:
            steady, guess = False, step
            step = _review_step(track, detector.received, work.lesson, step, bias, error)
            if step.gain != guess.gain:
                continue
        change, unexplained = learn(work.lesson, track, left, doubt * modelled, doubt * weight, bias, passes > 0)
        passes += 1
        done = passes == _MOST_PASSES or change < status.noise * (1 if doubt * length < 0.02 else 0.1)
        if guided or not done:
            look_back(track, length)
            error = fill_taps(track, detector.channel)
        if done:
            _conclude(track, work, left, unexplained + fitted, doubt, modelled)
            if not guided:
                return iterations
            guided = learning = False


@fixed_kernel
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
    status.lessons, status.trouble, status.doubtful = 0, 0.0, status.noise > 0.25
    work.lesson.lingering[:] = 0
    for block in range(len(labels)):
        prediction = _predict(raw, tuner, sampler, track, work, start + block * (work.cp + length))
        may_skip = detector.tuning.shortcuts and status.misfits == 0 and block % 3 > 0 and 1 < block < len(labels) - 1
        iterations[block] = _detect_and_learn(track, work, prediction, learning, may_skip)
        if status.misfits == 0:  # otherwise the noise is not known
            status.received_sum += mean_power(detector.received, length)
            status.noise_sum += status.noise
        decide(detector.alphabet, detector.evidence, labels[block], symbols[block])
    if learning:
        look_back(track, length)
