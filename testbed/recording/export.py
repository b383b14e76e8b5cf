"""Writing frames as TX makes them, for a signal generator or someone else's channel."""

import math
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.file import wav
from drivers.file.datatypes import CF32, Datatype, parse_datatype
from drivers.file.names import datatype_by_suffix
from drivers.file.sigmf_files import DATA, META
from drivers.radio import count_clipped
from dsp.condition.passband import Upconverter
from dsp.condition.resampler import Resampler, resampling_ratio
from dsp.frame.band import band_fault
from dsp.frame.build import build_frame
from testbed.errors import InputError
from testbed.payload.file_source import FileSource
from testbed.payload.interface import Source
from testbed.payload.udp import UdpSource
from testbed.recording.recorder import Recorder
from testbed.runlog.causes import rate_fault
from testbed.scenario import Scenario

if TYPE_CHECKING:
    from testbed.channel.stream import ScenarioChannel

_MOST_UPSAMPLING = 1000
_PIECE = 1 << 12  # samples resampled at a time, which bounds the memory at that ratio
_WRITABLE = ("f32", "f64", "i8", "u8", "i16", "u16", "i32", "u32")
_SOUND_RATES_HZ = (48e3, 96e3, 192e3)
_PLAYED_SHARE = 0.9
"""Of a player's band: its own filter takes off the rest."""
_SILENCE_S = 0.5
"""At each end of sound. Players fade in, and stop early."""


@dataclass(frozen=True)
class Target:
    """A file to write. It is `plain` if it holds the samples under its own name, and is not half of a SigMF pair."""

    path: Path
    datatype: Datatype
    rate_hz: float
    plain: bool

    @property
    def is_wav(self) -> bool:
        return self.plain and self.path.suffix.lower() == ".wav"


@dataclass(frozen=True)
class Exported:
    """`backoff_db` is how far the samples' rms lies below full scale, and `clipped` counts those beyond it."""

    path: Path
    frames: int
    samples: int
    backoff_db: float
    clipped: int


def choose_target(scenario: Scenario, path: Path, datatype: Datatype | None, rate_hz: float | None) -> Target:
    """What a file's name and the options ask for."""
    named, suffix = datatype_by_suffix(path), path.suffix.lower()
    if named and datatype and named != datatype:
        raise InputError(f"{path.name} is a name for {named.name}, not for {datatype.name}: change one of them")
    plain = bool(named or suffix == ".wav" or (datatype and suffix not in ("", META, DATA, ".sigmf")))
    in_wav = parse_datatype("ri16_le" if scenario.is_sound else "ci16_le")
    datatype = datatype or named or (in_wav if suffix == ".wav" else CF32)
    rate_hz = _sound_rate_hz(scenario, rate_hz) if datatype.is_real else rate_hz or scenario.radio_rate_hz
    target = Target(path.expanduser(), datatype, rate_hz, plain)
    if target.is_wav and datatype.name not in wav.WRITABLE:
        raise InputError(f"WAV cannot hold {datatype.name}: use {', '.join(wav.WRITABLE)}")
    if datatype.name[1:].partition("_")[0] not in _WRITABLE:
        raise InputError(f"SigMF has no type {datatype.name}: use ci8, ci16_le or cf32_le")
    if target.is_wav and not (target.rate_hz.is_integer() and target.rate_hz < 2**32):
        raise InputError(f"WAV cannot state a rate of {target.rate_hz:.12g} S/s: give a whole number with --rate")
    if fault := rate_fault(target.rate_hz, scenario):
        raise InputError(f"--rate: the file {fault}")
    if target.rate_hz > _MOST_UPSAMPLING * scenario.radio_rate_hz:
        raise InputError(f"--rate {target.rate_hz:g} is more than {_MOST_UPSAMPLING} times the scenario's rate")
    return target


def _sound_rate_hz(scenario: Scenario, asked_hz: float | None) -> float:
    """The rate that is asked for, or else the lowest usual one that holds the band."""
    settings = scenario.radio_settings("tx")
    if not settings.frequency_hz:
        raise InputError("real samples need a carrier: set radio.frequency_hz, as in 7 kHz")
    band = settings.frequency_hz, settings.signal_hz
    usual = (each for each in _SOUND_RATES_HZ if not band_fault(*band, _PLAYED_SHARE * each))
    rate_hz = asked_hz or next(usual, _SOUND_RATES_HZ[-1])
    if fault := band_fault(*band, rate_hz):
        raise InputError(f"cannot export as sound: {fault}. For I and Q, add --datatype ci16_le")
    return rate_hz


