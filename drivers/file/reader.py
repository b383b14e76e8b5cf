"""Reading a recording as a stream of chunks."""

import hashlib
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from drivers.errors import RadioSetupError
from drivers.file.containers import open_dataset
from drivers.limits import show
from drivers.radio import Chunk

CHUNK_SAMPLES = 1 << 16
MAX_CHANNELS = 256
RATE_TOLERANCE = 1e-4
"""A rate this near to the scenario's is a clock offset, which is the receiver's job."""

_DAMAGE = (ValueError, OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class IqReader:
    """A SigMF pair or archive, or a raw file of the given `datatype`. Any fault in it raises RadioSetupError."""

    def __init__(self, path: Path, datatype: str | None = None) -> None:
        self.path = path.expanduser()
        self.warnings: list[str] = []
        self._files = ExitStack()
        with self._explaining():
            self._dataset = open_dataset(self.path, datatype, self._files)
            self.metadata = self._dataset.metadata
            self._stride = self.metadata.datatype.sample_bytes * self.metadata.channels
            self.samples = self._count_samples()
            self._verify_checksum()
        if self.metadata.channels > 1:
            self.warnings.append(f"{self.path} has {self.metadata.channels} channels: only the first is read")
        if datatype and not self._dataset.is_raw:
            self.warnings.append(f"{self.path} states its datatype, {self.metadata.datatype.name}: that one is used")

    def check_rate(self, wanted_hz: float, stated_hz: float | None = None) -> None:
        """Refuse a recording at another rate than the receiver's. `stated_hz` is for one that does not give its own."""
        rate_hz = self.metadata.sample_rate_hz or stated_hz
        wanted = show("sample_rate_hz", wanted_hz)
        if rate_hz is None:
            self.warnings.append(
                f"{self.path} does not state its sample rate: taking it to be the scenario's, {wanted}"
            )
        elif abs(rate_hz / wanted_hz - 1) > RATE_TOLERANCE:
            raise RadioSetupError(
                f"{self.path} has a sample rate of {show('sample_rate_hz', rate_hz)}, and the scenario {wanted} "
                "(waveform.sample_rate_hz × waveform.oversample): set those as they were at TX, or resample the file"
            )

    def chunks(self) -> Iterator[Chunk]:
        """The samples in order. A chunk never spans a gap."""
        captures = self.metadata.captures
        ends = [min(capture.start, self.samples) for capture in captures[1:]] + [self.samples]
        stream = self._dataset.stream
        with self._explaining():
            for capture, end in zip(captures, ends, strict=True):
                if capture.header_bytes:
                    stream.seek(capture.header_bytes, 1)
                if capture.gap is not None and capture.start <= self.samples:
                    yield Chunk(np.empty(0, np.complex64), capture.gap, capture.dropped)
                for start in range(capture.start, end, CHUNK_SAMPLES):
                    data = bytearray(min(CHUNK_SAMPLES, end - start) * self._stride)
                    if stream.readinto(data) < len(data):  # type: ignore[attr-defined]
                        raise ValueError(f"it ends before sample {start + len(data) // self._stride}")
                    samples = self.metadata.datatype.to_complex(data)
                    yield Chunk(np.ascontiguousarray(samples[:: self.metadata.channels]))

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _count_samples(self) -> int:
        metadata = self.metadata
        if metadata.channels > MAX_CHANNELS:
            raise ValueError(f"it has {metadata.channels} channels, and the limit is {MAX_CHANNELS}")
        other_bytes = metadata.trailing_bytes + sum(capture.header_bytes for capture in metadata.captures)
        samples, spare = divmod(self._dataset.size_bytes - other_bytes, self._stride)
        if samples <= 0:
            raise ValueError("it holds no samples")
        if spare and not metadata.fields.get("gocdm:unfinished"):
            raise ValueError(
                f"its {self._dataset.size_bytes - other_bytes} bytes are not a whole number of "
                f"{metadata.datatype.name} samples, of {self._stride} bytes each: either the datatype is wrong, or "
                f"the file is truncated (then cut it to {self._dataset.size_bytes - spare} bytes)"
            )
        return samples

    def _verify_checksum(self) -> None:
        if stated := str(self.metadata.fields.get("sha512", "")).strip().lower():
            digest = hashlib.sha512()
            while block := self._dataset.stream.read(1 << 20):
                digest.update(block)
            if digest.hexdigest() != stated:
                raise ValueError(
                    "its samples do not match the checksum in core:sha512, so they are damaged or were changed. "
                    "If that was meant, remove core:sha512 from the metadata"
                )
            self._dataset.stream.seek(0)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            self.close()
            cause = getattr(error, "strerror", None) or error
            damaged = "" if isinstance(error, ValueError | OSError) else "the archive is damaged: "
            raise RadioSetupError(f"cannot read {self.path}: {damaged}{cause}") from None
