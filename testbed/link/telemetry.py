"""What a client sees of a running link. A figure that has not been measured yet is None."""

from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import astuple

from testbed.experiment import PointResult
from testbed.plugins import PluginRecord
from testbed.runlog.records import Counts, Event
from testbed.scenario import PathSpec, Scenario

Role = Literal["tx", "air", "rx"]
RunState = Literal["idle", "starting", "running", "stopping", "finished", "failed"]
ProcessState = Literal["starting", "compiling", "running", "stopped", "failed"]


class ProcessStatus(Struct, frozen=True):
    """One worker. `load` is its CPU time over wall time, and `node` is set where it runs on another host.

    `compiled` is the share of its kernels that it has compiled, in a first run.
    """

    state: ProcessState
    pid: int | None = None
    node: str | None = None
    load: float | None = None
    compiled: float = 0.0


class Signal(Struct, frozen=True):
    """Means over the latest frames received. The two PAPRs are those of each frame's worst block."""

    snr_db: float
    evm_db: float
    papr_db: float | None
    papr_dac_db: float | None
    carrier_offset_hz: float
    clock_offset_ppm: float
    iterations: float
    latency_s: float | None
    age_s: float
    speed_m_s: float | None = None


class Spectrum(Struct, frozen=True):
    """RX's input, whether or not it is locked.

    `power_db` runs from −rate_hz/2 to +rate_hz/2, and its mean power is `level_db`: the input level in dB relative to
    full scale. `clipped` is the share of samples at full scale. `serial` rises with each new spectrum.
    """

    serial: int
    rate_hz: float
    power_db: list[float]
    level_db: float
    clipped: float
    age_s: float = 0.0


class NoLock(Struct, frozen=True):
    """Why RX receives no frames, judged from its samples: a few words, and a sentence that ends with what to do."""

    title: str
    detail: str


class FrameView(Struct, frozen=True):
    """One recent frame: some of its equalised symbols, its paths, and the detector's iterations for each block.

    Both sets of paths count delay from their first path. `true_paths` is empty where no channel is injected.
    `beyond_prefix` is the share of the estimated paths' power that falls outside the prefix.
    """

    frame: int
    symbols_i: list[float]
    symbols_q: list[float]
    paths: list[PathSpec]
    iterations: list[int]
    beyond_prefix: float
    true_paths: list[PathSpec] = []
    age_s: float = 0.0


class Health(Struct, frozen=True):
    """Trouble counted since the run started.

    `dropped_samples` were lost because RX fell behind; `overflows` and `underflows` are events at the radios (an
    emulated TX underflows when it cannot keep the pace); the last two count samples clipped at the DAC and the ADC.
    """

    dropped_samples: int = 0
    overflows: int = 0
    underflows: int = 0
    tx_clipped: int = 0
    rx_clipped: int = 0

    def __add__(self, other: "Health") -> "Health":
        return Health(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))


class Progress(Struct, frozen=True):
    """How far the run is. `fraction` is None for a run that lasts until it is stopped.

    `points` are the sweep points that have been started, or the latest 500 of them.
    """

    fraction: float | None = None
    points: list[PointResult] = []
    points_total: int = 0
    steps_done: int = 0
    steps_total: int = 0


class Telemetry(Struct, frozen=True):
    """A snapshot of the controller.

    `scenario` is that of configuration `config`. `counts`, the PAPR histograms, `signal` and `view` cover its frames
    alone, since the last reset; `totals` cover the whole run. `rx_load` is RX's busy time over
    the air time that it processed, so above 1 it cannot keep up with real time. The histograms count data blocks in
    bins of `testbed.runlog.records.PAPR_BIN_DB` from 0 dB. `error` says why the state is "failed".
    """

    serial: int = 0
    address: str | None = None
    """Where other clients can attach."""
    state: RunState = "idle"
    run: int = 0
    plan: Scenario | None = None
    """The scenario as it was started, with its sweep or timeline."""
    scenario: Scenario | None = None
    folder: str | None = None
    error: str | None = None
    error_cause: Literal["input", "link"] = "link"
    processes: dict[Role, ProcessStatus] = {}
    on_air: bool = False
    locked: bool = False
    no_lock: NoLock | None = None
    recording: str | None = None
    config: int = 0
    elapsed_s: float = 0.0
    air_time_s: float = 0.0
    counts: Counts = Counts()
    totals: Counts = Counts()
    bit_rate_bps: float | None = None
    rx_load: float | None = None
    health: Health = Health()
    signal: Signal | None = None
    spectrum: Spectrum | None = None
    view: FrameView | None = None
    papr_histogram: list[int] = []
    papr_dac_histogram: list[int] = []
    progress: Progress = Progress()
    plugins: list[PluginRecord] = []
    """All that the controller has, which a client that has attached may lack."""
    has_payload: bool = False
    """Whether the latest frame received carried a user's data, for which there is no BER."""
    payload: dict[str, Any] | None = None
    """What has become of that data, if RX was given somewhere to put it: the report of `testbed.payload`'s sink."""
    events: list[Event] = []
    """The latest events, oldest first. `Event.serial` tells which are new."""
    summary: dict[str, Any] | None = None
    """What summary.json holds, less its lists of configurations and points, once the run has ended."""

    @property
    def compiled(self) -> float | None:
        """The share of the kernels that is done, while a first run compiles them."""
        return max((each.compiled for each in self.processes.values() if each.state == "compiling"), default=None)

    @property
    def active(self) -> bool:
        return self.state in ("starting", "running", "stopping")
