"""The scenario, and its translation into the settings of `dsp` and `drivers`."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated

import msgspec

from drivers.device import QUIET_GAIN_DB, Device
from drivers.radio import RadioSettings, Side
from dsp.channel.impairments import Impairments
from dsp.channel.model import ChannelModel
from dsp.channel.profiles import PROFILES, RADIO_WAVE_SPEED_M_S, max_doppler_hz
from dsp.coding.settings import NO_CODE, Coding
from dsp.frame.band import signal_width_hz
from dsp.frame.layout import FrameFormat
from dsp.registry import Entry, Options
from dsp.settings import DetectorSettings, EstimatorSettings, ReceiverSettings
from dsp.waveforms import Waveform
from testbed.scenario.motion import scale_search
from testbed.scenario.rules import Rule, read_option
from testbed.scenario.sections import (
    MAX_SEED,
    ChannelSection,
    CodingSection,
    ExpectSection,
    RadioSection,
    RadioSide,
    ReceiverSection,
    RunSection,
    Section,
    Step,
    SweepSection,
    Value,
    WaveformSection,
)
from testbed.scenario.slots import OPTION_SECTIONS, OPTIONS, SLOTS

SIDES: tuple[Side, Side] = ("tx", "rx")
DEFAULT_BACKOFF_DB = 12.0
"""It leaves room for all but about one in ten million of OFDM's samples, whose power is exponential."""

_SOUND_HZ = 96e3
"""The Nyquist frequency of the fastest common sound cards."""

# The paper's two set-ups.
_RADIO_SPEED_KMH, _RADIO_CARRIER_HZ = 500.0, 5e9
_UWA_SPEED_KMH, _UWA_CARRIER_HZ, _SOUND_IN_WATER_M_S = 40.0, 24e3, 1500.0


class _CodeSizes(Coding):
    """A code of which only the rate and the length are asked, so that it need not be registered."""

    def __post_init__(self) -> None:
        pass


@lru_cache(maxsize=16)  # every frame's row asks for it
def _layout(block: tuple[int, int, int, str], blocks: int, oversample: int, pilots: float, code: Coding) -> FrameFormat:
    return FrameFormat(Waveform("sc", *block), blocks, oversample, pilots, code)


