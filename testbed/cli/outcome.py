"""The closing lines of `gocdm run` and `gocdm decode`, on standard output."""

import shlex
from collections.abc import Iterator
from typing import Any

import msgspec

from testbed.cli.common import stdout
from testbed.payload import describe as describe_payload
from testbed.scenario import describe

Figures = dict[str, Any]
"""The fields of `Counts`, for a whole run, a configuration or a sweep point."""
Lines = Iterator[tuple[str, str]]


def print_outcome(summary: dict[str, Any]) -> None:
    """The closing lines for a summary, of a run or of a decoded recording."""
    for label, text in _lines(msgspec.to_builtins(summary)):
        stdout.print(f"{label:<10}{text}")


def format_ber(ber: float | None, interval: Any, *, brief: bool = False) -> str:
    if ber is None:
        return "unknown"
    if not ber:
        return f"< {interval[1]:.1e}" + ("" if brief else " (no errors; 95% bound)")
    return f"{ber:.2e}" + ("" if brief else f" (95%: {interval[0]:.2e} to {interval[1]:.2e})")


def format_goodput(goodput_bps: float | None) -> str:
    if goodput_bps is None:
        return "unknown"
    scale, unit = next(each for each in ((1e6, "Mb/s"), (1e3, "kb/s"), (0, "b/s")) if goodput_bps >= each[0])
    return f"{goodput_bps / (scale or 1):.4g} {unit}"


def _lines(summary: dict[str, Any]) -> Lines:
    sent = "" if summary["frames_sent"] is None else f"{summary['frames_sent']} sent, "
    skipped = f", {summary['frames_skipped']} skipped" if summary["frames_skipped"] else ""
    yield "frames", f"{sent}{summary['frames_received']} received, {summary['frames_missed']} missed{skipped}"
    if not _has_payload(summary):
        yield "bits", f"{summary['bit_errors']} wrong of {summary['bits']}, in {summary['frame_errors']} frames"
    if flagged := _flagged(summary):
        yield "flagged", f"{flagged}; they count in the {'codeword errors' if _has_payload(summary) else 'BER'}"
    yield from _error_rates(summary)
    if summary["speed_m_s"] is not None and len(summary.get("configurations", [])) <= 1:
        yield "speed", f"{summary['speed_m_s']:+z.2f} m/s on average; closing is positive"
    for report in filter(None, (summary.get("payload_sent"), summary.get("payload"))):
        yield from (("payload", notice.message) for notice in describe_payload(report))
    if summary["samples"] is not None:
        yield "samples", f"{summary['samples']} in {summary['elapsed_s']:.1f} s, {summary['dropped_samples']} dropped"
    yield from (("passed" if each["passed"] else "FAILED", each["message"]) for each in summary.get("expectations", []))
    yield from (("recording", path) for path in summary.get("recordings", []))
    if saved := summary.get("channel_saved"):
        noise = f"channel.ebn0_db = {saved['ebn0_db']:.1f} gives the SNR that RX saw"
        yield "channel", f"{saved['file']}: {saved['frames']} frames in {saved['duration_s']:.4g} s; {noise}"
    if summary.get("folder"):
        yield "folder", summary["folder"]
    if summary.get("points") and summary.get("state") != "finished":
        plugins = dict.fromkeys(each["source"] for each in summary.get("plugins", []) if not each["node"])
        options = [word for source in plugins for word in ("--plugin", source)]
        yield "resume", shlex.join(["gocdm", "run", summary["folder"], "--resume", *options])


def _error_rates(summary: dict[str, Any]) -> Lines:
    """One BER over several configurations would describe none of them, so each has its own line."""
    points, configurations = summary.get("points", []), summary.get("configurations", [])
    if points:
        for point in points:
            ending = f"stopped on {point['stopped_by']}" if point["stopped_by"] else "unfinished"
            yield _one_line(point, f"at {_keys(point['values'])}; {ending}")
    elif len(configurations) > 1:
        for each in configurations:
            changes = f": {_keys(each['changes'])}" if each["changes"] else ""
            yield _one_line(each, f"from frame {each['first_frame']}{changes}")
    elif not summary["codewords"]:
        yield "BER", format_ber(summary["ber"], summary["ber_ci95"])
    else:
        if _has_payload(summary):
            yield "BER", "unknown: RX does not know a payload's bits, and judges each codeword by its CRC"
        else:
            yield "BER", f"{format_ber(summary['ber'], summary['ber_ci95'])} after decoding"
            yield "raw BER", f"{summary['raw_ber']:.2e} ({summary['raw_bit_errors']} wrong of {summary['raw_bits']})"
        lost = summary["frames_missed"] + summary["frames_skipped"]
        yield "codewords", _codewords(summary) + f", not counting the {lost} frames that were not received" * bool(lost)
        yield "goodput", f"{format_goodput(summary['goodput_bps'])} over the air time of all frames"


def _one_line(counts: Figures, where: str) -> tuple[str, str]:
    sent = counts["frames_received"] + counts["frames_missed"] + counts["frames_skipped"]
    remarks = [] if counts["speed_m_s"] is None else [f"speed {counts['speed_m_s']:+z.2f} m/s"]
    if counts["codewords"]:
        if not _has_payload(counts):
            remarks += [f"raw BER {counts['raw_ber']:.2e}", f"codewords {_codewords(counts)}"]
        remarks.append(f"goodput {format_goodput(counts['goodput_bps'])}")
    remarks += [
        f"{count} of {sent} frames {fate}" for fate in ("missed", "skipped") if (count := counts[f"frames_{fate}"])
    ]
    tail = "".join(f"; {remark}" for remark in [*remarks, _flagged(counts)] if remark)
    if _has_payload(counts):
        return "codewords", f"{_codewords(counts)} {where}{tail}"
    return "BER", f"{format_ber(counts['ber'], counts['ber_ci95'])} {where}{tail}"


def _has_payload(counts: Figures) -> bool:
    return bool(counts["codewords"] and not counts["bits"])


def _codewords(counts: Figures) -> str:
    return f"{counts['codeword_errors']} wrong of {counts['codewords']} ({counts['codeword_error_rate']:.2e})"


def _flagged(counts: Figures) -> str:
    names = {"frames_channel_lost": "channel lost", "frames_not_converged": "MP not converged"}
    received = counts["frames_received"]
    return ", ".join(f"{words} in {counts[name]} of {received} frames" for name, words in names.items() if counts[name])


def _keys(values: dict[str, Any]) -> str:
    return describe({name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})
