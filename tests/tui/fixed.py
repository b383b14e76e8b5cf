"""Made-up telemetry that is the same on every machine, and a client that only shows it."""

import math
import random

from msgspec.structs import replace

from testbed.experiment import PointResult
from testbed.link.telemetry import FrameView, ProcessStatus, Progress, Signal, Spectrum, Telemetry
from testbed.runlog.records import Counts, Event
from testbed.scenario import PathSpec, from_toml, with_changes
from tui.app import Instrument
from tui.session import Session

SCENARIO = from_toml("""
name = "fixture"
[channel]
ebn0_db = 9
paths = [
    { gain_db = 0, phase_deg = 0, delay_s = 0, doppler_hz = 1100 },
    { gain_db = -2, phase_deg = 70, delay_s = 3e-6, doppler_hz = -750 },
    { gain_db = -7, phase_deg = 200, delay_s = 17e-6, doppler_hz = 320 },
    { gain_db = -22, phase_deg = -35, delay_s = 29e-6, doppler_hz = -400 },
]
[radio]
frequency_hz = 2.4e9
""")
SWEEP = with_changes(
    SCENARIO, {"run.frames": 500, "sweep.waveform.kind": ["gocdm", "ofdm"], "sweep.channel.ebn0_db": [4, 8, 12, 16]}
)
ON_PLUTO = with_changes(
    SCENARIO, {"radio.device": "pluto:ip:127.0.0.1", "radio.tx.gain_db": -30, "waveform.oversample": 2}
)
CODED = replace(SCENARIO, coding=replace(SCENARIO.coding, kind="ldpc", rate=2 / 3))
FRAME_BITS = 16384


class FixedClient:
    lost = None

    def __init__(self, owner=True):
        self.owner = owner
        self.telemetry = Telemetry()

    def start(self, scenario, transmit):
        pass


def counts(frames, bit_errors, missed=0):
    bits = frames * FRAME_BITS
    ber = bit_errors / bits
    interval = (0.9 * ber, 1.1 * ber) if bit_errors else (0.0, 3 / bits)
    return Counts(frames + missed, frames, missed, min(frames, bit_errors), bits, bit_errors, ber, interval)


def coded_counts(frames, codeword_errors, *, has_payload=False):
    """Of frames of two codewords at rate 1/2, each wrong one with 100 bit errors."""
    plain = counts(frames, 100 * codeword_errors)
    coded = replace(
        plain,
        codewords=2 * frames,
        codeword_errors=codeword_errors,
        codeword_error_rate=codeword_errors / (2 * frames),
        goodput_bps=7e5 * (1 - codeword_errors / (2 * frames)),
    )
    if has_payload:
        return replace(coded, bits=0, bit_errors=0, ber=None, ber_ci95=None)
    return replace(coded, raw_bits=2 * plain.bits, raw_bit_errors=plain.bits // 8, raw_ber=1 / 16)


def running(step=1, **changes):
    """The link after `step` half seconds."""
    draw = random.Random(step).random

    def noise():
        return sum(draw() for _ in range(6)) - 3

    total = counts(47 * step, 400 * step + round(150 * math.sin(step / 3) + 60 * draw()))
    true_paths = list(SCENARIO.channel.paths)
    spectrum_db = [-12 + 5 * math.cos(k / 13.6 + step / 5) + 2 * math.cos(k / 5) + noise() / 2 for k in range(256)]
    papr = [round(3000 * math.exp(-(((k - 60) / 9) ** 2))) for k in range(200)]
    telemetry = Telemetry(
        serial=step,
        address="ipc:///tmp/gocdm-fixture/controller",
        state="running",
        run=1,
        scenario=SCENARIO,
        folder="runs/fixture",
        processes=dict.fromkeys(("tx", "air", "rx"), ProcessStatus("running")),
        locked=True,
        elapsed_s=step / 2,
        air_time_s=step / 2,
        counts=total,
        totals=total,
        bit_rate_bps=1.55e6,
        rx_load=0.31,
        signal=Signal(11.4, -9.8, 7.9, 7.9, 210.0, 0.0, 6.2, 0.02, 0.1),
        spectrum=Spectrum(step, 1e6, spectrum_db, -11.0, 0.0),
        view=FrameView(
            frame=47 * step,
            symbols_i=[0.707 * (-1) ** k + 0.25 * noise() for k in range(512)],
            symbols_q=[0.707 * (-1) ** (k // 2) + 0.25 * noise() for k in range(512)],
            paths=[*true_paths[:3], PathSpec(-21, 10, 24e-6, 700), PathSpec(-31, 0, 9e-6, 0)],
            iterations=[min(round(4 - 3 * math.log(draw())), 20) for _ in range(32)],
            beyond_prefix=0.0,
            true_paths=true_paths,
        ),
        papr_histogram=papr,
        papr_dac_histogram=[0] * 12 + papr[:-12],
        events=[
            Event(1, "2026-01-05T10:00:00.000+00:00", "info", "start", "started [bold]fixture[/bold]"),
            Event(2, "2026-01-05T10:00:01.500+00:00", "warning", "radio", "gain_db = -30.1 became -30"),
        ],
    )
    return replace(telemetry, **changes)


def sweep_progress():
    errors = {"gocdm": (160_000, 9000, 120, 0), "ofdm": (330_000, 80_000, 21_000)}
    rows = [(kind, 4.0 + 4 * index, count) for kind, curve in errors.items() for index, count in enumerate(curve)]
    points = [
        PointResult(index, {"waveform.kind": kind, "channel.ebn0_db": ebn0_db}, counts(500, count), "frames")
        for index, (kind, ebn0_db, count) in enumerate(rows)
    ]
    return Progress(0.8, [*points[:-1], replace(points[-1], stopped_by=None)], points_total=8)


def session_after(snapshots, owner=True):
    """A session that has seen these snapshots, one by one."""
    session = Session(FixedClient(owner), snapshots[0].plan or snapshots[0].scenario)
    for telemetry in snapshots:
        session.client.telemetry = telemetry
        session.state()
    return session


def app_showing(**changes):
    """The TUI after 30 s of the made-up link. `changes` apply to its last snapshot, and a `plan` to all."""
    earlier = [running(step, plan=changes.get("plan")) for step in range(1, 60)]
    return Instrument(session_after([*earlier, running(60, **changes)]))


def coded_app(*, has_payload=False, **changes):
    """The TUI after 10 s of a coded link. `changes` apply to its last snapshot."""
    snapshots = []
    for step in range(1, 21):
        total = coded_counts(47 * step, step * step // 20, has_payload=has_payload)
        snapshots.append(running(step, scenario=CODED, counts=total, totals=total, has_payload=has_payload))
    return Instrument(session_after([*snapshots[:-1], replace(snapshots[-1], **changes)]))
