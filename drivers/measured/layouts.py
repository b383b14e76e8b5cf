"""Reading a measured channel: the layouts of Watermark and of uwa-channels, and an impulse response as WAV."""

import math
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from drivers.errors import RadioSetupError
from drivers.file.mat5 import is_mat
from drivers.file.mat73 import is_hdf5
from drivers.file.wav import is_wav
from drivers.measured.arrays import Array, hdf5_arrays, mat5_arrays
from dsp.arrays import ComplexArray
from dsp.channel.limits import MAX_TIME_SCALE
from dsp.channel.measured import Measurement, Phase

MAX_TAPS = 1 << 20
"""22 s at 48 kHz: longer than any room rings."""
_LARGEST_WAV_BYTES = 1 << 27
_WATERMARK_SOUND_M_S = 1500.0
_STEEPEST_DRIFT = 0.5
"""In samples of delay for each sample. No motion comes near it, and at 1 time would stand still."""
_HEAD_BYTES = 1024
_MOST_LISTED = 12
_ALL = slice(None)

Arrays = dict[str, Array]


@contextmanager
def open_measurement(path: Path, hydrophone: int = 0) -> Iterator[Measurement]:
    """One hydrophone's channel. Opening reads little, and any read raises RadioSetupError if the file is at fault."""
    with ExitStack() as files:
        with _naming(path):
            measurement = _read_layout(path, hydrophone, files)
            if measurement.taps > MAX_TAPS:
                raise ValueError(f"its impulse response has {measurement.taps} taps, and the limit is {MAX_TAPS}")
        phase = measurement.phase and replace(measurement.phase, read=_checked(path, measurement.phase.read, float))
        yield replace(measurement, read=_checked(path, measurement.read, np.complex64), phase=phase)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise RadioSetupError(f"cannot replay {path}: {getattr(error, 'strerror', None) or error}") from None


def _checked(path: Path, read: Callable[[int, int], np.ndarray], kind: type) -> Callable[[int, int], np.ndarray]:
    def checked(first: int, count: int) -> np.ndarray:
        with _naming(path), np.errstate(over="ignore"):
            values = read(first, count)
            if not np.can_cast(values.dtype, kind, "same_kind"):
                raise ValueError("its phase is complex, and must be in radians")
            values = values.astype(kind, copy=False)
            if not np.isfinite(values).all():
                raise ValueError(
                    f"it holds NaN or infinity, at time index {first + np.argwhere(~np.isfinite(values))[0, 0]}"
                )
        return values

    return checked


