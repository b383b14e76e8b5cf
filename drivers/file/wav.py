"""WAV and RF64, with I on the left and Q on the right, or with sound on each channel.

Audio libraries do not give the centre frequency that SDR programs add, nor the place of the samples, which is needed
to read them as another type. So the chunks are walked here.
"""

import re
import struct
from typing import IO

from drivers.file.dataset import Choices, Interleaved
from drivers.file.datatypes import Datatype, parse_datatype
from drivers.file.metadata import Capture, Metadata, overridden

HEADER_BYTES = 44
MAX_BYTES = 2**32 - 1 - HEADER_BYTES
"""Of the samples in a plain WAV file, whose sizes have 32 bits."""
WRITABLE = ("ci16_le", "cu8", "cf32_le", "ri16_le", "ru8", "rf32_le")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 1): "u8",
    (_PCM, 2): "i16",
    (_PCM, 3): "i24",
    (_PCM, 4): "i32",
    (_FLOAT, 4): "f32",
    (_FLOAT, 8): "f64",
}
"""By coding and bytes in a sample."""
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_RIFF_HEADER_BYTES, _CHUNK_HEADER_BYTES = 12, 8
_SIZE_IS_IN_DS64 = 2**32 - 1
_DS64_DATA_SIZE, _SUBFORMAT = 8, 24  # places in RF64's chunk of sizes, and in an extensible format chunk
_MOST_READ = 1 << 16  # of a chunk that is not the samples
_AUXI_FREQUENCY = 32  # SpectraVue's chunk, which SDR# and HDSDR write too, has two 16-byte times and then the frequency


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(stream: IO[bytes], size_bytes: int, choices: Choices) -> Interleaved:
    order = ">" if stream.read(_RIFF_HEADER_BYTES).startswith(b"RIFX") else "<"
    chunks: dict[bytes, bytes] = {}
    try:
        while (header := struct.unpack(f"{order}4sI", stream.read(_CHUNK_HEADER_BYTES)))[0] != b"data":
            name, length = header
            following = stream.tell() + length + length % 2
            chunks[name] = stream.read(min(length, _MOST_READ))
            stream.seek(following)
        start, stated = stream.tell(), header[1]
        if stated == _SIZE_IS_IN_DS64 and b"ds64" in chunks:
            (stated,) = struct.unpack_from("<Q", chunks[b"ds64"], _DS64_DATA_SIZE)
        stated_type, channels, rate_hz = _read_format(chunks[b"fmt "], order, choices)
    except (struct.error, KeyError):
        raise ValueError("its WAV header is damaged or cut short") from None
    datatype, warnings = overridden(stated_type, choices.datatype)
    length = size_bytes - start
    if stated > length:
        warnings += (f"is truncated, or was not closed: it has {length} of the {stated} bytes in its header",)
    elif _only_chunks_follow(stream, start + stated + stated % 2, size_bytes, order):
        length = stated
    else:
        warnings += (f"has {length} bytes of samples, and its header says {stated}: all are read",)
    length -= length % (datatype.sample_bytes * channels)
    capture = Capture(header_bytes=start, frequency_hz=_centre_frequency(chunks.get(b"auxi", b"")))
    metadata = Metadata(
        datatype,
        rate_hz,
        channels=channels,
        trailing_bytes=size_bytes - start - length,
        captures=(capture,),
        format="WAV",
        warnings=warnings,
    )
    return Interleaved(metadata, stream, size_bytes)


def wav_header(datatype: Datatype, rate_hz: float, samples: int) -> bytes:
    data_bytes, rate = samples * datatype.sample_bytes, round(rate_hz)
    coding, channels = _PCM if datatype.is_integer else _FLOAT, 1 if datatype.is_real else 2
    bytes_per_s, bits = rate * datatype.sample_bytes % 2**32, 8 * datatype.component.itemsize
    format = struct.pack("<HHIIHH", coding, channels, rate, bytes_per_s, datatype.sample_bytes, bits)
    body = b"WAVE" + _chunk_header(b"fmt ", len(format)) + format + _chunk_header(b"data", data_bytes)
    return _chunk_header(b"RIFF", len(body) + data_bytes) + body


def _chunk_header(name: bytes, length: int) -> bytes:
    return struct.pack("<4sI", name, length)


def _read_format(chunk: bytes, order: str, choices: Choices) -> tuple[Datatype, int, float | None]:
    """The type, the number of I and Q pairs or of real channels, and the rate."""
    coding, channels, rate_hz, _, _, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if coding == _EXTENSIBLE:
        (coding,) = struct.unpack_from(f"{order}I", chunk, _SUBFORMAT)
    if not channels:
        raise ValueError("it is a WAV file of no channels")
    if not (name := _TYPES.get((coding, -(-bits // 8)))):
        raise ValueError(f"it is a WAV file in coding {coding}, of {bits} bits: save it as PCM or floating point")
    is_real = channels % 2 or choices.carrier_hz is not None or channels // 2 <= (choices.channel or 0) < channels
    is_real = choices.datatype.is_real if choices.datatype and not channels % 2 else is_real
    datatype = parse_datatype(f"{'r' if is_real else 'c'}{name}_{'be' if order == '>' else 'le'}")
    return datatype, channels if is_real else channels // 2, float(rate_hz) or None


def _only_chunks_follow(stream: IO[bytes], position: int, size_bytes: int, order: str) -> bool:
    """A recorder that is killed, or that passes 4 GB, leaves a size that ends among the samples."""
    stream.seek(position)
    if len(header := stream.read(_CHUNK_HEADER_BYTES)) < _CHUNK_HEADER_BYTES:
        return True
    name, length = struct.unpack(f"{order}4sI", header)
    is_tag = name.startswith((b"ID3", b"TAG")) and size_bytes - position < _MOST_READ
    return is_tag or (bool(_CHUNK_NAME.fullmatch(name)) and position + _CHUNK_HEADER_BYTES + length <= size_bytes)


def _centre_frequency(auxi: bytes) -> float | None:
    if match := re.search(rb'RadioCenterFreq="([0-9]+)"', auxi.replace(b"\0", b"")):  # SDR Console writes XML there
        return float(match[1]) or None
    if auxi.startswith((b"<", b"\xff\xfe")):
        return None
    return float(int.from_bytes(auxi[_AUXI_FREQUENCY:][:4], "little")) or None
