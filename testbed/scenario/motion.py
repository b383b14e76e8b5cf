"""What a scenario asks of RX where motion stretches the signal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dsp.receive.limits import MOST_PATH_DRIFT
from dsp.settings import MOST_SCALE, ScaleSearch

if TYPE_CHECKING:
    from testbed.scenario.model import Scenario

_LEAST_REACH = 1e-3
"""A search that follows from the channel reaches this far even while nothing moves: 1.5 m/s in water."""
_LOWEST_CARRIER = 0.5
"""In symbol rates. On a lower carrier the band would reach below 0 Hz."""


def _scales(scenario: "Scenario") -> list[float]:
    """The least and the greatest time scale of the channel's paths."""
    keys, carrier_hz = scenario.channel, scenario.carrier_hz
    if not scenario.is_wideband or not carrier_hz:
        return [0.0, 0.0]
    shifts_hz, fading_hz = [path.doppler_hz for path in keys.paths] or [0.0], scenario.fading_doppler_hz
    return [
        (min(shifts_hz) - fading_hz * (keys.angles == "full" or scenario.is_jakes)) / carrier_hz,
        (max(shifts_hz) + fading_hz) / carrier_hz,
    ]


def scale_search(scenario: "Scenario") -> ScaleSearch | None:
    """As far as `receiver.max_speed_m_s` or, where that is unset, as far as a wideband channel's paths need."""
    speed_m_s, wave_speed_m_s, keys = scenario.receiver.max_speed_m_s, scenario.wave_speed_m_s, scenario.waveform
    carrier = (scenario.carrier_hz or 0) / keys.sample_rate_hz
    if speed_m_s == 0 or not wave_speed_m_s or carrier < _LOWEST_CARRIER or keys.oversample < 2:
        return None
    if speed_m_s is None and not scenario.channel.wideband:
        return None
    reach = speed_m_s / wave_speed_m_s if speed_m_s else max(*map(abs, _scales(scenario)), _LEAST_REACH)
    return ScaleSearch(min(reach, MOST_SCALE), carrier)


def motion_advice(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    (least, greatest), search = _scales(scenario), scale_search(scenario)
    length, fastest = scenario.frame_layout().length, max(-least, greatest)
    if search and fastest > search.reach * 1.01:  # the margin is for rounding
        speed_m_s, reach_m_s = (scale * (scenario.wave_speed_m_s or 0) for scale in (fastest, search.reach))
        remedy = ": raise receiver.max_speed_m_s" if search.reach < MOST_SCALE else ""
        yield "speed", f"a path moves at {speed_m_s:.3g} m/s, and RX searches up to {reach_m_s:.3g}{remedy}"
    elif not search and fastest * length > 1:
        needs = "channel.wave_speed_m_s, waveform.oversample = 2 and receiver.max_speed_m_s above 0"
        yield "speed", f"motion stretches a frame by {fastest * length:.3g} symbols; RX follows that only with {needs}"
    if (drift := (greatest - least) * length) > MOST_PATH_DRIFT:
        yield (
            "path drift",
            f"the paths drift up to {drift:.3g} symbols apart in a frame, and RX follows about {MOST_PATH_DRIFT}: "
            "lower waveform.data_blocks, or the spread of the paths' speeds",
        )
