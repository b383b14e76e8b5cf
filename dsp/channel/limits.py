"""The limits that the channel's settings share."""

import math

MAX_TIME_SCALE = 0.1
"""A speed over the wave's: 150 m/s in water, and 34 m/s in air."""


def require_within(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Raise ValueError unless `value` is None, or finite and from `low` to `high`."""
    if value is None or (math.isfinite(value) and low <= value <= high):
        return
    if math.isinf(low):
        wanted = "a finite number"
    else:
        wanted = f"finite and at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
    raise ValueError(f"{name} must be {wanted}, not {value}")
