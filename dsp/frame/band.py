"""The band that a link takes, and whether sound can carry it."""

import math

from dsp.frame.pulse import ROLLOFF


def signal_width_hz(symbol_rate_hz: float, oversample: int) -> float:
    """Of a link's whole band, the pulses' roll-off included."""
    return symbol_rate_hz * (1 + ROLLOFF * (oversample > 1))


def band_fault(carrier_hz: float, width_hz: float, rate_hz: float = math.inf) -> str | None:
    """Why real samples at this rate cannot hold such a band, if they cannot."""
    low_hz, high_hz = carrier_hz - width_hz / 2, carrier_hz + width_hz / 2
    span = f"the signal spans {low_hz:g} to {high_hz:g} Hz"
    if low_hz < 0:
        remedy = f"raise radio.frequency_hz to {width_hz / 2:g} or more, or lower waveform.sample_rate_hz"
        return f"{span}, and sound ends at 0 Hz: {remedy}"
    if high_hz > rate_hz / 2:
        remedy = f"it needs a rate of {2 * high_hz:g} or more, or a lower radio.frequency_hz or waveform.sample_rate_hz"
        return f"{span}, and sound at {rate_hz:g} S/s ends at its Nyquist frequency, {rate_hz / 2:g} Hz: {remedy}"
    return None
