"""How much Doppler and what offsets the receiver can take. It loads no Numba, so a scenario's check can ask."""

from dsp.frame.layout import FrameFormat
from dsp.frame.pulse import ROLLOFF

CARRIER_REACH = 0.2
"""In cycles a symbol: the carrier is sought about 0 and ±0.15, and each look holds about 0.06 to each side."""
DOPPLER_REACH = 0.12
"""In cycles a symbol, from the strongest path: the pilot's scan sums four samples before its FFT."""
CLOCK_REACH_PPM = 200.0
UNRESAMPLED_DRIFT = 0.3
"""In symbols over a frame: what the taps can follow at oversample 1, where the signal cannot be resampled."""
MOST_PATH_DRIFT = 10
"""In symbols over a frame: how far paths of different speeds may drift apart, once their common scale is undone."""
TRACKED_FADING = 0.12
"""In cycles a block: the fastest fading that can be followed from the receiver's own decisions."""
FADING_A_PILOT = 0.03
"""In cycles from one pilot to the next: the fastest fading that the pilots hold on a few taps."""
FASTEST_FADING = 0.005
"""In cycles a symbol: faster fading cannot be followed across the header."""


def reach_advice(
    format: FrameFormat, doppler_spread: float, is_jakes: bool, carrier_offset: float, clock_offset_ppm: float
) -> dict[str, str]:
    """What is beyond the receiver's reach, and the remedy, by topic: "doppler", "carrier" and "clock".

    `doppler_spread` is the greatest difference between two paths' shifts (twice the greatest shift for Jakes fading).
    It and `carrier_offset` are in cycles a symbol-rate sample.
    """
    advice = {}
    greatest, pilots = doppler_spread / 2, format.pilots / format.waveform.block_length
    tracked = TRACKED_FADING / format.block_span
    if doppler_spread > DOPPLER_REACH:
        advice["doppler"] = (
            f"the paths' Doppler shifts lie {doppler_spread:.3g} of the symbol rate apart, and RX finds paths "
            f"only within {DOPPLER_REACH} of the strongest: raise waveform.sample_rate_hz"
        )
    elif is_jakes and greatest > (reach := min(max(tracked, FADING_A_PILOT * pilots), FASTEST_FADING)):
        remedy = "that or " if reach < FASTEST_FADING else ""
        advice["doppler"] = (
            f"the channel fades by {greatest * format.block_span:.2g} cycles a block, which RX cannot follow with "
            f"waveform.pilot_fraction = {format.pilot_fraction:g}: raise {remedy}waveform.sample_rate_hz"
        )
    carrier_reach = max(CARRIER_REACH, (format.oversample - 1 - ROLLOFF) / 2)  # RX tunes to what lies within its band
    if abs(carrier_offset) > carrier_reach:
        advice["carrier"] = (
            f"the carrier offset is {abs(carrier_offset):.3g} of the symbol rate, and RX follows up to "
            f"{carrier_reach:.3g}: retune, or raise waveform.oversample"
        )
    drift = abs(clock_offset_ppm) * 1e-6 * format.length
    if abs(clock_offset_ppm) > CLOCK_REACH_PPM:
        advice["clock"] = f"the clock offset is {abs(clock_offset_ppm):g} ppm, and RX follows up to {CLOCK_REACH_PPM:g}"
    elif format.oversample == 1 and drift > UNRESAMPLED_DRIFT:
        advice["clock"] = (
            f"the clock drifts by {drift:.2g} symbols in a frame, and RX cannot resample at oversample 1: "
            "set waveform.oversample = 2"
        )
    return advice
