"""A frame's reading by the built-in estimator: from its pilots, or else from a forward pass, tried in several ways.

These are generators, as all the stages of `dsp.receive.decoder` are.
"""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple, TypeVar

from dsp.estimate.joining import channel_within
from dsp.estimate.known import before_detection
from dsp.estimate.model import FrameChannel
from dsp.estimate.tracker.forward import first_decisions
from dsp.estimate.tracker.track import Track
from dsp.estimate.training import GIVEN, SLOW, SOUGHT
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.frame.layout import FrameFormat
from dsp.frame.synced import SyncedFrame
from dsp.receive.readings import Reading, WholeReading, WindowedReading
from dsp.receive.turns import Turns
from dsp.settings import DetectorSettings
from dsp.sync.frame import retrained, turned
from dsp.sync.level import levelled

Result = TypeVar("Result")
Staged = Generator[None, None, Result]

_FEWEST_PILOTS = 1 / 40
"""With a smaller share, following the channel forward gives better first decisions than the pilots do."""


def _is_followed(format: FrameFormat) -> bool:
    return format.pilots < _FEWEST_PILOTS * format.waveform.block_length


class _Attempt(NamedTuple):
    """A forward pass, from the `track` of the frame's start or else from a new one, with paths from this `source`."""

    track: Track | None = None
    source: int = SOUGHT
    is_levelled: bool = False
    may_stop: bool = True


def _read(
    frame: SyncedFrame,
    given: FrameChannel | None,
    settings: DetectorSettings,
    attempt: _Attempt,
    is_trial: bool = False,
) -> Staged[Reading | None]:
    """None if the forward pass stopped."""
    format, track, shift, is_followed = frame.format, attempt.track, 0.0, _is_followed(frame.format)
    parts = WindowedReading(frame, given, is_trial=is_trial) if format.windows[1:] else None
    for blocks in format.windows:
        followed = window = frame.cut(blocks)
        soft, prior = before_detection(window), window.pilots.prior
        own_given = given and channel_within(given, format, frame.lead, blocks)
        if attempt.is_levelled:
            length = window.extent.length - 2 * frame.lead
            followed = replace(window, signal=levelled(window.signal, frame.lead, length, own_given))
        if track is None:
            track, shift = retrained(followed, given, attempt.source, settings.shortcuts)
        if is_followed:
            followed = followed if attempt.track else turned(followed, shift)
            shortcuts = settings.shortcuts and attempt.track is not None
            if not first_decisions(followed, track, own_given, soft, prior, shortcuts, may_stop=attempt.may_stop):
                return None
            if followed is not window:
                soft.received[...] = window.signal
            yield
        estimator = WienerEstimator(window, soft, track, own_given)
        yield
        turns = Turns(estimator, prior, settings)
        yield from turns.run()
        reading = WholeReading(estimator, turns.chosen, turns.guide)
        if parts is None:
            return reading
        estimate = estimator.estimate
        parts.add(window, estimate, reading)
        if is_followed and given is None:  # noise opens a cluster now and then, and a long frame would collect them
            track.keep(estimate.fitted.delays)
    return parts


def _other_attempts(is_given: bool, has_a_reading: bool) -> deque[_Attempt]:
    """A forward pass is thrown by what it takes for fast fading: a step in gain, or a few doubtful blocks. So a frame
    that it lost, or gave no reading of, is followed again at an even level, and then with fast fading ruled out. Passes
    that run away are seen through only if no other will do."""
    source = GIVEN if is_given else SOUGHT
    attempts = deque([_Attempt(None, source, is_levelled=True), *[_Attempt(None, SLOW)] * (not is_given)])
    return attempts + deque([_Attempt(None, source, may_stop=False)] * (not has_a_reading))


def read_with_wiener(
    frame: SyncedFrame, start: Track, given: FrameChannel | None, settings: DetectorSettings
) -> Staged[Reading]:
    format, best = frame.format, (yield from _read(frame, given, settings, _Attempt(start)))
    if best and not (best.verdict.lost_blocks and _is_followed(format)):
        return best
    attempts = _other_attempts(given is not None, best is not None)
    while attempts and not (best and not best.verdict.lost_blocks):
        attempt, is_trial = attempts.popleft(), best is not None and len(format.windows) > 1
        reading = yield from _read(frame, given, settings, attempt, is_trial)
        if reading is None:
            attempts.append(attempt._replace(may_stop=False))
        elif best is None or reading.verdict < best.verdict:
            best = reading
            if is_trial:  # two long readings would not fit in memory together
                best = yield from _read(frame, given, settings, attempt._replace(may_stop=False))
    assert best is not None
    return best
