"""The true paths, for `csi = "injected"`, as a channel over the frame."""

import numpy as np

from dsp.channel.interpolation import kernel
from dsp.estimate.model import FrameChannel, Grid, droop
from dsp.frame.layout import GUARD
from dsp.frame.pulse import matched_response
from dsp.paths import Paths

_FAINTEST_SPILL = 1e-7
"""As a share of the channel's power, which is under what float32 leaves."""
_CELL = 0.2
"""In cycles a knot: Doppler shifts within one such cell share a component, which the spline then follows to −56 dB."""
_KNOTS_AT_ONCE = 2048
"""Each takes 40 bytes for every path meanwhile."""


def given_channel(paths: Paths, oversample: int, grid: Grid, lead: int) -> FrameChannel:
    """With the strongest path at delay 0, the paths' t = 0 at time `lead`, and a mean power of 1.

    A fractional delay spills into the neighbouring samples. What lies `lead` or more from the strongest path, which is
    far outside the prefix, is left to count as noise.
    """
    if not len(paths) or not all(np.isfinite(values).all() for values in (paths.gain, paths.delay, paths.doppler)):
        raise ValueError("the injected paths must be at least one, with finite gains, delays and Doppler shifts")
    strongest = paths.delay[np.abs(paths.gain).argmax()]
    delay = paths.delay - (strongest if oversample > 1 else np.rint(strongest))
    gain = paths.gain / (np.linalg.norm(paths.gain) or 1.0) * np.exp(-2j * np.pi * paths.doppler * (delay + lead))
    cells = np.rint(paths.doppler * (grid.spacing / _CELL))
    delays, dopplers, mixes = [], [], []
    for cell in np.unique(cells):
        members, centre = cells == cell, cell * _CELL / grid.spacing
        own_delay, doppler = delay[members], paths.doppler[members]
        whole = np.unique(np.rint(own_delay)[:, None] + np.arange(-GUARD, GUARD + 1))
        apart = whole[:, None] - own_delay
        spill = matched_response(apart) * np.exp(-1j * np.pi * doppler * apart) if oversample > 1 else kernel(apart)
        mix = spill * (gain[members] / droop((doppler - centre) * grid.spacing))
        kept = (np.square(abs(mix)).sum(axis=1) > _FAINTEST_SPILL) & (abs(whole) < lead) | (whole == 0) & (cell == 0)
        delays.append(whole[kept].astype(np.int64))
        dopplers.append(np.full(kept.sum(), centre))
        mixes.append((mix[kept], doppler - centre))
    channel, first = FrameChannel.silent(grid, np.concatenate(delays), np.concatenate(dopplers)), 0
    for mix, shifts in mixes:
        for at in range(0, grid.knots, _KNOTS_AT_ONCE):
            envelopes = mix @ np.exp(2j * np.pi * np.outer(shifts, grid.knot_times[at : at + _KNOTS_AT_ONCE]))
            knots = channel.knots[first : first + len(mix), :, at : at + envelopes.shape[1]]
            knots[:, 0], knots[:, 1] = envelopes.real, envelopes.imag
        first += len(mix)
    return channel
