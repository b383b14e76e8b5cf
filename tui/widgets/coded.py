"""The lines under the gauges that appear for a coded link, and for a payload."""

from typing import Any

from textual.content import Content

from tui import units
from tui.state import State
from tui.widgets.readout import MUTED, TROUBLE, VALUE, Readout, plain

_LONGEST_NAME = 24
_LONGEST_BAR = 40


class OptionalLine(Readout):
    """Takes no room while it has no text."""

    def follow(self, state: State) -> None:
        super().follow(state)
        if self.display != bool(self._shown):
            self.display = bool(self._shown)


class CodewordLine(OptionalLine):
    """Over the same frames as the BER."""

    def text(self, state: State) -> Content:
        if not state.has_codewords:
            return Content()
        counts = state.telemetry.counts
        wrong = f"{units.count(counts.codeword_errors)} of {units.count(counts.codewords)}"
        if counts.codeword_error_rate:
            wrong += f" ({units.ratio(counts.codeword_error_rate)})"
        figures = [
            *[("raw BER", units.rate(counts.raw_ber), VALUE)] * (not state.has_payload),
            ("codeword errors", wrong, TROUBLE if counts.codeword_errors else VALUE),
            ("goodput", units.quantity(counts.goodput_bps, "b/s"), VALUE),
        ]
        gap = Content("  " if self.screen.has_class("-narrow") else "    ")
        return gap.join(Content.assemble((f"{label} ", MUTED), (value, style)) for label, value, style in figures)


class PayloadLine(OptionalLine):
    """What has become of a user's data at RX, since the run started."""

    def text(self, state: State) -> Content:
        report = state.telemetry.payload
        if report is None:
            return Content.styled("The payload is scored and not kept: --receive keeps it." * state.has_payload, MUTED)
        if report["kind"] == "udp sink":
            lost = report["datagrams_lost"]
            return Content.assemble(
                ("datagrams delivered ", MUTED),
                (units.count(report["datagrams_delivered"]), VALUE),
                ("  lost ", MUTED),
                (units.count(lost), TROUBLE if lost else VALUE),
                plain(f"  to {report['address']}", MUTED),
            )
        if not report["files"]:
            return Content.styled("Waiting for a file" if state.telemetry.active else "No file arrived", MUTED)
        return self._file(report["files"][-1], running=state.telemetry.active)

    def _file(self, file: dict[str, Any], *, running: bool) -> Content:
        size, received = file["size_bytes"], units.quantity(file["received_bytes"], "B")
        if file["saved_as"]:
            saved = f"✓ Received {units.quantity(size, 'B')}, hash checked: "
            room = max(self.size.width - len(saved), _LONGEST_NAME)
            path = file["saved_as"] if len(file["saved_as"]) <= room else f"…{file['saved_as'][1 - room :]}"
            return Content.assemble((saved, "bold $text-success"), plain(path))
        if file["name"] is None:
            return Content.assemble(("file ", MUTED), (received, VALUE), (" so far, with no name or size yet", MUTED))
        name = plain(file["name"], VALUE).truncate(_LONGEST_NAME, ellipsis=True)
        share = file["received_bytes"] / size if size else 1.0
        # Rounded down, so that 100% means all of it.
        words = f" {int(100 * share)}% of {units.quantity(size, 'B')}"
        left = Content.assemble(("file ", MUTED), name, " ")
        right = Content.assemble(words, (", not saved" * (not running), TROUBLE))
        width = min(self.size.width - left.cell_length - right.cell_length, _LONGEST_BAR)
        return Content.assemble(left, (units.meter(share, max(width, 0)), "$text-primary"), right)
