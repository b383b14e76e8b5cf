"""Saving the channel that RX estimated in a run, in a file that `channel.replay` plays."""

import contextlib
import math
import shutil
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import msgspec
import numpy as np

from dsp.frame.pulse import ROLLOFF
from testbed.channel.coverage import checked_measurement
from testbed.channel.estimates import FrameEstimate
from testbed.errors import InputError
from testbed.scenario import Scenario

if TYPE_CHECKING:
    from dsp.channel.sounding import Sounding, VaryingResponse

_SIZE_BYTES = 4
_VALUE_BYTES = 8
"""Of a tap, and of a phase."""


def check_saving() -> None:
    if find_spec("h5py") is None:
        raise InputError("saving the channel needs the `mat` extra: pip install h5py")


class ChannelSaver:
    """Frames wait in a temporary file beside `path`: the file's taps and rate depend on all of them."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        self.warnings: list[str] = []
        self._path, self._scenario = path, scenario
        self._waiting: IO[bytes] | None = None
        self._fault: str | None = None
        self._frames = self._lost = 0
        self._power = self._noise = 0.0
        self._is_moving = False

    def add(self, frame: FrameEstimate) -> None:
        if self._fault or not frame.is_usable:
            return
        packed = msgspec.msgpack.encode(frame)
        try:
            self._waiting = self._waiting or tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
            self._waiting.write(len(packed).to_bytes(_SIZE_BYTES) + packed)
        except OSError as error:
            self._fault = error.strerror
        self._frames, self._lost = self._frames + 1, self._lost + frame.is_lost
        self._power, self._noise = self._power + frame.power, self._noise + frame.power * 10 ** (-frame.snr_db / 10)
        self._is_moving |= frame.is_moving

    def save(self, frames_in_run: int) -> dict[str, Any] | None:
        """Write the file, and return its entry in the summary. If that is None, `warnings` says why."""
        draft, entry = self._path.with_name(f".{self._path.name}.new"), None
        try:
            if self._waiting and not self._fault:
                entry = self._write(draft, frames_in_run)
                draft.replace(self._path)
        except (OSError, RuntimeError, MemoryError) as error:  # HDF5 gives the second on a full disk
            self._fault, entry = getattr(error, "strerror", None) or str(error), None
        finally:
            draft.unlink(missing_ok=True)
            if self._waiting:
                with contextlib.suppress(OSError):
                    self._waiting.close()
        if entry is None:
            self.warnings = [f"the channel was not saved: {self._fault or 'no frame was received'}"]
        return entry

    def _soundings(self) -> Iterator["Sounding"]:
        from dsp.channel.sounding import Sounding

        assert self._waiting
        self._waiting.seek(0)
        while size := int.from_bytes(self._waiting.read(_SIZE_BYTES)):
            frame = msgspec.msgpack.decode(self._waiting.read(size), type=FrameEstimate)
            yield Sounding(frame.number, frame.start, frame.length, frame.stretch, frame.paths)

    def _write(self, draft: Path, frames_in_run: int) -> dict[str, Any]:
        from drivers.measured.writer import write_channel
        from dsp.channel.sounding import VaryingResponse  # loads much of SciPy

        scenario, replayed = self._scenario, checked_measurement(self._scenario)
        rate_hz, oversample = scenario.waveform.sample_rate_hz, min(scenario.waveform.oversample, 2)
        carrier_hz = scenario.carrier_hz or (replayed and replayed.carrier_hz) or 0.0
        drifts = self._is_moving and carrier_hz > 0
        response = VaryingResponse(self._soundings, oversample, carrier_hz / rate_hz if drifts else None)
        size_bytes = (response.snapshots * response.taps + response.phase_samples) * _VALUE_BYTES
        if size_bytes > (free_bytes := shutil.disk_usage(draft.parent).free):
            raise OSError(f"it would take {size_bytes / 1e9:.3g} GB, and the disk has {free_bytes / 1e9:.3g} GB free")
        snr_db = 10 * math.log10(self._power / self._noise)
        meta: dict[str, Any] = {"bandwidth_hz": rate_hz * (1 + ROLLOFF * (oversample > 1)), "snr_db": snr_db}
        if response.gaps:
            meta["gaps_s"] = np.array(response.gaps) / rate_hz
        write_channel(
            draft,
            (response.snapshots, response.taps),
            response.responses(),
            "phi_hat" if drifts else "theta_hat",
            response.phase_samples,
            response.phases(),
            {
                "params": {"fs_delay": rate_hz * oversample, "fs_time": rate_hz / response.spacing, "fc": carrier_hz},
                "meta": meta,
            },
        )
        self.warnings = list(self._doubts(response, frames_in_run))
        return {
            "file": str(self._path),
            "duration_s": response.length / rate_hz,
            "frames": self._frames,
            "frames_empty": response.missing,
            "frames_channel_lost": self._lost,
            "snr_db": snr_db,
            "ebn0_db": snr_db + 10 * math.log10(scenario.frame_format().noise_variance(0.0)),
        }

    def _doubts(self, response: "VaryingResponse", frames_in_run: int) -> Iterator[str]:
        name = self._path.name
        if response.missing:
            yield f"{name} is empty where {response.missing} frames were missed: any waveform will be lost there"
        if (outside := frames_in_run - self._frames - response.missing) > 0:
            yield f"{name} leaves out the {outside} frames that were missed before its first and after its last"
        if self._lost:
            yield f"RX lost the channel in {self._lost} of the {self._frames} frames of {name}, which is wrong there"
