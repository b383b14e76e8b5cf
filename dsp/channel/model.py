"""A channel as the user states it, and the paths that it has in each frame or block."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel import jakes
from dsp.channel.limits import require_within
from dsp.channel.profiles import PROFILES
from dsp.paths import Paths

ANGLES = ("half", "full")
FADINGS = ("frame", "hold", "evolve")
DOPPLER_SPECTRA = ("lines", "jakes")

_SEED_TAG = 0x70617468  # keeps these draws apart from others made with the same seed
_DRIFT_SINUSOIDS = 32
"""In the gain of a path that evolves: enough for it to be close to Rayleigh."""
_J0_FIRST_ZERO = 2.405
"""J0 is the autocorrelation of such a sum."""
_BATCH = 64
"""Frames whose paths are drawn together."""


@dataclass(frozen=True)
class PathSpec:
    """One fixed path. `gain_db` is relative to the other paths; `phase_deg` holds at the start of frame 0."""

    gain_db: float = 0.0
    phase_deg: float = 0.0
    delay_s: float = 0.0
    doppler_hz: float = 0.0

    def __post_init__(self) -> None:
        require_within("gain_db", self.gain_db, -300, 300)
        require_within("phase_deg", self.phase_deg, -math.inf)
        require_within("delay_s", self.delay_s, 0)
        require_within("doppler_hz", self.doppler_hz, -math.inf)


@dataclass(frozen=True)
class ChannelModel:
    """The `explicit` paths if there are any, and otherwise random ones from `profile`.

    Either way the paths' mean powers are scaled to sum to 1, which is the power that Eb/N0 refers to. A random draw is
    not scaled again, so it fades. Its Doppler shifts are `max_doppler_hz` · cos θ, with θ uniform in ±90° for
    `angles = "half"` (the paper's) or all round for "full". `fading` says what becomes of a draw:

    - "frame": each frame has its own.
    - "hold": the first is kept.
    - "evolve": gains and angles drift, and are uncorrelated after about `evolve_frames` frames.

    With the last two, and with explicit paths, each path's Doppler phase runs on from one frame into the next.
    `sample_rate_hz` is the symbol rate, to whose samples `round_delays` rounds. Only TDL reads `delay_spread_s`.

    All that is for `doppler_spectrum = "lines"`. With "jakes" every path, explicit or not, is an independent Rayleigh
    process that runs on across frames. Its spectrum reaches `max_doppler_hz` to each side of the path's own
    `doppler_hz`, and `angles`, `fading` and `phase_deg` play no part. `paths` and `draw` then give its sinusoids.

    With a `wideband_carrier_hz` the paths are to be stretched in time, and their phases run on over a stretched frame.
    """

    profile: str = "awgn"
    explicit: tuple[PathSpec, ...] = ()
    sample_rate_hz: float = 1e6
    max_doppler_hz: float = 0.0
    angles: str = "half"
    fading: str = "frame"
    round_delays: bool = True
    delay_spread_s: float = 100e-9
    evolve_frames: float = 100.0
    doppler_spectrum: str = "lines"
    wideband_carrier_hz: float | None = None

    def __post_init__(self) -> None:
        named = {"profile": tuple(PROFILES), "angles": ANGLES, "fading": FADINGS, "doppler_spectrum": DOPPLER_SPECTRA}
        for name, choices in named.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} {getattr(self, name)!r} is unknown: use one of {', '.join(choices)}")
        require_within("sample_rate_hz", self.sample_rate_hz, 1e-3)
        require_within("max_doppler_hz", self.max_doppler_hz, 0)
        require_within("delay_spread_s", self.delay_spread_s, 0)
        require_within("evolve_frames", self.evolve_frames, 1, 1e9)
        require_within("wideband_carrier_hz", self.wideband_carrier_hz, 1e-3)

    @property
    def carrier(self) -> float | None:
        """A wideband channel's, in cycles a symbol-rate sample."""
        return self.wideband_carrier_hz and self.wideband_carrier_hz / self.sample_rate_hz

    @property
    def is_jakes(self) -> bool:
        return self.doppler_spectrum == "jakes"

    @property
    def is_random(self) -> bool:
        return self.is_jakes or (not self.explicit and PROFILES[self.profile].rayleigh)

    @cached_property
    def delays(self) -> FloatArray:
        """Each path's delay in symbol-rate samples."""
        if self.explicit:
            seconds = np.array([path.delay_s for path in self.explicit], float)
        else:
            profile = PROFILES[self.profile]
            seconds = np.array(profile.delays, float) * (profile.delay_unit_s or self.delay_spread_s)
        # Rounding off the product's last digits keeps 3 µs at 1 MS/s a whole number of samples.
        samples = (seconds * self.sample_rate_hz).round(9)
        return np.floor(samples + 0.5) if self.round_delays else samples

    @cached_property
    def powers(self) -> FloatArray:
        """Each path's mean power. They sum to 1."""
        levels_db = [path.gain_db for path in self.explicit] or PROFILES[self.profile].powers_db
        powers = 10 ** (np.array(levels_db, float) / 10)
        return powers / powers.sum()

    def paths(self, seed: int, number: int, frame_length: int) -> Paths:
        """The paths of frame `number`, with t = 0 at its start. `frame_length` counts symbol-rate samples."""
        if self.is_jakes:
            return self._after(_jakes_run(self, seed), number * frame_length)
        if not self.is_random:
            return self._after(self._fixed, number * frame_length)
        if self.fading == "frame":
            return self._drawn(seed, number)
        if self.fading == "hold":
            return self._after(self._drawn(seed, 0), number * frame_length)
        return self._evolved(np.random.default_rng([seed, _SEED_TAG]), number, frame_length)

    def draw(self, rng: "np.random.Generator", blocks: int) -> Paths:
        """Independent paths (blocks, P) for lone blocks. Fixed paths are each time seen at a random moment."""
        if self.is_jakes:
            return self._sinusoids(*jakes.snapshots(rng, self._jakes_taps[0], blocks))
        if self.is_random:
            return self._rayleigh(rng, blocks)
        fixed = self._fixed
        gain = fixed.gain * np.exp(2j * np.pi * (fixed.doppler * rng.uniform(0, 2.0**32, (blocks, 1)) % 1))
        return Paths(gain, np.tile(fixed.delay, (blocks, 1)), np.tile(fixed.doppler, (blocks, 1)))

    def _after(self, paths: Paths, sent: int) -> Paths:
        """The paths once `sent` samples have gone through them."""
        if not self.carrier:
            return paths.advanced(sent)
        cycles = paths.doppler * sent / (1 + paths.doppler / self.carrier)
        return Paths(paths.gain * np.exp(2j * np.pi * (cycles % 1)), paths.delay, paths.doppler)

    @cached_property
    def _fixed(self) -> Paths:
        specs = self.explicit or (PathSpec(),)
        gain = np.sqrt(self.powers) * np.exp(1j * np.radians([path.phase_deg for path in specs]))
        return Paths(gain, self.delays, np.array([path.doppler_hz for path in specs]) / self.sample_rate_hz)

    @cached_property
    def _jakes_taps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each tap's power, delay and centre in hertz. Paths that share the last two sum to one such process."""
        centres_hz = [path.doppler_hz for path in self.explicit] or np.zeros(len(self.delays))
        taps, owner = np.unique(np.column_stack([self.delays, centres_hz]), axis=0, return_inverse=True)
        return np.bincount(owner.ravel(), self.powers).astype(float), taps[:, 0], taps[:, 1]

    def _sinusoids(self, gain: ComplexArray, shift: FloatArray) -> Paths:
        """Those of `dsp.channel.jakes`, (..., taps, N), as paths: a tap's N in a row."""
        _, delays, centres_hz = self._jakes_taps
        doppler = (centres_hz[:, None] + self.max_doppler_hz * shift) / self.sample_rate_hz
        shape = (*gain.shape[:-2], len(delays) * jakes.SINUSOIDS)
        return Paths(gain.reshape(shape), delays.repeat(jakes.SINUSOIDS) + np.zeros(shape), doppler.reshape(shape))

    def _drawn(self, seed: int, number: int) -> Paths:
        batch, row = _batch(self, seed, number // _BATCH), number % _BATCH
        return Paths(batch.gain[row].copy(), batch.delay[row].copy(), batch.doppler[row].copy())

    def _rayleigh(self, rng: "np.random.Generator", blocks: int) -> Paths:
        shape = (blocks, len(self.powers))
        gain = rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(self.powers / 2)
        reach = np.pi / 2 if self.angles == "half" else np.pi
        doppler = self.max_doppler_hz / self.sample_rate_hz * np.cos(rng.uniform(-reach, reach, shape))
        return Paths(gain, self.delays + np.zeros(shape), doppler)

    def _evolved(self, rng: "np.random.Generator", number: int, frame_length: int) -> Paths:
        """Each gain is a slow sum of sinusoids, and each angle turns at its own steady rate.

        A frame's Doppler shift is the mean over that frame of the turning path's, so the phase that it adds is a
        difference of one integral: frames join up without any knowing the one before.
        """
        count = len(self.powers)
        phase, bearing = rng.uniform(0, 2 * np.pi, (2, count, _DRIFT_SINUSOIDS))
        drift = _J0_FIRST_ZERO * number / self.evolve_frames * np.cos(bearing)
        gain = np.exp(1j * (phase + drift)).sum(axis=1) * np.sqrt(self.powers / _DRIFT_SINUSOIDS)

        turn = rng.uniform(0.5, 1.5, count) / self.evolve_frames
        angle = rng.uniform(0, 2 * np.pi, count) + turn * np.array([[number], [number + 1]])
        if self.angles == "half":  # the integral of |cos|, which has the law of cos over ±90°
            half_turns = np.round(angle / np.pi)
            integral = 2 * half_turns + np.sin(angle - np.pi * half_turns)
        else:
            integral = np.sin(angle)
        start, end = self.max_doppler_hz / self.sample_rate_hz * integral / turn
        return Paths(gain * np.exp(2j * np.pi * (start * frame_length % 1)), self.delays, end - start)


@lru_cache(maxsize=8)
def _jakes_run(model: ChannelModel, seed: int) -> Paths:
    """The sinusoids at the start of frame 0."""
    return model._sinusoids(*jakes.running(np.random.default_rng([seed, _SEED_TAG]), model._jakes_taps[0]))


@lru_cache(maxsize=8)
def _batch(model: ChannelModel, seed: int, index: int) -> Paths:
    """Frames are drawn many at a time, since seeding a generator costs as much as convolving a frame."""
    return model.draw(np.random.default_rng([seed, _SEED_TAG, index]), _BATCH)
