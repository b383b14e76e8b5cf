"""Whether a measured channel covers a scenario's band and duration. All of it is known before a run starts."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.errors import RadioSetupError
from dsp.arrays import FloatArray
from dsp.frame.pulse import ROLLOFF
from testbed.errors import InputError
from testbed.scenario import Scenario
from testbed.scenario.checks import states
from testbed.scenario.sections import MAX_DELAY_SAMPLES

if TYPE_CHECKING:
    from dsp.channel.measured import Measurement

_SAMPLED_SNAPSHOTS = 32
"""Enough to average a fading channel's spectrum and delay profile to about a decibel."""
_BANDS = 256
_DEAD_DB, _WEAK_DB = 40, 20
"""How far under its strongest band a response may lie before it counts as not measured, or earns a warning."""
_BEYOND_PREFIX = 0.05
"""The share of the power that may miss the prefix with no warning. Measurement noise fills every tap, so some does."""
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class _Outline:
    """A closed file's sizes and rates, and its mean power in each of `_BANDS`, lowest first, and at each tap."""

    stamp: tuple[int, int] | None
    measurement: "Measurement"
    spectrum: FloatArray
    profile: FloatArray

    def band_within(self, level_db: float) -> tuple[float, float]:
        """From the lowest to the highest frequency that is within this of the strongest, counted from the carrier."""
        strong = np.flatnonzero(self.spectrum >= self.spectrum.max() * 10 ** (-level_db / 10))
        low, high = (np.array([strong[0], strong[-1] + 1]) / _BANDS - 0.5) * self.measurement.tap_rate_hz
        if self.measurement.carrier_hz == 0:  # a real response is its own mirror image
            low = (strong[strong >= _BANDS // 2].min(initial=_BANDS) / _BANDS - 0.5) * self.measurement.tap_rate_hz
        return low, high


_outlines: dict[tuple[str | None, int], _Outline] = {}
"""A compressed file takes seconds to open, and a sweep asks about it at every point."""


def check_replays(scenario: Scenario, *, is_running: bool = False) -> list[str]:
    """Raise InputError unless each file that the scenario, its sweep or its timeline replays can be read and covers it.

    Returns the warnings. For a change to a run that `is_running`, as for a timeline's step, only a frame has to fit.
    """
    found: dict[str, str] = {}
    for where, state in _replaying(scenario):
        try:
            outline = _outline(state)
            _check_band(outline, state)
            _check_duration(outline.measurement, state, whole_run=not is_running and not (scenario.timeline and where))
        except (InputError, RadioSetupError) as error:
            raise InputError(f"{where}{error}") from None
        for topic, message in _advice(outline, state):
            found.setdefault(topic, where + message)
    return list(found.values())


def replayed_files(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each file that a checked scenario replays, by its name."""
    names = dict.fromkeys(str(state.channel.replay) for _, state in _replaying(scenario))
    return {name: fingerprint(Path(name)) for name in names}


def fingerprint(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot replay {path}: {error.strerror}") from None


def checked_measurement(scenario: Scenario) -> "Measurement | None":
    """The sizes and rates of the scenario's file, if `check_replays` has seen it. It cannot be read from."""
    outline = _outlines.get((scenario.channel.replay, scenario.channel.hydrophone))
    return outline.measurement if outline else None


def frames_within(measurement: "Measurement", scenario: Scenario, start_s: float) -> float:
    """How many frames fit from `start_s` on, with their echoes."""
    return (measurement.duration_s - measurement.span_s - start_s) / scenario.frame_duration_s + _SLACK


def _replaying(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """A scenario with a sweep is never run as it stands."""
    for where, state in states(scenario):
        if state.channel.replay and not state.sweep.axes:
            yield where, state


def _outline(scenario: Scenario) -> _Outline:
    from drivers.measured.layouts import open_measurement  # loads much of SciPy

    name, hydrophone = key = scenario.channel.replay, scenario.channel.hydrophone
    path = Path(name or "")
    stamp = _stamp(path)
    if stamp is None or key not in _outlines or _outlines[key].stamp != stamp:
        with open_measurement(path, hydrophone) as measurement:
            size = _BANDS * math.ceil(measurement.taps / _BANDS)
            spectrum, profile = np.zeros(size), np.zeros(measurement.taps)
            # The window keeps the cut at the last tap from leaking into bands where nothing was measured.
            fade = np.sin(np.pi / 2 * np.minimum(np.arange(measurement.taps, 0, -1) / (measurement.taps / 16), 1)) ** 2
            for index in np.unique(np.linspace(0, measurement.snapshots - 1, _SAMPLED_SNAPSHOTS).astype(int)):
                taps = measurement.read(int(index), 1)[0].astype(complex)
                spectrum += abs(np.fft.fft(taps * fade, size)) ** 2
                profile += abs(taps) ** 2
        _outlines[key] = _Outline(stamp, measurement, np.fft.fftshift(spectrum).reshape(_BANDS, -1).sum(1), profile)
    return _outlines[key]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _signal_band(measurement: "Measurement", scenario: Scenario, rolloff: float = 0.0) -> tuple[float, float]:
    """Counted from the measurement's carrier."""
    centre_hz, half_hz = (
        measurement.offset_hz(scenario.carrier_hz),
        (1 + rolloff) * scenario.waveform.sample_rate_hz / 2,
    )
    return centre_hz - half_hz, centre_hz + half_hz


def _leaves(band: tuple[float, float], covered: tuple[float, float]) -> bool:
    slack_hz = _SLACK * (covered[1] - covered[0])
    return band[0] < covered[0] - slack_hz or band[1] > covered[1] + slack_hz


def _show_band(band: tuple[float, float], measurement: "Measurement") -> str:
    return " to ".join(f"{edge + (measurement.carrier_hz or 0):.10g}" for edge in np.round(band, 1)) + " Hz"


def _check_band(outline: _Outline, scenario: Scenario) -> None:
    measurement, name = outline.measurement, scenario.channel.replay
    if measurement.carrier_hz == 0 and scenario.carrier_hz is None:
        raise InputError(f"{name} is a passband impulse response: say where the signal lies, with channel.carrier_hz")
    remedy = "change channel.carrier_hz, or lower waveform.sample_rate_hz"
    band = _signal_band(measurement, scenario, ROLLOFF if scenario.waveform.oversample > 1 else 0.0)
    if _leaves(band, measurement.band_hz):
        covered, taken = _show_band(measurement.band_hz, measurement), _show_band(band, measurement)
        raise InputError(f"{name} covers {covered}, and the signal takes {taken}: {remedy}")
    if _leaves(band := _signal_band(measurement, scenario), sounded := outline.band_within(_DEAD_DB)):
        raise InputError(
            f"{name} holds a channel only from {_show_band(sounded, measurement)}, and is {_DEAD_DB} dB weaker "
            f"outside that, but the signal takes {_show_band(band, measurement)}: {remedy}"
        )


def _check_duration(measurement: "Measurement", scenario: Scenario, *, whole_run: bool) -> None:
    keys, run, frame_s = scenario.channel, scenario.run, scenario.frame_duration_s
    if (symbols := measurement.span_s * scenario.waveform.sample_rate_hz) > MAX_DELAY_SAMPLES:
        raise InputError(
            f"{keys.replay} has delays of up to {measurement.span_s:.4g} s, which is {symbols:.0f} symbols, "
            f"and the limit is {MAX_DELAY_SAMPLES}: cut its tail"
        )
    fitting = frames_within(measurement, scenario, keys.replay_start_s)
    lasts = f"{keys.replay} lasts {measurement.duration_s:.4g} s"
    if keys.replay_start_s:
        lasts += f", of which channel.replay_start_s skips {keys.replay_start_s:g}"
    if fitting < 1:
        needed_s = frame_s + measurement.span_s
        raise InputError(f"{lasts}, and one frame takes {needed_s:.4g} s with its echoes: lower waveform.data_blocks")
    by_time = math.ceil(round(run.duration_s / frame_s, 6)) if run.duration_s else math.inf
    frames = min(run.frames or math.inf, by_time)
    if whole_run and frames > fitting and not keys.replay_loop:
        asked = "has no end" if math.isinf(frames) else f"has {frames}"
        raise InputError(
            f"{lasts}, which holds {int(fitting)} frames of {frame_s:.4g} s, and the run {asked}: "
            f"set run.frames = {int(fitting)}, or channel.replay_loop = true to meet the same channel again"
        )


def _advice(outline: _Outline, scenario: Scenario) -> Iterator[tuple[str, str]]:
    measurement, keys, name = outline.measurement, scenario.waveform, Path(scenario.channel.replay or "").name
    if _leaves(_signal_band(measurement, scenario), strong := outline.band_within(_WEAK_DB)):
        fault = f"{name} is over {_WEAK_DB} dB weaker outside {_show_band(strong, measurement)}"
        yield "band", f"{fault}, where part of the signal lies"
    if keys.oversample == 1 and keys.sample_rate_hz != measurement.tap_rate_hz:
        fault = f"the taps of {name} fall between samples, which costs the band's edges at waveform.oversample = 1"
        yield "oversample", f"{fault}: use 2 or more"
    covered = math.floor(keys.cp / keys.sample_rate_hz * measurement.tap_rate_hz) + 1
    sums = np.concatenate([np.zeros(covered), outline.profile.cumsum()])
    if sums[-1] and (beyond := 1 - (sums[covered:] - sums[:-covered]).max() / sums[-1]) > _BEYOND_PREFIX:
        yield (
            "prefix",
            f"{beyond:.0%} of the power in {name} falls beyond waveform.cp = {keys.cp}, so blocks will interfere",
        )
    if scenario.channel.replay_loop and math.isfinite(measurement.duration_s):
        fitting = int(frames_within(measurement, scenario, scenario.channel.replay_start_s))
        fault = f"the channel of {name} repeats every {fitting} frames"
        yield "loop", f"{fault}, so a longer run's 95% intervals hold for these {fitting} alone, and not for the site"
