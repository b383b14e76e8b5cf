"""Starting a track from the true paths. What the radio adds to them is still learnt: gain, phase, timing and carrier."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.channel.interpolation import kernel
from dsp.frame.layout import GUARD
from dsp.frame.pulse import matched_response
from dsp.kernels.compile import kernel as compiled
from dsp.kernels.functions import Signal, tone, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.paths import Paths
from dsp.receive.sampler import Sampler, Tuner
from dsp.receive.track import Track, track
from dsp.receive.training import Trainer, locate, train

_FAINTEST_SPILL = 1e-6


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
    rays = track(int(keep.sum()))
    rays.first_ray[1] = keep.sum()
    rays.ray_gain[:], rays.ray_delay[:], rays.ray_doppler[:] = gain[keep], whole[keep], doppler[keep]
    return rays


@compiled
def _pass_through(rays: Track, work: Trainer, out: Signal) -> None:
    """Add the trainer's template, as the rays deliver it, to `out`."""
    for ray in range(rays.first_ray[1]):
        delay, doppler = rays.ray_delay[ray], rays.ray_doppler[ray]
        carrier, step = tone(doppler * delay, doppler)
        carrier *= rays.ray_gain[ray]
        for t in range(work.lead, work.lead + work.known, LANES):
            store(out, t + delay, load(out, t + delay) + load(work.template, t) * carrier)
            carrier *= step


def inject(paths: Paths, raw: ComplexArray, tuner: Tuner, sampler: Sampler, work: Trainer) -> tuple[Tuner, Track]:
    """Line the true paths up with the frame that `tuner` points at."""
    rays = _rays(paths, sampler.oversample, work.scan.reach)
    template = zeros(2, work.known + 2 * work.lead)
    _pass_through(rays, work, template)
    template[:, work.lead + work.known :] = 0
    # Paths of one delay may cancel during the pilot, and the fit expects a template of unit power.
    level = np.sqrt(np.square(template).sum() / work.known) or 1.0
    template /= level
    rays.ray_gain[:] /= level
    work = work._replace(template=template)
    start, carrier, _ = locate(raw, tuner, sampler, work)
    tuner = tuner._replace(start=start, carrier=carrier)
    return tuner._replace(carrier=train(raw, tuner, sampler, work, rays, False)), rays
