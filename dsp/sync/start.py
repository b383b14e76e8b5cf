"""From a guess at where a frame starts to its timing, its carrier, its pilot's paths and its header's symbols."""

from typing import NamedTuple

from dsp.arrays import ComplexArray, FloatArray
from dsp.estimate.leakage import tone_search
from dsp.estimate.tracker.forward import HeaderWorkspace, header_workspace, predict_header
from dsp.estimate.tracker.track import Track, recycle, track
from dsp.estimate.training import LOCATED, SOUGHT, Trainer, most_paths, train, trainer
from dsp.estimate.wiener import Wiener
from dsp.frame.layout import Training
from dsp.kernels.compile import fixed_kernel
from dsp.kernels.functions import Signal, zeros
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread
from dsp.sync.sampler import Sampler, SyncState, calibrate, sample_frame, sampler
from dsp.sync.timing import locate

LEAST_HEIGHT = 13.0
"""The pilot's correlation over that of noise. Noise passes about one look in thirty, which costs only time."""
_RETIMED = 0.015, 0.2
"""A timing error in this range, in symbols, is mended. Less does no harm, and more is a second path."""


class Start(NamedTuple):
    """`signal` is the frame up to its data, with `lead` samples more at each end, and `header` is the evidence for the
    header, as symbols times their precisions. Both last until this thread reads another start."""

    sync: SyncState
    track: Track
    signal: Signal
    lead: int
    header: ComplexArray


class _Workspace(Struct):
    length: int
    sampler: Sampler
    trainer: Trainer
    header: HeaderWorkspace
    tones: tuple[Wiener, Wiener]  # up to the header, and to its end
    signal: Signal


@per_thread
def _workspace(training: Training, shortcuts: bool) -> _Workspace:
    own = trainer(training, shortcuts)
    header, tones = header_workspace(training), (tone_search(own.known), tone_search(training.length))
    signal = zeros(2, training.length + 2 * own.lead)
    return _Workspace(training.length, sampler(training.oversample), own, header, tones, signal)


@fixed_kernel
def _read(
    raw: ComplexArray, start: int, step: float, carriers: FloatArray, work: _Workspace, paths: Track
) -> tuple[bool, tuple[float, float, float, float, complex, complex]]:
    oversample, known, lead = work.sampler.oversample, work.trainer.known, work.trainer.lead
    gain, dc, image = calibrate(raw[start : start + work.length * oversample], oversample, False)
    position, carrier, height = 0.0, 0.0, 0.0
    for guess in carriers:
        match = locate(raw, SyncState(float(start), step, guess, gain, dc, image), work.sampler, work.trainer)
        if match[2] > height:
            position, carrier, height = match
    if height > LEAST_HEIGHT:
        for attempt in range(2):
            sync = SyncState(position, step, carrier, gain, dc, image)
            sample_frame(raw, sync, work.sampler, work.tones[0], known, lead, work.signal)
            carrier += train(work.signal, work.trainer, paths, SOUGHT if attempt or len(carriers) > 1 else LOCATED)
            # Close paths pull the correlation's peak aside. Sampling right on the strongest keeps the taps few.
            late = paths.status[0].timing_error
            if attempt or oversample == 1 or not _RETIMED[0] < abs(late) < _RETIMED[1]:
                break
            position += late * step
        sync = SyncState(position, step, carrier, gain, dc, image)
        sample_frame(raw, sync, work.sampler, work.tones[1], work.length, lead, work.signal)
        predict_header(work.signal, paths, work.header)
    return height > LEAST_HEIGHT, (position, step, carrier, gain, dc, image)


def read_start(
    raw: ComplexArray, start: int, step: float, carriers: FloatArray, training: Training, shortcuts: bool
) -> Start | None:
    """If a pilot lies near the sample `start`, with `step` samples a symbol, at about one of these `carriers`."""
    work, paths = _workspace(training, shortcuts), track(most_paths(training))
    is_found, sync = _read(raw, start, step, carriers, work, paths)
    if is_found:
        return Start(SyncState(*sync), paths, work.signal, work.trainer.lead, work.header.evidence)
    recycle(paths)
    return None
