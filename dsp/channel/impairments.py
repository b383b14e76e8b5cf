"""The faults of a real front end that the emulator can add."""

import math
from dataclasses import dataclass

from dsp.channel.limits import require_within

RANGES = {
    "amplifier_backoff_db": (-20, 100),
    "amplifier_smoothness": (0.5, 100),
    "timing_offset_samples": (0, 1e5),
    "clock_offset_ppm": (-1e4, 1e4),
    "carrier_offset_hz": (-math.inf, math.inf),
    "phase_noise_deg": (0, 180),
    "phase_noise_bandwidth_hz": (1e-3, math.inf),
    "level_db": (-200, 200),
    "level_step_db": (-100, 100),
    "level_period_s": (1e-9, 1e6),
    "iq_gain_db": (-20, 20),
    "iq_phase_deg": (-45, 45),
    "dc_offset_db": (-200, 60),
    "adc_bits": (2, 24),
    "adc_backoff_db": (-40, 100),
    "gap_samples": (0, 1e9),
    "gap_period_s": (1e-9, 1e6),
}


@dataclass(frozen=True)
class Impairments:
    """All off by default, and listed in the order in which the signal meets them. The signal has unit mean power."""

    amplifier_backoff_db: float | None = None
    """How far a Rapp amplifier's saturation lies above the signal's mean power. None: no amplifier."""
    amplifier_smoothness: float = 2.0
    """Rapp's p: the larger, the sharper the knee."""
    timing_offset_samples: float = 0.0
    """A delay added to every path, in symbol-rate samples. It is never rounded."""
    clock_offset_ppm: float = 0.0
    """How much faster the receiver's sample clock runs than the transmitter's."""
    carrier_offset_hz: float = 0.0
    """How far the signal is shifted up in frequency."""
    phase_noise_deg: float = 0.0
    """The rms phase error of the oscillators."""
    phase_noise_bandwidth_hz: float = 10e3
    """The loop bandwidth: the phase error's spectrum is flat below it and falls by 20 dB a decade above."""
    level_db: float = 0.0
    """The receiver's gain, on signal and noise alike."""
    level_step_db: float = 0.0
    """Added to the level in every other period, as by a gain control that switches."""
    level_period_s: float = 0.1
    """The time between level steps."""
    iq_gain_db: float = 0.0
    """The gain of the I branch over that of the Q branch."""
    iq_phase_deg: float = 0.0
    """How far the two branches are from a right angle."""
    dc_offset_db: float | None = None
    """The power of a constant, relative to the signal's at `level_db`. None: no offset."""
    adc_bits: int | None = None
    """The converter's bits on each of I and Q. Its output has a full scale of ±1, where it clips. None: no ADC."""
    adc_backoff_db: float = 15.0
    """How far the rms of a signal at level 0 dB lies below the converter's full scale."""
    gap_samples: int = 0
    """How many samples, at the radio's rate, vanish without notice in each gap."""
    gap_period_s: float = 1.0
    """How long the stream runs between gaps."""

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            require_within(name, getattr(self, name), low, high)