class Scenario(Section, frozen=True):
    """All that defines a run. Get one from `load_scenario` and alter it with `with_changes`, which check it."""

    name: Annotated[str, Rule("Names the run in folders and reports. A file's default is its own.", live=False)] = ""
    description: Annotated[str, Rule("What the scenario is for.", live=False)] = ""
    seed: Annotated[int, Rule("Fixes the bits, the paths and the noise.", low=0, high=MAX_SEED, live=False)] = 1
    waveform: WaveformSection = WaveformSection()
    coding: CodingSection = CodingSection()
    channel: ChannelSection = ChannelSection()
    impairments: Impairments = msgspec.field(default_factory=Impairments)
    receiver: ReceiverSection = ReceiverSection()
    radio: RadioSection = RadioSection()
    run: RunSection = RunSection()
    sweep: SweepSection = SweepSection()
    timeline: Annotated[tuple[Step, ...], Rule("Changes at stated times or frames.", live=False)] = ()
    expect: ExpectSection = ExpectSection()

    @property
    def radio_rate_hz(self) -> float:
        return self.waveform.sample_rate_hz * self.waveform.oversample

    @property
    def frame_duration_s(self) -> float:
        return self.frame_layout().length / self.waveform.sample_rate_hz

    @property
    def scoring_seed(self) -> int:
        """The seed whose bits RX's decisions are compared with."""
        return self.seed if self.receiver.seed is None else self.receiver.seed

    @property
    def backoff_db(self) -> float:
        backoff_db = self.radio_side("tx").backoff_db
        return DEFAULT_BACKOFF_DB if backoff_db is None else backoff_db

    @property
    def injects_channel(self) -> bool:
        """Whether paths, noise or impairments are asked for. Ahead of a real radio, TX applies them."""
        channel = self.channel
        has_paths = bool(channel.paths) or channel.profile not in (None, "none") or self.is_jakes
        return has_paths or bool(channel.replay) or channel.ebn0_db is not None or self.impairments != Impairments()

    @property
    def is_coded(self) -> bool:
        return self.coding.kind != NO_CODE

    @property
    def options(self) -> dict[str, Value]:
        """The plug-ins' options that are set, by dotted name."""
        tables = {section: getattr(self, section).options for section in OPTION_SECTIONS}
        return {section + OPTIONS + name: table[name] for section, table in tables.items() for name in sorted(table)}

    @property
    def is_jakes(self) -> bool:
        return self.channel.doppler_spectrum == "jakes"

    @property
    def is_wideband(self) -> bool:
        """Whether paths are stretched in time. A measured channel has whatever stretch was measured."""
        return self.channel.wideband and not self.channel.replay

    @property
    def max_doppler_hz(self) -> float:
        """The channel's greatest shift."""
        return self.fading_doppler_hz + max((abs(path.doppler_hz) for path in self.channel.paths), default=0.0)

    @property
    def fading_doppler_hz(self) -> float:
        """The greatest shift of the fading, or 0 for fixed paths. What is unstated is the paper's, in water or air."""
        channel = self.channel
        if not self.is_jakes and (channel.profile not in PROFILES or not PROFILES[channel.profile].rayleigh):
            return 0.0
        if channel.max_doppler_hz is not None:
            return channel.max_doppler_hz
        speed_kmh = _UWA_SPEED_KMH if channel.profile == "uwa" else _RADIO_SPEED_KMH
        return max_doppler_hz(
            speed_kmh if channel.speed_kmh is None else channel.speed_kmh,
            self.carrier_hz or _RADIO_CARRIER_HZ,
            self.wave_speed_m_s or RADIO_WAVE_SPEED_M_S,
        )

    @property
    def carrier_hz(self) -> float | None:
        """The channel's carrier, the paper's for uwa, or else the radio's frequency. None if there is none of these."""
        implied_hz = _UWA_CARRIER_HZ if self.channel.profile == "uwa" else self.radio_side("tx").frequency_hz
        return self.channel.carrier_hz or implied_hz or None

    @property
    def wave_speed_m_s(self) -> float | None:
        """The stated speed of the wave, or that of sound in water for uwa. None if there is neither."""
        return self.channel.wave_speed_m_s or (_SOUND_IN_WATER_M_S if self.channel.profile == "uwa" else None)

    def for_tui(self) -> "Scenario":
        """The scenario as the TUI runs it: with no limit if `run.endless_in_tui`, unless a sweep's points or a
        measured channel need one."""
        if not self.run.endless_in_tui or self.sweep.axes or (self.channel.replay and not self.channel.replay_loop):
            return self
        return msgspec.structs.replace(self, run=msgspec.structs.replace(self.run, frames=None, duration_s=None))

    def planned_changes(self) -> Iterator[tuple[str, Value]]:
        """Each key and value that the sweep or the timeline sets."""
        for axis in self.sweep.axes:
            for row in axis.values:
                yield from zip(axis.keys, row, strict=True)
        for step in self.timeline:
            yield from step.changes.items()

    def chosen(self, kind: str) -> str:
        """The name of the waveform, code, detector or estimator in force."""
        section, _, key = SLOTS[kind].key.partition(".")
        return str(getattr(getattr(self, section), key))

    def plugins_used(self) -> list[tuple[str, str]]:
        """The (kind, name) of each name in the scenario, its sweep or its timeline that is not built in."""
        return [(kind, name) for kind, name in self._names_planned() if not SLOTS[kind].is_built_in(name)]

    def plugins_missing(self) -> list[tuple[str, str]]:
        """Those of `plugins_used` that are not registered in this process."""
        return [(kind, name) for kind, name in self._names_planned() if name not in SLOTS[kind]]

    def entries_planned(self) -> list[Entry]:
        """What is registered under the names in the scenario, its sweep and its timeline."""
        return [SLOTS[kind].entries[name] for kind, name in self._names_planned() if name in SLOTS[kind].entries]

    def entries_in_force(self) -> list[Entry]:
        """The same for the scenario as it stands."""
        return [slot.entries[self.chosen(kind)] for kind, slot in SLOTS.items() if self.chosen(kind) in slot.entries]

    def _names_planned(self) -> list[tuple[str, str]]:
        kinds = {slot.key: kind for kind, slot in SLOTS.items()}
        later = [(kinds[key], str(value)) for key, value in self.planned_changes() if key in kinds]
        return list(dict.fromkeys([*((kind, self.chosen(kind)) for kind in SLOTS), *later]))

    def options_of(self, kind: str) -> Options:
        """The options that are set and that the plug-in of this kind has, each in the type of its default."""
        slot = SLOTS[kind]
        entry, stated = slot.entries.get(self.chosen(kind)), getattr(self, slot.section).options
        defaults = entry.defaults if entry else {}
        return Options(
            {
                name: read_option(slot.section + OPTIONS + name, type(default), stated[name])
                for name, default in defaults.items()
                if name in stated
            }
        )

    def frame_layout(self) -> FrameFormat:
        """A frame's lengths, pilots and codewords. It needs no plug-in, and so cannot be sent."""
        keys, code = self.waveform, self.coding
        coding = _CodeSizes(code.kind, code.rate, code.length) if self.is_coded else Coding()
        block = keys.m, keys.n, keys.cp, keys.modulation
        return _layout(block, keys.data_blocks, keys.oversample, keys.pilot_fraction, coding)

    def frame_format(self, has_payload: bool = False) -> FrameFormat:
        """`has_payload` says that the frames carry a user's data, and not the seeded bits."""
        keys = self.waveform
        waveform, coding = self.block_waveform(), self.coding_settings()
        return FrameFormat(waveform, keys.data_blocks, keys.oversample, keys.pilot_fraction, coding, has_payload)

    def block_waveform(self) -> Waveform:
        keys = self.waveform
        return Waveform(keys.kind, keys.m, keys.n, keys.cp, keys.modulation, options=self.options_of("waveform"))

    def coding_settings(self) -> Coding:
        if not self.is_coded:  # so that keys with no effect cannot make two frame formats differ
            return Coding()
        keys = self.coding
        return Coding(
            kind=keys.kind,
            rate=keys.rate,
            length=keys.length,
            iterations=keys.iterations,
            passes=keys.passes,
            options=self.options_of("code"),
        )

    def receiver_settings(self) -> ReceiverSettings:
        keys = self.receiver
        detector = DetectorSettings(
            kind=keys.detector,
            damping=keys.damping,
            iterations=keys.iterations,
            gamma=keys.gamma,
            epsilon=keys.epsilon,
            doppler_taps=keys.doppler_taps,
            prune=keys.prune,
            shortcuts=keys.shortcuts,
            options=self.options_of("detector"),
        )
        estimator = EstimatorSettings(keys.estimator, options=self.options_of("estimator"))
        return ReceiverSettings(detector, keys.csi == "injected", estimator, scale_search(self))

    def channel_model(self) -> ChannelModel:
        """The injected paths: one that changes nothing, if none are stated."""
        keys = self.channel
        return ChannelModel(
            profile="awgn" if keys.profile is None or keys.profile == "none" else keys.profile,
            explicit=keys.paths,
            sample_rate_hz=self.waveform.sample_rate_hz,
            max_doppler_hz=self.fading_doppler_hz if self.is_jakes else self.max_doppler_hz,
            angles=keys.angles,
            fading=keys.fading,
            round_delays=self.waveform.oversample == 1 if keys.delays == "auto" else keys.delays == "rounded",
            delay_spread_s=keys.delay_spread_s,
            evolve_frames=keys.evolve_frames,
            doppler_spectrum=keys.doppler_spectrum,
            wideband_carrier_hz=self.carrier_hz if self.is_wideband else None,
        )

    def noise_variance(self, has_payload: bool = False) -> float:
        """N0 after the matched filter; 0 if no noise is added. With a code, Eb is for each information bit."""
        ebn0_db = self.channel.ebn0_db
        return 0.0 if ebn0_db is None else self.frame_format(has_payload).noise_variance(ebn0_db)

    def radio_side(self, side: Side) -> RadioSide:
        """One side's own keys, and the shared ones where it has none."""
        own = msgspec.structs.asdict(getattr(self.radio, side))
        return RadioSide(**{name: getattr(self.radio, name) if value is None else value for name, value in own.items()})

    def radio_settings(self, side: Side) -> RadioSettings:
        keys = self.radio_side(side)
        is_quiet = side == "tx" and keys.gain_db is None and self.device_kind(side) == "audio"
        return RadioSettings(
            device=keys.device or "emulator",
            sample_rate_hz=self.radio_rate_hz,
            frequency_hz=keys.frequency_hz,
            gain_db=QUIET_GAIN_DB if is_quiet else keys.gain_db,
            bandwidth_hz=keys.bandwidth_hz,
            agc=keys.agc,
            antenna=keys.antenna,
            datatype=keys.datatype,
            signal_hz=signal_width_hz(self.waveform.sample_rate_hz, self.waveform.oversample),
        )

    def device_kind(self, side: Side) -> str:
        """ "emulator", "pluto", …: known even while the device's address is still to be given."""
        return (self.radio_side(side).device or "emulator").partition(":")[0].strip().lower()

    @property
    def is_sound(self) -> bool:
        """Whether a sound card is at either end, or could be: the carrier is then one that real samples hold."""
        return "audio" in map(self.device_kind, SIDES) or 0 < (self.radio_side("tx").frequency_hz or 0) < _SOUND_HZ

    def uses_hardware(self, side: Side) -> bool:
        return Device(self.device_kind(side)).is_hardware
