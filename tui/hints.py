"""Plain words for the state of the link: whether it is up, why not, and what to try."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from testbed.link.telemetry import Spectrum
from testbed.runlog.cautions import cautions
from tui import units
from tui.state import State

_SILENT_DBFS = -70.0
_STANDS_OUT_DB = 2.0
_PASSBAND, _STOPBAND = 0.4, (0.65, 0.8)
"""In symbol rates from the centre: where the pulse's spectrum is flat, and where it has ended."""
_BAR_CELLS = 20
_CLIPPED_SHARE = 1e-3
_BEYOND_PREFIX_SHARE = 0.02
_GUESSING_BER = 0.4
_FAILING_CODEWORDS = 0.1
"""The block error rate that cellular links aim to stay under."""


@dataclass(frozen=True)
class Hint:
    level: Literal["success", "primary", "warning", "error"]
    title: str
    advice: str = ""


def hints(state: State) -> list[Hint]:
    """At least one hint, the most pressing first."""
    telemetry = state.telemetry
    if not telemetry.active:
        return [_between_runs(state), *_cautions(state)]
    if telemetry.compiled is not None:
        bar = ("█" * round(telemetry.compiled * _BAR_CELLS)).ljust(_BAR_CELLS, "░")
        advice = f"{bar} {telemetry.compiled:.0%}. Only the first run that needs them does this."
        return [Hint("primary", "Compiling kernels", advice)]
    if telemetry.state != "running":
        return [Hint("primary", telemetry.state.capitalize())]
    counts = telemetry.counts
    explained = (telemetry.locked and not telemetry.no_lock) or counts.frames_other_scenario
    troubles = [*([] if explained else [_why_no_lock(state)]), *_troubles(state)]
    if troubles or counts.frames_other_scenario or counts.frames_other_seed:
        return [*troubles, *_cautions(state)]
    return [*_cautions(state), Hint("success", "The link is up", _details(state))]


def _cautions(state: State) -> list[Hint]:
    """They stay for as long as the BER on display holds the frames that they tell of."""
    found = cautions([(state.telemetry.counts, state.measured)])
    return [Hint("warning", each.title, f"{each.remedy[0].upper()}{each.remedy[1:]}.") for each in found]


def _details(state: State) -> str:
    signal, frame = state.telemetry.signal, state.telemetry.view
    if not (signal and frame):
        return ""
    goodput_bps = state.telemetry.counts.goodput_bps
    parts = (
        f"Paths found {len(frame.paths)}",
        f"carrier offset {units.quantity(round(signal.carrier_offset_hz, 0), 'Hz')}",
        f"clock offset {signal.clock_offset_ppm:z.1f} ppm"
        if signal.speed_m_s is None
        else f"speed {signal.speed_m_s:+z.2f} m/s",
        f"latency {units.quantity(signal.latency_s, 's')}",
        "" if state.has_codewords or goodput_bps is None else f"goodput {units.quantity(goodput_bps, 'b/s')}",
    )
    return " · ".join(filter(None, parts))


def _between_runs(state: State) -> Hint:
    telemetry = state.telemetry
    again = "Press q to leave." if state.attached else "Press s to start or o to open a scenario."
    if telemetry.state == "finished" and (state.attached or not state.problem):
        verdicts = (telemetry.summary or {}).get("expectations", [])
        if failed := [verdict["message"] for verdict in verdicts if not verdict["passed"]]:
            return Hint("warning", f"Run ended, {len(failed)} of {len(verdicts)} expectations failed", failed[0])
        return Hint(
            "primary",
            "Run ended, expectations met" if verdicts else "Run ended",
            f"{again} The results are in {telemetry.folder}",
        )
    if state.problem:
        return Hint("error", "Failed" if state.problem == telemetry.error else "Not running", _brief(state.problem))
    if telemetry.state == "failed":
        return Hint("error", "Failed", _brief(telemetry.error or ""))
    return Hint("primary", "Not running", again)


def _brief(error: str) -> str:
    """A plug-in's error has its traceback below it, which needs more room than a hint has."""
    cause, *traceback = error.strip().split("\n")
    if not traceback:
        return cause
    if cause.endswith(":"):  # only the exception, which comes last, says what happened
        cause += f" {traceback[-1]}"
    return f"{cause.rstrip('.')}. Press 7 for the traceback."


