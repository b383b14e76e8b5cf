"""Starting a track from the true paths. What the radio adds is still learnt: gain, phase, timing and carrier."""

import numpy as np

from dsp.channel.interpolation import kernel
from dsp.frame.layout import GUARD, PILOT_START, POSTAMBLE
from dsp.frame.pulse import matched_response
from dsp.frame.sequences import postamble
from dsp.kernels.compile import kernel as compiled
from dsp.kernels.functions import Signal, planes, tone, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.paths import Paths
from dsp.receive.acquisition import Found
from dsp.receive.clock import retimed
from dsp.receive.ending import end_timing
from dsp.receive.sampler import Sampler, Tuner
from dsp.receive.track import Track, track
from dsp.receive.training import GIVEN, Trainer, locate, train

_FAINTEST_SPILL = 1e-6
_DOUBTFUL_SNR = 10.0
"""Where the postamble's energy over the noise is only this, its timing counts for half."""


def _rays(paths: Paths, oversample: int, reach: int) -> Track:
    """The paths as whole-sample rays of total power 1, with the strongest at delay 0. A fractional delay spills into
    the neighbouring samples."""
    strongest = paths.delay[np.abs(paths.gain).argmax()]
    delay = (paths.delay - (strongest if oversample > 1 else np.rint(strongest)))[:, None]
    whole = np.rint(delay) + np.arange(-GUARD, GUARD + 1)
    doppler = np.broadcast_to(paths.doppler[:, None], whole.shape)
    if oversample > 1:
        spill = matched_response(whole - delay) * np.exp(-1j * np.pi * doppler * (whole - delay))
    else:
        spill = kernel(whole - delay)
    gain = paths.gain[:, None] * spill * np.exp(-2j * np.pi * doppler * delay)
    gain /= np.sqrt(np.sum(np.abs(gain) ** 2)) or 1.0
    keep = (np.abs(gain) ** 2 >= min(_FAINTEST_SPILL, np.abs(gain).max() ** 2)) & (np.abs(whole) < 2 * reach)
    rays = track(1, int(keep.sum()))
    rays.first_ray[1] = keep.sum()
    rays.ray_gain[:], rays.ray_delay[:], rays.ray_doppler[:] = gain[keep], whole[keep], doppler[keep]
    return rays


@compiled
def _add_echoes(rays: Track, sent: Signal, begin: int, end: int, time: int, out: Signal) -> None:
    """Add to `out` what the rays make of sent[begin:end], whose first sample is at the frame's `time`."""
    for ray in range(rays.first_ray[1]):
        delay, doppler = rays.ray_delay[ray], rays.ray_doppler[ray]
        carrier, step = tone(doppler * (time + delay), doppler)
        carrier *= rays.ray_gain[ray]
        for t in range(begin, end, LANES):
            store(out, t + delay, load(out, t + delay) + load(sent, t) * carrier)
            carrier *= step


def _postamble_lag(rays: Track, found: Found, tuner: Tuner, sampler: Sampler, work: Trainer) -> float:
    """The clock's drift over the frame. Estimated taps follow what is left of it by themselves, but given ones cannot,
    and with the true paths it can be measured afresh, free of their fading."""
    due, echoes = found.format.postamble_start, zeros(2, POSTAMBLE + 2 * work.lead)
    sent = planes(np.pad(postamble(found.head.number), work.lead))
    _add_echoes(rays, sent, work.lead, work.lead + POSTAMBLE, due, echoes)
    template = echoes[:, work.lead :].copy()
    lag = end_timing(found.raw, tuner, sampler, work, due, template)
    snr = float(np.square(template[:, :POSTAMBLE]).sum() * rays.clusters["strength"][0] / rays.status["noise"][0])
    return lag * snr / (snr + _DOUBTFUL_SNR)


def inject(paths: Paths, found: Found, tuner: Tuner, sampler: Sampler, work: Trainer) -> tuple[Tuner, Track]:
    """Line the true paths up with the frame that `tuner` points at."""
    rays = _rays(paths, sampler.oversample, work.scan.reach)
    template = zeros(2, work.known + 2 * work.lead)
    _add_echoes(rays, work.template, work.lead, work.lead + work.known, 0, template)
    template[:, work.lead + work.known :] = 0
    # Paths of one delay may cancel during the pilot, and the fit expects a template of unit power.
    level = np.sqrt(np.square(template[:, work.lead + PILOT_START :]).sum() / (work.known - PILOT_START)) or 1.0
    template /= level
    rays.ray_gain[:] /= level
    work = work._replace(template=template)

    def align(guess: Tuner) -> tuple[float, Tuner]:
        start, carrier, _ = locate(found.raw, guess, sampler, work)
        aligned = guess._replace(start=start, carrier=carrier)
        carrier = train(found.raw, aligned, sampler, work, rays, GIVEN, True)
        return rays.status["noise"][0], aligned._replace(carrier=carrier)

    noise, tuner = align(tuner)
    if sampler.oversample == 1:
        return tuner, rays
    # Where paths beat, an error in the carrier passes for one in timing, so the two are refined in turn.
    noise, tuner = align(tuner)
    if noise > 1.5 * found.head.track.status["noise"][0]:
        guesses = [tuner._replace(carrier=tuner.carrier + turns / work.known) for turns in (-0.5, -0.25, 0, 0.25, 0.5)]
        tuner = align(min((align(align(guess)[1]) for guess in guesses), key=lambda result: result[0])[1])[1]
    return retimed(tuner, found.format, _postamble_lag(rays, found, tuner, sampler, work)), rays
