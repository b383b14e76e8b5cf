"""What values a device's setting can take."""

from dataclasses import dataclass
from itertools import pairwise

Value = float | bool | str

_UNITS = {"sample_rate_hz": "S/s", "frequency_hz": "Hz", "bandwidth_hz": "Hz"}
_MOST_SHOWN = 16
"""A HackRF's filters fit. UHD lists hundreds of rates."""


@dataclass(frozen=True)
class Limits:
    """Closed ranges for a number, or the choices for anything else. Neither: the device does not say."""

    ranges: tuple[tuple[float, float], ...] = ()
    choices: tuple[Value, ...] = ()

    def allows(self, value: Value) -> bool:
        if self.ranges:
            return any(low <= float(value) <= high for low, high in self.ranges)
        return not self.choices or value in self.choices

    def may_allow(self, value: float) -> bool:
        """For a list that may be incomplete: single values are taken as examples, with others between them."""
        return self.allows(value) or any(
            low == below < value < above == high for (low, below), (above, high) in pairwise(sorted(self.ranges))
        )

    def at_least(self, value: float) -> float:
        """The lowest allowed number from `value` up, or else the highest there is."""
        above = [max(low, value) for low, high in self.ranges if high >= value]
        return min(above) if above else max(high for _, high in self.ranges)

    def describe(self, key: str) -> str:
        if len(self.ranges) > _MOST_SHOWN:
            low, high = min(low for low, _ in self.ranges), max(high for _, high in self.ranges)
            return f"{show(key, low)} to {show(key, high)}, in {len(self.ranges)} listed steps"
        spans = [
            show(key, low) if low == high else f"{show(key, low)} to {show(key, high)}" for low, high in self.ranges
        ]
        return ", ".join(spans or [show(key, choice) for choice in self.choices]) or "not stated"


def show(key: str, value: Value) -> str:
    """A setting's value with its unit."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, str):
        return value
    if key not in _UNITS:
        return f"{value:g} dB"
    scale, prefix = next((pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]), (1, ""))
    return f"{value / scale:.10g} {prefix}{_UNITS[key]}"
