"""The interface that every back end implements.

Samples are complex64, and a converter's full scale is 1.0 on each of I and Q. One thread may read while another
writes, and `tune` and `silence` may be called from any thread.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from dsp.arrays import ComplexArray

Side = Literal["tx", "rx"]

ADC_RAIL = 0.99
"""An 8-bit converter's highest code is 127/128 of full scale."""


@dataclass(frozen=True)
class RadioSettings:
    """What one side asks of its device. A back end ignores what means nothing to it.

    `sample_rate_hz` is the radio's rate: the waveform's times its oversampling. `bandwidth_hz` defaults to that rate.
    `agc` is for RX, and defaults to on unless `gain_db` is given. `datatype` is the SigMF type of a raw IQ file, such
    as "ci16_le". With `rate_is_minimum`, a real radio that cannot do `sample_rate_hz` takes the lowest rate above it
    that it can, and `Tuning.actual["sample_rate_hz"]` says which. `signal_hz` is the width of the signal's band, which
    a sound card must have room for.
    """

    device: str = "emulator"
    sample_rate_hz: float = 1e6
    frequency_hz: float | None = None
    gain_db: float | None = None
    bandwidth_hz: float | None = None
    agc: bool | None = None
    antenna: str | None = None
    datatype: str | None = None
    rate_is_minimum: bool = False
    signal_hz: float = 0.0

    @property
    def wants_agc(self) -> bool:
        return self.gain_db is None if self.agc is None else self.agc


@dataclass(frozen=True)
class Tuning:
    """The settings as read back from the device, by their `RadioSettings` names, and a warning for each it coerced."""

    actual: dict[str, float | bool | str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Chunk:
    """Received samples.

    `gap` is None if they follow on from the last chunk. Otherwise it is the number of samples missing before them, or
    0 if the device cannot tell. `dropped` is the number to count as lost: `gap` where that is known, and otherwise an
    estimate from the host's clock.
    """

    samples: ComplexArray
    gap: int | None = None
    dropped: int = 0


@dataclass
class Counters:
    """Totals since the device was opened: overflows and underflows as events, clipping as samples."""

    overflows: int = 0
    underflows: int = 0
    tx_clipped: int = 0
    rx_clipped: int = 0


def count_clipped(samples: ComplexArray, rail: float) -> int:
    """How many of these contiguous complex64 samples have an I or Q beyond ±`rail`, or are not finite."""
    parts = samples.view(np.float32)
    if not parts.size or (parts.max() <= rail and parts.min() >= -rail):
        return 0
    inside = np.abs(parts) <= rail
    return len(samples) - int(np.count_nonzero(inside[0::2] & inside[1::2]))


class Radio(ABC):
    """A device that is open for one side or both. `tunings` holds the latest read-back of each."""

    def __init__(self) -> None:
        self.counters = Counters()
        self.tunings: dict[Side, Tuning] = {}

    def tune(self, side: Side, settings: RadioSettings) -> Tuning:
        """Apply what differs from the present settings, while streaming.

        A value the device cannot do raises RadioSetupError and leaves the device as it was.
        """
        return self.tunings.setdefault(side, Tuning())

    @abstractmethod
    def write(self, samples: ComplexArray) -> None:
        """Send any number of samples, straight after the last. Blocks while the device's queue is full."""

    @abstractmethod
    def read(self, timeout_s: float = 0.1) -> Chunk | None:
        """The next samples: an empty chunk if none came in time, and None once the stream has ended."""

    def drain(self) -> None:  # noqa: B027
        """End a transmission: return once all that was written has left the device."""

    def silence(self) -> None:  # noqa: B027
        """Stop transmitting at once, dropping what is queued. Later writes are discarded until `resume`."""

    def resume(self) -> None:  # noqa: B027
        """Let writes reach the air again after `silence`."""

    @abstractmethod
    def close(self) -> None:
        """Silence the device and release it. Safe to call twice, and after the device has vanished."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
