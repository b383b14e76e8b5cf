"""Why a recording gave no frames, or poor ones: its samples are read again in the ways that might have been meant."""

from collections.abc import Iterator
from itertools import islice

from drivers.file.datatypes import Datatype, parse_datatype
from dsp.arrays import ComplexArray
from dsp.condition.diagnosis import Cause, Excerpt, best_sighting, diagnose, excerpt_length
from dsp.condition.search import Carrier
from testbed.recording.source import Source
from testbed.runlog.causes import explain

_TYPES = ("cf32_le", "ci16_le", "ci8", "cu8", "cu16_le", "cf64_le", "ci32_le", "cf32_be", "ci16_be")
_SNR_MARGIN = 1.2
"""How much higher the pilot's SNR must be under another type. Chance does not give a wrong type that much."""
_MOST_CHANNELS = 8
"""Of the others that are tried, since each takes a pass over the whole file."""
_LEAST_MISMATCH = 1e-9
"""Keeps the SNR of a perfect match finite."""


class Diagnosis:
    """Give it the source's samples for as long as no frame has been received."""

    def __init__(self, source: Source) -> None:
        self._source, self._reader = source, source.reader
        scenario = source.scenario
        self._link = source.rate_hz, scenario.waveform.sample_rate_hz, scenario.frame_format()
        self.excerpt = Excerpt(excerpt_length(*self._link))

    def cause(self) -> Cause:
        return diagnose(self.excerpt.samples, *self._link)

    def why_no_frames(self, tuned: Carrier) -> str:
        if self._reader.samples < self._source.scenario.frame_duration_s * self._source.rate_hz:
            return f"its {self._reader.samples} samples are fewer than one frame has"
        cause = self.cause()
        return self.misreading(cause) or self.explain(cause, tuned)

    def explain(self, cause: Cause, tuned: Carrier | None) -> str:
        return explain(cause, self._source.scenario, self._source.rate_hz, tuned, source="decode").detail

    def misreading(self, cause: Cause) -> str | None:
        """The remedy, if another type or another channel shows frames better."""
        # Under a wrong type the loudest stretch is anywhere, so the middle is tried too.
        for start in dict.fromkeys((self.excerpt.start, max(self._reader.samples - self.excerpt.length, 0) // 2)):
            if fault := self.wrong_type(start, same_size=False, to_beat=cause.match):
                return fault
        if not cause.match and (channel := self._channel_with_frames()) is not None:
            return f"the frames are on channel {channel}: add --channel {channel}"
        return None

    def wrong_type(self, start: int, *, same_size: bool, to_beat: float = 0.0) -> str | None:
        """The remedy, if the frames from about sample `start` are clearer when the bytes are read in another way.

        A type of another size is much like another rate, so it has the match under that explanation `to_beat`.
        """
        if not self._reader.is_interleaved:
            return None
        stated = self._reader.metadata.datatype
        others = [each for each in map(parse_datatype, _TYPES) if each != stated]
        trials = [(each, 0) for each in others if each.sample_bytes == stated.sample_bytes or not same_size]
        trials += [(stated, skipped) for skipped in range(1, 1 if same_size else stated.component.itemsize)]
        match, datatype, skipped = max(
            ((self._match(*trial, start), *trial) for trial in trials),
            key=lambda each: each[0],
            default=(0.0, stated, 0),
        )
        if _snr(match) <= _SNR_MARGIN * _snr(max(self._match(stated, 0, start), to_beat)):
            return None
        if skipped:
            return "the samples are out of step with their bytes: the file begins with a header of an unknown kind"
        return f"the samples are {datatype.name}, not {stated.name}: add --datatype {datatype.name}"

    def _match(self, datatype: Datatype, skip_bytes: int, start: int) -> float:
        return self._match_in(self._reader.read_as(datatype, start, self.excerpt.length // 2, skip_bytes))

    def _match_in(self, samples: ComplexArray) -> float:
        sighting = best_sighting(samples, *self._link)
        return sighting.match if sighting and sighting.has_pilot else 0.0

    def _channel_with_frames(self) -> int | None:
        return next((channel for channel, samples in self._other_channels() if self._match_in(samples)), None)

    def _other_channels(self) -> Iterator[tuple[int, ComplexArray]]:
        others = (channel for channel in range(self._reader.metadata.channels) if channel != self._reader.channel)
        for channel in islice(others, _MOST_CHANNELS):
            excerpt = Excerpt(self.excerpt.length)
            for chunk in self._reader.chunks(channel):
                excerpt.push(chunk.samples)
            yield channel, excerpt.samples


def _snr(match: float) -> float:
    """From the share of the samples' power that the pilot explains."""
    return match / max(1 - match, _LEAST_MISMATCH)
