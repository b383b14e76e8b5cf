"""The verdict on a frame's end: whether the frame is whole, and what the clock has done."""

import math
from dataclasses import replace

from dsp.arrays import ComplexArray
from dsp.estimate.training import reach, trainer
from dsp.frame.layout import FrameFormat
from dsp.frame.sequences import postamble
from dsp.kernels.functions import planes
from dsp.sync.clock import ClockEstimate, retimed, with_step
from dsp.sync.dense_end import centred, postamble_lag
from dsp.sync.head import Head
from dsp.sync.postamble import check_end, end_timing
from dsp.sync.sampler import sampler

End = tuple[bool | None, bool, Head]
"""Whether the postamble is about where it should be (None: unclear), whether it is off by more than the clock explains,
and the head with the clock corrected."""

_POSTAMBLE_DEVIATIONS, _POSTAMBLE_MARGIN = 4, 8
"""How far the postamble's correlation must stand above what noise gives: deviations, and a margin for its long tail."""
_PLAUSIBLE_DRIFT = 0.6
"""Of the most that clocks can drift in a frame. A postamble further off than this has not drifted, but moved."""
_CLEARLY, _STRONGLY, _STILL_THERE = 0.25, 1.5, 0.4
"""It has moved if it is higher elsewhere by the first share, and is the second times the threshold there. While the
third share remains where it was due, that is unclear."""
_MOVED = 0.6
"""Paths that fit the postamble only this well where it is due, beside a sample away, have moved."""
_OUT_OF_PLACE = 0.5
"""In symbols: more than close paths pull the timing of a resampled frame's end aside."""


def sparse_end(head: Head, format: FrameFormat, raw: ComplexArray, drift: int, clock: ClockEstimate) -> End:
    """Along the pilot's paths. Clocks can move the end by up to `drift` symbols, and `clock` learns from it."""
    sync, known, due = head.sync, postamble(head.number), format.postamble_start
    matched, work = sampler(format.oversample), trainer(head.training)
    on_time, highest, late, paths = check_end(raw, sync, matched, work, head.track, due, known)
    threshold = paths + _POSTAMBLE_DEVIATIONS * math.sqrt(paths) + _POSTAMBLE_MARGIN
    if abs(late) > drift * _PLAUSIBLE_DRIFT + 0.5:
        if highest - on_time > max(threshold - paths, _CLEARLY * highest) and highest > _STRONGLY * threshold:
            # A path that was in a fade during the pilot can look like another one, moved.
            return None if on_time > _STILL_THERE * highest else False, False, head
        late, highest = 0, on_time
    if not highest > threshold:
        return None, False, head
    if format.oversample == 1:  # the signal fills the band, so it cannot be resampled
        return True, on_time < _MOVED * highest, head
    if head.warp and on_time > _STILL_THERE * highest:  # it is the other paths that have drifted
        late = 0
    shifts, strongest = head.doppler_shifts()
    along = sync._replace(carrier=sync.carrier + float(shifts[strongest]))
    lag = late + end_timing(raw, along, matched, work, due + late, planes(known))
    if head.warp:  # its speed may change at any time, so no frame says anything of the next one's
        slipped = abs(lag) > _OUT_OF_PLACE
        return True, slipped, head if head.is_scaled_by_doppler else replace(head, sync=retimed(sync, format, lag))
    offset = retimed(sync, format, lag).step / format.oversample - 1
    slipped = clock.is_outlier(offset, format.length)
    clock.add(offset, format.length)
    sync = with_step(sync, format.training.pilot_middle, format.oversample * (1 + clock.offset))
    return True, slipped, replace(head, sync=sync)


def dense_end(head: Head, format: FrameFormat, raw: ComplexArray, drift: int, clock: ClockEstimate) -> End:
    """`sparse_end` behind an equaliser. That times the postamble so well that each frame keeps its own clock."""
    head = replace(head, sync=centred(raw, head.sync, format))
    lag = postamble_lag(raw, head.sync, format, head.number, drift + reach(head.training))
    if lag is None or abs(lag) > drift:
        return None if lag is None else False, False, head
    if format.oversample == 1:
        return True, abs(lag) > _OUT_OF_PLACE, head
    sync = retimed(head.sync, format, lag)
    if head.warp:
        return True, abs(lag) > _OUT_OF_PLACE, replace(head, sync=sync)
    slipped = clock.is_outlier(offset := sync.step / format.oversample - 1, format.length)
    clock.add(offset, format.length)
    return True, slipped, replace(head, sync=sync)
