"""The figures that are always in view: five cards, which lose their frames in a small terminal."""

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content
from textual.widgets import Digits

from testbed.link.telemetry import Role
from tui import units
from tui.state import State
from tui.widgets.readout import MUTED, TROUBLE, VALUE, Readout

_OLD = f"italic {MUTED}"
_ROOM_FOR_BITS, _ROOM_FOR_METER = 26, 22
"""In columns."""
_ROLES: dict[Role, str] = {"tx": "TX", "air": "air", "rx": "RX"}
_PROCESS_LOOKS = {
    "starting": ("◐", "$text-primary"),
    "compiling": ("◐", "$text-primary"),
    "running": ("●", "$text-success"),
    "failed": ("✗", "bold $text-error"),
}


class Processes(Readout):
    def text(self, state: State) -> Content:
        telemetry, lines = state.telemetry, []
        for role, name in _ROLES.items():
            process = telemetry.processes.get(role)
            word: str = process.state if process else "unused" if telemetry.processes else "stopped"
            if not telemetry.active and word not in ("failed", "unused"):
                # A controller that is gone has left its last report behind. Someone else's may only be out of reach.
                word = "unknown" if state.attached and word != "stopped" else "stopped"
            symbol, style = _PROCESS_LOOKS.get(word, ("○", MUTED))
            lines.append(Content.assemble((symbol, style), f" {name:<4}", (word, style)))
        return Content("\n").join(lines)


class BerText(Readout):
    def text(self, state: State) -> Content:
        counts = state.telemetry.counts
        if state.has_payload:
            return Content.assemble(("BER ", MUTED), ("unknown", VALUE), ("\na payload is\nscored by CRC", MUTED))
        errors = f"{units.count(counts.bit_errors)} error{'s' * (counts.bit_errors != 1)}"
        if self.has_class("beside-digits"):
            errors += f" in {units.quantity(counts.bits, 'b')}" * (self.size.width >= _ROOM_FOR_BITS)
            return Content.assemble(
                ("95% interval\n", MUTED),
                (units.interval(counts), VALUE),
                "\n",
                (errors, MUTED),
            )
        ber = Content.styled(units.ber(counts), "bold $text-primary")
        return Content.assemble(
            ("dec BER " if state.measured.is_coded else "BER ", MUTED),
            ber,
            "\n",
            units.interval(counts),
            "\n",
            (errors, MUTED),
        )


class BerDigits(Digits):
    def follow(self, state: State) -> None:
        value = units.ber(state.telemetry.counts).upper().replace(units.UNKNOWN, "-")
        if value != self.value:
            self.update(value)


class Frames(Readout):
    def text(self, state: State) -> Content:
        counts = state.telemetry.counts
        sent = ("sent", units.count(counts.frames_sent), VALUE)
        received = ("received", units.count(counts.frames_received), VALUE)
        missed = ("missed", units.count(counts.frames_missed), TROUBLE if counts.frames_missed else VALUE)
        if counts.frames_skipped:  # there are three lines, and sent is the sum of these
            return self.rows(received, missed, ("skipped", units.count(counts.frames_skipped), TROUBLE))
        return self.rows(sent, received, missed)


class Quality(Readout):
    def text(self, state: State) -> Content:
        signal = state.telemetry.signal
        values = (signal.snr_db, signal.evm_db, signal.papr_db) if signal else (None, None, None)
        if signal and state.telemetry.active and state.staleness(signal.age_s):
            texts, style = [f"{units.decibels(value).removesuffix(' dB')} old" for value in values], _OLD
        else:
            texts, style = [units.decibels(value) for value in values], VALUE
        return self.rows(*((label, text, style) for label, text in zip(("SNR", "EVM", "PAPR"), texts, strict=True)))


class Throughput(Readout):
    def text(self, state: State) -> Content:
        telemetry, health, load = state.telemetry, state.telemetry.health, state.telemetry.rx_load
        gauge = units.meter(load, 8) + " " if load is not None and self.size.width >= _ROOM_FOR_METER else ""
        # A radio that overflows seldom says how many samples it lost.
        drops = f"{health.overflows} gaps" if health.overflows and not health.dropped_samples else None
        late = load is not None and load > 1 and state.measured.run.pace == "realtime"
        return self.rows(
            ("rate", units.quantity(telemetry.bit_rate_bps, "b/s"), VALUE),
            ("RX load", units.UNKNOWN if load is None else f"{gauge}{load:4.0%}", TROUBLE if late else VALUE),
            (
                "drops",
                drops or units.count(health.dropped_samples),
                TROUBLE if drops or health.dropped_samples else VALUE,
            ),
        )


class BerCard(Horizontal):
    def compose(self) -> ComposeResult:
        yield BerDigits()
        yield BerText(classes="beside-digits")
        yield BerText(classes="alone")

    def follow(self, state: State) -> None:
        title = "Decoded bit error rate" if state.measured.is_coded else "Bit error rate"
        if title != self.border_title:
            self.border_title = title


class Gauges(Horizontal):
    def compose(self) -> ComposeResult:
        yield Processes("Link", classes="card")
        yield BerCard(id="ber", classes="card")
        yield Frames("Frames", classes="card")
        yield Quality("Signal", classes="card")
        yield Throughput("Throughput", classes="card")
