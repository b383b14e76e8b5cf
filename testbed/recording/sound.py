"""Recordings of sound: which scenario a bare one is taken for, and how its channels are to be read."""

from dataclasses import replace

from drivers.file.dataset import Choices
from drivers.file.reader import IqReader
from dsp.condition.diagnosis import Excerpt, best_sighting, excerpt_length
from dsp.condition.search import REACH, Sighting
from dsp.frame.band import band_fault
from testbed.errors import InputError
from testbed.scenario import Scenario

USUAL_SCENARIO = "audio"
_PHONE_RATES_HZ = (44_100, 48_000)
_MOST_MICROPHONES = 8
"""That are tried, since each takes a pass over the whole file."""


def _may_be_microphones(reader: IqReader) -> bool:
    """A WAV file's channels are I and Q for certain only if a program has said so, or given their centre frequency."""
    metadata = reader.metadata
    is_tuned = bool(metadata.captures[0].frequency_hz) and not reader.is_sound
    return metadata.format == "WAV" and not metadata.fields and not is_tuned


def is_from_a_phone(reader: IqReader) -> bool:
    """Or from any other recorder of sound, as far as its header tells."""
    return _may_be_microphones(reader) and (reader.is_sound or reader.rate_hz in _PHONE_RATES_HZ)


def as_sent(reader: IqReader, scenario: Scenario, choices: Choices) -> IqReader:
    """`reader` if it holds I and Q. Otherwise it is closed, and a new one reads the scenario's band from its sound.

    Of several microphones, the one on which a frame's pilot is clearest is taken.
    """
    settings, rate_hz = scenario.radio_settings("tx"), reader.rate_hz or 0.0
    carrier_hz = settings.frequency_hz or 0.0
    fault = band_fault(carrier_hz, settings.signal_hz, rate_hz)
    if reader.is_sound and not (scenario.is_sound or (carrier_hz and not fault)):
        raise InputError(
            f"{reader.path} is real-valued, and the scenario is no link of sound: name one such as {USUAL_SCENARIO}, "
            "or set radio.frequency_hz to the carrier in the file, or mix it down to I and Q"
        )
    if not reader.is_sound:
        is_open = scenario.is_sound and _may_be_microphones(reader) and not choices.datatype
        if not is_open or (fault and rate_hz not in _PHONE_RATES_HZ) or _is_baseband(reader, scenario):
            return reader
    if fault:
        raise InputError(f"{reader.path} cannot hold the scenario's band: {fault}")
    reader.close()
    choices = replace(choices, carrier_hz=carrier_hz)
    reader = IqReader(reader.path, settings.datatype, replace(choices, channel=choices.channel or 0))
    if choices.channel is None and reader.metadata.channels > 1:
        found = [_sighting(reader, each, scenario) for each in range(min(reader.metadata.channels, _MOST_MICROPHONES))]
        reader.channel = max(range(len(found)), key=lambda each: getattr(found[each], "match", 0.0))
    return reader


def _is_baseband(reader: IqReader, scenario: Scenario) -> bool:
    """Two microphones, taken for I and Q, would have the frames on the carrier, and not in the middle."""
    found = _sighting(reader, reader.channel, scenario)
    return found is not None and abs(found.carrier.offset_hz) < REACH * scenario.waveform.sample_rate_hz


def _sighting(reader: IqReader, channel: int, scenario: Scenario) -> Sighting | None:
    link = reader.rate_hz or scenario.radio_rate_hz, scenario.waveform.sample_rate_hz, scenario.frame_format()
    excerpt = Excerpt(excerpt_length(*link))
    for chunk in reader.chunks(channel):
        excerpt.push(chunk.samples)
    found = best_sighting(excerpt.samples, *link)
    return found if found and found.has_pilot else None
