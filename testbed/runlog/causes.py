"""A diagnosis of samples in plain words, for `decode`, `doctor`, a run's log and the TUI alike."""

from typing import TYPE_CHECKING, Literal, NamedTuple

from drivers.limits import show
from testbed.scenario import Scenario

if TYPE_CHECKING:
    from dsp.condition.diagnosis import Cause
    from dsp.condition.search import Carrier

_OUT_OF_REACH = 0.205  # symbol rates from where RX is tuned
_ROOM_FOR_A_FLOOR = 1.5  # symbol rates: in a narrower band a signal's spectrum is as flat as that of noise
_SILENT_DBFS = -70.0  # about a 12-bit converter's own noise
_BANDWIDTH = 1.1  # symbol rates: the shaped signal as a spectrum shows it, with part of its roll-off
_BAND_WITH_SKIRTS = 1.25  # symbol rates: the pulse's whole band, roll-off included
_SAME_RATE = 1e-4  # rates this near differ only as crystals do, which the receiver follows
_SAME_WIDTH = 0.2  # fading moves the edges of a spectrum by less than this share of its width


_NO_SOUND = {
    "silence": "the sound is digital silence: unmute the microphone, and let the program that records use it",
    **dict.fromkeys(
        ("noise", "tone", "other signal"),  # a room's noise is no more flat than a signal is
        "the sound, at {level}, holds no frames: turn up the volume or radio.tx.gain_db, move closer, "
        "and turn off any echo cancellation or noise suppression",
    ),
}


class Explanation(NamedTuple):
    """A title of a few words, and a sentence that ends with what to do."""

    title: str
    detail: str


CUT_FRAMES = Explanation(
    "Frames are cut",
    "frames start, but do not end where they should: gaps take samples out or put some in (an RX overflow, or a TX "
    "underflow), so lower the sample rate; or TX has other waveform.data_blocks",
)


def hertz(value_hz: float, key: str = "frequency_hz", digits: int = 4) -> str:
    return show(key, float(f"{value_hz:.{digits}g}") + 0.0)


def explain(
    cause: "Cause",
    scenario: Scenario,
    rate_hz: float,
    tuned: "Carrier | None",
    *,
    source: Literal["decode", "replay", "live"],
) -> Explanation:
    """Why samples at `rate_hz` give no frames to a receiver that is `tuned` so, if there is one."""
    symbol_rate_hz, level = scenario.waveform.sample_rate_hz, f"{cause.level_db:.0f} dBFS"
    is_emulated = source == "live" and scenario.device_kind("rx") == "emulator"
    louder = "raise Eb/N0" if is_emulated else "check the cable or antennas, both frequencies and the gains"
    place = f"{hertz(cause.carrier.offset_hz)} from the centre"
    if scenario.is_sound and not is_emulated and cause.kind in _NO_SOUND:
        return Explanation("No signal", _NO_SOUND[cause.kind].format(level=level))
    match cause.kind:
        case "silence":
            return Explanation("No signal", "every sample has the same value: check that their source was running")
        case "not samples":
            remedy = "the source must deliver complex float32" if source == "live" else "check decode's --datatype"
            return Explanation("Wrong sample type", f"the values are none that a converter gives: {remedy}")
        case "noise":
            is_unclear = rate_hz < _ROOM_FOR_A_FLOOR * symbol_rate_hz and cause.level_db > _SILENT_DBFS
            doubt = " (or a signal that fills the band)" * is_unclear
            return Explanation(
                "Signal but no lock" if is_unclear else "No signal",
                f"the samples hold noise only{doubt}, at {level}: {louder}",
            )
        case "tone":
            return Explanation("No signal", f"the samples hold only noise and a tone, {place}: {louder}")
        case "other rate":
            fitting, taken = (hertz(each, "sample_rate_hz", 5) for each in (cause.rate_hz, rate_hz))
            sent = hertz(symbol_rate_hz * rate_hz / cause.rate_hz, "sample_rate_hz", 5)
            remedy = f"decode with --rate {cause.rate_hz:.5g}, or if {taken} is right, " * (source != "live")
            fact = f"frames appear if the sample rate is {fitting}, not {taken}"
            return Explanation("Wrong sample rate", f"{fact}: {remedy}set waveform.sample_rate_hz to TX's {sent}")
        case "other pilot":
            fact = "preambles are there, but no pilot of this scenario follows them"
            return Explanation("Wrong scenario", f"{fact}: set waveform.cp, m and n as at TX, or look for gaps")
        case "other signal":
            fact = f"a signal {hertz(cause.width_hz, digits=2)} wide lies {place}, but holds no preamble"
            if abs(cause.width_hz / (_BANDWIDTH * symbol_rate_hz) - 1) < _SAME_WIDTH:
                remedy = "it is another kind of signal, or is too faint, or the sample rate is a little off"
                return Explanation("Signal but no lock", f"{fact}: {remedy}")
            ours = hertz(_BANDWIDTH * symbol_rate_hz, digits=2)
            return Explanation("Signal but no lock", f"{fact}, and ours is {ours} wide: check the sample rate")
    if abs(cause.carrier.offset_hz) + symbol_rate_hz / 2 > 0.55 * rate_hz + _OUT_OF_REACH * symbol_rate_hz:
        fact = f"the frames lie {place}, so part of them is outside the band"
        return Explanation("Offset too large", f"{fact}: tune RX nearer to TX, or raise its sample rate")
    if tuned and abs(cause.carrier.offset_hz - tuned.offset_hz) > _OUT_OF_REACH * symbol_rate_hz:
        remedy = "correct --offset, or leave it out" if source == "decode" else "tune RX nearer to TX"
        fact = f"the frames lie {place}, too large an offset from the {hertz(tuned.offset_hz)} that RX is tuned to"
        return Explanation("Offset too large", f"{fact}: {remedy}")
    remedy = "raise Eb/N0, or ease the channel" if is_emulated else "look for gaps, and set waveform.cp as at TX"
    fact = "frames start, but they are cut by gaps, too faint, or of another scenario"
    return Explanation("Signal but no lock", f"{fact}: {remedy}")


