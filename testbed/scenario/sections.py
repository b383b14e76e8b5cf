"""The sections of a scenario. Each key is declared once, here, with its type, default, bounds and help."""

from typing import Annotated

import msgspec

from dsp.channel.model import ANGLES, DOPPLER_SPECTRA, FADINGS, PathSpec
from dsp.channel.profiles import PROFILES
from dsp.coding.settings import Coding
from dsp.constellations import MODULATIONS
from dsp.frame.layout import MOST_PILOT_FRACTION
from dsp.settings import DetectorSettings, EstimatorSettings
from testbed.scenario.rules import Rule
from testbed.scenario.slots import SLOTS

MAX_BLOCK_LENGTH = 16384
MAX_FRAME_SAMPLES = 1 << 22
MAX_PATHS = 256
MAX_PLANNED_PATHS = 20_000  # keeps a saved scenario within the size that can be read back
MAX_DELAY_SAMPLES = 65536
MAX_SWEEP_POINTS = 10_000
MAX_TIMELINE_STEPS = 1000
MAX_FRAMES = 4e9
MAX_SECONDS = 1e8
MAX_HERTZ = 1e12
MAX_SEED = 9e18

OptionValue = bool | int | float | str
Value = bool | int | float | str | tuple[PathSpec, ...] | None


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a scenario file."""


class PluginSection(Section, frozen=True, kw_only=True):
    """A section that can name plug-ins. Each takes those of the `options` that it has."""

    options: dict[str, OptionValue] = msgspec.field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(tuple(frozenset(each) if each is self.options else each for each in msgspec.structs.astuple(self)))


class WaveformSection(PluginSection, frozen=True):
    kind: Annotated[
        str, Rule("The waveform. All have the block length m·n.", choices=SLOTS["waveform"], takes_plugin=True)
    ] = "gocdm"
    m: Annotated[int, Rule("The paper's M; for OTFS, the delay bins.", low=1, high=MAX_BLOCK_LENGTH)] = 8
    n: Annotated[int, Rule("The paper's N; for OTFS, the Doppler bins.", low=1, high=MAX_BLOCK_LENGTH)] = 32
    cp: Annotated[int, Rule("The cyclic prefix, at most m·n.", unit="samples", low=0, high=MAX_BLOCK_LENGTH)] = 40
    modulation: Annotated[str, Rule("The constellation, Gray-mapped.", choices=MODULATIONS)] = "qpsk"
    sample_rate_hz: Annotated[float, Rule("The symbol rate, 1/Ts.", unit="Hz", low=1, high=1e10, live=False)] = 1e6
    oversample: Annotated[
        int, Rule("Radio samples for each symbol. Above 1, pulses are shaped.", low=1, high=16, live=False)
    ] = 1
    data_blocks: Annotated[int, Rule("Data blocks in a frame.", low=1, high=4096)] = 32
    pilot_fraction: Annotated[
        float,
        Rule("The share of each data block's symbols that are pilots.", unit="ratio", low=0, high=MOST_PILOT_FRACTION),
    ] = 0.0

    @property
    def shape(self) -> str:
        """ "8×32", or "256" for a waveform that only the block length matters to."""
        is_flat = SLOTS["waveform"].is_built_in(self.kind) and self.kind not in ("gocdm", "otfs")
        return str(self.m * self.n) if is_flat else f"{self.m}×{self.n}"


class CodingSection(PluginSection, frozen=True):
    kind: Annotated[str, Rule("The error-correcting code.", choices=SLOTS["code"], takes_plugin=True)] = Coding.kind
    rate: Annotated[
        float, Rule("The code's rate, such as 1/2. LDPC takes 1/5 to 0.9.", unit="ratio", low=0, high=1, above=True)
    ] = Coding.rate
    length: Annotated[
        int | None, Rule("The bits sent for each codeword. Unset: a length that suits the frame.", low=1, high=1e8)
    ] = None
    iterations: Annotated[
        int | None, Rule("The decoder's iteration limit. Unset: the code's own.", low=1, high=1000)
    ] = None
    passes: Annotated[
        int, Rule("The most turbo passes through detector and decoder. 1 is no feedback.", low=1, high=100)
    ] = Coding.passes


class ChannelSection(Section, frozen=True):
    profile: Annotated[
        str | None,
        Rule("The channel to inject. Unset, it is one fixed path if there are no paths.", choices=(*PROFILES, "none")),
    ] = None
    paths: Annotated[tuple[PathSpec, ...], Rule("Explicit paths, in place of a profile.")] = ()
    replay: Annotated[
        str | None,
        Rule("A file of measured impulse responses (MAT or WAV), in place of a profile or paths.", live=False),
    ] = None
    hydrophone: Annotated[
        int, Rule("Which of that file's hydrophones or WAV channels, counted from 0.", low=0, high=65535, live=False)
    ] = 0
    replay_start_s: Annotated[
        float,
        Rule("The time in that file at which the first frame starts.", unit="s", low=0, high=MAX_SECONDS, live=False),
    ] = 0.0
    replay_loop: Annotated[bool, Rule("Start that file again when it has no room for a frame.", live=False)] = False
    ebn0_db: Annotated[
        float | None,
        Rule(
            "Eb/N0 of the added noise. Unset or inf, none is added.", unit="dB", low=-100, high=300, unset_by_inf=True
        ),
    ] = None
    speed_kmh: Annotated[
        float | None, Rule("The speed behind the fading. Unset: 500, or 40 for uwa.", unit="km/h", low=0, high=1e6)
    ] = None
    carrier_hz: Annotated[
        float | None,
        Rule(
            "The carrier behind it. Unset: the TX frequency or 5 GHz; 24 kHz for uwa.", unit="Hz", low=1, high=MAX_HERTZ
        ),
    ] = None
    wave_speed_m_s: Annotated[
        float | None, Rule("The speed of the wave. Unset: 3e8, or 1500 for uwa.", unit="m/s", low=1, high=3e8)
    ] = None
    max_doppler_hz: Annotated[
        float | None,
        Rule("The fading's greatest Doppler shift, in place of a speed.", unit="Hz", low=0, high=MAX_HERTZ),
    ] = None
    doppler_spectrum: Annotated[
        str, Rule("Each path has one shift, as in the paper, or Jakes fading.", choices=DOPPLER_SPECTRA)
    ] = "lines"
    wideband: Annotated[bool, Rule("Each path is stretched in time by its Doppler shift over the carrier.")] = False
    angles: Annotated[
        str, Rule("Angles of arrival: ±90° as in the paper (no negative shifts), or all round.", choices=ANGLES)
    ] = "half"
    fading: Annotated[
        str, Rule("A profile's paths are drawn for each frame, drawn once, or drift.", choices=FADINGS)
    ] = "frame"
    evolve_frames: Annotated[float, Rule("The frames that drifting paths take to change.", low=1, high=1e9)] = 100.0
    delays: Annotated[
        str,
        Rule("Whether delays are rounded to symbols: auto does at oversample 1.", choices=("auto", "rounded", "exact")),
    ] = "auto"
    delay_spread_s: Annotated[float, Rule("The rms delay spread of a TDL profile.", unit="s", low=0, high=100)] = 100e-9


class ReceiverSection(PluginSection, frozen=True):
    detector: Annotated[str, Rule("The detector.", choices=SLOTS["detector"], takes_plugin=True)] = (
        DetectorSettings.kind
    )
    estimator: Annotated[
        str, Rule("The channel estimator: dense is for a room.", choices=SLOTS["estimator"], takes_plugin=True)
    ] = EstimatorSettings.kind
    csi: Annotated[
        str, Rule("RX estimates the paths, or is told the true ones.", choices=("estimated", "injected"))
    ] = "estimated"
    max_speed_m_s: Annotated[
        float | None,
        Rule(
            "RX searches for a time scale from closing or opening speeds up to this. 0 is no search.",
            unit="m/s",
            low=0,
            high=3e8,
            live=False,
        ),
    ] = None
    damping: Annotated[
        float | None,
        Rule("The weight of a new message, Δ. Unset: 0.6 for MP, 0.7 for EP.", unit="ratio", low=0, high=1, above=True),
    ] = None
    iterations: Annotated[int | None, Rule("The iteration limit. Unset: 20 for MP, 10 for EP.", low=1, high=1000)] = (
        None
    )
    gamma: Annotated[
        float,
        Rule(
            "MP: the probability at which a symbol has converged, γ.",
            unit="ratio",
            low=0,
            high=1,
            above=True,
            below=True,
        ),
    ] = DetectorSettings.gamma
    epsilon: Annotated[float, Rule("MP: the fall in convergence that stops it, ε.", unit="ratio", low=0, high=1)] = (
        DetectorSettings.epsilon
    )
    doppler_taps: Annotated[int, Rule("MP: Doppler taps on each side of a path, B.", low=0, high=MAX_BLOCK_LENGTH)] = (
        DetectorSettings.doppler_taps
    )
    prune: Annotated[
        float, Rule("MP: the share of the noise that dropped diagonals may add.", unit="ratio", low=0, high=10)
    ] = DetectorSettings.prune
    shortcuts: Annotated[bool, Rule("False turns off pruning, early stops and approximations.")] = True
    workers: Annotated[
        int | None,
        Rule(
            "Frames decoded at once. Unset, one for each core up to 4, or 1 with a plug-in or very long frames.",
            low=1,
            high=256,
            live=False,
        ),
    ] = None
    seed: Annotated[
        int | None,
        Rule("Count errors against the bits of another seed, as a control.", low=0, high=MAX_SEED, live=False),
    ] = None


class RadioSide(Section, frozen=True):
    device: Annotated[
        str | None,
        Rule("emulator (if unset), pluto:URI, soapy:ARGS, audio:NAME, file:PATH or zmq:ADDRESS.", live=False),
    ] = None
    frequency_hz: Annotated[float | None, Rule("The centre frequency.", unit="Hz", low=0, high=MAX_HERTZ)] = None
    gain_db: Annotated[float | None, Rule("The gain, on the device's own scale.", unit="dB", low=-200, high=200)] = None
    bandwidth_hz: Annotated[
        float | None,
        Rule("The analogue filter's width. Unset: the radio's sample rate.", unit="Hz", low=1, high=MAX_HERTZ),
    ] = None
    agc: Annotated[bool | None, Rule("RX sets its own gain. Unset: on unless a gain is given.")] = None
    antenna: Annotated[str | None, Rule("The port, by the device's name for it.")] = None
    datatype: Annotated[str | None, Rule("The SigMF type of a raw IQ file, such as ci16_le.", live=False)] = None
    backoff_db: Annotated[
        float | None, Rule("How far TX's rms lies below the DAC's full scale. Unset: 12.", unit="dB", low=0, high=100)
    ] = None
    node: Annotated[str | None, Rule("The address of a `gocdm node` that has the radio.", live=False)] = None


class RadioSection(RadioSide, frozen=True):
    tx: RadioSide = RadioSide()
    rx: RadioSide = RadioSide()


class RunSection(Section, frozen=True):
    frames: Annotated[
        int | None,
        Rule("End the run, or a sweep's point, after this many frames.", low=1, high=MAX_FRAMES, live=False),
    ] = None
    duration_s: Annotated[
        float | None,
        Rule(
            "End it after this much air time.",
            unit="s",
            low=0,
            high=MAX_SECONDS,
            live=False,
            above=True,
            unset_by_inf=True,
        ),
    ] = None
    endless_in_tui: Annotated[bool, Rule("The TUI ignores those two limits.", live=False)] = False
    pace: Annotated[
        str, Rule("Follow the sample clock, or run as fast as RX can.", choices=("realtime", "free"), live=False)
    ] = "realtime"
    record: Annotated[bool, Rule("Save what RX hears in the run folder.", live=False)] = False
    save_channel: Annotated[
        bool, Rule("Save the channel that RX estimates in the run folder, for channel.replay.", live=False)
    ] = False
    keys: Annotated[str | None, Rule("The key file for nodes on other hosts.", live=False)] = None


class Axis(Section, frozen=True):
    """Keys that vary together. Each row of `values` has one value for each key."""

    keys: tuple[str, ...]
    values: tuple[tuple[Value, ...], ...]


class SweepSection(Section, frozen=True):
    axes: tuple[Axis, ...] = ()
    bit_errors: Annotated[int | None, Rule("End a point at this many bit errors.", low=1, high=1e15, live=False)] = None
    frame_errors: Annotated[
        int | None, Rule("End a point at this many received frames with errors.", low=1, high=MAX_FRAMES, live=False)
    ] = None
    codeword_errors: Annotated[
        int | None, Rule("End a point at this many wrong codewords.", low=1, high=1e15, live=False)
    ] = None
    min_frames: Annotated[
        int, Rule("Frames to receive before an error count may end a point.", low=1, high=MAX_FRAMES, live=False)
    ] = 20


class Step(Section, frozen=True):
    """One entry of a timeline."""

    at_s: Annotated[float | None, Rule("When, in air time.", unit="s", low=0, high=MAX_SECONDS)] = None
    at_frame: Annotated[int | None, Rule("When, as a frame number.", low=0, high=MAX_FRAMES)] = None
    ramp_s: Annotated[
        float | None, Rule("Reach the new values over this time.", unit="s", low=0, high=MAX_SECONDS, above=True)
    ] = None
    ramp_frames: Annotated[int | None, Rule("Reach them over this many frames.", low=1, high=MAX_FRAMES)] = None
    ramp_steps: Annotated[int, Rule("The equal steps that a ramp takes.", low=1, high=10_000)] = 10
    add_paths: Annotated[tuple[PathSpec, ...], Rule("Paths that join the explicit ones.")] = ()
    changes: dict[str, Value] = msgspec.field(default_factory=dict)


class ExpectSection(Section, frozen=True):
    ber_below: Annotated[
        float | None, Rule("The BER of the received frames.", unit="ratio", low=0, high=1, live=False, above=True)
    ] = None
    raw_ber_below: Annotated[
        float | None,
        Rule("The BER of the received frames before decoding.", unit="ratio", low=0, high=1, live=False, above=True),
    ] = None
    codeword_error_rate_below: Annotated[
        float | None,
        Rule(
            "The share of the received codewords that are wrong.", unit="ratio", low=0, high=1, live=False, above=True
        ),
    ] = None
    goodput_above_bps: Annotated[
        float | None,
        Rule(
            "Information bits delivered intact, for each second of air time.", unit="b/s", low=0, high=1e12, live=False
        ),
    ] = None
    frame_error_rate_below: Annotated[
        float | None,
        Rule(
            "The share of frames that have errors or were missed.", unit="ratio", low=0, high=1, live=False, above=True
        ),
    ] = None
    missed_fraction_below: Annotated[
        float | None, Rule("The share of frames that were missed.", unit="ratio", low=0, high=1, live=False, above=True)
    ] = None
    frames_missed_below: Annotated[
        int | None, Rule("Frames missed: 1 allows none.", low=1, high=MAX_FRAMES, live=False)
    ] = None
    dropped_samples_below: Annotated[
        int | None, Rule("Samples dropped in the whole run: 1 allows none.", low=1, high=1e18, live=False)
    ] = None
    frames_received_above: Annotated[int | None, Rule("Frames received.", low=0, high=MAX_FRAMES, live=False)] = None


IMPAIRMENT_HELP = {
    "amplifier_backoff_db": "A Rapp amplifier's saturation over the signal's mean power. Unset: no amplifier.",
    "amplifier_smoothness": "Rapp's p. A larger one gives a sharper knee.",
    "timing_offset_samples": "A delay on every path, in symbols, never rounded.",
    "clock_offset_ppm": "RX's sample clock against TX's.",
    "carrier_offset_hz": "A shift of the whole signal.",
    "phase_noise_deg": "The oscillators' rms phase error.",
    "phase_noise_bandwidth_hz": "The corner of that error's spectrum.",
    "level_db": "RX gain, on signal and noise alike.",
    "level_step_db": "Added to the level in every other period.",
    "level_period_s": "The length of such a period.",
    "iq_gain_db": "IQ imbalance in gain.",
    "iq_phase_deg": "IQ imbalance in phase.",
    "dc_offset_db": "A constant's power against the signal's. Unset: none.",
    "adc_bits": "ADC bits on each of I and Q. Unset: no ADC.",
    "adc_backoff_db": "The ADC's full scale over the signal's rms.",
    "gap_samples": "Samples that vanish in each gap.",
    "gap_period_s": "The time between gaps.",
}
