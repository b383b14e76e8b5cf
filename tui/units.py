"""Numbers as an instrument shows them. What has not been measured is a dash."""

from math import isfinite

from testbed.runlog.records import Counts

UNKNOWN = "–"
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))


def prefix(value: float) -> tuple[float, str]:
    """The SI scale and prefix that suit `value`."""
    return next(((scale, name) for scale, name in _PREFIXES if abs(value) >= scale), (1.0, ""))


def quantity(value: float | None, unit: str, digits: int = 3) -> str:
    if value is None:
        return UNKNOWN
    scale, name = prefix(float(f"{value:.{digits}g}"))
    return f"{value / scale:z.{digits}g} {name}{unit}"


def decibels(value: float | None) -> str:
    return f"{value:.1f} dB" if value is not None and isfinite(value) else UNKNOWN


def count(value: int) -> str:
    """Exact up to seven characters, and rounded beyond."""
    return f"{value:,}" if value < 1_000_000 else quantity(value, "", 4)


def ratio(value: float, digits: int = 2) -> str:
    """Such as 1.2e-4."""
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(exponent)}" if 0 < value < 1 else f"{value:g}"


def rate(value: float | None) -> str:
    """An error rate that has no interval."""
    return UNKNOWN if value is None else ratio(value, 3)


def ber(counts: Counts) -> str:
    """With no errors this is the upper end of the interval, since a BER of 0 cannot be measured."""
    if counts.ber:
        return ratio(counts.ber, 3)
    return f"<{ratio(counts.ber_ci95[1])}" if counts.bits and counts.ber_ci95 else UNKNOWN


def interval(counts: Counts) -> str:
    return " … ".join(map(ratio, counts.ber_ci95)) if counts.bits and counts.ber_ci95 else UNKNOWN


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute:02}:{second:02}"


def meter(fraction: float, width: int) -> str:
    filled = round(min(max(fraction, 0), 1) * width)
    return "━" * filled + "┈" * (width - filled)