def _why_no_lock(state: State) -> Hint:
    telemetry, spectrum = state.telemetry, state.telemetry.spectrum
    if spectrum is None or spectrum.age_s > state.old_s:
        if spectrum is None and telemetry.elapsed_s < 5 * state.old_s:
            return Hint("primary", "Waiting for samples")
        return Hint("error", "No samples", "RX's device delivers nothing. Check that its source is running.")
    if found := telemetry.no_lock:
        return Hint("error", found.title, f"{found.detail[0].upper()}{found.detail[1:]}.")
    # RX takes a second or so to examine its samples. Until then the spectrum is all there is to go by.
    emulated = state.measured.device_kind("rx") == "emulator"
    heard = f"RX hears {spectrum.level_db:.0f} dBFS"
    if _only_noise(spectrum, state.measured.waveform.oversample):
        remedy = "Raise Eb/N0." if emulated else "Check the cable or antennas, both frequencies and the gains."
        return Hint("error", "No signal", f"{heard} of noise alone. {remedy}")
    remedy = (
        "Raise Eb/N0, or ease the channel." if emulated else "Check that TX has the same rate, prefix and frequency."
    )
    doubt = ", perhaps only noise," if state.measured.waveform.oversample == 1 else ""
    return Hint("error", "Signal but no lock", f"{heard}{doubt} and finds no frame. {remedy}")


def _only_noise(spectrum: Spectrum, oversample: int) -> bool:
    """A shaped signal stands out from the band beside it. An unshaped one fills the band, so only level can tell."""
    if oversample == 1 or not np.isfinite(spectrum.level_db):
        return not spectrum.level_db > _SILENT_DBFS
    power_db = np.array(spectrum.power_db)
    symbol_rates = abs(np.linspace(-0.5, 0.5, len(power_db), endpoint=False)) * oversample
    # The outer edges are left out, since a radio's own filter falls away there.
    inside, beside = (
        power_db[symbol_rates < _PASSBAND],
        power_db[(symbol_rates > _STOPBAND[0]) & (symbol_rates < _STOPBAND[1])],
    )
    return bool(abs(np.median(inside) - np.median(beside)) < _STANDS_OUT_DB)


def _troubles(state: State) -> Iterator[Hint]:
    telemetry, scenario, lately = state.telemetry, state.measured, state.history.rose_lately
    if telemetry.spectrum and telemetry.spectrum.clipped > _CLIPPED_SHARE:
        remedy = "Raise impairments.adc_backoff_db." if scenario.device_kind("rx") == "emulator" else "Lower a gain."
        yield Hint(
            "warning", "RX is clipping", f"{telemetry.spectrum.clipped:.1%} of samples are at full scale. {remedy}"
        )
    overloaded = scenario.run.pace == "realtime" and (telemetry.rx_load or 0) > 1
    too_slow = overloaded or lately("dropped_samples") or lately("overflows")
    if too_slow:
        advice = "It cannot keep up. Try a faster detector or a lower sample rate."
        yield Hint("warning", "RX is too slow", advice)
    if lately("underflows"):
        yield Hint("warning", "TX underflow", "TX fell behind its clock. Lower the sample rate, or free a core.")
    if lately("tx_clipped"):
        yield Hint("warning", "TX is clipping", "Peaks exceed the DAC's full scale. Raise the back-off.")
    if not telemetry.locked:
        return
    frames = state.history.frames
    beyond = float(np.mean([frame.beyond_prefix for frame in frames])) if frames else 0.0
    if beyond > _BEYOND_PREFIX_SHARE and scenario.receiver.estimator != "dense":  # that one cancels late echoes
        late = f"{beyond:.0%} of the power comes after the prefix of {scenario.waveform.cp} samples"
        yield Hint("warning", "Delay beyond the prefix", f"{late}. Lengthen it.")
    if (telemetry.counts.ber or 0) > _GUESSING_BER and not telemetry.counts.frames_other_seed:
        advice = f"A BER of {units.ber(telemetry.counts)} is mere guessing. Check that TX and RX have the same seed."
        yield Hint("warning", "The bits do not match", advice)
    elif lately("codeword_errors") and (telemetry.counts.codeword_error_rate or 0) > _FAILING_CODEWORDS:
        remedy = "a lower coding.rate" if scenario.is_coded else "a code (coding.kind)"
        yield Hint("warning", "Codewords are failing", f"Try {remedy}, a smaller constellation or a stronger signal.")
    unexplained = telemetry.counts.frames_missed > telemetry.counts.frames_other_scenario and not too_slow
    if lately("frames_missed") and unexplained:
        yield Hint("warning", "Frames are being missed", "They fade too deeply to be found, or the stream has gaps.")
