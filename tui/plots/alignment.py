"""Laying a frame's estimated paths over its true ones. A receiver knows neither absolute delay nor carrier offset."""

from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

from testbed.link.telemetry import FrameView
from testbed.scenario import PathSpec

_WEAK_DB = 25.0


class Spot(NamedTuple):
    delay_s: float
    doppler_hz: float


class Overlay(NamedTuple):
    """`weak` are the estimates more than 25 dB below the strongest, and `found` the others."""

    true: list[Spot]
    found: list[Spot]
    weak: list[Spot]


def overlay(frame: FrameView, *, centre_doppler: bool) -> Overlay:
    """One delay is taken off all estimates and, with `centre_doppler`, each set's mean Doppler off that set.

    Estimates count delay from the earliest, which may be noise, or may follow a true path too weak to find. So the
    strongest is put at a true delay: the one that best matches the mean delays of the two sets.
    """

    def spots(paths: list[PathSpec], whole_set: list[PathSpec], shift_s: float) -> list[Spot]:
        shift_hz = _mean(whole_set, lambda path: path.doppler_hz) if centre_doppler and whole_set else 0
        return [Spot(path.delay_s - shift_s, path.doppler_hz - shift_hz) for path in paths]

    estimates, true = frame.paths, frame.true_paths
    if not estimates:
        return Overlay(spots(true, true, 0), [], [])
    strongest = max(estimates, key=lambda path: path.gain_db)
    found = [path for path in estimates if path.gain_db > strongest.gain_db - _WEAK_DB]
    weak = [path for path in estimates if path.gain_db <= strongest.gain_db - _WEAK_DB]
    if true:
        gap_s = _mean(estimates, lambda path: path.delay_s) - _mean(true, lambda path: path.delay_s)
        early_s = min((strongest.delay_s - path.delay_s for path in true), key=lambda shift_s: abs(shift_s - gap_s))
    else:
        early_s = min(path.delay_s for path in found)
    return Overlay(spots(true, true, 0), spots(found, estimates, early_s), spots(weak, estimates, early_s))


def _mean(paths: list[PathSpec], of: Callable[[PathSpec], float]) -> float:
    """Weighted by power."""
    return fmean(map(of, paths), [10 ** (path.gain_db / 10) for path in paths])
