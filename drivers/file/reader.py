"""Reading a recording as a stream of chunks."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Self

from drivers.errors import RadioSetupError
from drivers.file.dataset import MAX_CHANNELS, Choices, Interleaved
from drivers.file.datatypes import Datatype, parse_datatype
from drivers.file.formats import open_dataset
from drivers.file.sound import Sound
from drivers.limits import show
from drivers.radio import Chunk
from dsp.arrays import ComplexArray

_ARCHIVE_DAMAGE = (EOFError, tarfile.TarError, zipfile.BadZipFile, NotImplementedError, zlib.error, lzma.LZMAError)


class IqReader:
    """A file of any format that is known here, or a raw one of the given `datatype`, read as the `choices` say.

    Real samples come out as complex ones: about `choices.carrier_hz`, or else about the middle of their band.
    `rate_hz` is None if neither the file nor the choices state it. Any fault in the file raises RadioSetupError.
    """

    def __init__(self, path: Path, datatype: str | None = None, choices: Choices | None = None) -> None:
        self.path = path.expanduser()
        self._files = ExitStack()
        with self._explaining():
            choices = replace(choices or Choices(), raw_datatype=parse_datatype(datatype) if datatype else None)
            self._dataset = open_dataset(self.path, choices, self._files)
            self.metadata, self.channel = self._dataset.metadata, choices.channel or 0
            channels = self.metadata.channels
            if channels > MAX_CHANNELS:
                raise ValueError(f"it has {channels} channels, and the limit is {MAX_CHANNELS}")
            if not 0 <= self.channel < channels:
                raise ValueError(f"it has no channel {self.channel}: it has {channels}, counted from 0")
            if choices.variable is not None and self.is_interleaved:
                raise ValueError(f"it is {self.metadata.format}, which has no variables: leave out --variable")
            self.samples = self._dataset.count_samples()
            if self.samples <= 0:
                raise ValueError("it holds no samples")
            self.rate_hz = choices.rate_hz or self.metadata.sample_rate_hz
            if choices.datatype and choices.datatype.is_real and not self.is_interleaved:
                raise ValueError(
                    f"it is {self.metadata.format}, and real-valued samples are read from WAV, SigMF or raw"
                )
            if self.is_sound:
                if not self.rate_hz:
                    raise ValueError("it is real-valued, and does not state its sample rate: add decode's --rate")
                self._dataset = Sound(self._dataset, self.rate_hz, choices.carrier_hz or self.rate_hz / 4)
                self.metadata = self._dataset.metadata
        self.warnings = [f"{self.path} {warning}" for warning in (*self.metadata.warnings, *self._warnings_on(choices))]

    @property
    def is_interleaved(self) -> bool:
        """Whether its bytes could be samples of another type. An array's cannot."""
        return isinstance(self._dataset, Interleaved)

    @property
    def is_sound(self) -> bool:
        return self.metadata.datatype.is_real

    @property
    def sound_clipped(self) -> int | None:
        """Of real samples, which no longer show it once they are complex: how many so far were at full scale."""
        return self._dataset.clipped if isinstance(self._dataset, Sound) else None

    def rate_or(self, scenario_hz: float) -> float:
        """The file's rate, or with a warning the scenario's."""
        if self.rate_hz is None:
            self.rate_hz, rate = scenario_hz, show("sample_rate_hz", scenario_hz)
            self.warnings.append(f"{self.path} does not state its sample rate: taking it to be the scenario's, {rate}")
        return self.rate_hz

    def chunks(self, channel: int | None = None) -> Iterator[Chunk]:
        """The samples in order, of the chosen channel or another. A chunk never spans a gap or a retuning."""
        with self._explaining():
            yield from self._dataset.chunks(self.channel if channel is None else channel)

    def read_as(self, datatype: Datatype, start: int, count: int, skip_bytes: int = 0) -> ComplexArray:
        """Some samples of an interleaved file, as if they had another type or began later. It ends any `chunks`."""
        assert isinstance(self._dataset, Interleaved)
        with self._explaining():
            return self._dataset.read_as(datatype, self.channel, start, count, skip_bytes)

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _warnings_on(self, choices: Choices) -> Iterator[str]:
        metadata = self.metadata
        if metadata.channels > 1 and choices.channel is None:
            yield f"has {metadata.channels} channels: only the first is read, unless decode's --channel picks another"
        if choices.raw_datatype not in (None, metadata.datatype) and not choices.datatype:
            yield f"states its datatype, {metadata.datatype.name}: that one is used, not radio.datatype"
        if choices.rate_hz and metadata.sample_rate_hz not in (None, choices.rate_hz):
            stated, asked = (show("sample_rate_hz", rate or 0) for rate in (metadata.sample_rate_hz, choices.rate_hz))
            yield f"states a sample rate of {stated}: --rate overrides it with {asked}"

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError, *_ARCHIVE_DAMAGE) as error:
            self.close()
            cause = getattr(error, "strerror", None) or error
            damaged = "" if isinstance(error, ValueError | OSError) else "the archive is damaged: "
            raise RadioSetupError(f"cannot read {self.path}: {damaged}{cause}") from None
