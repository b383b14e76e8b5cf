"""The sample rate that a radio needs for a scenario's link."""

import math

from drivers.radio import Side
from dsp.frame.pulse import ROLLOFF
from testbed.scenario.model import Scenario

_SMALL_OFFSET = 0.2
"""In symbol rates. Tuning RX this far from TX only makes up for a crystal's error, and needs no wider band."""
_USABLE = 0.85
"""The share of a radio's band that its own filters leave flat."""
_MOST = 4
"""Times the link's rate. Frequencies that need more are taken for a slip."""


def least_rate_hz(scenario: Scenario, side: Side) -> float:
    """The link's rate, or more if a real RX is tuned so far from TX that the signal would leave its band.

    One radio has one rate for both sides.
    """
    tx, rx, link_hz = scenario.radio_settings("tx"), scenario.radio_settings("rx"), scenario.radio_rate_hz
    offset_hz = abs(tx.frequency_hz - rx.frequency_hz) if tx.frequency_hz and rx.frequency_hz else 0.0
    symbol_rate_hz = scenario.waveform.sample_rate_hz
    is_concerned = scenario.uses_hardware("rx") and (side == "rx" or tx.device == rx.device)
    if not is_concerned or offset_hz <= _SMALL_OFFSET * symbol_rate_hz:
        return link_hz
    band_hz = 2 * offset_hz + (1 + ROLLOFF) * symbol_rate_hz
    quarters = math.ceil(4 * band_hz / _USABLE / link_hz)  # round figures are the ones that a radio's clock divides to
    return link_hz * quarters / 4 if band_hz > link_hz and quarters <= 4 * _MOST else link_hz
