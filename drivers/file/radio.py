"""A file as a Radio: RX replays one at its own rate, which its `Tuning` states, and TX writes one."""

from pathlib import Path

from drivers.device import Device
from drivers.errors import RadioSetupError
from drivers.file.dataset import Choices
from drivers.file.reader import IqReader
from drivers.file.writer import SigmfWriter
from drivers.radio import Chunk, Radio, RadioSettings, Side, Tuning
from dsp.arrays import ComplexArray
from dsp.frame.band import band_fault


class FileRadio(Radio):
    def __init__(self, device: Device, sides: dict[Side, RadioSettings]) -> None:
        super().__init__()
        if len(sides) > 1:
            raise RadioSetupError(f"{device} cannot be written and replayed at once: name it for one side only")
        ((side, settings),) = sides.items()
        self._file: IqReader | SigmfWriter
        self._silent = False
        if side == "tx":
            self._file = SigmfWriter(Path(device.address), settings.sample_rate_hz, frequency_hz=settings.frequency_hz)
            return
        self._file = reader = IqReader(Path(device.address), settings.datatype)
        if reader.is_sound:
            reader.close()
            if fault := band_fault(settings.frequency_hz or 0, settings.signal_hz, reader.rate_hz or 0):
                raise RadioSetupError(f"{device} is real-valued, and cannot hold the scenario's band: {fault}")
            choices = Choices(carrier_hz=settings.frequency_hz)
            self._file = reader = IqReader(Path(device.address), settings.datatype, choices)
        self._chunks = reader.chunks()
        actual: dict[str, float | bool | str] = {"datatype": reader.metadata.datatype.name}
        actual["sample_rate_hz"] = reader.rate_or(settings.sample_rate_hz)
        if centre_hz := reader.metadata.captures[0].frequency_hz:
            actual["frequency_hz"] = centre_hz
        self.tunings["rx"] = Tuning(actual, tuple(reader.warnings))

    def write(self, samples: ComplexArray) -> None:
        if isinstance(self._file, SigmfWriter) and not self._silent:
            self._file.write(samples)

    def read(self, timeout_s: float = 0.1) -> Chunk | None:
        return next(self._chunks, None)

    def silence(self) -> None:
        self._silent = True

    def resume(self) -> None:
        self._silent = False

    def close(self) -> None:
        self._chunks = iter(())
        self._file.close()