def signal_offset_hz(scenario: Scenario, centre_hz: float | None, rate_hz: float) -> float:
    """Where TX's carrier lies in a band about `centre_hz`: 0 if that is unknown, or if it lies outside."""
    sent_hz = scenario.radio_side("tx").frequency_hz
    return sent_hz - centre_hz if sent_hz and centre_hz and abs(sent_hz - centre_hz) <= rate_hz / 2 else 0.0


def tuning_warnings(found: "Carrier | None", expected_hz: float, scenario: Scenario) -> list[str]:
    """What the search had to put right."""
    warnings = []
    if found and found.swapped:
        warnings.append("I and Q are swapped, so the spectrum was inverted: that has been undone")
    if found and abs(found.offset_hz - expected_hz) > _OUT_OF_REACH * scenario.waveform.sample_rate_hz:
        warnings.append(
            f"the signal was found at an offset of {hertz(found.offset_hz)} from the centre, not at "
            f"{hertz(expected_hz)}, and has been tuned in"
        )
    return warnings


def rate_fault(rate_hz: float, scenario: Scenario) -> str | None:
    """Why samples at this rate cannot hold the signal, if they cannot."""
    symbol_rate_hz = scenario.waveform.sample_rate_hz
    if rate_hz >= symbol_rate_hz * (1 - _SAME_RATE):
        return None
    rate, least = (show("sample_rate_hz", each) for each in (rate_hz, symbol_rate_hz))
    return (
        f"has a sample rate of {rate}, which cannot hold the scenario's signal of {least} (waveform.sample_rate_hz): "
        "correct whichever is wrong"
    )


def resampling_warnings(rate_hz: float, scenario: Scenario) -> list[str]:
    """What resampling from this rate costs, where it costs anything."""
    keys = scenario.waveform
    if abs(rate_hz / scenario.radio_rate_hz - 1) <= _SAME_RATE:
        return []
    if keys.oversample == 1:
        return [
            "with waveform.oversample = 1 the signal fills its band, so resampling takes off its edges and adds "
            "errors: send it with oversample = 2"
        ]
    if rate_hz < _BAND_WITH_SKIRTS * keys.sample_rate_hz:
        needed = hertz(_BAND_WITH_SKIRTS * keys.sample_rate_hz, "sample_rate_hz")
        return [f"the signal needs {needed}, so {hertz(rate_hz, 'sample_rate_hz')} takes off its edges and adds errors"]
    return []
