"""The detection of one whole frame. It depends on no other frame, so any thread may do it."""

import math

import numpy as np

from dsp.frame.header import header_symbols
from dsp.paths import Paths
from dsp.receive.acquisition import Found
from dsp.receive.blocks import detect_blocks, learn_known_block
from dsp.receive.injection import inject
from dsp.receive.results import ReceivedFrame
from dsp.receive.sampler import Tuner, calibrate
from dsp.receive.track import Track, track
from dsp.receive.training import train
from dsp.receive.workspace import Workspace

_FIRST_PATH = 0.02
"""Delays are counted from the first path with at least this share of the strongest one's power."""


def decode(found: Found, true_paths: Paths | None, workspace: Workspace) -> ReceivedFrame:
    head, format, raw = found.head, found.format, found.raw
    training, waveform, tuner, channel = head.training, format.waveform, head.tuner, head.track
    sampler, trainer = workspace.sampler(format.oversample), workspace.trainer(training)
    frame = raw[round(tuner.start) :][: format.samples]
    _, dc, image = calibrate(frame, format.oversample, circular=waveform.modulation != "bpsk")
    recalibrated = (dc, image) != (tuner.dc, tuner.image)
    tuner = tuner._replace(dc=dc, image=image)
    if true_paths is not None:
        tuner, channel = inject(true_paths, raw, tuner, sampler, trainer)
    elif recalibrated:
        channel = track()
        tuner = tuner._replace(carrier=train(raw, tuner, sampler, trainer, channel, True))
    header = header_symbols(head.number, head.config, training.header)
    learn_known_block(raw, tuner, sampler, channel, workspace.header(training), training.header_start, header)

    shape = format.data_blocks, waveform.block_length
    out = np.empty(shape, np.uint8), np.empty(shape, np.complex64), np.empty(format.data_blocks, np.int64)
    work = workspace.blocks(waveform, found.settings.detector)
    detect_blocks(raw, tuner, sampler, channel, work, training.length, True, out)

    status = channel.status[0]
    paths, first_delay, beyond_prefix = _report_paths(channel, tuner, waveform.cp)
    return ReceivedFrame(
        head.number,
        head.config,
        head.base + round(tuner.start + first_delay * tuner.step),
        format,
        *out,
        snr_db=10 * math.log10(max(status["received_sum"] / status["noise_sum"] - 1, 1e-3)),
        carrier_offset=tuner.carrier + _mean_doppler(channel),
        clock_offset_ppm=(tuner.step / format.oversample - 1) * 1e6,
        paths=paths,
        beyond_prefix=beyond_prefix,
    )


def _mean_doppler(channel: Track) -> float:
    """Of the clusters, weighted by power, in cycles a symbol."""
    status = channel.status[0]
    envelope = channel.envelope[: status["clusters"]]
    power = np.abs(envelope[:, 1]) ** 2
    return float(power @ envelope[:, 0].real / (power.sum() + 1e-30) / (2 * math.pi * status["unit"]))


def _report_paths(channel: Track, tuner: Tuner, cp: int) -> tuple[Paths, int, float]:
    """The rays as they stand at the frame's end, referred back to its start; the first one's delay; and the share of
    their power outside the prefix."""
    status = channel.status[0]
    count = channel.first_ray[status["clusters"]]
    if count == 0:
        return Paths(np.empty(0, complex), np.empty(0), np.empty(0)), 0, 0.0
    order = channel.ray_delay[:count].argsort(kind="stable")
    envelope = channel.envelope[order if status["searching"] else np.zeros(count, int)]
    delay, own = channel.ray_delay[order], envelope[:, 0].real / (2 * math.pi * status["unit"])
    doppler = own + channel.ray_doppler[order] + tuner.carrier
    phase = np.exp(2j * np.pi * (doppler * delay - own * status["time"]))
    gain = envelope[:, 1] * channel.ray_gain[order] * phase / (tuner.gain * status["level"])
    power = np.abs(envelope[:, 1] * channel.ray_gain[order]) ** 2
    first = int(delay[(power >= _FIRST_PATH * power.max()).argmax()])
    outside = (delay < status["origin"]) | (delay > status["origin"] + cp)
    return Paths(gain, (delay - first).astype(float), doppler), first, float(power @ outside / (power.sum() + 1e-30))
