"""What every file format gives: its metadata, and its samples as a stream."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Protocol

import numpy as np

from drivers.file.datatypes import Datatype
from drivers.file.metadata import Metadata
from drivers.radio import Chunk
from dsp.arrays import ComplexArray

CHUNK_SAMPLES = 1 << 16
"""Half a megabyte: enough that Python's share of the work is small, and little enough to stay in the cache."""
MAX_CHANNELS = 256
"""A chunk is read with all its channels, so this bounds the memory."""
BLOCK_BYTES = 1 << 20
"""Read at a time where a whole file is passed through."""


@dataclass(frozen=True)
class Choices:
    """What the user says of a file. `datatype` and `rate_hz` override what it says itself, and `raw_datatype` is only
    for a file that says nothing. `variable` picks one of several arrays, and `channel` counts from 0.

    With `carrier_hz`, real samples are read about that frequency, and a WAV file's channels are each real."""

    datatype: Datatype | None = None
    rate_hz: float | None = None
    raw_datatype: Datatype | None = None
    variable: str | None = None
    channel: int | None = None
    carrier_hz: float | None = None


class Dataset(Protocol):
    metadata: Metadata

    def count_samples(self) -> int:
        """Those of one channel. Raises ValueError if the file is not what its metadata says."""

    def chunks(self, channel: int) -> Iterator[Chunk]:
        """The samples in order. A chunk never spans a gap or a retuning."""


@dataclass
class Interleaved:
    """`size_bytes` of I and Q in turn, channel by channel, among the headers that the metadata lists."""

    metadata: Metadata
    stream: IO[bytes]
    size_bytes: int

    @property
    def _stride(self) -> int:
        return self.metadata.datatype.sample_bytes * self.metadata.channels

    @property
    def _sample_bytes(self) -> int:
        headers = sum(capture.header_bytes for capture in self.metadata.captures)
        return self.size_bytes - headers - self.metadata.trailing_bytes

    def count_samples(self) -> int:
        samples, spare = divmod(self._sample_bytes, self._stride)
        if samples > 0 and spare and not self.metadata.fields.get("gocdm:unfinished"):
            raise ValueError(
                f"its {self._sample_bytes} bytes are not a whole number of {self.metadata.datatype.name} samples, of "
                f"{self._stride} bytes each: either the datatype is wrong, or it has a header of a kind that is not "
                f"known here, or the file is truncated (then cut it to {self.size_bytes - spare} bytes)"
            )
        self._verify_checksum()
        return samples

    def chunks(self, channel: int) -> Iterator[Chunk]:
        captures, samples = self.metadata.captures, self._sample_bytes // self._stride
        ends = [min(capture.start, samples) for capture in captures[1:]] + [samples]
        self.stream.seek(0)
        for capture, end in zip(captures, ends, strict=True):
            if capture.header_bytes:
                self.stream.seek(capture.header_bytes, 1)
            if capture.gap is not None and capture.start <= samples:
                yield Chunk(np.empty(0, np.complex64), capture.gap, capture.dropped)
            for start in range(capture.start, end, CHUNK_SAMPLES):
                data = np.empty(min(CHUNK_SAMPLES, end - start) * self._stride, np.uint8).data
                if self.stream.readinto(data) < len(data):  # type: ignore[attr-defined]
                    raise ValueError(f"it ends before sample {start + len(data) // self._stride}")
                all_channels = self.metadata.datatype.to_complex(data)
                yield Chunk(np.ascontiguousarray(all_channels[channel :: self.metadata.channels]))

    def read_as(self, datatype: Datatype, channel: int, start: int, count: int, skip_bytes: int = 0) -> ComplexArray:
        """Up to `count` samples from about where sample `start` lies, as if they had another type or began later."""
        stride = datatype.sample_bytes * self.metadata.channels
        headers = sum(capture.header_bytes for capture in self.metadata.captures if capture.start <= start)
        self.stream.seek(headers + start * self._stride // stride * stride + skip_bytes)
        data = self.stream.read(count * stride)
        return datatype.to_complex(bytearray(data[: len(data) // stride * stride]))[channel :: self.metadata.channels]

    def _verify_checksum(self) -> None:
        if stated := str(self.metadata.fields.get("sha512", "")).strip().lower():
            digest = hashlib.sha512()
            self.stream.seek(0)
            while block := self.stream.read(BLOCK_BYTES):
                digest.update(block)
            if digest.hexdigest() != stated:
                raise ValueError(
                    "its samples do not match the checksum in core:sha512, so they are damaged or were changed. "
                    "If that was meant, remove core:sha512 from the metadata"
                )