def _read_layout(path: Path, hydrophone: int, files: ExitStack) -> Measurement:
    if path.exists() and not path.is_file():
        raise ValueError("it is not a file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if is_wav(head):
        return _impulse_response(path, hydrophone)
    if not is_hdf5(head) and not is_mat(head):
        raise ValueError("it is neither a MAT file nor a WAV file. A table of paths goes in channel.paths_csv")
    arrays = hdf5_arrays(path, files) if is_hdf5(head) else mat5_arrays(path, files)
    arrays = {name: array for name, array in arrays.items() if math.prod(array.shape)}
    if "h_hat" in arrays:
        return _uwa_channels(arrays, hydrophone)
    if "h" in arrays:
        return _watermark(arrays, hydrophone)
    held = ", ".join(list(arrays)[:_MOST_LISTED]) or "no numbers"
    raise ValueError(f"it has neither Watermark's array h nor the h_hat of uwa-channels, but {held}")


def _watermark(arrays: Arrays, hydrophone: int) -> Measurement:
    responses = arrays["h"]
    if len(responses.shape) != 2:
        raise ValueError(f"h is {_matlab_size(responses)}, and must be time × delay")
    _check_hydrophone(hydrophone, 1)
    (taps, snapshots), tap_rate_hz = responses.shape, _positive(arrays, "fs_tau")
    if taps == 1 < snapshots:
        raise ValueError(f"h is {_matlab_size(responses)}, which is one tap: an impulse response is a row")
    speed_m_s = _number(arrays, "V0") if "V0" in arrays else 0.0
    if abs(speed_m_s) > MAX_TIME_SCALE * _WATERMARK_SOUND_M_S:
        raise ValueError(f"V0 is {speed_m_s:g}, and must be within ±{MAX_TIME_SCALE * _WATERMARK_SOUND_M_S:g} m/s")
    return Measurement(
        lambda first, count: responses.read(_ALL, slice(first, first + count)).T,
        snapshots,
        taps,
        tap_rate_hz,
        _carrier_hz(arrays, "fc", is_needed=bool(speed_m_s)),
        (-tap_rate_hz / 2, tap_rate_hz / 2),
        _positive(arrays, "fs_t"),
        stretch=1 / (1 - speed_m_s / _WATERMARK_SOUND_M_S),
    )


def _uwa_channels(arrays: Arrays, hydrophone: int) -> Measurement:
    responses = arrays["h_hat"]
    if len(responses.shape) != 3:
        raise ValueError(f"h_hat is {_matlab_size(responses)}, and must be delay × receiver × time")
    snapshots, hydrophones, taps = responses.shape
    _check_hydrophone(hydrophone, hydrophones)
    tap_rate_hz, phase = _positive(arrays, "params.fs_delay"), _phase(arrays, hydrophone, hydrophones)
    stretch = _positive(arrays, "f_resamp") if "f_resamp" in arrays else 1.0
    if abs(stretch - 1) > MAX_TIME_SCALE:
        raise ValueError(f"f_resamp is {stretch:g}, and must be within {MAX_TIME_SCALE:g} of 1")
    band_hz = min(tap_rate_hz, _positive(arrays, "meta.bandwidth_hz") if "meta.bandwidth_hz" in arrays else math.inf)
    return Measurement(
        lambda first, count: responses.read(slice(first, first + count), hydrophone, _ALL),
        snapshots,
        taps,
        tap_rate_hz,
        _carrier_hz(arrays, "params.fc", is_needed=stretch != 1),
        (-band_hz / 2, band_hz / 2),
        _positive(arrays, "params.fs_time"),
        is_cubic=True,
        phase=phase,
        stretch=stretch,
    )


def _phase(arrays: Arrays, hydrophone: int, hydrophones: int) -> Phase | None:
    name = next((name for name in ("phi_hat", "theta_hat") if name in arrays), None)
    if name is None:
        return None
    phases = arrays[name]
    if phases.shape[1:] != (hydrophones,):
        raise ValueError(f"{name} is {_matlab_size(phases)}, and must be receiver × time, with {hydrophones} rows")
    drifts = name == "phi_hat"
    carrier_hz = _positive(arrays, "params.fc") if drifts else math.inf
    cycles_a_sample = carrier_hz / _positive(arrays, "params.fs_delay")

    def read(first: int, count: int) -> np.ndarray:
        values = phases.read(slice(first, first + count), hydrophone)
        if len(jumps := np.flatnonzero(abs(np.diff(values)) > _STEEPEST_DRIFT * 2 * np.pi * cycles_a_sample)):
            raise ValueError(f"phi_hat jumps at time index {first + jumps[0]}, and must be unwrapped and in radians")
        return values

    turn = float((read(phases.shape[0] - 1, 1) - read(0, 1)).real[0])
    return Phase(phases.shape[0], read, drifts, lag_s=max(0.0, -turn / (2 * np.pi * carrier_hz)))


def _impulse_response(path: Path, hydrophone: int) -> Measurement:
    if path.stat().st_size > _LARGEST_WAV_BYTES:
        raise ValueError("it is too long for an impulse response: `gocdm decode` takes a recording")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # chunks of tags, which do not matter
            warnings.filterwarnings("error", "Reached EOF", wavfile.WavFileWarning)
            rate_hz, samples = wavfile.read(path)
    except (struct.error, wavfile.WavFileWarning, UnboundLocalError, ZeroDivisionError, TypeError):
        raise ValueError("it is a WAV file that is truncated or damaged") from None
    if not rate_hz or not len(samples):
        raise ValueError("it is a WAV file with no samples, or no sample rate")
    channels = samples.reshape(len(samples), -1)
    _check_hydrophone(hydrophone, channels.shape[1])
    response = channels[:, hydrophone].astype(np.float32) - (128 if samples.dtype == np.uint8 else 0)
    taps: ComplexArray = np.trim_zeros(response, "b")[None] if response.any() else response[None, :1]
    return Measurement(lambda first, count: taps, 1, taps.shape[1], float(rate_hz), 0.0, (0.0, rate_hz / 2))


def _check_hydrophone(hydrophone: int, count: int) -> None:
    if not 0 <= hydrophone < count:
        held = "only number 0" if count == 1 else f"numbers 0 to {count - 1}"
        raise ValueError(f"channel.hydrophone is {hydrophone}, and the file has {held}")


def _number(arrays: Arrays, name: str) -> float:
    if name not in arrays or math.prod(arrays[name].shape) != 1:
        raise ValueError(f"it must have the number {name}")
    value = complex(arrays[name].read(_ALL).item())
    if value.imag or not math.isfinite(value.real):
        raise ValueError(f"{name} is {value if value.imag else value.real:g}, and must be a real, finite number")
    return value.real


def _positive(arrays: Arrays, name: str) -> float:
    if (value := _number(arrays, name)) <= 0:
        raise ValueError(f"{name} is {value:g}, and must be above 0")
    return value


def _carrier_hz(arrays: Arrays, name: str, *, is_needed: bool) -> float | None:
    """A carrier of 0 says that there was none, which will do unless the channel changes the signal's time."""
    return _positive(arrays, name) if is_needed or _number(arrays, name) else None


def _matlab_size(array: Array) -> str:
    return " × ".join(map(str, reversed(array.shape)))
