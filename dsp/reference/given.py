"""True paths as taps at whole delays."""

import numpy as np

from dsp.arrays import ComplexArray, IntArray
from dsp.channel.interpolation import kernel
from dsp.frame.layout import GUARD
from dsp.frame.pulse import matched_response
from dsp.paths import Paths


def given_taps(paths: Paths, oversample: int, lead: int, delays: IntArray, time: IntArray) -> ComplexArray:
    """h (L, T) in y[t] = Σ_l h[l, t] · x[t − l], at `delays` (L,) and `time` (T,), for paths (P,) scaled to unit power:

        h[l, t] = Σ_p gain_p · e^(j2π·doppler_p·(t − lead − d_p)) · q(l − d_p),

    where d is the delay after the strongest path's, or after its nearest sample if there is no oversampling. Then q is
    the interpolator. Otherwise q is the raised cosine, out to `GUARD` samples, turned by e^(−jπ·doppler_p·(l − d_p)):
    the matched filter sees the Doppler's phase midway between its pulse and the path's.
    """
    strongest = paths.delay[abs(paths.gain).argmax()]
    delay = paths.delay - (strongest if oversample > 1 else np.rint(strongest))
    apart = delays[:, None] - delay
    spill = matched_response(apart) * np.exp(-1j * np.pi * paths.doppler * apart) if oversample > 1 else kernel(apart)
    spill = spill * (abs(delays[:, None] - np.rint(delay)) <= GUARD)
    tones = np.exp(2j * np.pi * paths.doppler[:, None] * (time - lead - delay[:, None]))
    return spill * paths.gain / np.linalg.norm(paths.gain) @ tones
