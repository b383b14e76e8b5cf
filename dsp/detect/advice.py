"""Which detectors suit which waveforms."""

from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


def detector_advice(waveform: Waveform, settings: DetectorSettings) -> str | None:
    """Why this detector's BER would understate this waveform, or None if the two go well together."""
    if settings.kind == "mp" and waveform.constellation.bits_per_symbol > 2:
        return (
            f"detector mp has a high error floor with {waveform.modulation} when there is more than one path, "
            "because it treats interference as Gaussian: use ep"
        )
    return None


def check_detector(waveform: Waveform, settings: DetectorSettings) -> None:
    """Raise a ValueError if this detector cannot work with this waveform at all."""
    if settings.kind == "mp" and waveform.structure is None:
        raise ValueError(
            f"detector mp needs a sparse channel, and the waveform {waveform.kind!r} offers none: "
            "set receiver.detector to ep or mmse"
        )
