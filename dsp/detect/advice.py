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
