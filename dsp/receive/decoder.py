"""The detection of one whole frame. It depends on no other frame, so any thread may do it."""

import math

import numpy as np

from dsp.arrays import ComplexArray, IntArray, Labels
from dsp.frame.header import header_symbols
from dsp.paths import Paths
from dsp.receive.acquisition import Found
from dsp.receive.blocks import detect_blocks, learn_known_block
from dsp.receive.findings import findings
from dsp.receive.injection import inject
from dsp.receive.results import ReceivedFrame
from dsp.receive.sampler import Tuner, calibrate
from dsp.receive.track import Track
from dsp.receive.training import SOUGHT, STIFF, train
from dsp.receive.workspace import Workspace


def _detect(found: Found, tuner: Tuner, channel: Track, workspace: Workspace) -> tuple[Labels, ComplexArray, IntArray]:
    """Learn from the header, then detect the data."""
    head, format, raw, training = found.head, found.format, found.raw, found.head.training
    sampler, header = workspace.sampler(format.oversample), header_symbols(head.number, head.config, training.header)
    learn_known_block(raw, tuner, sampler, channel, workspace.header(training), training.header_start, header)
    shape = format.data_blocks, format.waveform.block_length
    out = np.empty(shape, np.uint8), np.empty(shape, np.complex64), np.empty(format.data_blocks, np.int64)
    work = workspace.blocks(format.waveform, found.settings.detector)
    detect_blocks(raw, tuner, sampler, channel, work, training.length, True, out)
    return out


def _trouble(channel: Track) -> float:
    return float(channel.status["trouble"][0] / max(channel.status["lessons"][0], 1))


def decode(found: Found, true_paths: Paths | None, workspace: Workspace) -> ReceivedFrame:
    head, format, raw = found.head, found.format, found.raw
    waveform, tuner, channel = format.waveform, head.tuner, head.track
    sampler, trainer = workspace.sampler(format.oversample), workspace.trainer(head.training)
    frame = raw[round(tuner.start) :][: format.samples]
    _, dc, image = calibrate(frame, format.oversample, circular=waveform.modulation != "bpsk")
    recalibrated = (dc, image) != (tuner.dc, tuner.image)
    tuner = tuner._replace(dc=dc, image=image)
    if true_paths is not None:
        tuner, channel = inject(true_paths, found, tuner, sampler, trainer)
    elif recalibrated:
        tuner = tuner._replace(carrier=train(raw, tuner, sampler, trainer, channel, SOUGHT, head.steps))
    out, spare = _detect(found, tuner, channel, workspace), [head.track]

    if head.steps and channel.clusters["is_fading"][0]:
        # Recent frames did not fade, so this may be a step in level that went unseen. Keep whichever reading fits.
        other = workspace.track()
        retuned = tuner._replace(carrier=train(raw, tuner, sampler, trainer, other, STIFF, True))
        other_out = _detect(found, retuned, other, workspace)
        if _trouble(other) < _trouble(channel):
            tuner, channel, out = retuned, other, other_out
        spare.append(other)

    paths, first_delay, carrier_offset, beyond_prefix, snr = findings(channel, tuner, waveform.cp)
    workspace.spare_tracks.extend(spare)
    return ReceivedFrame(
        head.number,
        head.config,
        head.base + round(tuner.start + first_delay * tuner.step),
        format,
        *out,
        snr_db=10 * math.log10(max(snr, 1e-3)),
        carrier_offset=carrier_offset,
        clock_offset_ppm=(tuner.step / format.oversample - 1) * 1e6,
        paths=paths,
        beyond_prefix=beyond_prefix,
    )