def frames_to_export(scenario: Scenario, payload: Source | None = None) -> int:
    """As many as the scenario says or, if it does not, as hold a file once."""
    run = scenario.run
    limits = [run.frames] if run.frames else []
    if run.duration_s:
        limits.append(math.ceil(run.duration_s / scenario.frame_duration_s))
    if not limits and isinstance(payload, FileSource):
        return payload.frames_in_a_round(scenario.frame_format(has_payload=True))
    if not limits:
        raise InputError(
            f"{scenario.name} runs until it is stopped: say how much to export, as in --set run.frames=200"
        )
    return min(limits)


def export(
    scenario: Scenario,
    target: Target,
    *,
    payload: Source | None = None,
    channel: "ScenarioChannel | None" = None,
    overwrite: bool = False,
    progress: Callable[[int], None] = lambda frames: None,
) -> Exported:
    """Write the scenario's frames, after `channel` if there is one: floats at unit mean power, and what a tool plays as
    it is, which is integers and WAV, at TX's back-off. Frames with a `payload` of datagrams are made in real time, as
    TX would."""
    frames, format = frames_to_export(scenario, payload), scenario.frame_format(has_payload=payload is not None)
    format.waveform.check()
    if payload:
        payload.check(format)
    ratio = 1 / resampling_ratio(target.rate_hz, scenario.radio_rate_hz)
    silence = round(_SILENCE_S * scenario.radio_rate_hz) * target.datatype.is_real
    size_bytes = round((frames * format.samples + 2 * silence) * ratio) * target.datatype.sample_bytes
    if target.is_wav and size_bytes > wav.MAX_BYTES:
        raise InputError(f"{target.path} would pass the 4 GB that WAV can hold: lower run.frames, or write .cs16")
    _check_room(target.path, size_bytes)
    is_scaled = target.datatype.is_integer or target.is_wav
    backoff_db = scenario.backoff_db if is_scaled else 0.0
    scale = np.float32(10 ** (-backoff_db / 20))
    recorder = Recorder(
        target.path,
        scenario,
        overwrite=overwrite,
        origin="rx" if channel else "tx",
        rate_hz=target.rate_hz,
        datatype=target.datatype,
        plain=target.plain,
        has_payload=format.has_payload,
    )
    resampler, written, marked, clipped = Resampler(ratio), 0, 0, 0
    carrier = Upconverter(target.rate_hz, scenario.radio_side("tx").frequency_hz or 0.0)
    started_s = time.monotonic()
    try:
        for number in range(frames):
            if isinstance(payload, UdpSource):
                time.sleep(max(started_s + (number + 1) * scenario.frame_duration_s - time.monotonic(), 0))
            messages = payload.messages(format) if payload else None
            frame = build_frame(format, scenario.seed, number, messages=messages).samples
            frame = (channel.pass_frame(number, frame, is_last=number == frames - 1) if channel else frame) * scale
            frame = np.pad(frame, (silence * (number == 0), silence * (number == frames - 1))) if silence else frame
            step = max(len(frame), 1) if ratio == 1 else _PIECE
            for start in range(0, len(frame), step):
                is_last = number == frames - 1 and start + step >= len(frame)
                samples = resampler.push(frame[start : start + step], last=is_last)
                samples = carrier.push(samples).astype(np.complex64) if target.datatype.is_real else samples
                clipped += count_clipped(samples, 1.0) if is_scaled else 0
                recorder.write(samples)
            written += 1
            # A channel moves the frames, so only RX can say where they lie.
            while (
                not channel
                and marked < written
                and round((silence + (marked + 1) * format.samples) * ratio) <= recorder.samples + 1
            ):
                recorder.mark(marked, 0, silence + marked * format.samples)
                marked += 1
            progress(written)
    finally:
        recorder.close({0: (0, written)})
    return Exported(recorder.path, written, recorder.samples, backoff_db, clipped)


def _check_room(path: Path, size_bytes: int) -> None:
    folder = next(folder for folder in path.expanduser().absolute().parents if folder.exists())
    free_bytes = shutil.disk_usage(folder).free
    if size_bytes > free_bytes:
        raise InputError(
            f"{path} would take {size_bytes / 1e9:.3g} GB, and {folder} has {free_bytes / 1e9:.3g} GB free: "
            "lower run.frames"
        )
