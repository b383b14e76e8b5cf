"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header before it or in NAME.hdr.

A header is two PMT dictionaries: a fixed one, whose `strt` is the length of both, and one of extras such as `rx_freq`.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

from drivers.file.dataset import Choices, Interleaved
from drivers.file.datatypes import Datatype, parse_datatype, real_valued
from drivers.file.metadata import Capture, Metadata, overridden
from drivers.pmt import read_dictionary

_START = re.compile(rb"[\x07\x09]\x07\x02\x00[\x04-\x07](?:strt|bytes|version|rx_rate|rx_time|size|type|cplx)")
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}  # by GNU Radio's gr_file_types
_FIXED_BYTES = 512  # more than the fixed dictionary takes
_LONGEST_HEADER, _HIGHEST_RATE_HZ = 1 << 24, 1e15  # far beyond any true value, so a header with more is damaged
_SAME_RATE = 1e-4  # rates that differ by a smaller share are one rate, rounded in two ways
_JITTER = 2  # samples by which a time stamp may be off without a gap


class _Segment(NamedTuple):
    header_bytes: int
    size_bytes: int
    time_s: tuple[int, float]
    fields: dict[str, Any]


def is_meta_sink(head: bytes) -> bool:
    return bool(_START.match(head))


def open_meta_sink(stream: IO[bytes], size_bytes: int, choices: Choices, detached: IO[bytes] | None) -> Interleaved:
    segments = _segments(detached or stream, size_bytes, inline=detached is None)
    first = next(segments)
    rate_hz, stated = float(first.fields["rx_rate"]), _stated_type(first.fields, choices)
    datatype, warnings = overridden(stated, choices.datatype)
    captures = [Capture(start=0, header_bytes=first.header_bytes, frequency_hz=_frequency(first))]
    last, used = first, first.header_bytes + first.size_bytes
    start = owed = 0  # in samples
    for segment in segments:
        if segment.fields["rx_rate"] != last.fields["rx_rate"] and start + last.size_bytes:
            rates = f"{last.fields['rx_rate']:g} to {segment.fields['rx_rate']:g}"
            raise ValueError(f"its sample rate changes from {rates} S/s part of the way: record one rate in a file")
        rate_hz, count = float(segment.fields["rx_rate"]), last.size_bytes // datatype.sample_bytes
        # A segment that some other tag began repeats the time before it, and the next true time makes that up.
        elapsed_s = segment.time_s[0] - last.time_s[0] + segment.time_s[1] - last.time_s[1]
        late = round(elapsed_s * rate_hz) - count - owed
        gap, owed = late if late > _JITTER and start + count else None, max(-late, 0)
        start += count
        captures.append(
            Capture(start, segment.header_bytes, gap=gap, dropped=gap or 0, frequency_hz=_frequency(segment))
        )
        last, used = segment, used + segment.header_bytes + segment.size_bytes
    if choices.rate_hz and abs(choices.rate_hz - rate_hz) > _SAME_RATE * rate_hz:  # the times were worked out from it
        captures = [replace(capture, gap=None, dropped=0) for capture in captures]
    spare = size_bytes - used + last.size_bytes % datatype.sample_bytes
    metadata = Metadata(
        datatype,
        rate_hz if rate_hz > 0 else None,
        trailing_bytes=spare,
        captures=tuple(captures),
        format="GNU Radio File Meta Sink",
        warnings=warnings,
    )
    return Interleaved(metadata, stream, size_bytes)


def _segments(headers: IO[bytes], size_bytes: int, *, inline: bool) -> Iterator[_Segment]:
    """The last header says that it has no samples until the sink is closed, so that one takes all that remain."""
    place = used = 0
    while True:
        fields = _read_header(headers, place)
        header_bytes = fields["strt"] if inline else 0
        remaining = max(size_bytes - used - header_bytes, 0)
        place += fields["strt"] + (fields["bytes"] if inline else 0)
        headers.seek(place)
        following = headers.read(_FIXED_BYTES)
        is_last = not is_meta_sink(following) or fields["bytes"] >= remaining
        if is_last and inline and 0 < fields["bytes"] < remaining - _FIXED_BYTES:
            raise _damaged(place)
        length = remaining if is_last and not (inline and fields["bytes"]) else min(fields["bytes"], remaining)
        yield _Segment(header_bytes, length, fields["rx_time"], fields)
        if is_last:
            return
        used += header_bytes + length


def _read_header(headers: IO[bytes], place: int) -> dict[str, Any]:
    try:
        headers.seek(place)
        fixed, end = read_dictionary(headers.read(_FIXED_BYTES))
        seconds, fraction = fixed["rx_time"]
        numbers = {key: int(fixed[key]) for key in ("strt", "bytes", "type")} | {"rx_rate": float(fixed["rx_rate"])}
        if not end <= numbers["strt"] <= _LONGEST_HEADER or numbers["bytes"] < 0:
            raise ValueError("a length is out of range")
        if not (0 <= numbers["rx_rate"] < _HIGHEST_RATE_HZ and abs(fraction) < 2**64):
            raise ValueError("the rate or the time is out of range")
        headers.seek(place + end)
        extras = read_dictionary(headers.read(int(numbers["strt"]) - end))[0] if numbers["strt"] > end else {}
        return extras | fixed | numbers | {"rx_time": (int(seconds), float(fraction))}
    except (ValueError, KeyError, TypeError, OverflowError):
        raise _damaged(place) from None


def _damaged(place: int) -> ValueError:
    return ValueError(f"it comes from GNU Radio's File Meta Sink, but its header at byte {place} is damaged")


def _stated_type(fields: dict[str, Any], choices: Choices) -> Datatype | None:
    if fields.get("cplx") and fields["type"] in _TYPES:
        return parse_datatype(_TYPES[fields["type"]])
    if choices.datatype:
        return None
    if fields["type"] not in _TYPES:
        raise ValueError(f"its header has the unknown type {fields['type']}: state one with --datatype")
    raise real_valued("by its header it", f". If it holds I and Q in turn, add --datatype {_TYPES[fields['type']]}")


def _frequency(segment: _Segment) -> float | None:
    value = segment.fields.get("rx_freq")
    return float(value) if type(value) in (int, float) and value else None
